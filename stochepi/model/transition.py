"""One transition: who leaves, who arrives, and how often."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from stochepi.errors import InputError
from stochepi.expressions.naming import canonical, checked_name
from stochepi.expressions.parser import QUOTED, parse_expression
from stochepi.expressions.tree import Expression
from stochepi.model.expansion.indexing import Reference, as_reference
from stochepi.model.groups import base_name

_TERM = re.compile(r"(?:([1-9][0-9]{0,8})\s*\*?\s*)?([^\d.].*)", re.DOTALL)
_BRACKETS = re.compile(rf"\[(?:{QUOTED}|[^\]'])*\]")

Side = list[tuple[int, Reference]]


@dataclass(frozen=True, eq=False)
class Transition:
    name: str  # those that stages have split share theirs
    sources: Mapping[str, int]
    targets: Mapping[str, int]
    rate: Expression

    @property
    def change(self) -> dict[str, int]:
        """The net change of each compartment that changes."""
        net = Counter(self.targets)
        net.subtract(self.sources)
        return {compartment: amount for compartment, amount in net.items() if amount}


def parse_arrow(text: str) -> tuple[Side, Side, Expression]:
    """Read `from -> to : rate`."""
    text = canonical(text).replace("\N{RIGHTWARDS ARROW}", "->")
    arrow, *rate = _split(text, ":", most=1)
    sides = _split(arrow, "->")
    if sides[0].endswith("<") or len(sides) > 2:
        raise InputError("a transition has one arrow, one way", "Write one for each step.")
    if len(sides) < 2 or not "".join(rate).strip():
        missing = "arrow" if len(sides) < 2 else "rate"
        raise InputError(
            f"the {missing} is missing", 'Write "from -> to : rate", as in "I -> R : gamma * I".'
        )
    sources, targets = map(_parse_side, sides)
    if not sources and not targets:
        raise InputError("both sides of the arrow are empty", "Name a compartment on one of them.")
    return sources, targets, parse_expression(rate[0])


def parse_reference(text: str) -> Reference:
    """Read a name that is being defined or changed, such as `N` or `S[a, north]`."""
    name = checked_name(base_name(text))
    reference = as_reference(parse_expression(text))
    if reference is None:
        raise InputError(f"{text!r} is more than a name with indices", f"Write {name}[...].")
    return reference


def _parse_side(side: str) -> Side:
    terms = []
    for term in _split(side, "+") if side.strip() else []:
        if not (match := _TERM.fullmatch(term.strip())):
            raise InputError(
                f"{side.strip()!r} is not a sum of compartments",
                'Write whole multiples, as in "S + 2 I", or leave the side empty.',
                culprit=side.strip(),
            )
        terms.append((int(match[1] or 1), parse_reference(match[2])))
    return terms


def _split(text: str, mark: str, most: int = -1) -> list[str]:
    """Where the mark stands outside brackets, since a label may hold any character."""
    masked = _BRACKETS.sub(lambda match: "_" * len(match[0]), text)
    parts, start = [], 0
    for part in masked.split(mark, most):
        parts.append(text[start : start + len(part)])
        start += len(part) + len(mark)
    return parts
