"""The step of the split-step method, and its errors. See docs/methods/engines.md."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from stochepi import limits
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solution import OdeSolution
from stochepi.errors import NotApplicableError, SimulationError, StochepiWarning
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.tree import TIME, calls, depend_on, names
from stochepi.expressions.values import Array, known_values
from stochepi.model.draws import even_draws
from stochepi.model.groups import base_name
from stochepi.model.network import Network
from stochepi.model.point import Point
from stochepi.scenario.study import Study
from stochepi.theory.invasion.split_bias import extinction_bias

PROMISED_ERROR = 0.005
_ERRORS = "step_curve_error", "step_extinction_error"
_AIMS = np.array([0.004, 0.003])  # which leave room for the estimates' own errors
_MOST_TURNOVER = 0.5  # in one step; beyond it the errors need not fall with its square
_FEWEST_STEPS, _MOST_ROUNDS, _MOST_SHORTENING = 64, 6, 64
_PROBED_TIMES, _PROBED_DRAWS = 32, 8


def step_fields(study: Study, point: Point, ode: OdeSolution) -> dict[str, float]:
    times, given = study.times, study.settings.step
    longest = longest_step(point, times, ode)
    limits.enforce(
        times[-1] / (given or longest),
        limits.STEPS,
        "split steps",
        'The fastest rate needs steps this short. Slow it, or use method = "gillespie".',
    )
    step, curve_error = _fitted(given or longest, times), _curve_error(study, point, ode)
    for round_number in range(1, _MOST_ROUNDS + 1):
        errors = np.array([curve_error(step), _extinction_error(point, step)])
        excess = float(np.nan_to_num(errors / _AIMS).max())
        if (
            given
            or excess <= 1
            or round_number == _MOST_ROUNDS
            or step <= longest / _MOST_SHORTENING
        ):
            break
        step = _fitted(step * max(0.95 / math.sqrt(excess), 1 / 4), times)
    return {"step": step, **dict(zip(_ERRORS, errors.tolist(), strict=True))}


def longest_step(point: Point, times: Array, ode: OdeSolution) -> float:
    """From how fast any count answers to a change in itself, along the ODE."""
    field, turnover = MeanField(point), 0.0
    amounts = abs(csr_array(field.stoichiometry))
    places = np.linspace(0, len(times) - 1, min(_PROBED_TIMES, len(times))).astype(int)
    probes = [(ode.states[:, k], ode.parameters[:, k], float(times[k])) for k in places]
    probes.append((point.initial, point.parameter_values, 0.0))
    for event in point.network.triggered_events:  # a run may set off one that the ODE does not
        start = dict(zip(point.network.compartments, point.initial, strict=True))
        after = known_values(event.assignments.values(), {**point.parameters, **start, TIME: 0.0})
        changed = dict(zip(event.assignments, after, strict=True))
        values = np.array([changed.get(n) or value for n, value in point.parameters.items()])
        probes.append((point.initial, values, 0.0))
    for state, values, time in probes:
        slopes = field.with_values(values).sparse_flow_jacobian(np.maximum(state, 1), time)
        own = np.ravel(amounts.multiply(abs(slopes).T).sum(axis=1))
        turnover = max(turnover, own[np.isfinite(own)].max(initial=0))
    return float(min(times[-1] / _FEWEST_STEPS, _MOST_TURNOVER / (turnover or 1e-300)))


def shared_by_policies(study: Study, by_point: Mapping[str, NDArray[Any]]) -> dict[str, Array]:
    """Runs stay paired only if they take the same steps."""
    count, own = max(len(study.policies), 1), by_point["step"]
    steps = own.reshape(-1, count).min(axis=1).repeat(count)
    return {"step": steps, **{name: by_point[name] * (steps / own) ** 2 for name in _ERRORS}}


def edges(network: Network) -> tuple[str, ...]:
    """The events and rates that turn at some count. Neither estimate sees a step overshoot it."""
    found = [
        event.label
        for event in network.triggered_events
        if event.condition and any(depend_on([event.condition], network.index))
    ]
    tests = calls(network.rates, TRUTH_VALUED)
    if calls(network.rates, ("minimum", "maximum")) or any(depend_on(tests, network.index)):
        for transition in network.transitions:
            filled = {name for name, amount in transition.change.items() if amount > 0}
            caps = calls([transition.rate], ("minimum", "maximum"))
            switches = names(*calls([transition.rate], TRUTH_VALUED))
            if filled & {*names(*caps)} or network.index.keys() & {*switches}:
                found.append(f"the rate of {base_name(transition.name)}")
    return tuple(dict.fromkeys(found))


def warn_of_coarse_steps(study: Study, by_point: Mapping[str, NDArray[Any]]) -> None:
    templates = study.policies.values() or [study.template]
    if found := [*dict.fromkeys(edge for each in templates for edge in edges(each.network))]:
        warnings.warn(
            f"A split step can overshoot the count at which {' or '.join(found[:3])} turns, and "
            'its estimated errors leave that out. Where a few individuals matter, use "tau-leap".',
            StochepiWarning,
            stacklevel=5,
        )
    errors = np.nan_to_num([by_point[name] for name in _ERRORS])
    worst = int(errors.max(axis=0).argmax())
    (curve, extinction), step = errors[:, worst], by_point["step"][worst]
    if max(curve, extinction) <= PROMISED_ERROR:
        return
    where = f" at {label}" if (label := study.points[worst].label) else ""
    effects = [f"the mean curves by {curve:.1%} of their peaks"] * bool(curve > PROMISED_ERROR)
    effects += [f"the chance of extinction by {extinction:.3f}"] * bool(extinction > PROMISED_ERROR)
    remedy = "Remove `step`, so that a short enough one is chosen."
    if not study.settings.step:
        remedy = 'Shorter steps did not settle it: check the result with method = "gillespie".'
    warnings.warn(
        f"A step of {step:.3g}{where} may shift {' and '.join(effects)}. {remedy}",
        StochepiWarning,
        stacklevel=5,
    )


def _fitted(step: float, times: Array) -> float:
    """Steps end at the output times, so this is the longest that would really be taken."""
    interval = float(np.diff(times, prepend=0).max())
    return interval / max(math.ceil(interval / step - 1e-9), 1)


def _curve_error(study: Study, point: Point, ode: OdeSolution) -> Callable[[float], float]:
    """By Richardson's rule: a quarter of the step leaves a sixteenth of the error."""
    from stochepi.engines.jumps.simulator import Simulator  # numba is slow to import

    variation = study.variation_at(point)
    draws = even_draws(study.template.uncertain, _PROBED_DRAWS) if variation else None
    simulator = Simulator(
        point, study.times, seed=0, counted=study.counted, step=1.0, variation=variation
    )
    largest = max(float(ode.states_and_counts.max()), 1.0)

    def error(step: float) -> float:
        try:
            coarse, fine = (simulator.skeleton(h, largest, draws) for h in (step, step / 4))
        except SimulationError:  # a rate may make sense only for whole counts
            return math.nan
        peaks = np.maximum(fine.max(axis=1, keepdims=True), 1)
        return float((abs(coarse - fine) / peaks).max()) * 16 / 15

    return error


def _extinction_error(point: Point, step: float) -> float:
    with suppress(NotApplicableError):
        return abs(extinction_bias(point, step))
    return math.nan
