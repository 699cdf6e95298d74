"""A CSV file as rows of cells, and cells as numbers, however a person or a spreadsheet saved it."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from stochepi.errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", " ")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT,
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Cell:
    text: str
    row: int  # as a spreadsheet counts, from 1
    column: int

    @property
    def is_number(self) -> bool:
        return any(pattern.fullmatch(self.text) for pattern in _NUMBER.values())

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"row {self.row}, column {self.column}: {cause}", remedy)


Row = list[Cell]


def find_delimiter(text: str) -> str | None:
    """The first of the usual ones that splits most lines with a digit. None for a single column."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]
    lines = [line.strip(" ") for line in text.split("\n") if re.search(r"\d", line)]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if not line.startswith("#")]
    for delimiter in _DELIMITERS:
        if 2 * sum(delimiter in line for line in unquoted) > len(unquoted) - 1 >= 0:
            if any(
                delimiter in line and not re.search(r"[^\W\d]{3} \w", line) for line in unquoted
            ):
                return delimiter
            if all(delimiter in line for line in unquoted[-2:]):
                return delimiter
    return None


def split_rows(text: str, delimiter: str | None) -> list[Row]:
    """Without comments, empty rows, empty columns at the left, and empty cells at a row's end."""
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    try:
        table = list(csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV ({error})", "Save it as CSV.") from None
    rows = []
    for number, fields in enumerate(table, 1):
        row = [Cell(_clean(field), number, column) for column, field in enumerate(fields, 1)]
        while row and not row[-1].text:
            row.pop()
        if row and not row[0].text.startswith(("#", "sep=")):
            rows.append(row)
    body = [row for row in rows if any(cell.is_number for cell in row)]
    margin = min((next(i for i, c in enumerate(row) if c.text) for row in body), default=0)
    return [row[margin:] or row for row in rows]


def to_numbers(cells: Sequence[Cell], decimal: str | None, delimiter: str | None) -> list[float]:
    """With one decimal mark throughout. If both would do, as for 1.234, the user must say."""
    for cell in cells:
        if not cell.is_number:
            cause = f"{cell.text!r:.40} is not a number" if cell.text else "the value is missing"
            raise cell.error(cause, "Give a plain number, with no unit or date.")
    marks = [decimal] if decimal else list(_NUMBER)
    readings = {
        mark: [
            float(re.sub(rf"[^-+\deE{mark}]", "", cell.text).replace(",", ".")) for cell in cells
        ]
        for mark in marks
        if all(_NUMBER[mark].fullmatch(cell.text) for cell in cells)
    }
    if not readings:
        odd = next(cell for cell in cells if not _NUMBER[marks[0]].fullmatch(cell.text))
        raise odd.error(
            f"{odd.text!r} has another decimal mark than the rest", "Use one throughout."
        )
    first, *others = readings.values()
    # Where commas separate the cells, a point is a decimal point.
    if others and first != others[0] and delimiter != ",":
        odd = next(cell for cell, a, b in zip(cells, first, others[0], strict=True) if a != b)
        raise odd.error(
            f"{odd.text!r} could have a decimal mark or a thousands separator",
            'Add decimal = "." or decimal = "," beside `file`.',
        )
    return first


def comparable(labels: Iterable[str]) -> list[str]:
    """Labels without what a spreadsheet may change: case, kinds of dash, and 3.0 for 3."""
    plain = (re.sub("[\u2010-\u2015]", "-", _clean(label)).casefold() for label in labels)
    return [re.sub(r"^(\d+)[.,]0+$", r"\1", label) for label in plain]


def _clean(field: str) -> str:
    field = unicodedata.normalize("NFKC", field).replace("\N{MINUS SIGN}", "-")
    return field.replace("\N{ZERO WIDTH SPACE}", "").strip()
