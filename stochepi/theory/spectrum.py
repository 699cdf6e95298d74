"""The power spectrum that the linear noise approximation predicts, around the ODE's own path.

It is worked out for the very window and times at which the runs are looked at. So it holds under
seasons and before the ODE has settled, and has the same blur as the runs' own spectrum.
"""

import math

import numpy as np
from scipy.linalg import expm

from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solver import solve_ode
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.model.point import Point

MOST_COMPARTMENTS = 80


def expected_power(point: Point, times: Array, window: Array, frequencies: Array) -> Array:
    """The variance of the sum of window * infected * exp(-2 pi i f t), over even times from 0."""
    network, size = point.network, len(point.initial)
    if size > MOST_COMPARTMENTS:
        raise NotApplicableError(f"it takes up to {MOST_COMPARTMENTS} compartments")
    if any(event.condition or event.changed & network.index.keys() for event in network.events):
        raise NotApplicableError("it does not follow events that move people or await a condition")
    carry, noise = _steps(point, times)
    waves = window[:, None] * np.exp(-2j * np.pi * np.outer(times, frequencies))
    # How much a disturbance at each time adds to that sum, from the last time backwards.
    effect, power = np.zeros((size, len(frequencies)), complex), np.zeros(len(frequencies))
    listed = network.marked(network.listed)
    with np.errstate(all="ignore"):
        for k in reversed(range(len(carry))):
            effect[listed] += waves[k + 1]
            power += (effect.conj() * (noise[k] @ effect)).real.sum(axis=0)
            effect = carry[k].T @ effect
    if not np.isfinite(power).all():
        raise NotApplicableError("disturbances of the ODE grow without bound")
    return power


def _steps(point: Point, times: Array) -> tuple[Array, Array]:
    """For each gap between the times: how it carries a disturbance, and the covariance it adds."""
    field, changes, middles = (
        MeanField(point),
        point.network.stoichiometry,
        (times[1:] + times[:-1]) / 2,
    )
    try:
        ode = solve_ode(point, middles)
    except SimulationError:
        raise NotApplicableError("the ODE cannot be solved") from None
    slopes, spreads = [], []
    for state, values, time in zip(ode.states.T, ode.parameters.T, middles, strict=True):
        then = field.with_values(values)
        slopes.append(then.jacobian(state, time) * times[1])
        spreads.append(changes * then.flows(state, time).clip(0) @ changes.T * times[1])
    J, B, size = np.array(slopes), np.array(spreads), len(changes)
    if not np.isfinite(J).all():
        raise NotApplicableError("a rate has no finite slope along the ODE")
    # Van Loan's exponential, on a span short enough for it, and then doubled up to the gap.
    halvings = max(math.ceil(math.log2(abs(J).sum(axis=1).max() + 1e-300)), 0)
    scale = B.max() or 1.0
    both = expm(np.block([[-J, B / scale], [0 * J, J.mT]]) / 2**halvings)
    carry = both[:, size:, size:].mT
    noise = carry @ both[:, :size, size:] * scale
    for _ in range(halvings):
        carry, noise = carry @ carry, carry @ noise @ carry.mT + noise
    return carry, noise
