"""Moves all that does not change during a run out of the kernel, into an array of constants."""

import functools
import operator
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from stochepi.expressions.tree import ONE, Call, Expression, Name, Number, fold, rebuilt
from stochepi.expressions.values import Array, known_values

_LARGEST_UNROLLED_POWER = 4


class Hoister:
    """Rewrites expressions so that each constant part is one name, `#0`, `#1` and so on.

    The form of the result hardly depends on the parameters' values, so a sweep compiles once.
    """

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self._parameters = parameters
        self._varies: dict[Expression, bool] = {}
        self._constants: dict[Expression, Name] = {}

    @property
    def values(self) -> Array:
        return np.array(known_values(self._constants, self._parameters), dtype=float)

    @property
    def nonnegative(self) -> list[str]:
        pairs = zip(self._constants.values(), self.values, strict=True)
        return [constant.name for constant, value in pairs if value >= 0]

    def hoist(self, roots: Iterable[Expression]) -> list[Expression]:
        def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
            if not isinstance(node, Call) or not self._varies[node]:
                return node
            if node.operation == "power" and _small_whole(node.arguments[1]):
                return rebuilt(node, arguments)  # left for `with_powers_unrolled`
            pairs = zip(node.arguments, arguments, strict=True)
            return rebuilt(node, [self._named(old, new) for old, new in pairs])

        roots = list(roots)
        self._classify(roots)
        return [self._named(*pair) for pair in zip(roots, fold(roots, visit), strict=True)]

    def gathered(self, rate: Expression) -> Expression:
        """A product with its constant factors in one: beta * S * I / N0 needs no division.

        This changes rounding, so it is for whole rates only, never for what a comparison tests.
        """
        self._classify([rate])
        coefficient: Expression = ONE
        factors: list[Expression] = []
        divisors: list[Expression] = []
        pending = [rate]
        while pending and len(pending) + len(factors) < 100:
            node = pending.pop()
            if not self._varies[node]:
                coefficient = coefficient * node
            elif isinstance(node, Call) and node.operation == "multiply":
                pending += reversed(node.arguments)
            elif isinstance(node, Call) and node.operation == "divide":
                pending.append(node.arguments[0])
                divisor = node.arguments[1]
                if self._varies[divisor] or not known_values([divisor], self._parameters)[0]:
                    divisors.append(divisor)  # a constant 0 stays too, for the rule 0 / 0 = 0
                else:
                    coefficient = coefficient / divisor
            else:
                factors.append(node)
        if pending:
            return rate
        product = functools.reduce(operator.mul, factors, coefficient)
        return functools.reduce(operator.truediv, divisors, product)

    def _named(self, original: Expression, rewritten: Expression) -> Expression:
        if self._varies[original]:
            return rewritten
        return self._constants.setdefault(original, Name(f"#{len(self._constants)}"))

    def _classify(self, roots: Sequence[Expression]) -> None:
        def visit(node: Expression, arguments: Sequence[bool]) -> bool:
            varies = node.name not in self._parameters if isinstance(node, Name) else any(arguments)
            self._varies[node] = varies
            return varies

        fold(roots, visit)


def with_powers_unrolled(roots: Iterable[Expression]) -> list[Expression]:
    """x^2 as x * x. This comes after any bounds are taken, as those of x * x can be negative."""

    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        is_power = isinstance(node, Call) and node.operation == "power"
        if is_power and (times := _small_whole(arguments[1])):
            return functools.reduce(operator.mul, [arguments[0]] * times)
        return rebuilt(node, arguments)

    return fold(roots, visit)


def _small_whole(exponent: Expression) -> int:
    if isinstance(exponent, Number) and exponent.value in range(_LARGEST_UNROLLED_POWER + 1):
        return int(exponent.value)
    return 0
