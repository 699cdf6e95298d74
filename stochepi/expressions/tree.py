"""The expression tree.

Nodes compare by identity and may be shared, so a definition that is used many times is stored
once. Every traversal goes through `fold`, which visits a shared node once and does not recurse.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

TIME = "t"
SYSTEM_SIZE = "system_size"


class Expression:
    """Base of the three kinds of node. Arithmetic on nodes builds new ones."""

    def __add__(self, other: Expression | float) -> Expression:
        return call("add", self, other)

    def __sub__(self, other: Expression | float) -> Expression:
        return call("add", self, call("negate", other))

    def __mul__(self, other: Expression | float) -> Expression:
        return call("multiply", self, other)

    def __truediv__(self, other: Expression | float) -> Expression:
        return call("divide", self, other)

    def __neg__(self) -> Expression:
        return call("negate", self)


@dataclass(frozen=True, eq=False)
class Number(Expression):
    value: float


@dataclass(frozen=True, eq=False)
class Name(Expression):
    name: str


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expression):
    """An operation of `stochepi.expressions.operations`. Truth values are the numbers 1 and 0."""

    operation: str
    arguments: tuple[Expression, ...]


ZERO = Number(0.0)
ONE = Number(1.0)


def call(operation: str, *arguments: Expression | float) -> Expression:
    return Call(
        operation, tuple(a if isinstance(a, Expression) else Number(float(a)) for a in arguments)
    )


def chained(operation: str, operands: Iterable[Expression]) -> Expression:
    """An operation of two arguments, applied from left to right."""
    return functools.reduce(functools.partial(call, operation), operands)


def total(terms: Iterable[Expression]) -> Expression:
    kept = tuple(term for term in terms if term is not ZERO)
    if len(kept) > 1:
        return Call("add", kept)
    return kept[0] if kept else ZERO


def fold(roots: Iterable[Expression], visit: Callable[[Expression, Sequence[T]], T]) -> list[T]:
    """For each root, `visit(node, results of its arguments)`, worked out from the leaves up."""
    roots = list(roots)
    results: dict[Expression, T] = {}
    pending = roots[::-1]
    while pending:
        node = pending.pop()
        if node in results:
            continue
        arguments = node.arguments if isinstance(node, Call) else ()
        if missing := [argument for argument in arguments if argument not in results]:
            pending += [node, *reversed(missing)]
        else:
            results[node] = visit(node, [results[argument] for argument in arguments])
    return [results[root] for root in roots]


def nodes(*roots: Expression) -> list[Expression]:
    """Every node under the roots, each after its arguments."""
    found: list[Expression] = []
    fold(roots, lambda node, _: found.append(node))
    return found


def calls(roots: Iterable[Expression], operations: Container[str]) -> list[Call]:
    """Every use of these operations under the roots."""
    return [n for n in nodes(*roots) if isinstance(n, Call) and n.operation in operations]


def names(*roots: Expression) -> list[str]:
    """The names in use, in order of first appearance."""
    return list(dict.fromkeys(node.name for node in nodes(*roots) if isinstance(node, Name)))


def depend_on(roots: Iterable[Expression], wanted: Container[str]) -> list[bool]:
    """Whether each root uses any of the wanted names."""
    return fold(roots, lambda n, inner: n.name in wanted if isinstance(n, Name) else any(inner))


def factors(product: Expression) -> list[Expression]:
    """What plainly multiplies the whole expression."""
    pending, found = [product], []
    for _ in range(50):  # factors may be shared, and so be very many
        if not pending:
            break
        node = pending.pop()
        if isinstance(node, Call) and node.operation in ("multiply", "divide"):
            pending += node.arguments[: 2 if node.operation == "multiply" else 1]
        else:
            found.append(node)
    return found


def is_factor(name: str, product: Expression) -> bool:
    return any(isinstance(node, Name) and node.name == name for node in factors(product))


def rebuilt(node: Expression, arguments: Sequence[Expression]) -> Expression:
    """`node` with new arguments; the node itself where they are its own."""
    if isinstance(node, Call) and tuple(arguments) != node.arguments:
        return Call(node.operation, tuple(arguments))
    return node


def substitute(roots: Iterable[Expression], values: Mapping[str, Expression]) -> list[Expression]:
    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        return values.get(node.name, node) if isinstance(node, Name) else rebuilt(node, arguments)

    return fold(roots, visit)
