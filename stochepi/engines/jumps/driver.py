"""Runs a batch of realizations through the lanes. It is the same for every model.

A generated step function makes jumps in every lane until some need attention. The driver then
records their output, applies events, leaps, and refills those that have finished.
numba compiles out each part whose tables are None.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled.arrays import Doubles, Integers, Lane
from stochepi.engines.compiled.jit import inlined, view
from stochepi.engines.compiled.lanes import WIDTH, call_generated, highest_bit
from stochepi.engines.jumps.layout import (
    BARRIER,
    CLOCK,
    COUNTDOWN,
    EXTINCTION_TIME,
    INFECTED,
    INFECTIONS,
    JUMPS_IN_A_CALL,
    LAST_INSTANT,
    MOMENT,
    NEXT_OUTPUT,
    OUTCOME_ROWS,
    OUTPUTS_DONE,
    PEAK,
    REALIZATION,
    THRESHOLD_TIME,
    VARIABLES,
    WATCH_EMPTY,
    WATCH_INFECTIONS,
)
from stochepi.engines.jumps.leaping.kernel import Leaping, leap
from stochepi.engines.jumps.outcomes.kernel import Watch, follow_all, follow_time, hand_in
from stochepi.engines.jumps.rejection.kernel import Windows, jump
from stochepi.engines.jumps.splitting.kernel import Splitting, take_steps
from stochepi.engines.jumps.streams import seed_stream
from stochepi.engines.jumps.timeline.kernel import Timeline, keep_appointment, look_ahead

STARTED, ACTIVE, FAILED_LANE, BUDGET = range(4)  # the entries of `Batch.status`

_MOST_LEAPS_IN_A_ROW = 200  # then one exact step, which lets the driver return


class Plan(NamedTuple):
    """What all realizations of a point share."""

    step: int  # the address of the generated function
    constants: Doubles
    fresh_lane: Lane
    drawn_rows: Integers  # those in which realizations start differently
    key: NDArray[np.uint64]
    times: Doubles  # of output, and a last one at infinity
    end: float
    stop_at_threshold: bool
    stop_at_extinction: bool
    stop_row: int  # if not 0, the row that an event sets in order to stop its realization
    # With a timeline, a lane's first step only brings it to its first appointment, and spends two
    # random numbers. A policy skips that step if its baseline has none, so that they stay paired.
    skips_first_step: bool
    unit: float  # of the recorded paths, which hold fractions only when they follow the mean


class Batch(NamedTuple):
    """The whole state of a batch, so that the driver can return at any time and resume."""

    first: int
    lanes: Doubles
    flat_lanes: Doubles  # the same memory
    status: Integers
    paths: Integers  # variable, realization, time; no variables if only outcomes are kept
    finals: Integers  # variable, realization
    outcomes: Doubles  # as in OUTCOME_ROWS, realization
    starts: Doubles  # realization, drawn row
    origins: Doubles  # stopped lanes,
    parents: Integers  # and the one that each realization goes on from; empty if they start afresh
    ends: Doubles  # realization, row: the whole lanes, or none
    watched: Doubles  # realization, the user's outcome
    watch_registers: Doubles
    registers: Doubles  # of the timeline's program
    leap_registers: Doubles
    scratch: Doubles  # of a leap, or of a split step
    trial: Doubles  # one column, which is a lane for a leap to try things in


def advance(
    plan: Plan,
    windows: Windows | None,
    timeline: Timeline | None,
    leaping: Leaping | None,
    splitting: Splitting | None,
    watch: Watch | None,
    batch: Batch,
) -> None:
    """Work until the budget is spent. Ctrl-C goes unseen in here, so callers keep that modest."""
    status = batch.status
    while status[STARTED] < min(batch.finals.shape[1], batch.lanes.shape[0] * batch.lanes.shape[2]):
        _start(plan, timeline, watch, batch, _lane(batch, status[ACTIVE]))
        status[ACTIVE] += 1

    while status[BUDGET] > 0 and status[ACTIVE]:
        status[BUDGET] -= 1
        if splitting is not None:  # it has a single block
            flagged, steps = take_steps(
                splitting, batch.lanes[0], batch.scratch, status[ACTIVE], status[BUDGET] + 1
            )
            status[BUDGET] -= steps
        elif windows is not None:  # a large model has a single lane
            proposals = jump(
                windows, watch, batch.watch_registers, batch.flat_lanes, status[BUDGET] + 1
            )
            status[BUDGET] -= proposals + len(windows.watched) if proposals else status[BUDGET]
            flagged = min(proposals, 1)
        else:
            flagged = call_generated(plan.step, batch.lanes, plan.constants, status[ACTIVE])
            status[BUDGET] -= 0 if flagged else JUMPS_IN_A_CALL - 1
        while flagged:  # from the top, so that a lane moved into a gap has already been served
            index = highest_bit(flagged)
            flagged ^= 1 << index
            lane = _lane(batch, index)
            is_over = not math.isnan(lane[CLOCK]) and _serve(
                plan, timeline, leaping, splitting, watch, batch, lane
            )
            if math.isnan(lane[CLOCK]):
                status[FAILED_LANE] = index
                return
            if is_over:
                _finish(plan, timeline, watch, batch, lane)


@view
def _lane(batch: Batch, index: int) -> Lane:
    return batch.lanes[np.uint64(index) // np.uint64(WIDTH), :, np.uint64(index) % np.uint64(WIDTH)]


@inlined
def _serve(
    plan: Plan,
    timeline: Timeline | None,
    leaping: Leaping | None,
    splitting: Splitting | None,
    watch: Watch | None,
    batch: Batch,
    lane: Lane,
) -> bool:
    """Attend to a flagged lane, and tell whether its realization is over."""
    lane[CLOCK] = min(lane[CLOCK], lane[BARRIER])
    _record(plan, batch, lane, VARIABLES + batch.finals.shape[0], lane[CLOCK])
    leaps = 0
    while True:
        if _note_outcomes(plan, lane, lane[CLOCK] if splitting is None else lane[MOMENT]):
            return True
        if timeline is not None:
            is_due = lane[CLOCK] >= lane[BARRIER]
            if watch is not None and is_due:
                follow_time(watch, batch.watch_registers, lane, lane[LAST_INSTANT])
            keep_appointment(timeline, batch.registers, lane)
            is_due |= look_ahead(timeline, batch.registers, lane, plan.end)
            if watch is not None and is_due:
                follow_all(watch, batch.watch_registers, lane)
            if _note_outcomes(plan, lane, lane[CLOCK]) or (plan.stop_row and lane[plan.stop_row]):
                return True
        if not lane[CLOCK] < plan.end:
            _record(plan, batch, lane, VARIABLES, math.inf)
            return True
        stops_for_output = leaping is not None or splitting is not None
        if stops_for_output and plan.times[np.uint64(lane[OUTPUTS_DONE])] <= lane[CLOCK]:
            _record(plan, batch, lane, VARIABLES, plan.times[np.uint64(lane[OUTPUTS_DONE] + 1)])
        lane[NEXT_OUTPUT] = min(plan.times[np.uint64(lane[OUTPUTS_DONE])], lane[BARRIER])
        if leaping is None:
            return False
        lane[COUNTDOWN] = 1
        if leaps == _MOST_LEAPS_IN_A_ROW:
            return False
        if not leap(leaping, batch.leap_registers, batch.scratch, batch.trial[:, 0], lane):
            lane[COUNTDOWN] = 2 * leaping.fewest_jumps
            return False
        if watch is not None:
            follow_all(watch, batch.watch_registers, lane)
        leaps += 1
        batch.status[BUDGET] -= len(leaping.changes.starts)


@inlined
def _note_outcomes(plan: Plan, lane: Lane, time: float) -> bool:
    """Tell whether the realization can stop here."""
    if lane[INFECTIONS] >= lane[WATCH_INFECTIONS]:
        lane[THRESHOLD_TIME], lane[WATCH_INFECTIONS] = time, math.inf
        if plan.stop_at_threshold:
            return True
    if lane[INFECTED] < min(lane[PEAK], lane[WATCH_EMPTY]):
        lane[EXTINCTION_TIME], lane[WATCH_EMPTY] = time, 0
    return plan.stop_at_extinction and lane[INFECTED] == 0


@inlined
def _record(plan: Plan, batch: Batch, lane: Lane, first_row: int, until: float) -> None:
    """Write the rows from `first_row` on as the output for all times before `until`."""
    start = stop = np.uint64(lane[OUTPUTS_DONE])
    while plan.times[stop] < until:
        stop += np.uint64(1)
    if stop == start:
        return
    lane[OUTPUTS_DONE] = stop
    realization = np.uint64(lane[REALIZATION])
    for variable in range(batch.paths.shape[0]):
        count = np.int64(lane[np.uint64(first_row + variable)] * plan.unit)
        if stop - start == 1:  # the usual case, without the set-up of a vectorised loop
            batch.paths[variable, realization, start] = count
        else:
            batch.paths[variable, realization, start:stop] = count


@inlined
def _start(
    plan: Plan, timeline: Timeline | None, watch: Watch | None, batch: Batch, lane: Lane
) -> None:
    if len(batch.parents):
        for row in range(len(lane)):
            lane[row] = batch.origins[batch.parents[batch.status[STARTED]], row]
        # As for a fresh lane, its first step leads only to the timeline, if that may have work.
        lane[BARRIER] = lane[CLOCK]
        if timeline is None:
            lane[BARRIER] = lane[LAST_INSTANT] = plan.end
        elif not len(timeline.triggers):
            look_ahead(timeline, batch.registers, lane, plan.end)
        lane[NEXT_OUTPUT] = lane[BARRIER]
    else:
        for row in range(len(lane)):
            lane[row] = plan.fresh_lane[row]
        for place, row in enumerate(plan.drawn_rows):
            lane[row] = batch.starts[batch.status[STARTED], place]
    lane[REALIZATION] = batch.status[STARTED]
    seed_stream(lane, plan.key, batch.first + batch.status[STARTED])
    batch.status[STARTED] += 1
    if timeline is not None and plan.skips_first_step:
        keep_appointment(timeline, batch.registers, lane)
        look_ahead(timeline, batch.registers, lane, plan.end)
        _note_outcomes(plan, lane, 0.0)
    if watch is not None:
        follow_all(watch, batch.watch_registers, lane)


@inlined
def _finish(
    plan: Plan, timeline: Timeline | None, watch: Watch | None, batch: Batch, lane: Lane
) -> None:
    """Hand in the lane's results, and refill it or close the gap."""
    realization = int(lane[REALIZATION])
    for variable in range(batch.finals.shape[0]):
        batch.finals[variable, realization] = lane[VARIABLES + variable]
    for outcome, row in enumerate(OUTCOME_ROWS):
        batch.outcomes[outcome, realization] = lane[row]
    if watch is not None:
        hand_in(watch, batch.watch_registers, lane, batch.watched[realization])
    for row in range(batch.ends.shape[1]):
        batch.ends[realization, row] = lane[row]
    if batch.status[STARTED] < batch.finals.shape[1]:
        _start(plan, timeline, watch, batch, lane)
    else:
        batch.status[ACTIVE] -= 1
        last = _lane(batch, batch.status[ACTIVE])
        for row in range(len(lane)):
            lane[row] = last[row]
