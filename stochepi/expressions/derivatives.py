"""Exact partial derivatives, as expression trees.

These rules stay on our own tree because R0 is a derivative taken exactly at the awkward places.
A computer algebra system cancels x / x, which loses the rule 0 / 0 = 0, and averages the two
slopes of min and max. The tests check the rules against sympy where expressions are smooth.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from stochepi.expressions.tree import ONE, ZERO, Call, Expression, Name, call, fold, total

Gradient = dict[str, Expression]


def gradients(
    roots: Iterable[Expression], variables: Collection[str], *, given_denominators: bool = False
) -> list[Gradient]:
    """For each root, its derivative by each of the variables that it depends on.

    With `given_denominators`, what a quotient divides by counts as a constant.
    """
    wanted = set(variables)

    def visit(node: Expression, inner: Sequence[Gradient]) -> Gradient:
        if isinstance(node, Name) and node.name in wanted:
            return {node.name: ONE}
        if not isinstance(node, Call) or not any(inner):
            return {}
        if (takes_first := _selector(node)) is not None:
            # Selected, not weighted by 0 or 1: the branch not taken may be NaN.
            first, second = inner[-2:]
            return {
                name: call("where", takes_first, first.get(name, ZERO), second.get(name, ZERO))
                for name in first | second
            }
        if given_denominators and node.operation == "divide":
            inner = [inner[0], {}]
        terms = defaultdict(list)
        for partial, gradient in zip(_partials(node), inner, strict=True):
            if partial is not ZERO:
                for name, derivative in gradient.items():
                    terms[name].append(_times(partial, derivative))
        return {name: total(parts) for name, parts in terms.items()}

    return fold(roots, visit)


def _selector(node: Call) -> Expression | None:
    """For an operation that picks one of its last two arguments, the test for the first."""
    match node.operation, node.arguments:
        case "where", (condition, _, _):
            return condition
        case "minimum", (first, second):
            return call("less_equal", first, second)
        case "maximum", (first, second):
            return call("less_equal", second, first)
    return None


def _partials(node: Call) -> list[Expression]:
    """The derivative of an operation by each of its arguments."""
    match node.operation, node.arguments:
        case "add", terms:
            return [ONE] * len(terms)
        case "negate", _:
            return [-ONE]
        case "multiply", (left, right):
            return [right, left]
        case "divide", (numerator, denominator):
            # Where 0 / 0 stands for 0, the quotient has no slope to offer.
            empty = call("both", call("equal", numerator, 0), call("equal", denominator, 0))
            return [call("where", empty, ZERO, ONE / denominator), -(node / denominator)]
        case "power", (base, exponent):
            by_base = call("where", exponent, exponent * call("power", base, exponent - 1), ZERO)
            return [by_base, call("where", node, node * call("log", base), ZERO)]
        case "absolute", (value,):
            return [call("where", call("less", value, 0), -1, 1)]
        case "exp", _:
            return [node]
        case "log", (value,):
            return [ONE / value]
        case "sqrt", _:
            return [call("divide", 0.5, node)]
        case "sin", (value,):
            return [call("cos", value)]
        case "cos", (value,):
            return [-call("sin", value)]
        case "mod", (value, period):
            return [ONE, -call("floor", value / period)]
    return [ZERO] * len(node.arguments)  # floor, comparisons and logic are flat between jumps


def _times(left: Expression, right: Expression) -> Expression:
    if left is ONE:
        return right
    return left if right is ONE else left * right
