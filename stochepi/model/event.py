"""Interventions: events that change the state or the parameters, and parameter series."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from stochepi.expressions.tree import TIME, Expression, names

# In its last digits a function such as sin(t) may cross a level several times. A condition on t
# that lapses for less than this share of the time has not lapsed.
FLICKER = 1e-12
UNNUMBERED = -1  # the index of an event that the user did not write


@dataclass(frozen=True, eq=False)
class Move:
    """Each individual in `source` goes to `target`, or leaves, with this probability."""

    source: str
    target: str | None
    probability: Expression


@dataclass(frozen=True, eq=False)
class Event:
    """It has `times` or a `condition`. All its expressions see the values before it."""

    index: int
    times: tuple[Expression, ...]
    period: Expression | None
    condition: Expression | None
    once: bool
    assignments: Mapping[str, Expression]
    moves: tuple[Move, ...]  # those from one source are neighbours
    fire_at_start: bool = True  # if not, a condition that holds from the start must lapse first

    @property
    def label(self) -> str:
        return f"event {self.index + 1}"

    @property
    def values(self) -> list[Expression]:
        """What is worked out when it fires: the assignments, then the moves' probabilities."""
        return [*self.assignments.values(), *(move.probability for move in self.moves)]

    @property
    def waits_for_a_time(self) -> bool:
        return self.condition is not None and TIME in names(self.condition)

    @property
    def changed(self) -> set[str]:
        ends = {name for move in self.moves for name in (move.source, move.target) if name}
        return ends.union(self.assignments)

    @property
    def used(self) -> list[str]:
        return names(*self.values, *self.times, *filter(None, (self.period, self.condition)))

    def rewritten(self, rewrite: Callable[[Expression], Expression]) -> "Event":
        return replace(
            self,
            condition=self.condition and rewrite(self.condition),
            assignments={name: rewrite(value) for name, value in self.assignments.items()},
            moves=tuple(replace(m, probability=rewrite(m.probability)) for m in self.moves),
        )


@dataclass(frozen=True, eq=False)
class Series:
    """A parameter given at some times. Before the first and after the last it stays level."""

    name: str
    times: Sequence[Expression]
    values: Sequence[Expression]
    linear: bool
    is_repeated: bool = False  # it was given for one period, and has been written out for all

    @property
    def variables(self) -> tuple[str, str, str]:
        """Its value is level + slope * (t - since). No user's name has a space."""
        return f"{self.name} level", f"{self.name} slope", f"{self.name} since"
