"""Appointments and triggered events in one lane."""

import math
from typing import NamedTuple

import numpy as np

from stochepi.engines.compiled.arrays import Doubles, Indices, Integers, Lane, Ragged, entries_of
from stochepi.engines.compiled.interpreter import FROM_TIME, TO_TIME, Program, execute
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.operations import floor
from stochepi.engines.jumps.layout import (
    APPOINTMENTS_KEPT,
    BARRIER,
    CLOCK,
    ENDLESS_EVENTS,
    FAULT,
    FAULT_PLACE,
    FAULT_VALUE,
    INFECTED,
    INVALID_ACTION,
    LARGEST_COUNT,
    LAST_INSTANT,
    PEAK,
    PEAK_TIME,
    RATE_TIME,
    UNLISTED,
)
from stochepi.engines.jumps.samplers import binomial

CONDITIONS, CONDITION_BOUNDS, FIRST_EVENT = range(3)  # the program's routines
SET_PARAMETER, SET_COUNT, MOVE = range(3)
NOWHERE = -1

_LONGEST_CASCADE = 1000
_MOST_BISECTIONS = 10_000


class Timeline(NamedTuple):
    """A pair of `starts` and a list is a ragged table: entry i has starts[i] to starts[i + 1]."""

    times: Doubles  # of the appointments, and a last one at infinity
    value_rows: Ragged
    values: Doubles
    firings: Ragged  # the events at each appointment
    own: Integers  # for times that follow a draw: event, and the row of its time; then its period
    action_starts: Indices
    actions: Integers  # of each event: kind, row, and the row that a move goes to
    triggers: Integers  # event, whether only once, whether it uses the time
    flicker: float
    first_truth_row: int  # whether each trigger held when last seen; NaN once it is spent
    infected_rows: Integers
    program: Program
    is_mean: bool  # events move their expected numbers, and nothing is rounded


@inlined
def keep_appointment(timeline: Timeline, registers: Doubles, lane: Lane) -> None:
    """Do what is due at the lane's barrier. That is nothing if a condition placed it there."""
    due, first, stop = int(lane[APPOINTMENTS_KEPT]), 0, 0
    if timeline.times[due] <= lane[CLOCK]:
        lane[APPOINTMENTS_KEPT] += 1
        for entry in entries_of(timeline.value_rows, due):
            lane[timeline.value_rows.entries[entry]] = timeline.values[entry]
        first, stop = int(timeline.firings.starts[due]), int(timeline.firings.starts[due + 1])
    if first < stop or (len(timeline.own) and lane[CLOCK] >= lane[BARRIER]):
        _fire_in_order(timeline, registers, lane, first, stop)


@compiled
def _fire_in_order(
    timeline: Timeline, registers: Doubles, lane: Lane, entry: int, stop: int
) -> None:
    """These firings of an appointment, with the lane's own that are due among them."""
    for own in range(len(timeline.own)):
        event, row = timeline.own[own, 0], timeline.own[own, 1]
        if lane[row] <= lane[CLOCK]:
            while entry < stop and timeline.firings.entries[entry] < event:
                _fire(timeline, registers, lane, int(timeline.firings.entries[entry]))
                entry += 1
            lane[row] += lane[row + 1]
            _fire(timeline, registers, lane, event)
    for rest in range(entry, stop):
        _fire(timeline, registers, lane, int(timeline.firings.entries[rest]))


@inlined
def look_ahead(timeline: Timeline, registers: Doubles, lane: Lane, end: float) -> bool:
    """Put the barrier at the next thing to come, and tell whether the state triggered anything."""
    barrier = min(timeline.times[int(lane[APPOINTMENTS_KEPT])], end)
    for own in range(len(timeline.own)):
        barrier = min(barrier, lane[timeline.own[own, 1]])
    has_fired = False
    if len(timeline.triggers):
        has_fired = _settle(timeline, registers, lane)
        if lane[CLOCK] < barrier:
            barrier = _next_flip(timeline, registers, lane, barrier)
    lane[BARRIER], lane[LAST_INSTANT] = barrier, just_before(barrier)
    return has_fired


@compiled
def _has_flipped(timeline: Timeline, registers: Doubles, lane: Lane, time: float) -> bool:
    registers[FROM_TIME] = time
    first = execute(timeline.program, registers, lane, CONDITIONS)
    for trigger in range(len(timeline.triggers)):
        if abs(registers[first + trigger] - lane[timeline.first_truth_row + trigger]) > 0:
            return True
    return False


@inlined
def just_before(time: float) -> float:
    return np.int64(np.float64(time).view(np.int64) - 1).view(np.float64) if time > 0 else 0.0


@compiled
def fail(lane: Lane, fault: int, place: int, value: float) -> None:
    if not math.isnan(lane[CLOCK]):  # the first fault is the cause
        lane[FAULT], lane[FAULT_PLACE], lane[FAULT_VALUE] = fault, place, value
        lane[RATE_TIME], lane[CLOCK] = lane[CLOCK], math.nan


@compiled
def count_infected(lane: Lane, infected_rows: Integers) -> None:
    lane[INFECTED] = lane[UNLISTED] = 0
    for place in range(len(infected_rows)):
        count = lane[infected_rows[place, 0]]
        lane[INFECTED] += count
        lane[UNLISTED] += count * infected_rows[place, 1]
    note_peak(lane)


@inlined
def note_peak(lane: Lane) -> None:
    listed = lane[INFECTED] - lane[UNLISTED]
    if listed > lane[PEAK]:
        lane[PEAK], lane[PEAK_TIME] = listed, lane[CLOCK]


@compiled
def _settle(timeline: Timeline, registers: Doubles, lane: Lane) -> bool:
    """One event at a time, in the scenario's order, as each may change what is true."""
    for fired in range(_LONGEST_CASCADE):
        registers[FROM_TIME] = lane[CLOCK]
        first = execute(timeline.program, registers, lane, CONDITIONS)
        chosen = NOWHERE
        for trigger in range(len(timeline.triggers) - 1, -1, -1):
            row = timeline.first_truth_row + trigger
            lapse = row - len(timeline.triggers)
            if registers[first + trigger] < lane[row]:
                lane[row], lane[lapse] = 0, lane[CLOCK]
            elif registers[first + trigger] > lane[row]:
                pause = lane[CLOCK] - lane[lapse]
                if timeline.triggers[trigger, 2] and 0 < pause < timeline.flicker * lane[CLOCK]:
                    lane[row] = 1
                else:
                    chosen = trigger
        if chosen == NOWHERE or math.isnan(lane[CLOCK]):
            return fired > 0
        lane[timeline.first_truth_row + chosen] = math.nan if timeline.triggers[chosen, 1] else 1
        _fire(timeline, registers, lane, timeline.triggers[chosen, 0])
    fail(lane, ENDLESS_EVENTS, timeline.triggers[chosen, 0], 0.0)
    return True


@compiled
def _next_flip(timeline: Timeline, registers: Doubles, lane: Lane, limit: float) -> float:
    """The first time at which a condition changes if the state does not; at most `limit`."""
    start, width, last = lane[CLOCK], limit - lane[CLOCK], just_before(limit)
    for _ in range(_MOST_BISECTIONS):
        stop = min(start + width, last)
        registers[FROM_TIME], registers[TO_TIME] = start, stop
        first = execute(timeline.program, registers, lane, CONDITION_BOUNDS)
        steady = True
        for trigger in range(len(timeline.triggers)):
            truth = lane[timeline.first_truth_row + trigger]
            low, high = registers[first + 2 * trigger], registers[first + 2 * trigger + 1]
            steady &= not (low < truth or high > truth)
        if steady and stop == last:
            return limit
        if steady:
            start, width = stop, max(2 * width, 3e-16 * stop, 1e-300)
        elif just_before(stop) > start:
            width /= 2
        elif _has_flipped(timeline, registers, lane, stop):
            return float(stop)
        elif stop == last:
            return limit
        else:
            start, width = stop, max(2 * width, 3e-16 * stop, 1e-300)
    return float(start)  # a safe place to look again


@compiled
def _fire(timeline: Timeline, registers: Doubles, lane: Lane, event: int) -> None:
    registers[FROM_TIME] = lane[CLOCK]
    start, stop = (
        np.int64(timeline.action_starts[event]),
        np.int64(timeline.action_starts[event + 1]),
    )
    results = execute(timeline.program, registers, lane, FIRST_EVENT + event) - start
    source, unmoved = NOWHERE, 1.0
    for action in range(start, stop):
        kind, row, value = (
            timeline.actions[action, 0],
            timeline.actions[action, 1],
            registers[results + action],
        )
        if kind == MOVE:  # moves from one source are neighbours, and share it multinomially
            source, unmoved = row, unmoved if row == source else 1.0
            if not 0 <= value <= unmoved + 1e-12:
                fail(lane, INVALID_ACTION, action, value)
                return
            share = min(value / unmoved, 1.0) if value > 0 else 0.0
            moved = lane[row] * share if timeline.is_mean else binomial(lane, lane[row], share)
            lane[row] -= moved
            registers[results + action], unmoved = moved, max(unmoved - value, 0.0)
        else:
            if kind == SET_COUNT and not timeline.is_mean:
                value = lane[row] + _nearest_whole(value - lane[row])
            if not (0 <= value <= LARGEST_COUNT if kind == SET_COUNT else abs(value) < math.inf):
                fail(lane, INVALID_ACTION, action, value)
                return
            lane[row] = value
    for action in range(start, stop):  # only now, so that nobody moves twice
        if timeline.actions[action, 2] != NOWHERE:
            lane[timeline.actions[action, 2]] += registers[results + action]
    count_infected(lane, timeline.infected_rows)


@inlined
def _nearest_whole(change: float) -> float:
    """Halves go away from zero, so what one count loses another gains, rounding noise and all."""
    return math.copysign(floor(abs(change) + 0.500001), change)
