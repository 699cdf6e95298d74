"""Cells, runs of them, and their numbers, however a person or a spreadsheet wrote them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from stochepi.errors import InputError
from stochepi.expressions.values import Array
from stochepi.formats.dates import as_moment, looks_like_a_date, shortest

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT,
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
DECORATED = re.compile(r"[<>~$€£]? ?[-+]?\d[\d.,]* ?[%*]?")
_SERIAL = re.compile(r"(?:v|x|\.\.\.|column ?|col)?(\d{1,9})")
NOT_AVAILABLE = frozenset({"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"})


class Typed(str):
    """The text of a cell that its source held as a number or a date, so that it has one reading."""

    __slots__ = ()


class UndecidedError(InputError):
    """The user must settle it: no other reading may be taken in its place."""


@dataclass(frozen=True, eq=False)
class Line:
    """A column of a table, or some titles of its header. Places count from 1."""

    title: str
    cells: Sequence[str]
    rows: Sequence[int] | int
    columns: Sequence[int] | int

    @property
    def place(self) -> int:
        return self.columns if isinstance(self.columns, int) else self.columns[0]

    @property
    def name(self) -> str:
        if not isinstance(self.columns, int):
            return "the header"
        return f"column {self.title!r:.40}" if self.title else f"column {self.columns}"

    @property
    def as_key(self) -> str:
        """As it would be written beside `file`."""
        is_plain = self.title and not set(self.title) & set('"\\\n')
        return f'"{self.title}"' if is_plain else str(self.place)

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def has_numbers(self) -> bool:
        """Even if they are written in a way that will be refused."""
        return any(is_number(cell) or DECORATED.fullmatch(cell) for cell in self.cells)

    @cached_property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.cells))

    @cached_property
    def has_dates(self) -> bool:
        sample = [cell for cell in self.cells[:100] if cell]
        return 2 * sum(not is_number(c) and looks_like_a_date(c) for c in sample) > len(sample)

    @cached_property
    def is_row_numbers(self) -> bool:
        return self.is_numeric and is_in_order(serial_numbers(self.cells))

    def row(self, index: int) -> int:
        return self.rows if isinstance(self.rows, int) else self.rows[index]

    def error(self, index: int, cause: str, remedy: str) -> InputError:
        column = self.columns if isinstance(self.columns, int) else self.columns[index]
        return InputError(f"row {self.row(index)}, column {column}: {cause}", remedy)


def is_number(text: str) -> bool:
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def is_missing(text: str) -> bool:
    return not text or text in NOT_AVAILABLE


def decimal_mark(lines: Sequence[Line], stated: str | None, delimiter: str | None) -> str:
    """The one that all their numbers share. If both would do, as for 1.234, the user must say."""
    written = [
        (line, [cell for cell in line.distinct if not (is_missing(cell) or type(cell) is Typed)])
        for line in lines
    ]
    marks = [
        mark
        for mark in ([stated] if stated else _NUMBER)
        if all(all(map(_NUMBER[mark].fullmatch, cells)) for _, cells in written)
    ]
    # Where commas separate the cells, a point is a decimal point.
    if len(marks) == 1 or (marks and delimiter == ","):
        return marks[0]
    cells = [(line, cell) for line, own in written for cell in own]
    for line, cell in cells:
        if not is_number(cell):
            remedy = "Give a plain number, with no unit or date."
            raise line.error(line.cells.index(cell), f"{cell!r:.40} is not a number", remedy)
    for line, cell in cells:
        if not marks and not _NUMBER[stated or "."].fullmatch(cell):
            cause = f"{cell!r} has another decimal mark than the rest"
            raise line.error(line.cells.index(cell), cause, "Use one throughout.")
        if marks and _number(cell, ".") != _number(cell, ","):
            raise line.error(
                line.cells.index(cell),
                f"{cell!r} could have a decimal mark or a thousands separator",
                'Add decimal = "." or decimal = "," beside `file`.',
            )
    return marks[0]


def numbers(line: Line, mark: str) -> Array:
    """NaN where a value is missing."""
    values = np.array([np.nan if is_missing(cell) else _number(cell, mark) for cell in line.cells])
    for index in np.flatnonzero(np.isinf(values)).tolist():
        raise line.error(index, f"{line.cells[index]} is too large", "Correct it.")
    return values


def serial_numbers(texts: Sequence[str]) -> list[int] | None:
    """For cells that only number the rows or columns, from 0 or 1, as pandas and R write them."""
    found = []
    for text in texts:
        if not (match := _SERIAL.fullmatch(comparable(text))):
            return None
        found.append(int(match[1]))
    counts = (list(range(first, first + len(texts))) for first in (0, 1))
    return found if sorted(found) in counts else None


def is_in_order(serial: list[int] | None) -> bool:
    return serial is not None and serial == sorted(serial)


def comparable(label: str) -> str:
    """Without what a spreadsheet may change: case, kinds of dash, and 3.0 or 03 for 3."""
    plain = re.sub("[\u2010-\u2015]", "-", clean(label)).casefold().replace("\u2019", "'")
    return re.sub(r"^0*(\d+)(?:[.,]0+)?$", r"\1", " ".join(plain.split()))


def clean(field: str) -> str:
    if field.isascii():
        return field if type(field) is Typed else field.strip()
    field = unicodedata.normalize("NFKC", field).replace("\N{MINUS SIGN}", "-")
    return field.replace("\N{ZERO WIDTH SPACE}", "").strip()


def as_cell(value: Any) -> str:
    """For a value from a workbook or from Python."""
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value)
    if isinstance(value, int | float):
        return "" if value != value else Typed(str(value).removesuffix(".0"))
    if isinstance(value, date):
        return Typed(shortest(as_moment(value)).isoformat())
    return str(value)


def _number(text: str, mark: str) -> float:
    if mark == "." or type(text) is Typed:
        try:
            return float(text)
        except ValueError:
            pass
    return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
