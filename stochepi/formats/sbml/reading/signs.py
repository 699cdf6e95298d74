"""Which way a formula points, going by the values that the file gives its parameters.

Other values could prove a verdict wrong. The engines then stop at the negative rate, so it cannot
lead to a wrong curve.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.naming import dependency_order
from stochepi.expressions.operations import OPERATIONS
from stochepi.expressions.tree import (
    SYSTEM_SIZE,
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    total,
)
from stochepi.formats.sbml.reading.draft import Draft

Range = tuple[float, float]
_ANY, _NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)


class Signs:
    def __init__(self, draft: Draft, assigned: Iterable[tuple[str, Expression]]) -> None:
        """`assigned` is what events may set each name to."""
        self._ranges: dict[str, Range] = dict.fromkeys([*draft.initial, TIME], _NOT_NEGATIVE)
        self._ranges[SYSTEM_SIZE] = (1.0, 1.0)
        formulas = draft.parameters | draft.rules
        formulas |= {held: Name(name) for name, held in draft.held.items()}
        later = defaultdict(list)
        for name, value in assigned:
            later[name].append(value)
        for name in dependency_order(formulas, lambda _: ()):
            lows, highs = zip(*map(self._range, [formulas[name], *later[name]]), strict=True)
            self._ranges[name] = min(lows), max(highs)

    def of(self, expression: Expression) -> int:
        """1 if it is never negative, -1 if it is never positive, and otherwise 0."""
        low, high = self._range(expression)
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def parts(self, rate: Expression) -> tuple[Expression | None, Expression | None]:
        """A gain and a loss whose difference is the rate. None stands for nothing."""
        gains: list[Expression] = []
        losses: list[Expression] = []
        for is_added, term in _terms(rate):
            forward, backward = (gains, losses) if is_added else (losses, gains)
            if (sign := self.of(term)) > 0:
                forward.append(term)
            elif sign < 0:
                backward.append(-term)
            else:  # at a tie, max takes its first argument's slope, so only one of these has any
                forward.append(call("maximum", term, 0))
                backward.append(call("maximum", 0, -term))
        return total(gains) if gains else None, total(losses) if losses else None

    def _range(self, expression: Expression) -> Range:
        return fold([expression], self._visit)[0]

    def _visit(self, node: Expression, inner: Sequence[Range]) -> Range:
        if isinstance(node, Name):
            return self._ranges.get(node.name, _NOT_NEGATIVE)  # as most things are
        if isinstance(node, Number):
            return _NOT_NEGATIVE if math.isnan(node.value) else (node.value, node.value)
        assert isinstance(node, Call)
        with np.errstate(all="ignore"):
            low, high = _combined(node.operation, inner)
        return (low, high) if low <= high else _ANY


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
            return _NOT_NEGATIVE
        case "absolute":
            return _NOT_NEGATIVE
        case "sin" | "cos":
            return -1.0, 1.0
        case "where":
            return min(lows[1:]), max(highs[1:])
    return (0.0, 1.0) if operation in TRUTH_VALUED else _ANY


def _terms(expression: Expression) -> Iterator[tuple[bool, Expression]]:
    """The terms of a sum, and whether each is added."""
    pending = [(True, expression)]
    while pending:
        is_added, node = pending.pop()
        if isinstance(node, Call) and node.operation == "add":
            pending += [(is_added, term) for term in reversed(node.arguments)]
        elif isinstance(node, Call) and node.operation == "negate":
            pending.append((not is_added, node.arguments[0]))
        else:
            yield is_added, node
