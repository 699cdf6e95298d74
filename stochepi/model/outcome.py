"""One number that sums up a run, such as the highest count or the time above a limit."""

from dataclasses import dataclass
from typing import Literal

from stochepi.expressions.tree import Expression

Kind = Literal["max", "min", "final", "ever", "first", "duration", "spells"]
OF_A_CONDITION: tuple[Kind, ...] = ("ever", "first", "duration", "spells")


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    kind: Kind
    formula: Expression
    at_least: float = 0.0  # the length of a spell that counts

    @property
    def is_of_a_condition(self) -> bool:
        return self.kind in OF_A_CONDITION

    @property
    def shortest_spell(self) -> float:
        """A spell between two timed events must not fall short by rounding."""
        return self.at_least * (1 - 1e-9)
