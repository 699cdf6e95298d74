"""A point made ready for stochastic simulation, and the batches of realizations that it yields."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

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
from stochepi.engines.jumps.outcomes.kernel import Watch
from stochepi.engines.jumps.outcomes.tables import Watched
from stochepi.engines.jumps.preparation import prepared
from stochepi.engines.jumps.rejection.kernel import Windows
from stochepi.engines.jumps.rejection.tables import window_tables
from stochepi.engines.jumps.rows import Rows
from stochepi.engines.jumps.splitting.kernel import WORK_ROWS, Splitting
from stochepi.engines.jumps.splitting.tables import Split
from stochepi.engines.jumps.streams import stream_key
from stochepi.engines.jumps.timeline.kernel import Timeline
from stochepi.engines.jumps.timeline.tables import Schedule
from stochepi.errors import SimulationError
from stochepi.expressions.tree import TIME, Expression
from stochepi.expressions.values import Array, array_values, known_values
from stochepi.model.point import Point
from stochepi.model.variation import Variation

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
    outcomes: Array  # the user's own, by realization


class Simulator:
    """Realization k depends only on the point, the seed and k. Threads may share a Simulator.

    It is exact, unless given a `leap_tolerance`, or the longest `step` of the split-step method.
    """

    _schedule: Schedule
    _timeline: Timeline | None
    _watch: Watch | None
    _watch_registers: Array
    _counts_jumps, _keeps_paths = False, True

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
        step: float | None = None,
        variation: Variation | None = None,
        like: "Simulator | None" = None,
    ) -> None:
        """With a `variation`, each batch needs its draws.

        Its paths follow those of the one that it is `like` for as long as their rates are the same.
        """
        self._variation, size = variation, len(point.initial)
        self._hidden = range(size, size + len(point.network.counters))
        self._prepared = prepared(
            point, variation.ranges if variation else {}, takes_steps=bool(step)
        )
        self.point = point = self._prepared.point
        self._watched = watched = Watched(point)
        hoister = Hoister(point.constants)
        self._split = split = Split(point) if step else None
        is_tabled = point.network.is_large or bool(split)
        rates = [rate if is_tabled else hoister.gathered(rate) for rate in point.network.rates]
        self._schedule = schedule = Schedule(
            self._prepared, rates, float(times[-1]), like._schedule if like else None
        )
        spare_rows = watched.spare_rows + (split.spare_rows if split else 0)
        self._rows = rows = Rows(point.network, counted, schedule.named, spare_rows)
        self._timeline, self._registers = None, np.zeros(0)
        if is_tabled or not schedule.is_empty:  # so that those share one driver
            self._timeline, self._registers = schedule.tables(rows)
        self._leaping, self._leap_registers = None, np.zeros(0)
        if leap_tolerance:
            self._leaping, self._leap_registers = leap_tables(schedule, rows, leap_tolerance)
        self._windows: Windows | None
        self._splitting: Splitting | None = None
        self._windows, generated, lane = None, 0, np.zeros(rows.count)
        if split and step:
            self._splitting, lane = split.tables(rows)
            for row, value in split.first_values(rows, step).items():
                lane[row] = value
            self._budget = _OPERATIONS_PER_CALL // (4 * len(lane)) + 1
        elif is_tabled:
            self._windows, lane = window_tables(
                schedule, rows, watched.sum_changes(rows), leaping=bool(leap_tolerance)
            )
            if like and like._windows:
                counts = slice(layout.VARIABLES, layout.VARIABLES + size)
                self._windows.spreads[counts] = like._windows.spreads[counts]
            self._budget = _PROPOSALS_PER_CALL
        else:
            source = step_source(schedule, rows, hoister, bool(leap_tolerance), self._counts_jumps)
            generated = generated_function(source, "step", GENERATED_SIGNATURE)
            self._budget = _OPERATIONS_PER_CALL // source.count("\n")
        self._watch, self._watch_registers = (
            watched.tables(rows) if watched.outcomes else (None, np.zeros(0))
        )
        self._threshold = threshold
        centre = dict(zip(point.network.compartments, point.initial, strict=True))
        for row, value in self._first_rows({**point.parameters, **centre}, {}).items():
            lane[row] = value
        self._drawn_rows = self._rows_that_follow_draws()
        self._plan = driver.Plan(
            step=generated,
            constants=hoister.values,
            fresh_lane=lane,
            drawn_rows=np.array(self._drawn_rows, dtype=np.int64),
            key=stream_key(seed),
            times=np.append(times, math.inf),
            end=schedule.end,
            stop_at_threshold=stop_at_threshold,
            stop_at_extinction=stop_at_threshold and not counted and not point.can_be_reseeded,
            stop_row=0,
            skips_first_step=like is not None and like._timeline is None,
            unit=1.0,
        )
        self._advance: Callable[..., Any] = entry_point(
            driver.advance, *self._tables, self._new_batch(0, 1)
        )

    @property
    def _tables(self) -> tuple[Any, ...]:
        return (
            self._plan,
            self._windows,
            self._timeline,
            self._leaping,
            self._splitting,
            self._watch,
        )

    def skeleton(self, step: float, largest: float, draws: Array | None = None) -> Array:
        """Split steps with each random number replaced by its mean, and averaged over any draws.

        The rows are the variables and then, the same at all times, the infections and the peak.
        """
        assert self._split and self._splitting and self._timeline
        twin, lane = copy.copy(self), self._plan.fresh_lane.copy()
        for row, value in self._split.first_values(self._rows, step).items():
            lane[row] = value
        twin._plan = self._plan._replace(fresh_lane=lane, unit=2.0**40 / largest)
        twin._splitting = self._splitting._replace(is_mean=True)
        twin._timeline = self._timeline._replace(is_mean=True)
        batch = twin._new_batch(0, 1 if draws is None else draws.shape[1], draws)
        twin._finished(batch, lambda _: None, draws)
        paths = np.delete(batch.paths, self._hidden, axis=0).mean(axis=1) / twin._plan.unit
        totals = batch.outcomes[:2].mean(axis=1, keepdims=True)
        return np.vstack([paths, totals.repeat(paths.shape[1], axis=1)])

    def simulate(
        self,
        first: int,
        count: int,
        report: Callable[[float], None] = lambda done: None,
        draws: Array | None = None,
    ) -> Realizations:
        """Realizations `first` onwards. `report` hears how many are done, and may raise to stop."""
        return self._results(self._finished(self._new_batch(first, count, draws), report, draws))

    def _finished(
        self, batch: driver.Batch, report: Callable[[float], None], draws: Array | None
    ) -> driver.Batch:
        while True:
            batch.status[driver.BUDGET] = self._budget
            self._advance(*self._tables, batch)
            started, active, failed, _ = map(int, batch.status)
            if failed >= 0:
                raise self._failure(
                    batch.lanes[failed // WIDTH, :, failed % WIDTH], batch.first, draws
                )
            if not active:
                return batch
            clocks = batch.lanes[:, layout.CLOCK].ravel()[:active]
            report(started - active + float(clocks.sum()) / (self._plan.end or 1))

    def _results(self, batch: driver.Batch) -> Realizations:
        paths, finals = (
            np.delete(counts, self._hidden, axis=0) if len(counts) and self._hidden else counts
            for counts in (batch.paths, batch.finals)
        )
        infections, peak, peak_time, extinction, threshold, at_end = batch.outcomes
        outcomes = self._watched.reported(batch.watched.T.copy())
        return Realizations(
            paths,
            finals,
            infections,
            np.floor(peak),
            peak_time,
            extinction,
            threshold,
            at_end,
            outcomes,
        )

    def _first_rows(
        self, values: Mapping[str, Any], drawn: Mapping[str, Expression]
    ) -> dict[int, Any]:
        """From the parameters and the counts. Each is one number, or one for each realization."""
        point, rows, network = self.point, self._rows, self.point.network
        values = {**values, **dict(zip(drawn, array_values(drawn.values(), values), strict=True))}
        values |= self._schedule.first_bounds
        found = {row: values[name] for name, row in rows.of.items()}
        for row, event in enumerate(network.triggered_events, rows.first_truth):
            tests = [] if event.fire_at_start or not event.condition else [event.condition]
            found[row] = sum(array_values(tests, {**values, TIME: 0.0}))
        if self._timeline is None:  # otherwise the first appointment, at time 0, sets these
            found[layout.BARRIER] = found[layout.LAST_INSTANT] = self._schedule.end
        infected = sum(values[name] for name in network.infected)
        unlisted = sum(values[name] for name in network.unlisted)
        is_over = np.equal(infected, 0) & (not point.can_be_reseeded)
        return found | {
            layout.WATCH_INFECTIONS: self._threshold,
            layout.WATCH_EMPTY: 1,
            layout.INFECTED: infected,
            layout.UNLISTED: unlisted,
            # Extinction is looked for once the peak is above 0, so unlisted cases count as a half.
            layout.PEAK: np.maximum(infected - unlisted, 0.5 * np.greater(infected, 0)),
            layout.EXTINCTION_TIME: np.where(is_over, 0, math.nan),
            layout.THRESHOLD_TIME: math.nan,
        }

    def _rows_that_follow_draws(self) -> list[int]:
        if self._variation is None:
            return []
        rows, network = self._rows, self.point.network
        starts = [network.reported[name][0] for name in sorted(self._variation.template.whole)]
        found = [rows.of[name] for name in (*self._prepared.drawn, *starts)]
        found += [layout.INFECTED, layout.UNLISTED, layout.PEAK, layout.EXTINCTION_TIME] * bool(
            starts
        )
        return [*found, *range(rows.first_truth, rows.count)]

    def _starts(self, count: int, draws: Array | None) -> Array:
        starts = np.empty((count, len(self._drawn_rows)))
        if self._variation and draws is not None:
            values = {
                **self.point.parameters,
                **dict.fromkeys(self.point.network.compartments, 0.0),
            }
            rows = self._first_rows(values | self._variation.values(draws), self._prepared.drawn)
            for place, row in enumerate(self._drawn_rows):
                starts[:, place] = rows[row]
        return starts

    def _new_batch(self, first: int, count: int, draws: Array | None = None) -> driver.Batch:
        variables = self._rows.variables
        recorded = variables * (self._keeps_paths and not self._plan.stop_at_threshold)
        trial_rows = self._rows.count + len(self._rows.changes) + 1
        blocks, width = (1, 1) if self._windows else (LANES // WIDTH, WIDTH)
        scratch = SCRATCH_ROWS, trial_rows
        if self._splitting:
            blocks, scratch = 1, (WORK_ROWS * len(self._rows.changes), WIDTH)
        lanes = _aligned_zeros((blocks, len(self._plan.fresh_lane), width))
        return driver.Batch(
            first=first,
            lanes=lanes,
            flat_lanes=lanes.reshape(-1),
            status=np.array([0, 0, -1, 0], dtype=np.int64),
            paths=np.empty((recorded, count, len(self._plan.times) - 1), dtype=np.int64),
            finals=np.empty((variables, count), dtype=np.int64),
            outcomes=np.empty((len(layout.OUTCOME_ROWS), count)),
            starts=self._starts(count, draws),
            origins=np.empty((0, 0)),
            parents=np.empty(0, dtype=np.int64),
            ends=np.empty((0, 0)),
            watched=np.empty((count, len(self._watched.outcomes))),
            watch_registers=self._watch_registers.copy(),
            registers=self._registers.copy(),
            leap_registers=self._leap_registers.copy(),
            scratch=_aligned_zeros(scratch),
            trial=np.zeros((trial_rows, 1)),
        )

    def _failure(self, lane: Array, first: int, draws: Array | None) -> SimulationError:
        point, network = self.point, self.point.network
        where, time = f"realization {first + int(lane[layout.REALIZATION])}", lane[layout.RATE_TIME]
        if self._variation and draws is not None:
            point = replace(
                point, draw=self._variation.label(draws[:, int(lane[layout.REALIZATION])])
            )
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
        error = failures.invalid_rate(point, culprit, rates[culprit], time, state, where)
        if self._split and rates[culprit] < 0:
            return SimulationError(
                f"{error}\nA split step can overshoot a limit that groups share, or that is not "
                'linear. Make the free places a compartment, or use method = "tau-leap".'
            )
        return error


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size].reshape(shape)
