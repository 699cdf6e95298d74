"""Expressions to the interpreter's table."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from stochepi.engines.compiled.interpreter import FROM_TIME, OPCODES, TO_TIME, Program
from stochepi.model.enclosure import Bounds, enclose
from stochepi.model.evaluate import Array, known_values
from stochepi.model.expression import TIME, Call, Expression, Name, Number, fold, nodes

# For bounds over the span of time that a routine is called with.
SPAN = {TIME: Bounds(Name(TIME), Name("to time"), nonnegative=True)}


def assemble(
    routines: Sequence[Sequence[Expression]],
    rows: Mapping[str, int],
    constants: Mapping[str, float],
) -> tuple[Program, Array]:
    """The program, and the registers that it starts with. A routine is a list of its results."""
    routines = [with_constants_folded(routine, constants) for routine in routines]
    arguments = {TIME: FROM_TIME, "to time": TO_TIME}
    numbers = {n.value for routine in routines for n in nodes(*routine) if isinstance(n, Number)}
    register_of = {value: index for index, value in enumerate(numbers, len(arguments))}
    code: list[tuple[int, ...]] = [(0, 0, 0, 0)] * (len(arguments) + len(numbers))
    known: dict[tuple[int, ...], int] = {}

    def emit(operation: str, *operands: int) -> int:
        instruction = (OPCODES.index(operation), *operands, 0, 0)[:4]
        if operation == "copy" or instruction not in known:
            known[instruction] = len(code)
            code.append(instruction)
        return known[instruction]

    def visit(node: Expression, operands: Sequence[int]) -> int:
        if isinstance(node, Number):
            return register_of[node.value]
        if isinstance(node, Name):
            return arguments[node.name] if node.name in arguments else emit("load", rows[node.name])
        assert isinstance(node, Call)
        if node.operation == "add":
            return functools.reduce(functools.partial(emit, "add"), operands)
        return emit(node.operation, *operands)

    table = []
    for routine in routines:
        known.clear()
        start, results = len(code), fold(routine, visit)
        table.append((start, len(code), len(code) + len(results)))
        for result in results:
            emit("copy", result)
    registers = np.zeros(len(code))
    registers[list(register_of.values())] = list(register_of)
    return Program(np.array(code, dtype=np.uint32), np.array(table, dtype=np.int64)), registers


def flat_bounds(
    roots: Iterable[Expression], ranges: Mapping[str, Bounds], nonnegative: Collection[str]
) -> list[Expression]:
    """As a routine: the low and the high end of each root in turn."""
    return [end for b in enclose(roots, ranges, nonnegative) for end in (b.low, b.high)]


def with_constants_folded(
    roots: Iterable[Expression], constants: Mapping[str, float]
) -> list[Expression]:
    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        if isinstance(node, Name) and node.name in constants:
            return Number(constants[node.name])
        if not isinstance(node, Call):
            return node
        folded = Call(node.operation, tuple(arguments))
        if all(isinstance(argument, Number) for argument in arguments):
            return Number(known_values([folded], {})[0] or 0.0)
        return folded

    return fold(roots, visit)
