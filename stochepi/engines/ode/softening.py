"""A model whose sharp switches are steep ramps, for an ODE that cannot be solved as written.

Under a policy such as where(I > 100, low, high) the flow flips each time that I crosses 100, and
the solution slides along that edge. A ramp gives the same slide, as does a large ensemble.
"""

from collections.abc import Sequence
from dataclasses import replace

from stochepi.engines.ode.mean_field import NEARLY_EMPTY
from stochepi.expressions.tree import (
    ONE,
    Call,
    Expression,
    Name,
    call,
    calls,
    depend_on,
    fold,
    rebuilt,
)
from stochepi.model.network import Network
from stochepi.model.point import Point

_RELATIVE_WIDTH = 1e-7


def edges(network: Network) -> list[Expression]:
    """The comparisons in the rates that turn on the state."""
    return network.switches(("less", "less_equal"))


def softened(point: Point) -> Point:
    network, sharp = point.network, set(edges(point.network))
    soft: set[Expression] = set()  # truth values that may lie between 0 and 1

    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        if not isinstance(node, Call) or not (node in sharp or soft.intersection(arguments)):
            return rebuilt(node, arguments)
        first, last = arguments[0], arguments[-1]
        if node in sharp:
            width = (
                call("absolute", first) + call("absolute", last)
            ) * _RELATIVE_WIDTH + NEARLY_EMPTY
            ramp = (last - first) / width + float(node.operation == "less_equal")
            truth = call("minimum", 1, call("maximum", 0, ramp))
        elif node.operation in ("both", "either"):
            truths = (a if a in soft else call("not_equal", a, 0) for a in arguments)
            truth = call("minimum" if node.operation == "both" else "maximum", *truths)
        elif node.operation == "equal" and first in soft:  # as `not` is written
            truth = ONE - call("absolute", first - last)
        elif node.operation == "where" and first in soft:
            blend = first * arguments[1] + (ONE - first) * last
            return call("where", first, call("where", ONE - first, blend, arguments[1]), last)
        else:
            return rebuilt(node, arguments)
        soft.add(truth)
        return truth

    rates = fold(network.rates, visit)
    # A share such as A / (A + B) of a fixed supply does not shrink as A and B run out together.
    for index, transition in enumerate(network.transitions):
        divisors = [quotient.arguments[1] for quotient in calls([transition.rate], ["divide"])]
        for source in transition.sources:
            if any(depend_on(divisors, {source})):
                rates[index] = rates[index] * call("minimum", 1, Name(source) / NEARLY_EMPTY)
    return replace(point, network=network.with_rates(rates))
