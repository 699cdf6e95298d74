"""What is wanted of a table: the user's keys, and what the scenario needs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from stochepi.formats.calendar import Calendar
from stochepi.formats.tables.cells import comparable
from stochepi.model.groups import Group

ColumnKey = str | int

_UNIT = "(?:hour|day|week|month|year)s?"
_TIME_TITLE = re.compile(
    r"t|times?|date|date ?time|timestamp|year ?week|wk"
    rf"|(?:(?:elapsed|time|t|epi|iso) ?)?(?:in )?{_UNIT}"
    r"(?: (?:no|number|index|since .*))?"
)


@dataclass(frozen=True)
class Keys:
    """Those beside `file`."""

    column: ColumnKey | Sequence[ColumnKey] | None = None
    time: ColumnKey | None = None
    labels: Sequence[ColumnKey] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    missing: float | Literal["skip"] | None = None
    aggregate: Literal["sum"] | None = None
    transpose: bool = False
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | int | None = None
    interpolation: Literal["step", "linear"] | None = None

    @property
    def columns(self) -> list[ColumnKey]:
        if self.column is None or isinstance(self.column, str | int):
            return [] if self.column is None else [self.column]
        return list(self.column)


@dataclass(frozen=True)
class Request:
    name: str
    keys: Keys
    axes: Sequence[Group] = ()
    over_time: Literal["yes", "no", "if the table is"] = "no"
    member: str | None = None  # the only one that a series for these axes is wanted for
    may_be_negative: bool = True
    calendar: Calendar = field(default_factory=Calendar)
    end: float | None = None  # of the run

    def is_label(self, cell: str) -> bool:
        """Numbers prove nothing, since a value may equal one."""
        return comparable(cell) in self._labels

    def is_title(self, cell: str) -> bool:
        return comparable(cell) in self._titles or is_time_title(cell)

    @cached_property
    def _labels(self) -> set[str]:
        labels = {comparable(label) for group in self.axes for label in group.labels}
        return {label for label in labels if not label.isdecimal()}

    @cached_property
    def _titles(self) -> set[str]:
        keys = self.keys
        named = [*keys.columns, keys.time, *(keys.labels or ()), *keys.where]
        named += [self.name, *(group.name for group in self.axes)]
        return {comparable(title) for title in named if title and isinstance(title, str)}


def title_words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def is_time_title(title: str) -> bool:
    return bool(_TIME_TITLE.fullmatch(" ".join(title_words(title))))
