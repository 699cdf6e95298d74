"""Which way a formula points, going by the values that the file gives its parameters.

Other values could prove a verdict wrong. For an ODE's flow the engines then stop at the negative
rate. A reversible reaction would only lose its noise, so it keeps a backward flow to be checked.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from stochepi.expressions.naming import dependency_order
from stochepi.expressions.ranges import NOT_NEGATIVE, Range, hull, range_of
from stochepi.expressions.tree import (
    SYSTEM_SIZE,
    TIME,
    Call,
    Expression,
    Name,
    call,
    total,
)
from stochepi.formats.sbml.reading.draft import Draft


class Signs:
    def __init__(self, draft: Draft, assigned: Iterable[tuple[str, Expression]]) -> None:
        """`assigned` is what events may set each name to."""
        self._ranges: dict[str, Range] = dict.fromkeys([*draft.initial, TIME], NOT_NEGATIVE)
        self._ranges[SYSTEM_SIZE] = (1.0, 1.0)
        formulas = draft.parameters | draft.rules
        formulas |= {held: Name(name) for name, held in draft.held.items()}
        later = defaultdict(list)
        for name, value in assigned:
            later[name].append(value)
        for name in dependency_order(formulas, lambda _: ()):
            values = [formulas[name], *later[name]]
            self._ranges[name] = hull([range_of(value, self._ranges) for value in values])

    def of(self, expression: Expression) -> int:
        """1 if it is never negative, -1 if it is never positive, and otherwise 0."""
        low, high = range_of(expression, self._ranges)
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def is_never_negative(self, expression: Expression) -> bool:
        """Whatever values are given to its names, so long as none is negative."""
        return range_of(expression, {})[0] >= 0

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
