"""Steps of a non-negative ODE, accurate in relative terms however small a value gets.

Between two waves the infected can fall to 1e-100 of an individual, and the time of the next wave
depends on that number. A fixed absolute tolerance would lose it and give a plausible wrong curve.
So each tolerance is tied to its value's size, and the solver restarts when a value has shrunk.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import DOP853, LSODA, Radau
from scipy.sparse import csc_array, issparse

from stochepi.errors import SimulationError
from stochepi.expressions.values import Array

RELATIVE_TOLERANCE = 1e-10
SMALLEST_VALUE = 1e-280  # anything less is taken to be zero
MOST_STEPS = 2_000_000

_SHRINKAGE_BEFORE_RESTART = 1e-8
ORDINARY_TOLERANCE = 1e-14  # absolute, for values that start at 0 or may reach it
_STEPS_ON_FALLBACK = 200
# LSODA keeps a dense matrix. Larger systems go explicitly until they prove stiff, then sparsely.
_MOST_DENSE = 600
_MOST_EXPLICIT_STEPS = 5_000
_SLOW_STEPS = 1_500
_STALLED_STEPS = 2_000
# A switch at t > 0 ends a cell at the smallest double, and a solver's steps underflow long before.
SHORTEST_SPAN = 1e-100

# Neither scipy's LSODA nor the silencing of its warnings is safe on two threads at once.
ONE_SOLVER_AT_A_TIME = threading.RLock()

Field = Callable[[Array, float], Any]  # a Jacobian may be sparse


@dataclass(frozen=True)
class Step:
    """One accepted step. `at` is valid only until the next step is taken."""

    start: float
    end: float
    state: Array
    _origin: float
    _solver: Any

    def at(self, times: Array | float) -> Array:
        """The state within the step, one row per variable."""
        states: Array = np.maximum(self._interpolant(times - self._origin), 0)
        return states

    @cached_property
    def _interpolant(self) -> Any:
        if self._solver is None:  # too short for anything to change
            return lambda times: np.multiply.outer(self.state, np.ones_like(times))
        with np.errstate(all="ignore"):
            return self._solver.dense_output()


class IntegrationError(SimulationError):
    def __init__(self, time: float, state: Array, label: str = "") -> None:
        super().__init__(
            f"the ODE cannot be solved beyond t = {time:.6g}{label and ' for '}{label}\n"
            "Look for a compartment that grows without bound, or a `floor` or `mod` of a count "
            "that keeps switching the flow that decides it."
        )
        self.time, self.state, self._label = time, state, label

    def __reduce__(self) -> tuple[Any, ...]:  # so that it can come back from a cluster
        return type(self), (self.time, self.state, self._label)


def integrate(
    drift: Field,
    jacobian: Field,
    state: Array,
    start: float,
    end: float,
    *,
    may_hit_zero: NDArray[np.bool_],
) -> Iterator[Step]:
    """Step from `start` to `end`. Values that `may_hit_zero` get a fixed absolute tolerance."""
    time, steps, failures = start, 0, 0
    usual_method = LSODA if len(state) <= _MOST_DENSE else DOP853
    while time < end:
        if end - time < SHORTEST_SPAN:
            yield Step(time, end, state, time, None)
            return
        state = np.where(state < SMALLEST_VALUE, 0, state)
        followed = (state > 0) & ~may_hit_zero & (failures < 2)
        # To step across a jump in its inflow, an empty compartment needs more slack.
        ordinary = max(ORDINARY_TOLERANCE, 1e-12 * state.max() if failures else 0)
        floor = np.where(followed, state * _SHRINKAGE_BEFORE_RESTART, 0)
        tolerance = np.where(followed, floor * RELATIVE_TOLERANCE, ordinary)
        solver = _solver(
            Radau if failures > 2 else usual_method, drift, jacobian, state, time, end, tolerance
        )
        origin, taken, progress_mark = time, 0, 0.0
        while True:
            healthy = _advance(solver)
            taken, steps = taken + 1, steps + 1
            if healthy:
                previous, time = time, end if solver.status == "finished" else origin + solver.t
                step = Step(previous, time, np.maximum(solver.y, 0), origin, solver)
                if (drained := may_hit_zero & (solver.y < -100 * tolerance) & (state > 0)).any():
                    step = _until_empty(step, drained)
                time, state = step.end, step.state
                yield step
                if drained.any():  # its history is of a flow that has now stopped
                    break
            if taken % _STALLED_STEPS == 0:
                healthy &= solver.t - progress_mark > 1e-7 * (end - start) or (
                    solver.t > 2 * progress_mark > 0
                )
                progress_mark = solver.t
            if taken % _SLOW_STEPS == 0 and ((state > 0) & (state < SMALLEST_VALUE**0.5)).any():
                # A product of two such values underflows, and the solver chases the noise.
                state = np.where(state < SMALLEST_VALUE**0.5, 0, state)
                break
            if usual_method is DOP853 and taken > _MOST_EXPLICIT_STEPS:
                usual_method = Radau
                break
            if not healthy or steps > MOST_STEPS:
                failures += 1
                if failures > 3:
                    raise IntegrationError(time, state)
                break
            recovered = failures and taken > _STEPS_ON_FALLBACK and solver.t > 1e-4 * (end - start)
            if time >= end or recovered or (state < floor).any():
                failures = 0
                break


def _until_empty(step: Step, drained: NDArray[np.bool_]) -> Step:
    early, late = step.start, step.end
    while early < (middle := (early + late) / 2) < late:
        early, late = (middle, late) if step.at(middle)[drained].all() else (early, middle)
    return replace(step, end=late, state=step.at(late))


def _solver(
    method: Any,
    drift: Field,
    jacobian: Field,
    state: Array,
    origin: float,
    end: float,
    tolerance: Array,
) -> Any:
    # Time counts from the restart, so that the first steps can be as short as they need.
    # Rates see no negative values, which rounding can produce and sqrt cannot take.
    def slopes(time: float, values: Array) -> Any:
        # Below 0 the drift is flat. The steep slope just above it would tell an implicit solver
        # that its guess needs no correction, and a flow would go on out of an empty source.
        matrix = jacobian(np.maximum(values, 0), origin + time) * (values >= 0)
        if len(values) > _MOST_DENSE:
            return csc_array(matrix)
        return np.nan_to_num(matrix.toarray() if issparse(matrix) else matrix, posinf=0, neginf=0)

    with np.errstate(all="ignore"):
        return method(
            lambda time, values: drift(np.maximum(values, 0), origin + time),
            0.0,
            state,
            end - origin,
            rtol=RELATIVE_TOLERANCE,
            atol=tolerance,
            **({} if method is DOP853 else {"jac": slopes}),
        )


def _advance(solver: Any) -> bool:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a failure is retried, or reported in our own words
        try:
            solver.step()
        except ValueError:  # Radau's linear algebra refuses NaN
            return False
    return solver.status != "failed" and bool(np.isfinite(solver.y).all())
