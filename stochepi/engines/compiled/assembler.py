"""Expressions to the interpreter's table."""

import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from stochepi.engines.compiled.blocks import blocks, run_on_columns
from stochepi.engines.compiled.interpreter import FROM_TIME, OPCODES, TO_TIME, Program, run_routine
from stochepi.engines.compiled.jit import entry_point
from stochepi.expressions.bounds import Bounds, enclose
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import (
    ONE,
    TIME,
    Call,
    Expression,
    Name,
    Number,
    fold,
    nodes,
    substitute,
)
from stochepi.expressions.values import Array

# For bounds over the span of time that a routine is called with.
SPAN = {TIME: Bounds(Name(TIME), Name("to time"), nonnegative=True)}


class Assembler:
    """The registers are those `reserved` by the caller, the numbers, then one per instruction.

    A name is read from its own register if it has one, or else loaded from its row of a lane.
    """

    def __init__(
        self,
        roots: Iterable[Expression],
        reserved: int,
        registers: Mapping[str, int],
        rows: Mapping[str, int],
    ) -> None:
        self._registers, self._rows = registers, rows
        numbers = dict.fromkeys(n.value for n in nodes(ONE, *roots) if isinstance(n, Number))
        self._numbers = {value: register for register, value in enumerate(numbers, reserved)}
        self.code: list[tuple[int, ...]] = [(0, 0, 0, 0)] * (reserved + len(numbers))
        self.first_instruction = len(self.code)
        self._terms: list[int] = []
        self._weights: list[float] = []
        self._edges: list[tuple[int, int]] = []

    def emit(self, roots: Iterable[Expression]) -> list[int]:
        """Append what the roots need, and return the registers that hold them."""
        # A number times a value needs no instruction if only a sum uses it, so it is put off.
        placed: dict[tuple[float, int], int] = {}

        def place(term: tuple[float, int]) -> int:
            if term[0] != 1 and term not in placed:
                placed[term] = self._instruction("multiply", self._numbers[term[0]], term[1])
            return placed.get(term, term[1])

        def visit(node: Expression, terms: Sequence[tuple[float, int]]) -> tuple[float, int]:
            if isinstance(node, Number):
                return 1, self._numbers[node.value]
            if isinstance(node, Name):
                if node.name in self._registers:
                    return 1, self._registers[node.name]
                return 1, self._append("load", self._rows[node.name], 0, 0)
            assert isinstance(node, Call)
            first = node.arguments[0]
            if (
                node.operation == "multiply"
                and isinstance(first, Number)
                and np.isfinite(first.value)
            ):
                return first.value, place(terms[1])
            if node.operation == "add":
                return 1, self._weighted_sum(terms)
            return 1, self._instruction(node.operation, *map(place, terms))

        return list(map(place, fold(roots, visit)))

    def routine(self, roots: Iterable[Expression]) -> tuple[int, int, int]:
        """Its first instruction, its first result and its end. The results are neighbours."""
        start, results = len(self.code), self.emit(roots)
        for result in results:
            self._instruction("copy", result)
        return start, len(self.code) - len(results), len(self.code)

    def program(self, routines: Sequence[tuple[int, int, int]]) -> tuple[Program, Array]:
        """With the registers that it starts with."""
        registers = np.zeros(len(self.code))
        registers[list(self._numbers.values())] = list(self._numbers)
        return Program(
            code=np.array(self.code, dtype=np.uint32),
            terms=np.array(self._terms, dtype=np.uint32),
            weights=np.array(self._weights, dtype=float),
            routines=np.array(routines, dtype=np.int64).reshape(-1, 3),
        ), registers

    @property
    def uses(self) -> csr_array:
        """Which registers (columns) the instruction for each register (row) reads."""
        users, used = np.array(self._edges, dtype=int).reshape(-1, 2).T
        return csr_array((np.ones(len(users), dtype=bool), (users, used)), (len(self.code),) * 2)

    def _weighted_sum(self, terms: Sequence[tuple[float, int]]) -> int:
        self._edges += [(len(self.code), register) for _, register in terms]
        self._weights += [weight for weight, _ in terms]
        self._terms += [register for _, register in terms]
        return self._append("add", len(self._terms) - len(terms), len(self._terms), 0)

    def _instruction(self, operation: str, *operands: int) -> int:
        self._edges += [(len(self.code), operand) for operand in operands]
        return self._append(operation, *(*operands, 0, 0)[:3])

    def _append(self, operation: str, *fields: int) -> int:
        self.code.append((OPCODES.index(operation), *fields))
        return len(self.code) - 1


def assemble(
    routines: Sequence[Sequence[Expression]], rows: Mapping[str, int]
) -> tuple[Program, Array]:
    """The program and its first registers. A routine is a list of results, of the named rows."""
    roots = [root for routine in routines for root in routine]
    assembler = Assembler(roots, 2, {TIME: FROM_TIME, "to time": TO_TIME}, rows)
    return assembler.program(list(map(assembler.routine, routines)))


def with_numbers(roots: Iterable[Expression], constants: Mapping[str, float]) -> list[Expression]:
    """With the constants' values, and otherwise as written, so that rounding is the same too."""
    return substitute(roots, {name: Number(value) for name, value in constants.items()})


def flat_bounds(
    roots: Iterable[Expression], ranges: Mapping[str, Bounds], nonnegative: Collection[str]
) -> list[Expression]:
    """As a routine: the low and the high end of each root in turn."""
    return [end for b in enclose(roots, ranges, nonnegative) for end in (b.low, b.high)]


def table_function(outputs: Sequence[Expression], *inputs: Sequence[str]) -> Callable[..., Array]:
    """Like `numpy_function`, and far quicker on large models.

    If the first argument has columns, so have the results, and the others may.
    """
    outputs = simplified(outputs, {})
    names = [name for group in inputs for name in group]
    assembler = Assembler(outputs, len(names), dict(zip(names, range(len(names)), strict=True)), {})
    _, first, end = routine = assembler.routine(outputs)
    program, registers = assembler.program([routine])
    run, lock = entry_point(run_routine, program, registers), threading.Lock()

    def on_columns(*values: Array) -> Array:
        rows, count = blocks(len(registers)), values[0].shape[1]
        rows[:] = registers[:, None]
        groups = [np.broadcast_to(np.reshape(v, (len(v), -1)), (len(v), count)) for v in values]
        tables = np.ascontiguousarray(np.vstack(groups), float), np.empty((end - first, count))
        entry_point(run_on_columns, program, rows, *tables)(program, rows, *tables)
        return tables[1]

    def function(*values: Array) -> Array:
        if values[0].ndim > 1:
            return on_columns(*values)
        with lock:
            registers[: len(names)] = np.concatenate(values)
            run(program, registers)
            return registers[first:end].copy()

    return function
