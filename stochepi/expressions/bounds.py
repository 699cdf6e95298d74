"""Interval arithmetic: expressions for the least and greatest value of another expression.

They are what lets a rate change between two jumps without being frozen, and what finds a pulse
however short. A bound may be wider than the true range, but never narrower.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from stochepi.expressions.tree import ZERO, Call, Expression, Name, Number, call, chained, fold

TRUTH_VALUED = frozenset({"less", "less_equal", "equal", "not_equal", "both", "either"})


class Bounds(NamedTuple):
    low: Expression
    high: Expression
    nonnegative: bool = False  # known beforehand, which saves comparing products

    @property
    def is_exact(self) -> bool:
        return self.low is self.high

    @property
    def ends(self) -> tuple[Expression, ...]:
        return (self.low,) if self.is_exact else (self.low, self.high)


def enclose(
    roots: Iterable[Expression], ranges: Mapping[str, Bounds], nonnegative: Collection[str] = ()
) -> list[Bounds]:
    """Bounds of each root while the names in `ranges` vary. The other names keep their values."""

    def visit(node: Expression, arguments: Sequence[Bounds]) -> Bounds:
        if isinstance(node, Number):
            return Bounds(node, node, node.value >= 0)
        if isinstance(node, Name):
            return ranges.get(node.name) or Bounds(node, node, node.name in nonnegative)
        assert isinstance(node, Call)
        exact = all(argument.is_exact for argument in arguments)
        low, high = (node, node) if exact else _rule(node.operation, arguments)
        return Bounds(low, high, _is_nonnegative(node.operation, arguments))

    return fold(roots, visit)


def as_truth(expression: Expression) -> Expression:
    """1 where the expression counts as true, and 0 elsewhere."""
    if isinstance(expression, Call) and expression.operation in TRUTH_VALUED:
        return expression
    return call("not_equal", expression, 0)


def _is_nonnegative(operation: str, arguments: Sequence[Bounds]) -> bool:
    signs = [argument.nonnegative for argument in arguments]
    match operation:
        case "add" | "multiply" | "divide" | "minimum" | "floor":
            return all(signs)
        case "maximum":
            return any(signs)
        case "where":
            return all(signs[1:])
        case "power":
            return signs[0]
    return operation in TRUTH_VALUED or operation in ("absolute", "exp", "sqrt")


def _rule(operation: str, arguments: Sequence[Bounds]) -> tuple[Expression, Expression]:
    lows, highs = [a.low for a in arguments], [a.high for a in arguments]
    signless = all(argument.nonnegative for argument in arguments)
    match operation, arguments:
        case "add" | "minimum" | "maximum" | "exp" | "floor", _:
            return call(operation, *lows), call(operation, *highs)
        case "multiply", _ if signless:
            return call(operation, *lows), call(operation, *highs)
        case "multiply", (left, right):
            return _extremes([a * b for a in left.ends for b in right.ends])
        case "divide", (top, bottom) if signless:
            return top.low / bottom.high, top.high / bottom.low
        case "divide", (top, bottom):
            return _quotient(top, bottom)
        case "negate", (value,):
            return -value.high, -value.low
        case "sqrt" | "log", (value,):
            return call(operation, call("maximum", value.low, 0)), call(operation, value.high)
        case "absolute", (value,):
            largest = call("maximum", -value.low, value.high)
            return call("absolute", _nearest_zero(value)), largest
        case "power", (base, exponent):
            return _power(base, exponent)
        case "sin" | "cos", (angle,):
            return _wave(operation, angle)
        case "mod", (value, period):
            return _remainder(value, period)
        case "where", (condition, if_true, if_false):
            return _choice(condition, if_true, if_false)
    return _truth_rule(operation, *arguments)


def _truth_rule(operation: str, left: Bounds, right: Bounds) -> tuple[Expression, Expression]:
    """Whether it surely holds, and whether it may."""
    if operation in ("less", "less_equal"):
        return call(operation, left.high, right.low), call(operation, left.low, right.high)
    if operation in ("both", "either"):
        surely, maybe = zip(_truth(left), _truth(right), strict=True)
        return call(operation, *surely), call(operation, *maybe)
    surely_equal, maybe_equal = (
        call("both", one, other)
        for one, other in zip(
            _truth_rule("less_equal", left, right),
            _truth_rule("less_equal", right, left),
            strict=True,
        )
    )
    if operation == "equal":
        return surely_equal, maybe_equal
    return call("equal", maybe_equal, 0), call("equal", surely_equal, 0)


def _truth(value: Bounds) -> tuple[Expression, Expression]:
    if value.nonnegative:
        return as_truth(value.low), as_truth(value.high)
    return as_truth(_nearest_zero(value)), call("either", value.low, value.high)


def _choice(condition: Bounds, first: Bounds, second: Bounds) -> tuple[Expression, Expression]:
    surely, maybe = _truth(condition)
    low, high = (
        call("where", surely, a, call("where", maybe, call(extreme, a, b), b))
        for extreme, a, b in (
            ("minimum", first.low, second.low),
            ("maximum", first.high, second.high),
        )
    )
    return low, high


def _quotient(top: Bounds, bottom: Bounds) -> tuple[Expression, Expression]:
    low, high = _extremes([a / b for a in top.ends for b in bottom.ends])
    if bottom.is_exact:
        return low, high
    has_pole = call("both", _reaches_zero_from_below(bottom), _truth(top)[1])
    return call("where", has_pole, -math.inf, low), call("where", has_pole, math.inf, high)


def _power(base: Bounds, exponent: Bounds) -> tuple[Expression, Expression]:
    if base.nonnegative:
        return _extremes([call("power", a, b) for a in base.ends for b in exponent.ends])
    # A negative base is valid only under a whole exponent, and then 0 may be a turning point.
    whole = call("equal", call("floor", exponent.low), exponent.high)
    lowest = call("where", whole, base.low, call("maximum", base.low, 0))
    bases = (lowest, _nearest_zero(base), base.high)
    low, high = _extremes([call("power", a, b) for a in bases for b in exponent.ends])
    has_pole = call("both", _reaches_zero_from_below(base), call("less", exponent.low, 0))
    return call("where", has_pole, -math.inf, low), high


def _wave(operation: str, angle: Bounds) -> tuple[Expression, Expression]:
    def passes(phase: float) -> Expression:
        turns = (call("floor", (end - phase) / math.tau) for end in angle.ends)
        return call("less", *turns)

    crest = math.pi / 2 if operation == "sin" else 0.0
    low, high = _extremes([call(operation, end) for end in angle.ends])
    return call("where", passes(crest + math.pi), -1, low), call("where", passes(crest), 1, high)


def _remainder(value: Bounds, period: Bounds) -> tuple[Expression, Expression]:
    low, high = call("minimum", period.low, 0), call("maximum", period.high, 0)
    if not period.is_exact:
        return low, high
    no_wrap = call("equal", *(call("floor", end / period.low) for end in value.ends))
    first, last = (call("mod", end, period.low) for end in value.ends)
    return call("where", no_wrap, first, low), call("where", no_wrap, last, high)


def _nearest_zero(value: Bounds) -> Expression:
    return call("minimum", call("maximum", value.low, ZERO), value.high)


def _reaches_zero_from_below(value: Bounds) -> Expression:
    return call("both", call("less", value.low, 0), call("less_equal", 0, value.high))


def _extremes(candidates: Sequence[Expression]) -> tuple[Expression, Expression]:
    return chained("minimum", candidates), chained("maximum", candidates)
