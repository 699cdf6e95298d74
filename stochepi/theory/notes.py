"""What a result needs said about it, as a kind and its facts. `presentation.words` has the text."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

from stochepi.errors import NotApplicableError

T = TypeVar("T")


class Kind(Enum):
    def __call__(self, *facts: object) -> "Note":
        return Note(self, facts)


@dataclass(frozen=True)
class Note:
    kind: Kind
    facts: tuple[object, ...] = ()


class Caveat(Kind):
    OMITTED = auto()  # the quantity, and the reason
    IMPORTS_LEFT_OUT = auto()
    BACKGROUND_MOVES = auto()
    CARRIERS = auto()
    PATHOGENS = auto()
    FAR_FROM_REST = auto()
    HELD = auto()
    PUT_BACK = auto()
    LEFT_IN_PLACE = auto()
    TRIGGERS_LEFT_OUT = auto()
    HOSTS_DIE_OUT = auto()
    CONTINUUM = auto()
    PROPORTIONS = auto()
    TALLIES = auto()
    NO_SLOPE = auto()
    NO_EQUILIBRIUM = auto()
    NO_STABLE_EQUILIBRIUM = auto()
    TOO_MANY_SWITCHES = auto()
    TOO_MANY_FACES = auto()
    TOO_MANY_CHANGES = auto()
    WANDERING_TOTAL = auto()
    PEAK_AT_THE_END = auto()
    NO_INDICES_BY_GROUP = auto()
    ROUGH_INDICES = auto()
    NOBODY_INFECTED = auto()
    TRUNCATED = auto()
    CURVE_CUT_SHORT = auto()
    SIZES_CUT_SHORT = auto()
    BYSTANDERS = auto()
    PERIODIC = auto()
    SERIES_REPEATED = auto()
    NEARLY_PERIODIC = auto()
    PERIODIC_FROM = auto()
    CONDITIONS_LEFT_OUT = auto()
    AVERAGE_MISLEADS = auto()
    LIKELY_BUT_DOOMED = auto()
    OFF_THE_PATH = auto()
    DEEP_TROUGH = auto()


def attempt(quantity: str, compute: Callable[[], T], notes: list[Note]) -> T | None:
    """The result of `compute`, or None with a note on why `quantity` does not apply."""
    try:
        return compute()
    except NotApplicableError as reason:
        notes.append(Caveat.OMITTED(quantity, str(reason)))
        return None
