"""Evaluates expressions from a table, for work too rare or too large to generate code for."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from stochepi.engines.compiled import operations as op
from stochepi.engines.compiled.arrays import Doubles, Integers, Lane
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.lanes import primitive
from stochepi.engines.compiled.values import Value
from stochepi.expressions.operations import OPERATIONS

_COMMON = ("multiply", "add", "divide", "load", "copy", "where", "less_equal")
MULTIPLY, ADD, DIVIDE, _LOAD, _COPY, _WHERE, _LESS_EQUAL = range(len(_COMMON))
_OF_KERNELS = ("lower", "but_not", "add_if")  # only blocks can take the last
OPCODES = tuple(dict.fromkeys([*_COMMON, *OPERATIONS, *_OF_KERNELS]))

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
    if opcode == ADD:
        total = 0.0
        for term in range(np.uint64(code[index, 1]), np.uint64(code[index, 2])):
            total += program.weights[term] * registers[program.terms[term]]
        registers[index] = total
        return
    a, b = registers[code[index, 1]], registers[code[index, 2]]
    if opcode == MULTIPLY:
        result = a * b
    elif opcode == DIVIDE:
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


@primitive
def any_operation(_: Any, opcode: Any, first: Any, second: Any, third: Any) -> Any:
    """A jump table, for numbers or blocks, with a case for all but loads, sums and products."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = cgutils.alloca_once_value(builder, arguments[1])  # as a copy leaves it
        cases = builder.switch(arguments[0], done := builder.append_basic_block())
        for code, name in list(enumerate(OPCODES))[_WHERE:]:
            cases.add_case(code, block := builder.append_basic_block())
            builder.position_at_end(block)
            operation = getattr(op, name)
            operands = arguments[1:][: operation.__code__.co_argcount]
            builder.store(operation(*(Value(builder, raw) for raw in operands)).raw, result)
            builder.branch(done)
        builder.position_at_end(done)
        return builder.load(result)

    return first(types.int64, first, second, third), emit


@compiled
def _rarer(opcode: int, a: float, b: float) -> float:
    """Out of line, which keeps the common instructions' loop short."""
    result: float = any_operation(opcode, a, b, b)
    return result
