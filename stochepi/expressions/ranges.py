"""The least and the greatest value that an expression can take, as numbers. They may be loose."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.operations import OPERATIONS
from stochepi.expressions.tree import Call, Expression, Name, Number, fold

Range = tuple[float, float]
ANY, NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)


def range_of(expression: Expression, ranges: Mapping[str, Range]) -> Range:
    """A name without a range is taken not to be negative, as most things are not."""

    def visit(node: Expression, inner: Sequence[Range]) -> Range:
        if isinstance(node, Name):
            return ranges.get(node.name, NOT_NEGATIVE)
        if isinstance(node, Number):
            return NOT_NEGATIVE if math.isnan(node.value) else (node.value, node.value)
        assert isinstance(node, Call)
        with np.errstate(all="ignore"):
            low, high = _combined(node.operation, inner)
        return (float(low), float(high)) if low <= high else ANY

    return fold([expression], visit)[0]


def hull(ranges: Sequence[Range]) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _combined(operation: str, inner: Sequence[Range]) -> Range:
    lows, highs = (np.array(ends) for ends in zip(*inner, strict=True))
    if (lows == highs).all():
        value = float(OPERATIONS[operation](*lows))
        return value, value
    match operation:
        case "add" | "minimum" | "maximum" | "exp" | "floor":
            return OPERATIONS[operation](*lows), OPERATIONS[operation](*highs)
        case "log" | "sqrt":
            return OPERATIONS[operation](max(lows[0], 0.0)), OPERATIONS[operation](highs[0])
        case "negate":
            return -highs[0], -lows[0]
        case "divide" if lows[1] >= 0:
            return _combined("multiply", [inner[0], (1 / highs[1], 1 / abs(lows[1]))])
        case "multiply":
            corners = [a * b if a and b else 0.0 for a in inner[0] for b in inner[1]]
            return min(corners), max(corners)
        case "power" if lows[0] >= 0:
            corners = [np.power(a, b) for a in inner[0] for b in inner[1]]
            return min(corners), max(corners)
        case "power" if lows[1] == highs[1] and lows[1] % 2 == 0:
            return NOT_NEGATIVE
        case "absolute":
            return NOT_NEGATIVE
        case "sin" | "cos":
            return -1.0, 1.0
        case "less" | "less_equal":
            test = OPERATIONS[operation]
            return float(test(highs[0], lows[1])), float(test(lows[0], highs[1]))
        case "equal" | "not_equal" if highs[0] < lows[1] or highs[1] < lows[0]:
            return (0.0, 0.0) if operation == "equal" else (1.0, 1.0)
        case "both" | "either":
            join = all if operation == "both" else any
            return float(join((lows > 0) | (highs < 0))), float(join((lows != 0) | (highs != 0)))
        case "where":
            return min(lows[1:]), max(highs[1:])
    return (0.0, 1.0) if operation in TRUTH_VALUED else ANY
