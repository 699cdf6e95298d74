"""The linear noise approximation: Gaussian fluctuations around the ODE.

Their covariance C follows dC/dt = J C + C J' + B, where J is the ODE's Jacobian and B the
covariance that the jumps add per unit time.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import null_space, solve_continuous_lyapunov

from stochepi.engines.ode.integrator import integrate
from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.equilibria.balance import Balance
from stochepi.theory.equilibria.search import Equilibrium
from stochepi.theory.notes import Caveat, Note

MOST_COMPARTMENTS = 24  # along the ODE, where the unknowns are their square


@dataclass(frozen=True)
class Stationary:
    covariance: Array  # NaN for a tally that no rate depends on
    relaxation_time: float  # of the slowest disturbance
    total_wanders: bool  # a total that the ODE conserves does a random walk, which is left out


@dataclass(frozen=True)
class Noise:
    sd: dict[str, float]
    compartments: Sequence[str]  # the rows and columns of the covariance
    covariance: Array
    relaxation_time: float


def standard_deviation(point: Point, covariance: Array, compartments: Iterable[str]) -> Array:
    """Of the total of these compartments, for one covariance matrix or for a stack of them."""
    chosen = [point.network.index[name] for name in compartments]
    variance = covariance[..., chosen, :][..., chosen].sum(axis=(-1, -2))
    return np.array(np.sqrt(np.maximum(variance, 0)))


def covariance_along_ode(point: Point, times: Array) -> Array:
    """One matrix for each time, from a start that is known exactly."""
    network, size = point.network, len(point.initial)
    if network.has_interventions:
        raise NotApplicableError("it does not follow events or time-dependent rates")
    if size > MOST_COMPARTMENTS:
        raise NotApplicableError(f"it takes up to {MOST_COMPARTMENTS} compartments, not {size}")
    field = MeanField(point)
    path = _path(field, float(times[-1]))

    def drift(flat: Array, time: float) -> Array:
        state = np.maximum(path(time), 0)
        half = field.jacobian(state) @ flat.reshape(size, size)
        noise = (network.stoichiometry * field.flows(state)) @ network.stoichiometry.T
        return np.ravel(half + half.T + noise)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", ODEintWarning)
        try:
            start, stops = np.zeros(size**2), np.concatenate([[0], times])
            flat = odeint(drift, start, stops, rtol=1e-7, atol=1e-10, mxstep=20_000)[1:]
        except ODEintWarning:
            raise NotApplicableError("its equations could not be solved") from None
    if not np.isfinite(flat).all():
        raise NotApplicableError("a rate has no finite slope along the ODE")
    return np.array(flat.reshape(-1, size, size))


def stationary_covariance(point: Point, equilibrium: Array) -> Stationary:
    """At an isolated stable equilibrium."""
    if point.network.ode_only:
        raise NotApplicableError(f"{point.network.ode_only[0]!r} is only a flow of the ODE")
    field = MeanField(point)
    balance, state = Balance(field), np.nan_to_num(equilibrium)
    if (field.may_hit_zero & (state < 1e-6)).any():
        raise NotApplicableError("a flow is cut off by its empty source")
    core = np.ix_(balance.core, balance.core)
    jacobian = field.jacobian(state)[core]
    jumps = point.network.stoichiometry[balance.core] * np.sqrt(field.flows(state).clip(0))
    if not np.isfinite(jacobian).all():
        raise NotApplicableError("a rate has no finite slope at the equilibrium")
    # Split each jump into a part that keeps the totals and one that shifts the equilibrium.
    totals = balance.totals
    keeping = null_space(totals) if len(totals) else np.eye(len(jacobian))
    shifting = np.linalg.svd(jacobian)[2][keeping.shape[1] :].T
    noise = np.linalg.solve(np.hstack([keeping, shifting]), jumps)[: keeping.shape[1]]
    reduced = keeping.T @ jacobian @ keeping
    if not reduced.size or (slowest := np.linalg.eigvals(reduced).real.max()) >= 0:
        raise NotApplicableError("nothing draws the state back to the equilibrium")
    covariance = np.full((len(state), len(state)), np.nan)
    covariance[core] = keeping @ solve_continuous_lyapunov(reduced, -noise @ noise.T) @ keeping.T
    wanders = (np.abs(totals @ jumps) > 1e-9 * (np.abs(totals) @ np.abs(jumps))).any()
    return Stationary((covariance + covariance.T) / 2, float(-1 / slowest), bool(wanders))


def noise_at(point: Point, equilibrium: Equilibrium, notes: list[Note]) -> Noise | None:
    """Only a stable equilibrium in counts has any."""
    if equilibrium.stability != "stable" or equilibrium.continuum or equilibrium.proportions:
        return None
    found = stationary_covariance(point, equilibrium.state)
    notes += [Caveat.WANDERING_TOTAL()] if found.total_wanders else []
    reported = point.network.reported.items()
    return Noise(
        sd={name: float(standard_deviation(point, found.covariance, of)) for name, of in reported},
        compartments=point.network.compartments,
        covariance=found.covariance,
        relaxation_time=found.relaxation_time,
    )


def _path(field: MeanField, end: float) -> CubicHermiteSpline:
    """From the ODE's own integrator, which keeps the digits of a deep trough."""
    times, states = [0.0], [field.point.initial]
    steps = integrate(
        field.drift, field.jacobian, states[0], 0.0, end, may_hit_zero=field.may_hit_zero
    )
    try:
        for step in steps:
            if step.end > times[-1]:
                times.append(step.end)
                states.append(step.state)
    except SimulationError:
        raise NotApplicableError("the ODE cannot be solved") from None
    return CubicHermiteSpline(times, states, field.drift(np.array(states).T).T)
