"""The exact step for large models: rejection sampling (RSSA; Thanh, Priami and Zunino 2014).

Each count has a window around it, and each rate has bounds that hold while the counts stay in
their windows. A jump is proposed from the upper bounds, by descent through an 8-way tree of sums,
and accepted with the true rate. Only a count that leaves its window updates anything else, and
then only what depends on it. All of this lives in one lane, which is also the program's registers.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled.arrays import Doubles, Indices, Lane, Ragged, entries_of
from stochepi.engines.compiled.interpreter import Program, execute_one
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.lanes import WIDTH, count_at_most
from stochepi.engines.compiled.operations import floor
from stochepi.engines.jumps.layout import (
    BARRIER,
    CLOCK,
    COUNTDOWN,
    INFECTED,
    INFECTIONS,
    INVALID_RATE,
    LAST_INSTANT,
    NEXT_OUTPUT,
    PEAK,
    RATE_TIME,
    VARIABLES,
    WATCH_EMPTY,
    WATCH_INFECTIONS,
)
from stochepi.engines.jumps.outcomes.kernel import Watch, follow_jump, follow_time
from stochepi.engines.jumps.samplers import uniform
from stochepi.engines.jumps.streams import exponential
from stochepi.engines.jumps.timeline.kernel import fail, note_peak

_WAYS, _LAST = np.uint64(WIDTH), np.uint64(WIDTH - 1)
CHANGES_AT_ONCE = 4
_WASTEFUL = 0.1  # a true rate this far below its bound closes the windows that loosened it


class Windows(NamedTuple):
    program: Program  # its one routine updates all bounds
    rows: (
        np.uint64
    )  # of an ordinary lane; the low and then the high end of each row's window follow
    floors: np.uint64  # where each transition's lower bound is,
    ceilings: np.uint64  # and its upper bound
    levels: NDArray[np.uint64]  # of the tree, from the root: where their running sums start
    root: np.uint64
    variables: np.uint64
    watched: Indices  # the rows that have a window
    spreads: Doubles  # by row: a window reaches this many square roots to each side of its count
    stale_code: Ragged  # by row: the instructions that depend on its window,
    stale_rates: Ragged  # and the transitions
    results: Indices  # by transition, then trigger: the registers of its bounds and its exact value
    exact_code: Ragged  # by transition, then trigger
    inputs: Ragged  # by transition: the rows of the counts that it depends on
    sources: Ragged
    source_amounts: Doubles
    changes: Ragged
    change_amounts: Doubles
    triggers: np.uint64  # their truth is in the last rows
    counts_down: bool


@compiled
def jump(model: Windows, watch: Watch | None, registers: Doubles, lane: Lane, most: int) -> int:
    """Propose jumps until the lane needs attention, and return how many; or 0 after the `most`."""
    _catch_up(model, lane)
    for proposals in range(1, most + 1):
        while lane[model.root + _LAST] == math.inf:
            if not _examine_doubtful(model, lane):
                fail(lane, INVALID_RATE, 0, 0.0)
                return proposals
        pace = lane[model.root + _LAST]
        lane[CLOCK] += exponential(uniform(lane)) / pace
        needs_attention = lane[CLOCK] >= lane[NEXT_OUTPUT]
        if needs_attention:
            for row in range(VARIABLES, VARIABLES + np.int64(model.variables)):
                lane[np.uint64(row) + model.variables] = lane[row]
            if lane[CLOCK] >= lane[BARRIER]:
                return proposals

        transition, target = _descend(model, lane, uniform(lane) * pace)
        # What is left of the target is uniform below the upper bound, and decides acceptance.
        accepted, ceiling = (
            target < lane[model.floors + transition],
            lane[model.ceilings + transition],
        )
        if not accepted and target < ceiling:
            rate = _exact_rate(model, lane, transition)
            if not 0 <= rate < math.inf:
                fail(lane, INVALID_RATE, 0, 0.0)
                return proposals
            accepted = target < rate
            if not accepted and rate < _WASTEFUL * ceiling:
                _close_windows(model, lane, transition)
        if accepted:
            if watch is not None and len(watch.timed):
                follow_time(watch, registers, lane, lane[CLOCK])
            needs_attention |= _fire(model, lane, transition)
            if watch is not None:
                follow_jump(watch, registers, lane, transition)
        if needs_attention:
            return proposals
    return 0


@inlined
def _fire(model: Windows, lane: Lane, transition: np.uint64) -> bool:
    """Apply a transition, and tell whether that calls for attention."""
    has_left = False
    entry, stop = (
        np.uint64(model.changes.starts[transition]),
        model.changes.starts[transition + np.uint64(1)],
    )
    while entry < stop:  # nearly always once, so that the processor can foresee it
        for _ in range(CHANGES_AT_ONCE):
            row = np.uint64(model.changes.entries[entry])
            lane[row] += model.change_amounts[entry]
            has_left |= _has_left_its_window(model, lane, row)
            entry += np.uint64(1)
    if has_left:
        for again in entries_of(model.changes, transition):
            row = np.uint64(model.changes.entries[again])
            if _has_left_its_window(model, lane, row):
                _open_window(model, lane, row)
                _update(model, lane, row)
    note_peak(lane)
    lane[COUNTDOWN] -= 1
    return bool(
        (lane[INFECTED] < min(lane[PEAK], lane[WATCH_EMPTY]))
        | (lane[INFECTIONS] >= lane[WATCH_INFECTIONS])
        | (model.counts_down & (lane[COUNTDOWN] <= 0))
        | (model.triggers > 0 and _may_trigger(model, lane))
    )


@inlined
def _has_left_its_window(model: Windows, lane: Lane, row: np.uint64) -> bool:
    low = row + model.rows
    return not (lane[row] >= lane[low]) & (lane[row] <= lane[low + model.rows])


@inlined
def _open_window(model: Windows, lane: Lane, row: np.uint64) -> None:
    """Reaching 0 and leaving it always count as leaving the window, so dead rates are exactly 0."""
    value = low = high = lane[row]
    if row == LAST_INSTANT:  # this window is that of the time
        low = min(lane[CLOCK], value)
    elif row < VARIABLES + np.int64(model.variables) and value > 0:
        reach = floor(1 + min(model.spreads[row] * math.sqrt(value), value / 3 + 2))
        low, high = max(value - reach, 1), value + reach
    lane[row + model.rows], lane[row + model.rows + model.rows] = low, high


@compiled
def _catch_up(model: Windows, lane: Lane) -> None:
    """After a start, an event, a leap or a new cell of time, anything may have changed."""
    is_stale = False
    for row in model.watched:
        if _has_left_its_window(model, lane, np.uint64(row)):
            _open_window(model, lane, np.uint64(row))
            is_stale = True
    if is_stale:
        for index in range(model.program.routines[0, 0], model.program.routines[0, 2]):
            execute_one(model.program, lane, lane, np.uint64(index))
        for transition in range(len(model.changes.starts) - 1):
            _set_leaf(model, lane, np.uint64(transition))
        transitions = np.uint64(len(model.changes.starts) - 1)
        _sum_upwards(model, lane, np.uint64(0), transitions - np.uint64(1))


@inlined
def _update(model: Windows, lane: Lane, row: np.uint64) -> None:
    for entry in entries_of(model.stale_code, row):
        execute_one(model.program, lane, lane, np.uint64(model.stale_code.entries[entry]))
    entries = entries_of(model.stale_rates, row)
    for entry in entries:
        transition = np.uint64(model.stale_rates.entries[entry])
        _set_leaf(model, lane, transition)
        is_last = entry + np.uint64(1) == np.uint64(entries.stop)
        if (
            is_last
            or model.stale_rates.entries[entry + np.uint64(1)] // _WAYS != transition // _WAYS
        ):
            _sum_upwards(model, lane, transition, transition)


@inlined
def _set_leaf(model: Windows, lane: Lane, transition: np.uint64, is_examined: bool = False) -> None:
    """Bounds that allow an invalid rate are doubtful: an infinite leaf has them looked into."""
    low, high = lane[model.results[transition, 0]], lane[model.results[transition, 1]]
    if is_examined:
        low, high = max(low, 0.0), max(high, 0.0)
    elif not 0 <= low <= high:
        low, high = 0.0, math.inf
    for entry in entries_of(model.sources, transition):
        lowest = model.sources.entries[entry] + model.rows
        low = low if lane[lowest] >= model.source_amounts[entry] else 0.0
        high = high if lane[lowest + model.rows] >= model.source_amounts[entry] else 0.0
    lane[model.floors + transition], lane[model.ceilings + transition] = low, high


@inlined
def _sum_upwards(model: Windows, lane: Lane, first: np.uint64, last: np.uint64) -> None:
    """For these leaves and all above them. Sums are made afresh, so no rounding error builds up."""
    below, stride = model.ceilings, np.uint64(1)
    for depth in range(len(model.levels) - 1, -1, -1):
        first, last, level = first // _WAYS, last // _WAYS, model.levels[np.uint64(depth)]
        for node in range(first, last + np.uint64(1)):
            total, child = 0.0, np.uint64(node) * _WAYS
            for _ in range(WIDTH):
                total += lane[below + child * stride]
                lane[level + child] = total
                child += np.uint64(1)
        below, stride = level + _LAST, _WAYS


@inlined
def _descend(model: Windows, lane: Lane, target: float) -> tuple[np.uint64, float]:
    """The leaf in whose share of the total the target lies, and how far into it."""
    node = np.uint64(0)
    for level in model.levels:
        sums = level + node * _WAYS
        passed = count_at_most(lane, sums, target)
        if passed == _WAYS:  # past the end, by rounding
            return np.uint64(0), math.inf
        before = lane[sums + passed - np.uint64(1)]
        node, target = node * _WAYS + passed, target - (before if passed else 0.0)
    return node, target


@inlined
def _exact_rate(model: Windows, lane: Lane, transition: np.uint64) -> float:
    for entry in entries_of(model.sources, transition):
        if lane[model.sources.entries[entry]] < model.source_amounts[entry]:
            return 0.0
    _run_exact_code(model, lane, transition)
    return float(lane[model.results[transition, 2]])


@inlined
def _run_exact_code(model: Windows, lane: Lane, index: np.uint64) -> None:
    lane[RATE_TIME] = min(lane[CLOCK], lane[LAST_INSTANT])
    for entry in entries_of(model.exact_code, index):
        execute_one(model.program, lane, lane, np.uint64(model.exact_code.entries[entry]))


@compiled
def _close_windows(model: Windows, lane: Lane, transition: np.uint64) -> None:
    for entry in entries_of(model.inputs, transition):
        row = np.uint64(model.inputs.entries[entry])
        low, high = row + model.rows, row + model.rows + model.rows
        if lane[low] < lane[high]:
            lane[low] = lane[high] = lane[row]
            _update(model, lane, row)


@compiled
def _examine_doubtful(model: Windows, lane: Lane) -> bool:
    """Give one doubtful rate its tightest bounds, and tell whether it is valid and bounded."""
    transition, last = np.uint64(0), np.uint64(len(model.changes.starts) - 2)
    while transition < last and lane[model.ceilings + transition] < math.inf:
        transition += np.uint64(1)
    if lane[model.ceilings + transition] < math.inf:  # each is finite, but their sum is not
        return False
    _close_windows(model, lane, transition)
    rate = _exact_rate(model, lane, transition)
    _set_leaf(model, lane, transition, True)
    _sum_upwards(model, lane, transition, transition)
    return bool(0 <= rate < math.inf and lane[model.ceilings + transition] < math.inf)


@compiled
def _may_trigger(model: Windows, lane: Lane) -> bool:
    """The windows settle most conditions. The rest are bounded with the exact counts."""
    first = np.uint64(len(model.results)) - model.triggers
    for trigger in range(model.triggers):
        truth, index = lane[model.rows - model.triggers + trigger], first + trigger
        if lane[model.results[index, 0]] < truth or lane[model.results[index, 1]] > truth:
            _run_exact_code(model, lane, index)
            if lane[model.results[index, 2]] < truth or lane[model.results[index, 3]] > truth:
                return True
    return False
