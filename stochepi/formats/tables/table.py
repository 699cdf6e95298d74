"""The labelled table that every source becomes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

from stochepi.errors import InputError, unknown
from stochepi.formats.dates import as_moment, looks_like_a_date, read_dates
from stochepi.formats.tables.cells import Line, as_cell, comparable

_INDEX_TITLE = re.compile(r"|unnamed: \d+|\.\.\.1|index|#")
_MOST_LISTED = 20


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Line]
    header: int | None  # its row
    delimiter: str | None = None
    notes: Sequence[int] = ()  # the rows that are titles, comments or footnotes
    is_header_doubtful: bool = False  # it could be a row of values, so a reading must confirm it
    needs_labelled_header: bool = False  # its titles may stand over the wrong columns
    filters: Sequence[Line] = ()  # columns that `where` has used

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    @cached_property
    def index(self) -> Line | None:
        """The first column, if it is the index that pandas and R write."""
        first = self.columns[0]
        if not self.columns[1:] or not first.is_numeric:
            return None
        is_untitled = self.header and _INDEX_TITLE.fullmatch(comparable(first.title))
        is_count = first.title.lower() in ("x", "id", "row", "no") and first.is_row_numbers
        return first if is_untitled or is_count else None

    @property
    def listing(self) -> str:
        if not self.header:
            count = len(self.columns)
            return f"It has no header, and {count} column{'s' * (count > 1)}."
        titles = [repr(c.title[:40]) if c.title else f"{c.place} (untitled)" for c in self.columns]
        more = f", and {len(titles) - _MOST_LISTED} more" if titles[_MOST_LISTED:] else ""
        return f"Its columns are {', '.join(titles[:_MOST_LISTED])}{more}."

    def titled(self, title: str, among: Sequence[Line] | None = None) -> list[Line]:
        """An exact title comes before one that differs in case or spaces."""
        columns = [c for c in (self.columns if among is None else among) if self.header]
        exact = [column for column in columns if column.title == title]
        return exact or [c for c in columns if comparable(c.title) == comparable(title)]

    def column(self, key: str | int) -> Line:
        """By its title, or by its place from 1."""
        found = [column for column in self.columns if column.place == key] or self.titled(str(key))
        if found[1:]:
            places = " or ".join(str(column.place) for column in found)
            raise InputError(f"several columns are titled {key!r}", f"Give its number: {places}.")
        if not found:
            error = unknown("column", str(key), [c.title for c in self.columns if c.title])
            if not self.header:
                error.remedy = "Add a header row, or give the column's number, from 1."
            raise error
        return found[0]

    def titles(self, columns: Sequence[Line], title: str = "") -> Line:
        places = [column.place for column in columns]
        return Line(title, [column.title for column in columns], self.header or 0, places)

    def where(self, wanted: Mapping[str, Any], date_format: str | None) -> Self:
        """The rows that have one of the wanted values in each of these columns."""
        kept: Sequence[int] = range(len(self))
        for key, values in wanted.items():
            column = self.column(key)
            cells = [column.cells[k] for k in kept]
            chosen = set()
            for value in values if isinstance(values, list) else [values]:
                chosen.update(_equal_cells(column, cells, value, date_format))
            kept = [k for k, cell in zip(kept, cells, strict=True) if cell in chosen]
        if not wanted:
            return self
        rows = [self.columns[0].row(k) for k in kept]
        columns = [replace(c, cells=[c.cells[k] for k in kept], rows=rows) for c in self.columns]
        places = {self.column(key).place for key in wanted}
        return replace(self, columns=columns, filters=[c for c in columns if c.place in places])


def _equal_cells(
    column: Line, cells: Sequence[str], value: Any, date_format: str | None
) -> list[str]:
    distinct, text = list(dict.fromkeys(cells)), as_cell(value)
    found = [text] if text in distinct else []
    found = found or [cell for cell in distinct if comparable(cell) == comparable(text)]
    if not found and (isinstance(value, date) or looks_like_a_date(text)):
        day = as_moment(value) if isinstance(value, date) else read_dates([text], 2000)[0]
        days = read_dates(column.distinct, day.year, date_format)
        found = [c for c, d in zip(column.distinct, days, strict=True) if d == day and c in cells]
    if not found:
        mistake = unknown("value", text, distinct)
        raise InputError(f"no row is left with {text!r} in {column.name}", mistake.remedy)
    return found
