"""What the kernel reads and writes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled.arrays import Doubles, Integers, Ragged, ragged
from stochepi.engines.compiled.assembler import Assembler
from stochepi.engines.compiled.blocks import blocks
from stochepi.engines.compiled.interpreter import Program
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.peaks import peaked_sums
from stochepi.engines.ode.solution import changes_with_tallies
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import TIME, ZERO, Expression, Name, Number, call, chained, total
from stochepi.model.event import Event

STAGES, LAST_STAGE, DEGREE = 16, 12, 7
TIME_REGISTER = 0  # the compartments follow, then the parameters
RELATIVE_ONLY = 1e-295  # as an absolute tolerance

LANE_ROWS = 16
(
    RUNNING,
    GAVE_UP,
    CLOCK,
    STEP,
    STEP_END,
    WANTED_STEP,
    STEPS,
    STOP,  # its time
    NEXT_STOP,  # its place in `Stops`
    FIRST_INSTANT,  # at which the rates are read until then
    LAST_INSTANT,
    OUTPUT,
    OUTPUT_TIME,
    EXPECTED,  # the total at the start, plus what events have added
    LARGEST_FLOW,
    ORDINARY_TOLERANCE,
) = range(LANE_ROWS)


class Plan(NamedTuple):
    """The variables are the compartments, the counted transitions and the tallies."""

    program: Program  # routine 0 has the flows and drifts, and the others an event each
    compartments: int
    flows: Integers  # their registers
    drifts: Integers
    mutable: Integers
    changed: Ragged  # the registers that each event sets; its last result is whether it may
    summed: Ragged  # the compartments of each total whose peak is wanted
    may_hit_zero: NDArray[np.bool_]


class Stops(NamedTuple):
    """Lists by rising time, each ended by infinity.

    An entry puts its value into a register, or else fires the routine of that number, if any.
    """

    times: Doubles
    registers: Integers
    values: Doubles


STEPS_KEPT = 64


class Work(NamedTuple):
    lanes: Doubles
    registers: Doubles
    state: Doubles
    trial: Doubles
    outputs: Doubles
    tolerances: Doubles
    slopes: Doubles  # of each variable at each stage
    polynomials: Doubles  # of each variable, and one to spare
    heights: Doubles
    peak_times: Doubles
    step_ends: Doubles  # of the latest steps tried


def registers_of(field: MeanField) -> dict[str, int]:
    inputs = TIME, *field.network.compartments, *field.point.parameters
    return {name: register for register, name in enumerate(inputs)}


def plan_for(field: MeanField, counted: Sequence[str]) -> tuple[Plan, Doubles]:
    """With the registers that it starts with."""
    network, places = field.network, registers_of(field)
    flows = field.code.shared if network.is_large else simplified(field.expressions, {})
    changes = changes_with_tallies(network, counted)
    drifts = [
        total(
            Number(weight) * flows[flow]
            for flow, weight in zip(
                changes.indices[start:end], changes.data[start:end], strict=True
            )
        )
        for start, end in zip(changes.indptr, changes.indptr[1:], strict=False)
    ]
    effects = [_effects(event, network.index) for event in network.events]
    results = [result for each in effects for result in each.values()]
    assembler = Assembler([*flows, *drifts, *results], len(places), places, {})
    held = np.array(assembler.emit([*flows, *drifts]), dtype=np.int64)
    routines = [(assembler.first_instruction, 0, len(assembler.code))]
    routines += [assembler.routine(each.values()) for each in effects]
    program, registers = assembler.program(routines)
    return Plan(
        program=program,
        compartments=len(network.compartments),
        flows=held[: len(flows)],
        drifts=held[len(flows) :],
        mutable=np.array([places[name] for name in network.mutable], dtype=np.int64),
        changed=ragged([places[name] for name in each if name] for each in effects),
        summed=ragged(peaked_sums(network)),
        may_hit_zero=np.append(field.may_hit_zero, [True] * (len(drifts) - len(network.index))),
    ), registers


def new_work(plan: Plan, registers: Doubles) -> Work:
    variables, sums = len(plan.drifts), len(plan.summed.starts) - 1
    sizes = LANE_ROWS, len(registers), *[variables] * 4
    work = Work(
        *map(blocks, (*sizes, variables * STAGES, (variables + 1) * DEGREE, sums, sums, STEPS_KEPT))
    )
    work.registers[:] = registers[:, None]
    return work


def _effects(event: Event, compartments: dict[str, int]) -> dict[str, Expression]:
    """The new value of all that it changes and, under no name, whether those are valid."""
    after = dict(event.assignments)
    margins = [
        value + Name(name) * 1e-9 if name in compartments else call("absolute", value)
        for name, value in after.items()
    ]
    left: dict[str, Expression] = {}
    for move in event.moves:
        moved = move.probability * Name(move.source)
        after[move.source] = after.get(move.source, Name(move.source)) - moved
        if move.target:
            after[move.target] = after.get(move.target, Name(move.target)) + moved
        left[move.source] = left.get(move.source, Number(1 + 1e-12)) - move.probability
        margins += [move.probability, left[move.source]]
    tests = (call("both", call("less_equal", ZERO, m), call("less", m, np.inf)) for m in margins)
    return {**after, "": chained("both", [Number(1.0), *tests])}
