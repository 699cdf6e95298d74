"""Takes a block of lanes from time 0 to the end: step control, stops, outputs and peaks.

A lane gives up wherever explicit steps will not do, or the model is at fault. The stepwise solver
then starts that point again, and has the words for what is wrong.
"""

import math

import numpy as np

from stochepi.engines.compiled import operations as op
from stochepi.engines.compiled.arrays import Doubles, entries_of
from stochepi.engines.compiled.blocks import Block, everywhere, execute_block, row, set_row
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.lanes import WIDTH, flag_bits
from stochepi.engines.ode.explicit import tables as at
from stochepi.engines.ode.explicit.runge_kutta import (
    attempt,
    change_within,
    evaluate_at,
    fit_polynomials,
)
from stochepi.engines.ode.explicit.tables import Plan, Stops, Work
from stochepi.engines.ode.mean_field import NEARLY_EMPTY
from stochepi.engines.ode.solution import BOOKS_TOLERANCE, NEGATIVE_FLOW_ALLOWANCE, PLATEAU, TALLIES

# A lane is taken to be stiff if it falls this far behind the pace of so many steps for the run.
_SPARE_STEPS, _STEPS_FOR_A_RUN, _STEPS_FOR_A_STOP = 3_000, 60_000, 40
_CLEAR_OF_NOISE = 1e3  # absolute tolerances, from which a value is followed in relative terms

_INSIDE = 1e-14  # rates are read this far inside a cell, as rounding may move a jump a little
_HALVINGS = 36


def advance(
    plan: Plan, work: Work, stops: Stops, times: Doubles, curves: Doubles, most_steps: int
) -> bool:
    """Whether all lanes have finished. `curves` is by lane, recorded value and time."""
    lanes = work.lanes
    for turn in range(most_steps):
        if flag_bits(
            row(lanes, at.RUNNING) * op.less_equal(row(lanes, at.STOP), row(lanes, at.CLOCK))
        ):
            _restart(plan, work, stops, times, curves)
        running = row(lanes, at.RUNNING)
        if not flag_bits(running):
            return True
        time, stop, wanted = row(lanes, at.CLOCK), row(lanes, at.STOP), row(lanes, at.WANTED_STEP)
        arrives = op.less_equal(stop, time + wanted * 1.01)
        end = op.where(running, op.where(arrives, stop, time + wanted), time)
        set_row(lanes, at.STEP_END, end)
        set_row(work.step_ends, turn % at.STEPS_KEPT, end)
        set_row(lanes, at.STEP, end - time)
        error = attempt(plan, work)
        _check_flows(plan, work, running * op.less_equal(error, 1.0))
        error = op.maximum(error, fit_polynomials(plan, work))
        accepted = running * op.less_equal(error, 1.0)
        factor = op.lower(0.85 / op.sqrt(op.sqrt(op.sqrt(error))), 10.0)
        factor = op.where(op.less(error, 1e5), factor, 0.2)  # also for NaN
        proposal = (end - time) * factor
        set_row(
            lanes,
            at.WANTED_STEP,
            op.where(accepted * arrives, op.maximum(wanted, proposal), proposal),
        )
        steps = row(lanes, at.STEPS) + 1.0
        set_row(lanes, at.STEPS, steps)
        is_slow = op.less(time / times[-1] * _STEPS_FOR_A_RUN + _SPARE_STEPS, steps)
        _give_up(lanes, op.either(is_slow, op.equal(end, time)))
        if flag_bits(accepted):
            _check_books(plan, work, accepted)
            _look_within(plan, work, accepted, times, curves)
            _accept(plan, work, accepted)
    return False


@inlined
def _give_up(lanes: Doubles, which: Block) -> None:
    running = row(lanes, at.RUNNING)
    set_row(lanes, at.GAVE_UP, op.either(row(lanes, at.GAVE_UP), running * which))
    set_row(lanes, at.RUNNING, op.but_not(running, which))


@compiled
def _restart(plan: Plan, work: Work, stops: Stops, times: Doubles, curves: Doubles) -> None:
    """Carry out what is due in each lane that has reached its stop."""
    lanes = work.lanes
    for lane in range(WIDTH):
        now, entry = lanes[at.CLOCK, lane], int(lanes[at.NEXT_STOP, lane])
        if not lanes[at.RUNNING, lane] or now < lanes[at.STOP, lane]:
            continue
        while stops.times[entry] <= now:
            if stops.registers[entry]:
                work.registers[stops.registers[entry], lane] = stops.values[entry]
            elif stops.values[entry]:
                _fire(plan, work, lane, int(stops.values[entry]))
            entry += 1
        stop = stops.times[entry]
        lanes[at.NEXT_STOP, lane], lanes[at.STOP, lane] = entry, stop
        lanes[at.FIRST_INSTANT, lane] = now * (1 + _INSIDE)
        lanes[at.LAST_INSTANT, lane] = max(stop * (1 - _INSIDE), now)
        lanes[at.STEPS, lane] -= _STEPS_FOR_A_STOP
        if stop == math.inf:
            lanes[at.RUNNING, lane] = 0
            for variable in range(len(work.state)):
                curves[lane, variable, -1] = work.state[variable, lane]
            _record_parameters(plan, work, curves, lane, len(times) - 1)
            for index in range(len(work.heights)):
                is_level = _height(plan, work, index, lane) >= PLATEAU * work.heights[index, lane]
                if is_level and work.peak_times[index, lane]:
                    work.peak_times[index, lane] = now
    # The other lanes get the very slopes that they had.
    evaluate_at(plan, work, work.state, row(lanes, at.CLOCK), np.int64(0))
    _check_flows(plan, work, row(lanes, at.RUNNING))


@compiled
def _fire(plan: Plan, work: Work, lane: int, routine: int) -> None:
    registers, now = work.registers, work.lanes[at.CLOCK, lane]
    registers[at.TIME_REGISTER, lane] = now
    for compartment in range(plan.compartments):
        registers[at.TIME_REGISTER + 1 + compartment, lane] = work.state[compartment, lane]
    execute_block(plan.program, registers, routine)
    first, end = plan.program.routines[routine, 1], plan.program.routines[routine, 2]
    for result in range(first, end - 1):
        target = plan.changed.entries[plan.changed.starts[routine - 1] + result - first]
        registers[target, lane] = registers[result, lane]
        compartment = target - at.TIME_REGISTER - 1
        if compartment < plan.compartments:
            value = max(registers[result, lane], 0.0)
            work.lanes[at.EXPECTED, lane] += value - work.state[compartment, lane]
            work.state[compartment, lane] = value
            is_followed = value > 0 and not plan.may_hit_zero[compartment]
            ordinary = work.lanes[at.ORDINARY_TOLERANCE, lane]
            work.tolerances[compartment, lane] = at.RELATIVE_ONLY if is_followed else ordinary
    if not registers[end - 1, lane]:
        work.lanes[at.GAVE_UP, lane], work.lanes[at.RUNNING, lane] = 1, 0
    for index in range(len(work.heights)):
        height = _height(plan, work, index, lane)
        if height > work.heights[index, lane]:
            work.heights[index, lane], work.peak_times[index, lane] = height, now


@compiled
def _height(plan: Plan, work: Work, index: int, lane: int) -> float:
    height = 0.0
    for entry in entries_of(plan.summed, index):
        height += work.state[plan.summed.entries[entry], lane]
    return height


@compiled
def _check_flows(plan: Plan, work: Work, which: Block) -> None:
    """Those last worked out must be valid, and no source may run dry."""
    largest = row(work.lanes, at.LARGEST_FLOW)
    least, valid, highest = largest * -NEGATIVE_FLOW_ALLOWANCE, everywhere(1.0), largest
    for register in plan.flows:
        flow = row(work.registers, register)
        valid = valid * op.less_equal(least, flow) * op.less(flow, math.inf)
        highest = op.maximum(highest, flow)
    for compartment in range(plan.compartments):
        if plan.may_hit_zero[compartment]:
            count = row(work.registers, at.TIME_REGISTER + 1 + compartment)
            valid = valid * op.less(1e3 * NEARLY_EMPTY, count)
    set_row(work.lanes, at.LARGEST_FLOW, op.where(which, highest, largest))
    _give_up(work.lanes, op.but_not(which, valid))


@compiled
def _check_books(plan: Plan, work: Work, accepted: Block) -> None:
    """Everyone is accounted for by the start, the events and the flows; no tally falls."""
    total, variables = everywhere(0.0), len(work.state)
    for compartment in range(plan.compartments):
        total = total + row(work.trial, compartment)
    added, removed = row(work.trial, variables - TALLIES), row(work.trial, variables - TALLIES + 1)
    breach = op.absolute(total - (row(work.lanes, at.EXPECTED) + added - removed))
    for tally in range(plan.compartments, variables):
        fall = row(work.state, tally) * (1 - BOOKS_TOLERANCE) - row(work.trial, tally)
        breach = op.maximum(breach, fall)
    largest = op.maximum(total + removed, row(work.lanes, at.EXPECTED))
    _give_up(work.lanes, op.but_not(accepted, op.less_equal(breach, largest * BOOKS_TOLERANCE)))


@compiled
def _look_within(plan: Plan, work: Work, accepted: Block, times: Doubles, curves: Doubles) -> None:
    """Record the outputs and the peaks that lie within the step."""
    lanes = work.lanes
    time, step, end = row(lanes, at.CLOCK), row(lanes, at.STEP), row(lanes, at.STEP_END)
    while True:
        due = flag_bits(accepted * op.less(row(lanes, at.OUTPUT_TIME), end))
        if not due:
            break
        share = (row(lanes, at.OUTPUT_TIME) - time) / step
        for variable in range(len(work.state)):
            change, _ = change_within(work.polynomials, variable, share)
            set_row(work.outputs, variable, op.maximum(row(work.state, variable) + change, 0.0))
        for lane in range(WIDTH):
            if due >> lane & 1:
                output = int(lanes[at.OUTPUT, lane])
                for variable in range(len(work.state)):
                    curves[lane, variable, output] = work.outputs[variable, lane]
                _record_parameters(plan, work, curves, lane, output)
                lanes[at.OUTPUT, lane], lanes[at.OUTPUT_TIME, lane] = output + 1, times[output + 1]
    for index in range(len(work.heights)):
        before = after = opening = closing = everywhere(0.0)
        for entry in entries_of(plan.summed, index):
            member = plan.summed.entries[entry]
            before, after = before + row(work.state, member), after + row(work.trial, member)
            opening = opening + row(work.slopes, member * at.STAGES)
            closing = closing + row(work.slopes, member * at.STAGES + at.LAST_STAGE)
        turned = accepted * op.less_equal(0.0, opening) * op.less(closing, 0.0)
        turned = turned * op.less(row(work.heights, index) * 0.5, before)
        if flag_bits(turned):
            share, rise = _summit(plan, work, index)
            # A fall from a level start has no summit, whatever rounding makes of it.
            turned = turned * op.less(before * 1e-15, rise)
            _consider(work, index, turned, before + rise, time + step * share)
        _consider(work, index, accepted, after, end)


@compiled
def _summit(plan: Plan, work: Work, index: int) -> tuple[Block, Block]:
    """The share of the step at which a sum turns, and how much it has risen by then."""
    spare = len(work.state)
    for order in range(at.DEGREE):
        term = everywhere(0.0)
        for entry in entries_of(plan.summed, index):
            term = term + row(work.polynomials, plan.summed.entries[entry] * at.DEGREE + order)
        set_row(work.polynomials, spare * at.DEGREE + order, term)
    share, stride = everywhere(0.5), 0.25
    for _ in range(_HALVINGS):
        slope = change_within(work.polynomials, spare, share)[1]
        share, stride = share + op.where(op.less(0.0, slope), stride, -stride), stride / 2
    return share, change_within(work.polynomials, spare, share)[0]


@inlined
def _consider(work: Work, index: int, which: Block, height: Block, time: Block) -> None:
    higher = which * op.less(row(work.heights, index), height)
    set_row(work.heights, index, op.where(higher, height, row(work.heights, index)))
    set_row(work.peak_times, index, op.where(higher, time, row(work.peak_times, index)))


@inlined
def _record_parameters(plan: Plan, work: Work, curves: Doubles, lane: int, output: int) -> None:
    for index in range(len(plan.mutable)):
        curves[lane, len(work.state) + index, output] = work.registers[plan.mutable[index], lane]


@compiled
def _accept(plan: Plan, work: Work, accepted: Block) -> None:
    lanes = work.lanes
    ordinary = row(lanes, at.ORDINARY_TOLERANCE)
    set_row(lanes, at.CLOCK, op.where(accepted, row(lanes, at.STEP_END), row(lanes, at.CLOCK)))
    for variable in range(len(work.state)):
        value = op.where(accepted, row(work.trial, variable), row(work.state, variable))
        set_row(work.state, variable, value)
        first = variable * at.STAGES
        slopes = row(work.slopes, first + at.LAST_STAGE), row(work.slopes, first)
        set_row(work.slopes, first, op.where(accepted, slopes[0], slopes[1]))
        if not plan.may_hit_zero[variable]:
            tolerance = op.where(value, row(work.tolerances, variable), ordinary)
            is_clear = op.less(ordinary * _CLEAR_OF_NOISE, value)
            set_row(work.tolerances, variable, op.where(is_clear, at.RELATIVE_ONLY, tolerance))
