"""One transition: who leaves, who arrives, and how often."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from stochepi.errors import InputError, unknown
from stochepi.model.expression import Expression
from stochepi.model.naming import canonical, checked_name
from stochepi.model.parser import parse_expression

_TERM = re.compile(r"(?:([1-9][0-9]{0,8})\s*\*?\s*)?(\D.*)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Transition:
    name: str
    sources: Mapping[str, int]
    targets: Mapping[str, int]
    rate: Expression

    @property
    def change(self) -> dict[str, int]:
        """The net change of each compartment that changes."""
        net = Counter(self.targets)
        net.subtract(self.sources)
        return {compartment: amount for compartment, amount in net.items() if amount}


def parse_transition(name: str, text: str, compartments: Collection[str]) -> Transition:
    """Read `from -> to : rate`."""
    arrow, colon, rate = canonical(text).replace("\N{RIGHTWARDS ARROW}", "->").partition(":")
    sides = arrow.split("->")
    if "<->" in arrow or len(sides) > 2:
        raise InputError("a transition has one arrow, one way", "Write one for each step.")
    if len(sides) < 2 or not colon or not rate.strip():
        missing = "arrow" if len(sides) < 2 else "rate"
        raise InputError(
            f"the {missing} is missing", 'Write "from -> to : rate", as in "I -> R : gamma * I".'
        )
    sources, targets = (_parse_side(side, compartments) for side in sides)
    if not sources and not targets:
        raise InputError("both sides of the arrow are empty", "Name a compartment on one of them.")
    return Transition(name, sources, targets, parse_expression(rate))


def _parse_side(side: str, compartments: Collection[str]) -> dict[str, int]:
    amounts: Counter[str] = Counter()
    for term in map(str.strip, side.split("+") if side.strip() else []):
        match = _TERM.fullmatch(term)
        if not match or match[2].startswith("."):
            raise InputError(
                f"{side.strip()!r} is not a sum of compartments",
                'Write whole multiples, as in "S + 2 I", or leave the side empty.',
                culprit=side.strip(),
            )
        if (compartment := checked_name(match[2])) not in compartments:
            raise unknown("compartment", compartment, compartments)
        amounts[compartment] += int(match[1] or 1)
    return dict(amounts)
