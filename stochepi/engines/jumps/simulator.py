"""A point made ready for stochastic simulation, and the batches of realizations that it yields."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stochepi.engines import failures
from stochepi.engines.compiled.hoisting import Hoister
from stochepi.engines.compiled.jit import entry_point, generated_function
from stochepi.engines.compiled.lanes import GENERATED_SIGNATURE, LANES, WIDTH
from stochepi.engines.jumps import driver, layout
from stochepi.engines.jumps.direct.source import step_source
from stochepi.engines.jumps.leaping.kernel import SCRATCH_ROWS
from stochepi.engines.jumps.leaping.tables import leap_tables
from stochepi.engines.jumps.rejection.tables import window_tables
from stochepi.engines.jumps.rows import Rows
from stochepi.engines.jumps.streams import stream_key
from stochepi.engines.jumps.timeline.tables import Schedule
from stochepi.errors import SimulationError
from stochepi.expressions.tree import TIME
from stochepi.expressions.values import Array, known_values
from stochepi.model.point import Point

_OPERATIONS_PER_CALL = 3_000_000  # some tens of milliseconds between looks at Ctrl-C
_PROPOSALS_PER_CALL = 20_000  # the same, in a large model


@dataclass(frozen=True)
class Realizations:
    """The variables are the compartments, then the counted transitions."""

    paths: NDArray[np.int64]  # variable, realization, time
    finals: NDArray[np.int64]  # variable, realization
    total_infections: Array
    peak_infected: Array
    peak_time: Array
    extinction_time: Array
    threshold_time: Array
    infected_at_end: Array


class Simulator:
    """Realization k depends only on the point, the seed and k. Threads may share a Simulator.

    It is exact, unless given a `leap_tolerance`.
    """

    def __init__(
        self,
        point: Point,
        times: Array,
        *,
        seed: int,
        counted: Sequence[str] = (),
        threshold: float = math.inf,
        stop_at_threshold: bool = False,
        leap_tolerance: float | None = None,
    ) -> None:
        self.point = point
        hoister = Hoister(point.constants)
        is_large = point.network.is_large
        rates = [rate if is_large else hoister.gathered(rate) for rate in point.network.rates]
        self._schedule = schedule = Schedule(point, rates, float(times[-1]))
        self._rows = rows = Rows(point.network, counted, schedule.named)
        self._timeline, self._registers = None, np.zeros(0)
        if is_large or not schedule.is_empty:  # so that large models share one driver
            self._timeline, self._registers = schedule.tables(rows)
        self._leaping, self._leap_registers = None, np.zeros(0)
        if leap_tolerance:
            self._leaping, self._leap_registers = leap_tables(schedule, rows, leap_tolerance)
        self._windows, step, lane = None, 0, np.zeros(rows.count)
        if is_large:
            self._windows, lane = window_tables(schedule, rows, leaping=bool(leap_tolerance))
            self._budget = _PROPOSALS_PER_CALL
        else:
            source = step_source(schedule, rows, hoister, leaping=bool(leap_tolerance))
            step = generated_function(source, "step", GENERATED_SIGNATURE)
            self._budget = _OPERATIONS_PER_CALL // source.count("\n")
        self._plan = driver.Plan(
            step=step,
            constants=hoister.values,
            fresh_lane=self._filled(lane, threshold),
            key=stream_key(seed),
            times=np.append(times, math.inf),
            end=schedule.end,
            stop_at_threshold=stop_at_threshold,
            stop_at_extinction=stop_at_threshold and not counted and not point.can_be_reseeded,
        )
        self._tables = self._plan, self._windows, self._timeline, self._leaping
        self._advance = entry_point(driver.advance, *self._tables, self._new_batch(0, 1))

    def simulate(
        self, first: int, count: int, report: Callable[[float], None] = lambda done: None
    ) -> Realizations:
        """Realizations `first` onwards. `report` hears how many are done, and may raise to stop."""
        batch = self._new_batch(first, count)
        while True:
            batch.status[driver.BUDGET] = self._budget
            self._advance(*self._tables, batch)
            started, active, failed, _ = map(int, batch.status)
            if failed >= 0:
                raise self._failure(batch.lanes[failed // WIDTH, :, failed % WIDTH], first)
            if not active:
                done = Realizations(batch.paths, batch.finals, *batch.outcomes)
                return replace(done, peak_infected=np.floor(done.peak_infected))
            clocks = batch.lanes[:, layout.CLOCK].ravel()[:active]
            report(started - active + float(clocks.sum()) / self._plan.end)

    def _filled(self, lane: Array, threshold: float) -> Array:
        """The lane with which every realization starts."""
        point, rows = self.point, self._rows
        lane[layout.VARIABLES :][: len(point.initial)] = point.initial
        for name in point.network.mutable:
            lane[rows.of[name]] = point.parameters[name]
        for name, bound in self._schedule.first_bounds.items():
            lane[rows.of[name]] = bound
        for row, event in enumerate(point.network.triggered_events, rows.first_truth):
            lane[row] = point.starts_as_true(event)
        if self._timeline is None:  # otherwise the first appointment, at time 0, sets these
            lane[layout.BARRIER] = lane[layout.LAST_INSTANT] = self._schedule.end
        lane[layout.WATCH_INFECTIONS], lane[layout.WATCH_EMPTY] = threshold, 1
        counts = lane[rows.infected[:, 0]]
        lane[layout.INFECTED], lane[layout.UNLISTED] = counts.sum(), counts @ rows.infected[:, 1]
        # Extinction is looked for once the peak is above 0, so unlisted cases count as a half.
        lane[layout.PEAK] = max(counts.sum() - lane[layout.UNLISTED], 0.5 * counts.any())
        lane[layout.EXTINCTION_TIME] = lane[layout.THRESHOLD_TIME] = math.nan
        if not lane[layout.INFECTED] and not point.can_be_reseeded:
            lane[layout.EXTINCTION_TIME] = 0
        return lane

    def _new_batch(self, first: int, count: int) -> driver.Batch:
        variables = self._rows.variables
        recorded = 0 if self._plan.stop_at_threshold else variables
        trial_rows = self._rows.count + len(self._rows.changes) + 1
        blocks, width = (1, 1) if self._windows else (LANES // WIDTH, WIDTH)
        lanes = _aligned_zeros((blocks, len(self._plan.fresh_lane), width))
        return driver.Batch(
            first=first,
            lanes=lanes,
            flat_lanes=lanes.reshape(-1),
            status=np.array([0, 0, -1, 0], dtype=np.int64),
            paths=np.empty((recorded, count, len(self._plan.times) - 1), dtype=np.int64),
            finals=np.empty((variables, count), dtype=np.int64),
            outcomes=np.empty((len(layout.OUTCOME_ROWS), count)),
            registers=self._registers.copy(),
            leap_registers=self._leap_registers.copy(),
            scratch=np.zeros((SCRATCH_ROWS, trial_rows)),
            trial=np.zeros((trial_rows, 1)),
        )

    def _failure(self, lane: Array, first: int) -> SimulationError:
        point, network = self.point, self.point.network
        where, time = f"realization {first + int(lane[layout.REALIZATION])}", lane[layout.RATE_TIME]
        place, value = int(lane[layout.FAULT_PLACE]), lane[layout.FAULT_VALUE]
        match lane[layout.FAULT]:
            case layout.INVALID_ACTION:
                event, name = self._schedule.actions[place]
                return failures.invalid_event_value(point, event, name, value, time, where)
            case layout.ENDLESS_EVENTS:
                return failures.endless_events(point, network.events[place], time, where)
            case layout.TOO_MANY_INDIVIDUALS:
                return failures.too_many_individuals(point, time, where)
        # The step knows only that some rate was invalid; find out which.
        state = lane[layout.VARIABLES :][: len(network.compartments)]
        values = {**point.constants, TIME: time, **{n: lane[r] for n, r in self._rows.of.items()}}
        rates = np.array(known_values(network.rates, values), dtype=float)
        for index, transition in enumerate(network.transitions):
            if any(values[name] < needed for name, needed in transition.sources.items()):
                rates[index] = 0
        culprit = int(np.where(rates >= 0, rates, np.inf).argmax())
        if network.uses_time and 0 <= rates[culprit] < math.inf:
            return failures.unbounded_rate(point, time, where)
        return failures.invalid_rate(point, culprit, rates[culprit], time, state, where)


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size].reshape(shape)
