"""Split steps for one block of lanes. All is read from tables, so no model needs compiling.

The block's rows are also the program's first registers.
"""

import math
from typing import NamedTuple

import numpy as np

from stochepi.engines.compiled import operations as op
from stochepi.engines.compiled.arrays import Doubles, Indices, Ragged, entries_of
from stochepi.engines.compiled.blocks import Block, everywhere, execute_block, row, set_row
from stochepi.engines.compiled.interpreter import Program
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.lanes import flag_bits
from stochepi.engines.jumps.layout import (
    CLOCK,
    LAST_INSTANT,
    MOMENT,
    NEXT_OUTPUT,
    NEXT_STEP,
    RATE_TIME,
    STEP,
    STREAM,
)
from stochepi.engines.jumps.splitting.sampler import count, hazard_of, one_less_decay, uniform_for
from stochepi.engines.jumps.streams import next_uniform

FIRST, MEASURING, SECOND = range(3)
# What is kept for each transition. The chances stand for as long as its exposure does.
_EXPOSURE, _CHANCE, _IS_FLIPPED, _HAZARD, _ODDS, _OWN_CHANGE = range(6)
WORK_ROWS = 6


class Splitting(NamedTuple):
    program: Program  # a routine for each stage, and a last one that keeps the books
    passes: Indices  # each: its half, its routine or the books' for none, and its operators' span
    operators: Indices  # each: its number, the span of its exits, and whether it feeds back
    shares: Doubles  # of the step, for each of those
    exits: Indices  # each: its transition, and the register of its hazard
    salts: Doubles  # by exit and half
    sources: Ragged  # by operator: the rows of its sources, and the register of any free places
    takes: Doubles  # for each of those: how many, and how many must stay
    changes: Ragged  # by transition
    change_amounts: Doubles
    booked: Indices  # the rows that the books' results go to; the last result asks for attention
    uses_time: bool
    is_mean: bool  # every draw is replaced by its mean


@compiled
def take_steps(
    model: Splitting, rows: Doubles, work: Doubles, active: int, most: int
) -> tuple[int, int]:
    """Until a lane needs attention. Returns one bit for each that does, and the steps taken."""
    running, books = (1 << active) - 1, len(model.program.routines) - 1
    for steps in range(1, most + 1):
        clock, stop = row(rows, CLOCK), row(rows, NEXT_OUTPUT)
        pieces = 0.0 - op.floor(1e-9 - (stop - clock) / row(rows, NEXT_STEP))
        step, before = (stop - clock) / op.maximum(pieces, 1.0), row(rows, STEP)
        # Rounding alone must not change it, or every chance would be worked out again.
        step = op.where(op.less(op.absolute(step - before), 1e-9 * step), before, step)
        set_row(rows, STEP, step)
        set_row(rows, RATE_TIME, clock + 0.5 * step)
        key = _next_key(rows)
        is_live = everywhere(0.0)
        for each in range(len(model.passes)):
            half, routine = model.passes[each, 0], model.passes[each, 1]
            if routine != books:
                execute_block(model.program, rows, routine)
            is_invalid = everywhere(0.0)
            for place in range(np.uint64(model.passes[each, 2]), np.uint64(model.passes[each, 3])):
                is_invalid = is_invalid + _expose(model, rows, work, place, half, step)
            if flag_bits(is_invalid) & running:
                set_row(rows, CLOCK, op.where(is_invalid, math.nan, clock))
                return flag_bits(is_invalid) & running, steps
            if half != MEASURING:
                for place in range(
                    np.uint64(model.passes[each, 2]), np.uint64(model.passes[each, 3])
                ):
                    is_live = is_live + _draw(model, rows, work, place, half, key)
        # Where nothing could happen, nothing will before the next stop.
        is_last = op.either(op.less_equal(pieces, 1.0), op.equal(is_live + model.uses_time, 0.0))
        arrival = op.where(is_last, stop, clock + step)
        set_row(rows, CLOCK, arrival)
        set_row(rows, MOMENT, op.lower(clock + uniform_for(key, 0.0) * step, arrival))
        set_row(rows, RATE_TIME, op.lower(arrival, row(rows, LAST_INSTANT)))
        execute_block(model.program, rows, books)
        first = model.program.routines[books, 1]
        for result in range(len(model.booked)):
            set_row(rows, model.booked[result], row(rows, first + result))
        flagged = flag_bits(op.either(is_last, row(rows, first + len(model.booked)))) & running
        if flagged:
            return flagged, steps
    return 0, most


@inlined
def _next_key(rows: Doubles) -> Block:
    key, w0, w1, w2, w3 = next_uniform(
        row(rows, STREAM), row(rows, STREAM + 1), row(rows, STREAM + 2), row(rows, STREAM + 3)
    )
    set_row(rows, STREAM, w0)
    set_row(rows, STREAM + 1, w1)
    set_row(rows, STREAM + 2, w2)
    set_row(rows, STREAM + 3, w3)
    return key


@inlined
def _trials(model: Splitting, rows: Doubles, operator: np.uint32) -> Block:
    """Infinite for an operator that uses nothing up."""
    trials = everywhere(math.inf)
    for entry in entries_of(model.sources, np.uint64(operator)):
        held = row(rows, model.sources.entries[entry])
        if model.takes[entry, 0] + model.takes[entry, 1] > 1:
            held = op.maximum(op.floor((held - model.takes[entry, 1]) / model.takes[entry, 0]), 0.0)
        trials = op.lower(held, trials)
    return trials


@inlined
def _expose(
    model: Splitting, rows: Doubles, work: Doubles, place: int, half: int, step: Block
) -> Block:
    """Bring an operator's chances up to date. Returns the lanes in which a rate is invalid."""
    first, end = np.uint64(model.operators[place, 1]), np.uint64(model.operators[place, 2])
    total = has_changed = is_invalid = everywhere(0.0)
    for exit in range(first, end):
        hazard, at = row(rows, model.exits[exit, 1]), np.int64(exit) * WORK_ROWS
        is_valid = op.both(op.less_equal(0.0, hazard), op.less(hazard, math.inf))
        if flag_bits(op.equal(is_valid, 0.0)):  # which is harmless while its source is empty
            is_invalid = is_invalid + op.but_not(
                _trials(model, rows, model.operators[place, 0]), is_valid
            )
            hazard = op.where(is_valid, hazard, 0.0)
        if model.operators[place, 3]:
            if half == FIRST:
                set_row(work, at + _OWN_CHANGE, hazard)
            elif half == MEASURING:
                set_row(work, at + _OWN_CHANGE, hazard - row(work, at + _OWN_CHANGE))
                continue
            else:
                hazard = op.where(
                    hazard, op.maximum(hazard + row(work, at + _OWN_CHANGE), 0.0), 0.0
                )
        exposure = hazard * (step * model.shares[place])
        has_changed = has_changed + op.not_equal(exposure, row(work, at + _EXPOSURE))
        set_row(work, at + _EXPOSURE, exposure)
        total = total + exposure
    operator = np.uint64(model.operators[place, 0])
    if (
        flag_bits(has_changed)
        and model.sources.starts[operator] < model.sources.starts[operator + np.uint64(1)]
    ):
        _set_chances(work, np.int64(first), np.int64(end), total)
    return is_invalid


@inlined
def _set_chances(work: Doubles, first: np.int64, end: np.int64, total: Block) -> None:
    """Each exit's, for those whom the earlier exits have left."""
    staying = op.exp(0.0 - total)
    leaving = one_less_decay(total, staying)
    is_alone = end - first == 1
    if not is_alone:
        leaving = op.divide(leaving, total)
    for exit in range(end - 1, first - 1, -1):
        at = exit * WORK_ROWS
        own = leaving if is_alone else leaving * row(work, at + _EXPOSURE)
        is_flipped, rarer = op.less(staying, own), op.lower(own, staying)
        odds = op.divide(rarer, op.where(is_flipped, own, staying))
        staying = staying + own
        chance, hazard = rarer if is_alone else op.divide(rarer, staying), total
        if not is_alone or flag_bits(is_flipped):
            hazard = op.where(op.but_not(is_alone, is_flipped), total, hazard_of(chance))
        set_row(work, at + _CHANCE, chance)
        set_row(work, at + _IS_FLIPPED, is_flipped)
        set_row(work, at + _HAZARD, hazard)
        set_row(work, at + _ODDS, odds)


@inlined
def _draw(
    model: Splitting, rows: Doubles, work: Doubles, place: int, half: int, key: Block
) -> Block:
    """Apply an operator. Returns the lanes in which anything could have happened."""
    operator, is_live = np.uint64(model.operators[place, 0]), everywhere(0.0)
    has_sources = model.sources.starts[operator] < model.sources.starts[operator + np.uint64(1)]
    trials = _trials(model, rows, model.operators[place, 0])
    for exit in range(np.uint64(model.operators[place, 1]), np.uint64(model.operators[place, 2])):
        at = np.int64(exit) * WORK_ROWS
        mean = hazard = row(work, at + _EXPOSURE)
        could_fire = op.both(trials, mean)
        if not flag_bits(could_fire):
            continue
        is_live = is_live + could_fire
        chance = odds = is_flipped = everywhere(0.0)
        if has_sources:
            chance, odds, is_flipped = (
                row(work, at + _CHANCE),
                row(work, at + _ODDS),
                row(work, at + _IS_FLIPPED),
            )
            mean, hazard = trials * chance, trials * row(work, at + _HAZARD)
        fired = mean
        if not model.is_mean:
            uniform = uniform_for(key, model.salts[exit, half])
            fired = count(op.where(is_flipped, 1.0 - uniform, uniform), mean, chance, hazard, odds)
        fired = op.lower(fired, trials)
        fired = op.where(is_flipped, trials - fired, fired)
        trials = trials - fired
        for entry in entries_of(model.changes, np.uint64(model.exits[exit, 0])):
            changed = model.changes.entries[entry]
            set_row(rows, changed, op.fused(fired, model.change_amounts[entry], row(rows, changed)))
    return is_live
