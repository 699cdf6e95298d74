"""Rewrites the expressions of a large model so that its groups share their work.

In `sum(contacts[a, b] * I[b] / N[b], b)` the numbers are drawn to the front, which leaves
I[b] / N[b] the same for every a, and the sum a weighted one.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from stochepi.expressions.tree import ONE, ZERO, Call, Expression, Name, Number, fold
from stochepi.expressions.values import known_values

# Reordering changes the last digit, which these would turn into a different answer.
_SENSITIVE = ("less", "less_equal", "equal", "not_equal", "floor", "mod")


class _Form(NamedTuple):
    weight: float
    core: Expression  # the value is weight * core
    verbatim: Expression  # the same, in the order as written


def simplified(roots: Iterable[Expression], constants: Mapping[str, float]) -> list[Expression]:
    """Equal parts become one node, and what depends on the `constants` alone becomes a number."""
    shared: dict[Hashable, Expression] = {1.0: ONE, 0.0: ZERO}

    def number(value: float) -> Expression:
        return shared.get(value) or shared.setdefault(value, Number(value))

    def make(operation: str, *arguments: Expression) -> Expression:
        key = (operation, *arguments)
        return shared.get(key) or shared.setdefault(key, Call(operation, arguments))

    def product(left: Expression, right: Expression) -> Expression:
        return right if left is ONE else left if right is ONE else make("multiply", left, right)

    def whole(form: _Form) -> Expression:
        return product(number(form.weight), form.core) if form.weight else ZERO

    def visit(node: Expression, inner: Sequence[_Form]) -> _Form:
        if isinstance(node, Name) and node.name not in constants:
            name = shared.setdefault(node.name, node)
            return _Form(1.0, name, name)
        if isinstance(node, Name | Number):
            value = node.value if isinstance(node, Number) else constants[node.name]
            return _Form(value, ONE, number(value))
        assert isinstance(node, Call)
        verbatim = make(node.operation, *(form.verbatim for form in inner))
        if all(isinstance(form.verbatim, Number) for form in inner):
            value = known_values([verbatim], {})[0] or 0.0
            return _Form(value, ONE, number(value))
        first, last = inner[0], inner[-1]
        match node.operation:
            case "multiply":
                return _Form(first.weight * last.weight, product(first.core, last.core), verbatim)
            case "divide" if last.weight:
                core = first.core if last.core is ONE else make("divide", first.core, last.core)
                return _Form(first.weight / last.weight, core, verbatim)
            case "negate":
                return _Form(-first.weight, first.core, verbatim)
            case operation if operation in _SENSITIVE:
                return _Form(1.0, verbatim, verbatim)
        return _Form(1.0, make(node.operation, *map(whole, inner)), verbatim)

    return list(map(whole, fold(roots, visit)))
