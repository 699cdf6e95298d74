"""Evaluates expressions from a table, for work too rare or too large to generate code for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled import operations as op
from stochepi.engines.compiled.arrays import Doubles, Integers, Lane
from stochepi.engines.compiled.jit import compiled, inlined

OPCODES = (
    *("multiply", "add", "divide", "load", "copy", "where", "less_equal", "less", "negate"),
    *("minimum", "maximum", "absolute", "equal", "not_equal", "both", "either", "floor", "mod"),
    *("sqrt", "exp", "log", "power", "sin", "cos"),
)
(
    _MULTIPLY, _ADD, _DIVIDE, _LOAD, _COPY, _WHERE, _LESS_EQUAL, _LESS, _NEGATE,
    _MINIMUM, _MAXIMUM, _ABSOLUTE, _EQUAL, _NOT_EQUAL, _BOTH, _EITHER, _FLOOR, _MOD,
    _SQRT, _EXP, _LOG, _POWER, _SIN, _COS,
) = range(len(OPCODES))  # fmt: skip

FROM_TIME, TO_TIME = range(2)  # the registers that hold a routine's arguments


class Program(NamedTuple):
    """Instruction i is an opcode and three registers, and its result goes to register i."""

    code: NDArray[np.uint32]
    terms: NDArray[np.uint32]  # a sum has a range of these registers in place of operands,
    weights: Doubles  # and multiplies each by its weight
    routines: Integers  # for each: first instruction, first result, end


@compiled
def execute(program: Program, registers: Doubles, lane: Lane, routine: int) -> int:
    """Run a routine on a lane's rows, and return the register of its first result."""
    for index in range(program.routines[routine, 0], program.routines[routine, 2]):
        execute_one(program, registers, lane, np.uint64(index))
    first_result: int = program.routines[routine, 1]
    return first_result


def run_routine(program: Program, registers: Doubles) -> None:
    """For Python to call: the first routine, of a program whose inputs are in its registers."""
    for index in range(program.routines[0, 0], program.routines[0, 2]):
        execute_one(program, registers, registers, np.uint64(index))


@inlined
def execute_one(program: Program, registers: Doubles, lane: Lane, index: np.uint64) -> None:
    code = program.code
    opcode = code[index, 0]
    if opcode == _LOAD:
        registers[index] = lane[code[index, 1]]
        return
    if opcode == _ADD:
        total = 0.0
        for term in range(np.uint64(code[index, 1]), np.uint64(code[index, 2])):
            total += program.weights[term] * registers[program.terms[term]]
        registers[index] = total
        return
    a, b = registers[code[index, 1]], registers[code[index, 2]]
    if opcode == _MULTIPLY:
        result = a * b
    elif opcode == _DIVIDE:
        result = op.divide(a, b)
    elif opcode == _COPY:
        result = a
    elif opcode == _WHERE:
        result = op.where(a, b, registers[code[index, 3]])
    elif opcode == _LESS_EQUAL:
        result = op.less_equal(a, b)
    else:
        result = _rarer(opcode, a, b)
    registers[index] = result


@compiled
def _rarer(opcode: int, a: float, b: float) -> float:
    result: float
    if opcode == _LESS:
        result = op.less(a, b)
    elif opcode == _NEGATE:
        result = -a
    elif opcode == _MINIMUM:
        result = op.minimum(a, b)
    elif opcode == _MAXIMUM:
        result = op.maximum(a, b)
    elif opcode == _ABSOLUTE:
        result = op.absolute(a)
    elif opcode == _EQUAL:
        result = op.equal(a, b)
    elif opcode == _NOT_EQUAL:
        result = op.not_equal(a, b)
    elif opcode == _BOTH:
        result = op.both(a, b)
    elif opcode == _EITHER:
        result = op.either(a, b)
    elif opcode == _FLOOR:
        result = op.floor(a)
    elif opcode == _MOD:
        result = op.mod(a, b)
    elif opcode == _SQRT:
        result = op.sqrt(a)
    elif opcode == _EXP:
        result = op.exp(a)
    elif opcode == _LOG:
        result = op.log(a)
    elif opcode == _POWER:
        result = op.power(a, b)
    elif opcode == _SIN:
        result = op.sin(a)
    else:
        result = op.cos(a)
    return result
