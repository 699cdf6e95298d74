"""How a rate depends on the compartments, read from its form."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from stochepi.expressions.tree import ZERO, Call, Expression, Name, calls, depend_on, fold, rebuilt


class _Trend(NamedTuple):
    rises: frozenset[str] = frozenset()
    falls: frozenset[str] = frozenset()

    def flipped(self) -> "_Trend":
        return _Trend(self.falls, self.rises)


def subtracts(rate: Expression, compartments: Container[str]) -> bool:
    """Whether it takes away something that depends on these, as N - I does."""
    return any(depend_on(calls([rate], ["negate"]), compartments))


def population_totals(
    rate: Expression, compartments: Container[str], susceptible: Container[str]
) -> set[Expression]:
    """Its sums of compartments, such as N, that count susceptibles.

    The infected are in them as heads, and not as a source of infection. A rate with a difference
    has none, since N - S may be its way of writing the infected.
    """
    if subtracts(rate, compartments):
        return set()
    totals = set()

    def visit(node: Expression, inner: Sequence[tuple[set[str], bool]]) -> tuple[set[str], bool]:
        """Its compartments, and whether no term has more than one."""
        if isinstance(node, Name) and node.name in compartments:
            return {node.name}, True
        varying = [(used, is_sum) for used, is_sum in inner if used]
        used = {name for each, _ in varying for name in each}
        adds = isinstance(node, Call) and node.operation == "add"
        is_sum = all(is_sum for _, is_sum in varying) and (adds or len(varying) <= 1)
        if adds and is_sum and any(name in susceptible for name in used):
            totals.add(node)
        return used, is_sum

    fold([rate], visit)
    return totals


def rises_with(
    rate: Expression, compartments: Container[str], susceptible: Container[str]
) -> frozenset[str]:
    """The compartments that can raise it, other than as heads in a population total."""
    totals = population_totals(rate, compartments, susceptible)

    def visit(node: Expression, inner: Sequence[_Trend]) -> _Trend:
        if isinstance(node, Name) and node.name in compartments:
            return _Trend(rises=frozenset([node.name]))
        if not isinstance(node, Call) or node in totals:
            return _Trend()
        match node.operation:
            case "negate" | "less" | "less_equal":
                inner = [inner[0].flipped(), *inner[1:]]
            case "divide":
                inner = [inner[0], inner[1].flipped()]
            case "power":  # the base may be below 1, as in 1 - (1 - p)^W
                inner = [*inner, inner[1].flipped()]
            case "where" if node.arguments[2] is not ZERO:
                inner = inner[1:]
        rises, falls = (frozenset[str]().union(*side) for side in zip(*inner, strict=True))
        return _Trend(rises, falls)

    return fold([rate], visit)[0].rises


def imported_part(
    rate: Expression,
    compartments: Container[str],
    susceptible: Container[str],
    infected: Container[str],
) -> Expression:
    """What it would be if the infected infected nobody, but still counted as heads."""
    totals = population_totals(rate, compartments, susceptible)

    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        if isinstance(node, Name) and node.name in infected:
            return ZERO
        return node if node in totals else rebuilt(node, arguments)

    return fold([rate], visit)[0]
