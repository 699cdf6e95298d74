"""The interpreter for a block of lanes, which share the cost of reading each instruction.

Arrays here have a column for each lane, so that a row is one block.
"""

from typing import Any

import numpy as np
from numba import types

from stochepi.engines.compiled import operations as op
from stochepi.engines.compiled.arrays import Doubles
from stochepi.engines.compiled.interpreter import ADD, DIVIDE, MULTIPLY, Program, any_operation
from stochepi.engines.compiled.jit import inlined
from stochepi.engines.compiled.lanes import WIDTH, block_at, block_type, primitive
from stochepi.engines.compiled.values import WORD, Value

Block = Any  # one double for each lane; it exists only in compiled code


def blocks(count: int) -> Doubles:
    """Rows of zeros, each within one line of the processor's cache."""
    memory = np.zeros((count + 1) * WIDTH)
    first = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[first : first + count * WIDTH].reshape(count, WIDTH)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return block_at(builder, data, builder.mul(arguments[1], WORD(WIDTH)))


@primitive
def row(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return block_type(array, types.int64), emit


@primitive
def set_row(_: Any, array: Any, index: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, block_type), emit


@primitive
def everywhere(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return Value(builder, arguments[0]).broadcast(WIDTH).raw

    return block_type(types.float64), emit


@inlined
def execute_block(program: Program, registers: Doubles, routine: int | np.int64) -> None:
    """For a program that has all its inputs in registers."""
    code = program.code
    for index in range(
        np.uint64(program.routines[routine, 0]), np.uint64(program.routines[routine, 2])
    ):
        opcode, first, second = code[index, 0], code[index, 1], code[index, 2]
        if opcode == MULTIPLY:
            result = row(registers, first) * row(registers, second)
        elif opcode == ADD:
            result = everywhere(0.0)
            for term in range(np.uint64(first), np.uint64(second)):
                result = result + row(registers, program.terms[term]) * program.weights[term]
        elif opcode == DIVIDE:
            result = op.divide(row(registers, first), row(registers, second))
        else:
            operands = row(registers, first), row(registers, second), row(registers, code[index, 3])
            result = any_operation(opcode, operands[0], operands[1], operands[2])
        set_row(registers, index, result)


def run_on_columns(program: Program, registers: Doubles, inputs: Doubles, results: Doubles) -> None:
    """For Python to call: the first routine, on each column of the first registers' `inputs`."""
    for start in range(0, inputs.shape[1], WIDTH):
        lanes = min(WIDTH, inputs.shape[1] - start)
        for index in range(len(inputs)):
            for lane in range(lanes):
                registers[index, lane] = inputs[index, start + lane]
        execute_block(program, registers, 0)
        for index in range(len(results)):
            for lane in range(lanes):
                results[index, start + lane] = registers[program.routines[0, 1] + index, lane]
