"""One tau-leap in one lane. docs/methods/engines.md explains the method and its step rule.

A leap is Anderson and Koyama's trapezoidal one, which is second order in means and variances.
Transitions that touch a small count never leap: at most one of them fires, at the leap's end.
"""

import math
from typing import NamedTuple

from stochepi.engines.compiled.arrays import Doubles, Integers, Lane, Ragged, entries_of
from stochepi.engines.compiled.interpreter import FROM_TIME, TO_TIME, Program, execute
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.lanes import call_generated
from stochepi.engines.jumps.layout import (
    CLOCK,
    INFECTIONS,
    LARGEST_COUNT,
    LAST_INSTANT,
    NEXT_OUTPUT,
    RATE_TIME,
    TOO_MANY_INDIVIDUALS,
    VARIABLES,
    WATCH_INFECTIONS,
)
from stochepi.engines.jumps.samplers import poisson, uniform
from stochepi.engines.jumps.streams import exponential
from stochepi.engines.jumps.timeline.kernel import count_infected, fail

# The rows of a leap's scratch array: by transition, then by row of a lane.
_RATE, _END_RATE, _IS_CRITICAL, _DRIFT, _VARIANCE = range(5)
SCRATCH_ROWS = 5

_TURNOVER_FACTOR = 4  # of the tolerance: the share of a compartment that may turn over in a leap
_RATE_FACTOR = 3  # of the tolerance: a rate is a product of about this many counts
_SAFE_DEVIATIONS = 5  # how far from a comparison's edge a leap must expect to stay

_RATE_BOUNDS, _EDGE_BOUNDS, _RATES = range(3)  # the routines of the program


class Leaping(NamedTuple):
    rates: int  # the address of a generated function that fills in a trial lane; or 0 to interpret
    constants: Doubles
    rate_row: int  # each transition's rate, and after them the fastest relative turnover
    changes: Ragged  # by transition: the rows that it changes, and by how much
    change_amounts: Doubles
    smallest_leaping: Doubles  # by row: the count below which it is small; 0 for a mere tally
    counted_rows: int  # the end of the rows that transitions change
    infected_rows: Integers
    tolerance: float
    fewest_jumps: float  # for which a leap is quicker than exact steps
    program: Program
    uses_time: bool
    edges: int  # the triggers' conditions, then comparisons in the rates, and outcomes
    first_truth_row: int


@inlined
def leap(
    plan: Leaping,
    registers: Doubles,
    scratch: Doubles,
    trial: Lane,
    lane: Lane,
) -> bool:
    """Leap, unless exact steps would do as well. They also report any invalid rate."""
    for row in range(plan.rate_row):
        trial[row] = lane[row]
    if not _take_rates(plan, registers, trial, lane[CLOCK]):
        return False
    step, leaping_rate, critical_rate = _longest_step(plan, scratch, trial, lane)
    # The first critical firing ends a leap, so that bounds what one is worth too.
    while leaping_rate >= plan.fewest_jumps * max(1 / step, critical_rate) and leaping_rate:
        span = min(step, lane[NEXT_OUTPUT] - lane[CLOCK])
        if _stays_smooth(plan, registers, scratch, trial, lane, span) and _try_leap(
            plan, registers, scratch, trial, lane, span
        ):
            return True
        step = span / 2
    return False


@inlined
def _take_rates(plan: Leaping, registers: Doubles, trial: Lane, time: float) -> bool:
    """Fill in the trial lane's rates, and tell whether all are valid."""
    trial[RATE_TIME] = min(time, trial[LAST_INSTANT])
    if plan.rates:
        return bool(call_generated(plan.rates, trial, plan.constants, 0))
    registers[FROM_TIME] = trial[RATE_TIME]
    first, are_valid = execute(plan.program, registers, trial, _RATES), True
    for j in range(len(plan.changes.starts)):
        trial[plan.rate_row + j] = registers[first + j]
        are_valid &= 0 <= registers[first + j] < math.inf
    return are_valid


@inlined
def _longest_step(
    plan: Leaping, scratch: Doubles, trial: Lane, lane: Lane
) -> tuple[float, float, float]:
    """The step that changes no count by more than the tolerance, and the total rates."""
    transitions = len(plan.changes.starts) - 1
    for row in range(INFECTIONS, plan.counted_rows):
        scratch[_DRIFT, row] = scratch[_VARIANCE, row] = 0
    leaping_rate = critical_rate = 0.0
    for j in range(transitions):
        scratch[_RATE, j] = rate = trial[plan.rate_row + j]
        critical = False
        for entry in entries_of(plan.changes, j):
            row = plan.changes.entries[entry]
            critical |= lane[row] < plan.smallest_leaping[row]
        scratch[_IS_CRITICAL, j] = critical
        critical_rate += critical * rate
        if not critical:
            leaping_rate += rate
            for entry in entries_of(plan.changes, j):
                row, amount = plan.changes.entries[entry], plan.change_amounts[entry]
                scratch[_DRIFT, row] += amount * rate
                scratch[_VARIANCE, row] += amount * amount * rate

    pace = trial[plan.rate_row + transitions] / (_TURNOVER_FACTOR * plan.tolerance)
    for row in range(VARIABLES, plan.counted_rows):
        if plan.smallest_leaping[row] and scratch[_VARIANCE, row]:
            scale = 1 / (plan.tolerance * lane[row])
            pace = max(pace, abs(scratch[_DRIFT, row]) * scale, scratch[_VARIANCE, row] * scale**2)
    # The outbreak threshold is approached by halves, so that an exact step crosses it.
    pace = max(pace, 2 * scratch[_DRIFT, INFECTIONS] / (lane[WATCH_INFECTIONS] - lane[INFECTIONS]))
    return 1 / pace, leaping_rate, critical_rate


@inlined
def _stays_smooth(
    plan: Leaping,
    registers: Doubles,
    scratch: Doubles,
    trial: Lane,
    lane: Lane,
    span: float,
) -> bool:
    """Whether no rate changes much and no condition flips. No random number decides this."""
    transitions, end = len(plan.changes.starts) - 1, min(lane[CLOCK] + span, lane[LAST_INSTANT])
    registers[FROM_TIME], registers[TO_TIME] = lane[CLOCK], end
    if plan.edges and _may_cross_an_edge(plan, registers, scratch, trial, lane, span):
        return False
    if plan.uses_time:
        first = execute(plan.program, registers, lane, _RATE_BOUNDS)
        for j in range(transitions):
            if not _are_close(plan, registers[first + 2 * j], registers[first + 2 * j + 1], span):
                return False
    for row in range(VARIABLES, plan.counted_rows):
        trial[row] = lane[row] + scratch[_DRIFT, row] * span
    if not _take_rates(plan, registers, trial, end):
        return False
    for j in range(transitions):
        scratch[_END_RATE, j] = trial[plan.rate_row + j]
        if not _are_close(plan, scratch[_RATE, j], scratch[_END_RATE, j], span):
            return False
    return True


@inlined
def _are_close(plan: Leaping, first: float, second: float, span: float) -> bool:
    """Relative to their size, or because the gap is worth a tiny fraction of one firing."""
    gap, size = abs(first - second), min(first, second)
    return gap <= _RATE_FACTOR * plan.tolerance * size or gap * span <= plan.tolerance**2


@compiled
def _may_cross_an_edge(
    plan: Leaping, registers: Doubles, scratch: Doubles, trial: Lane, lane: Lane, span: float
) -> bool:
    """Whether a comparison can change anywhere in the box of states that the leap may visit."""
    for row in range(VARIABLES, plan.counted_rows):
        shift, variance = scratch[_DRIFT, row] * span, scratch[_VARIANCE, row] * span
        margin = _SAFE_DEVIATIONS * math.sqrt(variance) + 2 if variance else 0.0
        trial[row] = max(lane[row] + min(shift, 0) - margin, 0)
        trial[row + plan.counted_rows - VARIABLES] = lane[row] + max(shift, 0) + margin
    first = execute(plan.program, registers, trial, _EDGE_BOUNDS)
    for edge in range(plan.edges):
        truth_row = plan.first_truth_row + edge
        is_spent = truth_row < plan.rate_row and math.isnan(lane[truth_row])
        if registers[first + 2 * edge] != registers[first + 2 * edge + 1] and not is_spent:
            return True
    return False


@inlined
def _try_leap(
    plan: Leaping, registers: Doubles, scratch: Doubles, trial: Lane, lane: Lane, span: float
) -> bool:
    """The lane is changed only if no count went negative, which the step rule all but ensures."""
    transitions = len(plan.changes.starts) - 1
    reaches_stop = span == lane[NEXT_OUTPUT] - lane[CLOCK]
    critical, wait = _first_critical(scratch, transitions, lane, span)
    trial[INFECTIONS] = lane[INFECTIONS]
    for row in range(VARIABLES, plan.counted_rows):
        trial[row] = lane[row]
    for half in range(2):
        if half and not _take_rates(plan, registers, trial, lane[CLOCK] + wait / 2):
            return False
        for j in range(transitions):
            rate = 2 * trial[plan.rate_row + j] - scratch[_RATE, j] if half else scratch[_RATE, j]
            if rate > 0 and not scratch[_IS_CRITICAL, j]:
                _apply(plan, trial, j, poisson(lane, min(rate * wait / 2, 2 * LARGEST_COUNT)))
    if critical >= 0:
        _apply(plan, trial, critical, 1.0)
    for row in range(VARIABLES, plan.counted_rows):
        if trial[row] < 0:
            return False

    lane[CLOCK] = lane[NEXT_OUTPUT] if reaches_stop and critical < 0 else lane[CLOCK] + wait
    lane[INFECTIONS] = largest = trial[INFECTIONS]
    for row in range(VARIABLES, plan.counted_rows):
        lane[row], largest = trial[row], max(largest, trial[row])
    count_infected(lane, plan.infected_rows)
    if largest >= LARGEST_COUNT:
        fail(lane, TOO_MANY_INDIVIDUALS, 0, largest)
    return True


@compiled
def _first_critical(
    scratch: Doubles, transitions: int, lane: Lane, span: float
) -> tuple[int, float]:
    """Which critical transition fires first and when, with rates linear in time; or -1 and span."""
    start = end = 0.0
    for j in range(transitions):
        start += scratch[_IS_CRITICAL, j] * scratch[_RATE, j]
        end += scratch[_IS_CRITICAL, j] * scratch[_END_RATE, j]
    if start + end == 0:
        return -1, span
    hazard = exponential(uniform(lane))
    if hazard >= span * (start + end) / 2:
        return -1, span
    rate_then = math.sqrt(max(start**2 + 2 * hazard * (end - start) / span, 0.0))
    wait = min(2 * hazard / (start + rate_then), span)
    chosen, left = -1, uniform(lane) * rate_then
    for j in range(transitions):
        rate = scratch[_RATE, j] + (scratch[_END_RATE, j] - scratch[_RATE, j]) * wait / span
        if scratch[_IS_CRITICAL, j] and rate > 0 and left >= 0:
            chosen, left = j, left - rate
    return chosen, wait


@inlined
def _apply(plan: Leaping, trial: Lane, transition: int, firings: float) -> None:
    for entry in entries_of(plan.changes, transition):
        trial[plan.changes.entries[entry]] += plan.change_amounts[entry] * firings
