"""Feeds points to the kernel, a block at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from stochepi.engines.compiled.jit import entry_point
from stochepi.engines.compiled.lanes import WIDTH
from stochepi.engines.ode.explicit import tables as at
from stochepi.engines.ode.explicit.kernel import advance
from stochepi.engines.ode.explicit.stops import Timetable
from stochepi.engines.ode.integrator import ORDINARY_TOLERANCE
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solution import OdeSolution
from stochepi.expressions.values import Array
from stochepi.model.point import Point

_INSTRUCTIONS_PER_CALL = 2_000_000  # times 12 stages; Python sees Ctrl-C between calls
_FIRST_STEP = 1e-4  # of the run


class ExplicitSolver:
    """For the points that share a field's code."""

    def __init__(self, field: MeanField, counted: Sequence[str]) -> None:
        self._plan, self._registers = at.plan_for(field, counted)
        self._timetable = Timetable(field)
        self._kernel: Callable[..., bool] | None = None
        self._mutable = self._plan.mutable - at.TIME_REGISTER - 1 - self._plan.compartments

    def solve(
        self,
        points: Sequence[Point],
        times: Array,
        check_in: Callable[[], None],
        step_ends: list[Array] | None = None,
    ) -> Iterator[OdeSolution | None]:
        """None for a point that it gives up. The first point's `step_ends` are added on request."""
        plan, times = self._plan, np.array(times, dtype=float)
        stops, starts = self._timetable.stops(points, float(times[-1]))
        spare = -len(points) % WIDTH
        inputs = [[*point.initial.tolist(), *point.parameters.values()] for point in points]
        columns = np.array(inputs + inputs[-1:] * spare).T
        first = self._first_rows(columns[: plan.compartments], starts + [None] * spare, times)
        work, variables = at.new_work(plan, self._registers), len(plan.drifts)
        curves = np.empty((columns.shape[1], variables + len(plan.mutable), len(times)))
        most_steps = _INSTRUCTIONS_PER_CALL // len(self._registers) + 1
        most_steps = most_steps if step_ends is None else at.STEPS_KEPT
        self._kernel = self._kernel or entry_point(advance, plan, work, stops, times, curves, 1)
        for start in range(0, len(points), WIDTH):
            block = slice(start, start + WIDTH)
            work.registers[at.TIME_REGISTER + 1 :][: len(columns)] = columns[:, block]
            for name, rows in first.items():
                getattr(work, name)[:] = rows[:, block]
            is_done = False
            while not is_done:
                is_done = self._kernel(plan, work, stops, times, curves[block], most_steps)
                if step_ends is not None:
                    step_ends.append(work.step_ends[:, 0].copy())
                if not is_done:
                    check_in()
            heights, peak_times = work.heights.T.copy(), work.peak_times.T.copy()
            for lane, gave_up in enumerate(work.lanes[at.GAVE_UP, : len(points) - start].tolist()):
                own, values = curves[start + lane], columns[plan.compartments :, start + lane]
                parameters = self._parameters(values, own[variables:])
                peaks = heights[lane], peak_times[lane]
                solution = OdeSolution(own[:variables], plan.compartments, parameters, *peaks)
                yield None if gave_up else solution

    def _first_rows(
        self, initial: Array, starts: Sequence[int | None], times: Array
    ) -> dict[str, Array]:
        plan = self._plan
        state = np.zeros((len(plan.drifts), len(starts)))
        state[: len(initial)] = initial
        lanes = np.zeros((at.LANE_ROWS, len(starts)))
        lanes[at.GAVE_UP] = [start is None for start in starts]
        lanes[at.RUNNING] = 1 - lanes[at.GAVE_UP]
        lanes[at.NEXT_STOP] = [start or 0 for start in starts]
        lanes[at.WANTED_STEP], lanes[at.OUTPUT_TIME] = _FIRST_STEP * times[-1], times[0]
        lanes[at.EXPECTED], largest = initial.sum(axis=0), initial.max(axis=0)
        lanes[at.ORDINARY_TOLERANCE] = ORDINARY_TOLERANCE * np.where(
            largest > 0, largest.clip(1e-200, 1), 1
        )
        is_followed = (state > 0) & ~plan.may_hit_zero[:, None]
        members = np.split(plan.summed.entries, plan.summed.starts[1:-1])
        heights = np.array([state[each].sum(axis=0) for each in members])
        return {
            "lanes": lanes,
            "state": state,
            "tolerances": np.where(is_followed, at.RELATIVE_ONLY, lanes[at.ORDINARY_TOLERANCE]),
            "heights": heights,
            "peak_times": np.zeros_like(heights),
        }

    def _parameters(self, first: Array, mutable: Array) -> Array:
        if not len(mutable):
            return np.broadcast_to(first[:, None], (len(first), mutable.shape[1]))
        parameters = np.repeat(first[:, None], mutable.shape[1], axis=1)
        parameters[self._mutable] = mutable
        return parameters
