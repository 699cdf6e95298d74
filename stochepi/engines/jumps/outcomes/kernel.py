"""Outcomes in one lane. The generated step has the same rules for a block, in `tables.py`.

Each has two rows: its value so far and, for a condition, the time since when it has held.
"""

import math
from typing import NamedTuple

import numpy as np

from stochepi.engines.compiled.arrays import Doubles, Indices, Integers, Lane, Ragged, entries_of
from stochepi.engines.compiled.interpreter import FROM_TIME, Program, execute_one
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.operations import maximum, minimum
from stochepi.engines.jumps.layout import CLOCK

MAX, MIN, FINAL, FIRST, DURATION, SPELLS = range(6)


class Watch(NamedTuple):
    program: Program  # a routine for each outcome
    kinds: Integers
    # Most outcomes are one row, or whether it lies between two ends. Those need no routine.
    rows: Indices  # 0 for the others
    ends: Doubles
    shortest: Doubles  # spell that counts
    first_row: int
    fresh: Doubles  # the values at the start
    affected: Ragged  # by transition: the outcomes that it may change
    timed: Indices  # the extremes that change with the time too
    sums: Ragged  # the rows in each long sum, which has a row of its own after the outcomes'


@compiled
def follow_all(watch: Watch, registers: Doubles, lane: Lane) -> None:
    """After anything but a jump. What came before the events at time 0 does not count."""
    count = len(watch.kinds)
    if lane[CLOCK] == 0:
        for outcome in range(count):
            row = watch.first_row + 2 * outcome
            lane[row], lane[row + 1] = watch.fresh[outcome], math.inf
    for place in range(len(watch.sums.starts) - 1):
        total = 0.0
        for entry in entries_of(watch.sums, place):
            total += lane[watch.sums.entries[entry]]
        lane[watch.first_row + 2 * count + place] = total
    for outcome in range(count):
        _follow(watch, registers, lane, np.uint64(outcome), lane[CLOCK])


@inlined
def follow_jump(watch: Watch, registers: Doubles, lane: Lane, transition: np.uint64) -> None:
    for entry in entries_of(watch.affected, transition):
        _follow(watch, registers, lane, np.uint64(watch.affected.entries[entry]), lane[CLOCK])


@compiled
def follow_time(watch: Watch, registers: Doubles, lane: Lane, time: float) -> None:
    """Just before the state changes, since it has held until then."""
    for outcome in watch.timed:
        _follow(watch, registers, lane, np.uint64(outcome), time)


@compiled
def hand_in(watch: Watch, registers: Doubles, lane: Lane, results: Doubles) -> None:
    follow_all(watch, registers, lane)
    for outcome in range(len(watch.kinds)):
        if watch.kinds[outcome] >= DURATION:
            _note(watch, lane, np.uint64(outcome), 0.0, lane[CLOCK])
        results[outcome] = lane[watch.first_row + 2 * outcome]


@inlined
def _follow(watch: Watch, registers: Doubles, lane: Lane, outcome: np.uint64, time: float) -> None:
    row = np.uint64(watch.rows[outcome])
    if row:
        value = lane[row]
        if watch.kinds[outcome] >= FIRST:
            value = 1.0 * ((watch.ends[outcome, 0] <= value) & (value <= watch.ends[outcome, 1]))
        _note(watch, lane, outcome, value, time)
        return
    routines = watch.program.routines
    registers[FROM_TIME] = time
    for index in range(np.uint64(routines[outcome, 0]), np.uint64(routines[outcome, 1])):
        execute_one(watch.program, registers, lane, np.uint64(index))
    # The routine's last instruction would only copy the result.
    value = registers[watch.program.code[np.uint64(routines[outcome, 1]), 1]]
    _note(watch, lane, outcome, value, time)


@inlined
def _note(watch: Watch, lane: Lane, outcome: np.uint64, value: float, now: float) -> None:
    row, kind = np.uint64(watch.first_row) + outcome + outcome, watch.kinds[outcome]
    since = row + np.uint64(1)
    if kind == MAX:
        lane[row] = maximum(lane[row], value)
    elif kind == MIN:
        lane[row] = minimum(lane[row], value)
    elif kind == FINAL:
        lane[row] = value
    elif kind == FIRST:
        lane[row] = min(lane[row], now if value else math.inf)
    elif value:
        lane[since] = min(lane[since], now)
    elif lane[since] < math.inf:
        length, lane[since] = now - lane[since], math.inf
        lane[row] += length if kind == DURATION else length >= watch.shortest[outcome]
