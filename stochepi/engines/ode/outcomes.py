"""Outcomes in the ODE, by closing in on each root and extreme between the solver's steps."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.ode.events import COMPARISONS, with_tolerant_equality
from stochepi.engines.ode.integrator import ONE_SOLVER_AT_A_TIME, Step
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solution import OdeSolution
from stochepi.engines.ode.solver import is_continuous
from stochepi.engines.ode.stepwise import solve_stepwise
from stochepi.engines.time_mesh import TimeMesh, separate_time_parts
from stochepi.expressions.tree import TIME, calls, fold
from stochepi.expressions.values import Array, numpy_function, stacked_rows
from stochepi.model.outcome import Outcome
from stochepi.model.point import Point

Inputs = Callable[[Array], tuple[Array, Array]]  # the states and the parameters at these times

_PER_STEP, _AT_LEAST, _ROUNDS = 4, 256, 3
_EVENLY = np.linspace(0, 1, 17)[1:-1]
# In widths of a bracket, about where a straight line puts its root.
_ABOUT_A_ROOT = np.outer([-1, 1], 10.0 ** -np.arange(2, 9)).ravel()
_NOISE = 1e-10


def ode_outcomes(point: Point, end: float) -> Array:
    if not point.network.outcomes:
        return np.zeros(0)
    point = point.counting
    signals, (knots, inputs_at) = MeanField(point).structure(_Signals), _trajectory(point, end)
    stops = np.array(list(point.agenda(end)))
    knots = np.union1d(knots, signals.mesh.cut(stops, point.parameter_values))
    times = np.union1d(_within(knots[:-1], knots[1:], np.arange(_PER_STEP) / _PER_STEP), stops)
    times = np.union1d(times, np.linspace(0, end, _AT_LEAST + 1))
    times = np.union1d(times, stops * (1 - 1e-15))  # the state that an event finds
    values = signals.at(times, *inputs_at(times))
    for _ in range(_ROUNDS):
        if not len(more := np.setdiff1d(signals.doubtful_times(times, values), times)):
            break
        order = np.argsort(times := np.append(times, more))
        times, values = (
            times[order],
            np.hstack([values, signals.at(more, *inputs_at(more))])[:, order],
        )
    return np.array(list(map(partial(_summed_up, times), point.network.outcomes, values)))


class _Signals:
    """Each outcome's formula, and then the difference between the sides of each comparison."""

    def __init__(self, field: MeanField) -> None:
        network, parameters = field.network, list(field.point.parameters)
        self._outcomes = network.outcomes
        formulas = [outcome.formula for outcome in network.outcomes]
        followed = [o.formula for o in network.outcomes if o.kind != "final"]
        gaps = [test.arguments[0] - test.arguments[1] for test in calls(followed, COMPARISONS)]
        outputs = [*fold(formulas, with_tolerant_equality), *gaps]
        self._function = numpy_function(outputs, network.compartments, parameters, [TIME])
        self.mesh = TimeMesh(separate_time_parts(followed, parameters)[1].values(), parameters)

    def at(self, times: Array, states: Array, parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return stacked_rows(self._function(states, parameters, (times,)), len(times))

    def doubtful_times(self, times: Array, values: Array) -> Array:
        """Further times, wherever a root or an extreme may lie between two of these."""
        is_open = np.zeros(len(times) - 1, bool)
        near_roots = []
        with np.errstate(all="ignore"):
            for outcome, row in zip(self._outcomes, values, strict=False):
                if outcome.is_of_a_condition:
                    is_open |= row[:-1] != row[1:]
                elif outcome.kind != "final":
                    row = row if outcome.kind == "max" else -row
                    is_open |= _may_hide_a_summit(row, row.max())
            for gap in values[len(self._outcomes) :]:
                is_open |= _may_hide_a_summit(-np.abs(gap), 0.0)
                (at,) = np.nonzero(gap[:-1] * gap[1:] < 0)
                shares = (gap[at] / (gap[at] - gap[at + 1]))[:, None] + _ABOUT_A_ROOT
                near_roots.append(
                    _within(times[at], times[at + 1], np.nan_to_num(shares).clip(0, 1))
                )
        is_open &= np.diff(times) > 1e-13 * times[1:]
        found = [_within(times[:-1][is_open], times[1:][is_open], _EVENLY), *near_roots]
        return np.concatenate(found).clip(0, times[-1])


def _may_hide_a_summit(values: Array, level: float) -> NDArray[np.bool_]:
    """The spans beside each local maximum that could reach the level."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    drops = values - np.array([padded[:-2], padded[2:]])
    drop = drops.max(axis=0)
    is_summit = (drops.min(axis=0) >= 0) & (values + drop >= level) & (drop > _NOISE * abs(level))
    return np.asarray(is_summit[:-1] | is_summit[1:])


def _within(starts: Array, ends: Array, shares: Array) -> Array:
    return np.ravel(starts[:, None] + (ends - starts)[:, None] * shares)


def _summed_up(times: Array, outcome: Outcome, values: Array) -> float:
    if not outcome.is_of_a_condition:
        return float({"max": values.max(), "min": values.min(), "final": values[-1]}[outcome.kind])
    changes = np.flatnonzero(np.diff(np.concatenate([[0], values != 0, [0]])))
    starts, ends = times[np.minimum(changes, len(times) - 1)].reshape(-1, 2).T
    summaries = {
        "ever": len(starts) > 0,
        "first": starts[0] if len(starts) else math.nan,
        "duration": (ends - starts).sum(),
        "spells": (ends - starts >= outcome.shortest_spell).sum(),
    }
    return float(summaries[outcome.kind])


def _trajectory(point: Point, end: float) -> tuple[Array, Inputs]:
    """The ends of the solver's steps, and its solution at any times."""
    from stochepi.engines.ode.explicit.solver import ExplicitSolver  # numba is slow to import

    field, span = MeanField(point), np.array([0.0, end])
    if field.structure(is_continuous):
        solver, ends = field.structure(ExplicitSolver, ()), list[Array]()

        def solved_again(times: Array) -> tuple[Array, Array]:
            found = next(solver.solve([point], np.union1d(times, end), lambda: None))
            assert found, "the steps do not depend on the output times"
            return found.states[:, : len(times)], found.parameters[:, : len(times)]

        if next(solver.solve([point], span, lambda: None, ends)):
            return np.unique(ends), solved_again
    steps: list[tuple[Step, Array]] = []
    with ONE_SOLVER_AT_A_TIME:
        last = solve_stepwise(point, span, kept=steps)
    starts = np.array([step.start for step, _ in steps])
    # A triggered event comes between two steps, and the state just before it counts too.
    return np.append(starts, [step.end * (1 - 1e-15) for step, _ in steps]), partial(
        _from_steps, steps, last, end
    )


def _from_steps(
    steps: Sequence[tuple[Step, Array]], last: OdeSolution, end: float, times: Array
) -> tuple[Array, Array]:
    states = np.repeat(last.states[:, -1:], len(times), axis=1)
    parameters = np.repeat(last.parameters[:, -1:], len(times), axis=1)
    firsts = np.searchsorted(times, [0, *(step.start for step, _ in steps[1:]), end])
    for k in np.flatnonzero(np.diff(firsts)).tolist():
        (step, values), part = steps[k], slice(firsts[k], firsts[k + 1])
        states[:, part], parameters[:, part] = step.at(times[part])[: len(states)], values[:, None]
    return states, parameters
