"""Groups, such as ages or patches, and the names of what is indexed by them."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from stochepi.errors import InputError, unknown
from stochepi.expressions.naming import canonical
from stochepi.expressions.parser import QUOTED


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    labels: tuple[str, ...]
    is_numbered: bool  # given as a count, so its labels are 0, 1, ...

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def positions(self) -> Mapping[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def spellings(self) -> tuple[str, ...]:
        return tuple(map(spelt, self.labels))

    def position(self, label: str) -> int:
        """Of a label or, where no label could be mistaken for one, of a position from 0."""
        if label in self.positions:
            return self.positions[label]
        if label.isdecimal() and not any(other.isdecimal() for other in self.labels):
            if int(label) < len(self):
                return int(label)
        elif not self.is_numbered:
            raise unknown(f"{self.name} label", label, self.labels)
        raise InputError(
            f"there is no {self.name} {label}",
            f"They are numbered from 0 to {len(self) - 1}.",
            culprit=label,
        )


@dataclass(frozen=True)
class Quantity:
    """A name with one value for each combination of its groups' labels: one, if it has none."""

    name: str
    axes: tuple[Group, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def places(self) -> Iterator[tuple[int, ...]]:
        return itertools.product(*map(range, self.shape))

    def element(self, place: Sequence[int]) -> str:
        """The flat name of one value, such as "S[child, north]"."""
        labels = ", ".join(axis.spellings[at] for axis, at in zip(self.axes, place, strict=True))
        return f"{self.name}[{labels}]" if self.axes else self.name

    @cached_property
    def elements(self) -> tuple[str, ...]:
        return tuple(map(self.element, self.places()))

    @cached_property
    def positions(self) -> Mapping[str, int]:
        return {element: position for position, element in enumerate(self.elements)}


def base_name(element: str) -> str:
    return element.partition("[")[0].strip()


def flat_key(text: str) -> str:
    """A user's spelling of an element, such as "S['70+',north]", as we spell it."""
    return _respelt(text, lambda part: spelt(unquoted(part)))


def scenario_key(text: str) -> str:
    """An element as a scenario must spell it, with quotes around all but plain words."""
    return _respelt(
        text,
        lambda p: (
            p if p.isidentifier() or (p.isdecimal() and p == str(int(p))) else _quoted(unquoted(p))
        ),
    )


def _respelt(text: str, spell: Callable[[str], str]) -> str:
    name, bracket, labels = canonical(text).removesuffix("]").partition("[")
    parts = re.findall(rf"(?:^|,)\s*({QUOTED}|[^,]*)", labels)
    return f"{name.strip()}[{', '.join(spell(p.strip()) for p in parts)}]" if bracket else name


def _quoted(label: str) -> str:
    return "'" + label.replace("'", "''") + "'"


def spelt(label: str) -> str:
    """As it stands in an element's name: in quotes if it could be taken for the punctuation."""
    return _quoted(label) if set(label) & set("[],'") else label


def unquoted(text: str) -> str:
    return text[1:-1].replace("''", "'") if re.fullmatch(QUOTED, text) else text
