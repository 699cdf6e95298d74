"""One step of Dormand and Prince's method of order 8, and the polynomial that spans it.

Each lane has its own time and step, and no lane's numbers depend on another's. Constant arguments
are cast, or numba would compile the callee again for each value.
"""

import numpy as np
from scipy.integrate import DOP853

from stochepi.engines.compiled import operations as op
from stochepi.engines.compiled.arrays import Doubles
from stochepi.engines.compiled.blocks import Block, everywhere, execute_block, row, set_row
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.ode.explicit.tables import (
    CLOCK,
    DEGREE,
    FIRST_INSTANT,
    LAST_INSTANT,
    LAST_STAGE,
    STAGES,
    STEP,
    STEP_END,
    TIME_REGISTER,
    Plan,
    Work,
)
from stochepi.engines.ode.integrator import RELATIVE_TOLERANCE, SMALLEST_VALUE

# Stage 12 is the end of the step, and those after it serve the polynomial alone.
_WEIGHTS = np.zeros((STAGES, STAGES))
_WEIGHTS[:LAST_STAGE, :LAST_STAGE] = DOP853.A
_WEIGHTS[LAST_STAGE, :LAST_STAGE] = DOP853.B
_WEIGHTS[LAST_STAGE + 1 :] = DOP853.A_EXTRA
_NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
_FIFTH_ORDER_ERROR, _THIRD_ORDER_ERROR, _DENSE = map(np.array, (DOP853.E5, DOP853.E3, DOP853.D))
# The last term reaches 0.008 of its coefficient, and the error is a small part of that.
_LAST_TERM_TO_ERROR = 2e-4


@compiled
def attempt(plan: Plan, work: Work) -> Block:
    """Fill `work.trial`, and return each lane's error as a multiple of what is allowed."""
    step, slopes = row(work.lanes, STEP), work.slopes
    _stages(plan, work, np.int64(1), np.int64(LAST_STAGE))
    fifth = third = everywhere(0.0)
    for variable in range(len(work.state)):
        before, first = row(work.state, variable), variable * STAGES
        after = before + step * _combined(slopes, first, _WEIGHTS[LAST_STAGE], LAST_STAGE)
        size = op.maximum(before, op.absolute(after))
        scale = step / (row(work.tolerances, variable) + size * RELATIVE_TOLERANCE)
        error = _combined(slopes, first, _FIFTH_ORDER_ERROR, LAST_STAGE) * scale
        fifth = op.maximum(fifth, op.absolute(error))
        error = _combined(slopes, first, _THIRD_ORDER_ERROR, LAST_STAGE) * scale
        third = op.maximum(third, op.absolute(error))
        set_row(work.trial, variable, op.where(op.less(after, SMALLEST_VALUE), 0.0, after))
    evaluate_at(plan, work, work.trial, row(work.lanes, STEP_END), np.int64(LAST_STAGE))
    return op.divide(fifth * fifth, op.sqrt(fifth * fifth + third * third * 0.01))


@compiled
def evaluate_at(plan: Plan, work: Work, state: Doubles, time: Block, stage: np.int64) -> None:
    for compartment in range(plan.compartments):
        set_row(work.registers, TIME_REGISTER + 1 + compartment, row(state, compartment))
    _evaluate(plan, work, time, stage)


@compiled
def fit_polynomials(plan: Plan, work: Work) -> Block:
    """With their error, likewise. Near the limit of stability it far exceeds that of the step."""
    _stages(plan, work, np.int64(LAST_STAGE + 1), np.int64(STAGES))
    step, error = row(work.lanes, STEP), everywhere(0.0)
    for variable in range(len(work.state)):
        first, place = variable * STAGES, variable * DEGREE
        change = row(work.trial, variable) - row(work.state, variable)
        opening, closing = row(work.slopes, first), row(work.slopes, first + LAST_STAGE)
        set_row(work.polynomials, place, change)
        set_row(work.polynomials, place + 1, step * opening - change)
        set_row(work.polynomials, place + 2, change * 2.0 - step * (opening + closing))
        for order in range(3, DEGREE):
            term = _combined(work.slopes, first, _DENSE[order - 3], STAGES)
            set_row(work.polynomials, place + order, step * term)
        size = op.maximum(row(work.state, variable), row(work.trial, variable))
        allowed = row(work.tolerances, variable) + size * RELATIVE_TOLERANCE
        error = op.maximum(error, op.absolute(row(work.polynomials, place + DEGREE - 1)) / allowed)
    return error * _LAST_TERM_TO_ERROR


@inlined
def change_within(polynomials: Doubles, variable: int, share: Block) -> tuple[Block, Block]:
    """Since the start of the step, at this share of it, and the derivative by that share."""
    value = slope = everywhere(0.0)
    for order in range(DEGREE - 1, -1, -1):
        value = value + row(polynomials, variable * DEGREE + order)
        if order % 2:
            value, slope = value * (1.0 - share), slope * (1.0 - share) - value
        else:
            value, slope = value * share, slope * share + value
    return value, slope


@inlined
def _stages(plan: Plan, work: Work, start: np.int64, stop: np.int64) -> None:
    time, step = row(work.lanes, CLOCK), row(work.lanes, STEP)
    for stage in range(start, stop):
        for compartment in range(plan.compartments):
            slope = _combined(work.slopes, compartment * STAGES, _WEIGHTS[stage], stage)
            # Rates see no negative values, which rounding can produce and sqrt cannot take.
            value = op.fused(step, slope, row(work.state, compartment))
            value = op.where(op.less(value, 0.0), 0.0, value)
            set_row(work.registers, TIME_REGISTER + 1 + compartment, value)
        _evaluate(plan, work, time + step * _NODES[stage], stage)


@inlined
def _evaluate(plan: Plan, work: Work, time: Block, stage: int | np.int64) -> None:
    first, last = row(work.lanes, FIRST_INSTANT), row(work.lanes, LAST_INSTANT)
    set_row(work.registers, TIME_REGISTER, op.lower(op.maximum(time, first), last))
    execute_block(plan.program, work.registers, np.int64(0))
    for variable in range(np.uint64(len(plan.drifts))):
        drift = row(work.registers, plan.drifts[variable])
        set_row(work.slopes, np.int64(variable) * STAGES + stage, drift)


@inlined
def _combined(slopes: Doubles, first: int, weights: Doubles, count: int) -> Block:
    total = everywhere(0.0)
    for stage in range(count):
        if weights[np.uint64(stage)]:  # many are 0
            total = op.fused(row(slopes, first + stage), weights[np.uint64(stage)], total)
    return total
