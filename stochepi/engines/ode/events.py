"""Events in the ODE: finding the moment when a condition turns true, and applying the changes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.failures import endless_events, invalid_event_value
from stochepi.engines.ode.integrator import Step
from stochepi.expressions.tree import TIME, Call, Expression, call, calls, fold, rebuilt
from stochepi.expressions.values import Array, numpy_function
from stochepi.model.event import FLICKER, Event
from stochepi.model.point import Point

MOST_TRIGGERED = 5_000

COMPARISONS = ("less", "less_equal", "equal", "not_equal")
_LOOKS_PER_STEP = 4
_EQUAL_WITHIN = 1e-9
_CLEAR_BY = 1e-12


class OdeEvents:
    """Holds the parameters' current values, and which conditions are true now."""

    def __init__(self, point: Point, edges: Sequence[Expression] = ()) -> None:
        """`edges` are further comparisons whose crossings are wanted."""
        self.point = point
        self.values = point.parameter_values
        self._position = {name: index for index, name in enumerate(point.parameters)}
        inputs = (point.network.compartments, list(point.parameters), [TIME])
        self._effects = {e: numpy_function(e.values, *inputs) for e in point.network.events}
        self._triggered = point.network.triggered_events
        conditions = point.network.conditions
        self._conditions = numpy_function(fold(conditions, with_tolerant_equality), *inputs)
        self._sides = numpy_function(_sides([*conditions, *edges]), *inputs)
        self._has_edges = bool(edges)
        self._lapsed = dict.fromkeys(self._triggered, -np.inf)
        self._was_true = {event: point.starts_as_true(event) for event in self._triggered}
        self.triggered: list[tuple[float, Event]] = []

    def assign(self, name: str, value: float) -> None:
        self.values = self.values.copy()
        self.values[self._position[name]] = value

    def fire(self, event: Event, state: Array, time: float) -> Array:
        index = self.point.network.index
        with np.errstate(all="ignore"):
            results = list(
                map(float, self._effects[event](state, self.values, (np.float64(time),)))
            )
        after = state.copy()
        for name, value in zip(event.assignments, results, strict=False):
            if not np.isfinite(value) or (name in index and value < -1e-9 * state[index[name]]):
                raise invalid_event_value(self.point, event, name, value, time, "the ODE")
            if name in index:
                after[index[name]] = value
            else:
                self.assign(name, value)
        shares = dict.fromkeys(index, 0.0)
        for move, share in zip(event.moves, results[len(event.assignments) :], strict=True):
            shares[move.source] += share
            if not (share >= 0 and shares[move.source] <= 1 + 1e-12):
                raise invalid_event_value(self.point, event, None, share, time, "the ODE")
            after[index[move.source]] -= share * state[index[move.source]]
            if move.target:
                after[index[move.target]] += share * state[index[move.source]]
        return np.maximum(after, 0)

    def settle(self, state: Array, time: float) -> Array:
        """Fire the events whose conditions have turned true, and those that they set off."""
        while self._was_true:
            with np.errstate(all="ignore"):
                truths = self._conditions(state, self.values, (np.float64(time),))
            now = dict(zip(self._triggered, map(bool, truths), strict=True))
            for seen, was in self._was_true.items():
                self._lapsed[seen] = time if was and not now[seen] else self._lapsed[seen]
                flickers = 0 < time - self._lapsed[seen] < FLICKER * time and seen.waits_for_a_time
                self._was_true[seen] = now[seen] and (was or flickers)
            event = next((e for e, was in self._was_true.items() if now[e] and not was), None)
            if event is None:
                break
            self._was_true[event] = True
            if event.once:
                del self._was_true[event]
            self.triggered.append((time, event))
            if len(self.triggered) > MOST_TRIGGERED:
                raise endless_events(self.point, event, time, "the ODE")
            state = self.fire(event, state, time)
        return state

    def first_crossing(self, step: Step, state_before: Array) -> float | None:
        """The first time in the step at which the two sides of a comparison have changed order."""
        if not self._was_true and not self._has_edges:
            return None
        before, _ = self._order(state_before, step.start)

        def has_crossed(time: float) -> bool:
            order, is_clear = self._order(step.at(time), time)
            return bool(((order != before) & is_clear).any())

        earlier = step.start
        for later in np.linspace(step.start, step.end, _LOOKS_PER_STEP + 1)[1:]:
            if has_crossed(later):
                while earlier < (middle := (earlier + later) / 2) < later:
                    earlier, later = (earlier, middle) if has_crossed(middle) else (middle, later)
                return float(later)
            earlier = later
        return None

    def _order(self, state: Array, time: float) -> tuple[Array, NDArray[np.bool_]]:
        """Which side of each comparison is larger, and whether by more than the solver's noise."""
        with np.errstate(all="ignore"):
            sides = np.array(self._sides(state, self.values, (np.float64(time),)), dtype=float)
            left, right = np.nan_to_num(sides).reshape(-1, 2).T
            return np.sign(left - right), np.abs(left - right) >= _CLEAR_BY * np.abs(left + right)


def _sides(roots: Sequence[Expression]) -> list[Expression]:
    return [side for test in calls(roots, COMPARISONS) for side in test.arguments]


def with_tolerant_equality(node: Expression, arguments: Sequence[Expression]) -> Expression:
    """A continuous I passes 100 between two doubles, and "I == 100" should notice."""
    if not (isinstance(node, Call) and node.operation == "equal"):
        return rebuilt(node, arguments)
    left, right = arguments
    return call(
        "less_equal", call("absolute", left - right), call("absolute", right) * _EQUAL_WITHIN
    )
