"""Runs a batch of realizations through the lanes. It is the same for every model.

A generated step function makes one jump in every lane and flags those that need attention. The
driver then records their output, notes their outcomes, and refills those that have finished.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled.jit import compiled, inlined, view
from stochepi.engines.compiled.lanes import WIDTH, call_generated, highest_bit
from stochepi.engines.compiled.layout import (
    BARRIER,
    CLOCK,
    EXTINCTION_TIME,
    INFECTED,
    INFECTIONS,
    NEXT_OUTPUT,
    OUTCOME_ROWS,
    OUTPUTS_DONE,
    REALIZATION,
    THRESHOLD_TIME,
    VARIABLES,
    WATCH_EMPTY,
    WATCH_INFECTIONS,
    Lane,
)
from stochepi.engines.compiled.streams import seed_stream

Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]

STARTED, ACTIVE, FAILED_LANE = range(3)  # the entries of `Batch.status`


class Plan(NamedTuple):
    """What all realizations of a point share."""

    step: int  # the address of the generated function
    constants: Doubles
    fresh_lane: Lane
    key: NDArray[np.uint64]
    times: Doubles  # of output; none when only outcomes are kept
    end: float
    stop_at_threshold: bool
    stop_at_extinction: bool


class Batch(NamedTuple):
    """The whole state of a batch, so that the driver can return at any time and resume."""

    first: int
    lanes: Doubles
    status: Integers
    paths: Integers  # variable, realization, time
    finals: Integers  # variable, realization
    outcomes: Doubles  # as in OUTCOME_ROWS, realization


def advance(plan: Plan, batch: Batch, steps: int) -> None:
    """Take up to `steps` steps. Ctrl-C goes unseen in here, so callers keep that number modest."""
    status = batch.status
    size = batch.finals.shape[1]
    capacity = batch.lanes.shape[0] * WIDTH
    while status[STARTED] < min(size, capacity):
        _start(plan, batch, _lane(batch, status[ACTIVE]))
        status[ACTIVE] += 1

    for _ in range(steps):
        if status[ACTIVE] == 0:
            return
        flagged = call_generated(plan.step, batch.lanes, plan.constants, status[ACTIVE])
        while flagged:  # from the top, so that a lane moved into a gap has already been served
            index = highest_bit(flagged)
            flagged ^= 1 << index
            lane = _lane(batch, index)
            if math.isnan(lane[CLOCK]):
                status[FAILED_LANE] = index
                return
            if _serve(plan, batch, lane):
                _finish(plan, batch, lane)


@view
def _lane(batch: Batch, index: int) -> Lane:
    return batch.lanes[np.uint64(index) // np.uint64(WIDTH), :, np.uint64(index) % np.uint64(WIDTH)]


@inlined
def _serve(plan: Plan, batch: Batch, lane: Lane) -> bool:
    """Attend to a flagged lane, and tell whether its realization is over."""
    previous = VARIABLES + batch.finals.shape[0]
    _record(plan, batch, lane, previous, lane[CLOCK])
    if lane[CLOCK] > lane[BARRIER]:
        return True
    if lane[INFECTIONS] >= lane[WATCH_INFECTIONS]:
        lane[THRESHOLD_TIME], lane[WATCH_INFECTIONS] = lane[CLOCK], math.inf
        if plan.stop_at_threshold:
            return True
    if lane[INFECTED] == lane[WATCH_EMPTY]:
        lane[EXTINCTION_TIME], lane[WATCH_EMPTY] = lane[CLOCK], -1
        return plan.stop_at_extinction
    return False


@inlined
def _record(plan: Plan, batch: Batch, lane: Lane, first_row: int, until: float) -> None:
    """Write the rows from `first_row` on as the output for all times before `until`."""
    start = stop = np.uint64(lane[OUTPUTS_DONE])
    while stop < len(plan.times) and plan.times[stop] < until:
        stop += np.uint64(1)
    realization = np.uint64(lane[REALIZATION])
    for variable in range(batch.paths.shape[0]):
        count = np.int64(lane[np.uint64(first_row + variable)])
        if stop - start == 1:  # the usual case, without the set-up of a vectorised loop
            batch.paths[variable, realization, start] = count
        else:
            batch.paths[variable, realization, start:stop] = count
    lane[OUTPUTS_DONE] = stop
    upcoming = plan.times[stop] if stop < len(plan.times) else math.inf
    lane[NEXT_OUTPUT] = min(upcoming, lane[BARRIER])


@compiled
def _start(plan: Plan, batch: Batch, lane: Lane) -> None:
    for row in range(len(lane)):
        lane[row] = plan.fresh_lane[row]
    lane[REALIZATION] = batch.status[STARTED]
    seed_stream(lane, plan.key, batch.first + batch.status[STARTED])
    batch.status[STARTED] += 1


@compiled
def _finish(plan: Plan, batch: Batch, lane: Lane) -> None:
    """Hand in the lane's results, and refill it or close the gap."""
    realization = int(lane[REALIZATION])
    for variable in range(batch.finals.shape[0]):
        batch.finals[variable, realization] = lane[VARIABLES + variable]
    for outcome, row in enumerate(OUTCOME_ROWS):
        batch.outcomes[outcome, realization] = lane[row]
    if batch.status[STARTED] < batch.finals.shape[1]:
        _start(plan, batch, lane)
    else:
        batch.status[ACTIVE] -= 1
        last = _lane(batch, batch.status[ACTIVE])
        for row in range(len(lane)):
            lane[row] = last[row]
