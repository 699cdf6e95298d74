"""Vectors, matrices and series from CSV files. Labels are matched to groups by name."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from stochepi.errors import InputError, unknown
from stochepi.expressions.values import Array
from stochepi.formats.tables.cells import (
    Cell,
    Row,
    comparable,
    find_delimiter,
    split_rows,
    to_numbers,
)
from stochepi.formats.tables.layout import cell_at, header_and_body
from stochepi.formats.text import possible_texts
from stochepi.model.groups import Group

T = TypeVar("T")

_TIME_TITLES = ("t", "time", "times", "day", "days", "week", "month", "year")


@dataclass(frozen=True)
class TableFile:
    """A file, and the keys beside it that say how to read it."""

    file: str
    transpose: bool
    column: str | None
    decimal: Literal[".", ","] | None


class CsvReader:
    """For one scenario's files. The first to label a numbered group fixes that group's order."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._learned: dict[Group, list[str]] = {}

    def array(self, table: TableFile, name: str, axes: Sequence[Group]) -> Array:
        if len(axes) > 2:
            raise InputError(
                "a file holds a vector or a matrix", "Give this array in the scenario."
            )
        if len(axes) == 1:
            return self._read(
                table, lambda rows, sep: self._vector(rows, sep, table, name, axes[0])
            )
        down, across = axes[::-1] if table.transpose else axes
        matrix = self._read(table, lambda rows, sep: self._matrix(rows, sep, table, down, across))
        return matrix.T if table.transpose else matrix

    def series(self, table: TableFile, name: str, group: Group | None) -> tuple[Array, Array]:
        """The times, and a column of values for each member of the group, or one for all."""

        def read(rows: list[Row], delimiter: str | None) -> tuple[Array, Array]:
            header, body = header_and_body(rows, None, _TIME_TITLES)
            width = max(map(len, body))
            if width < 2:
                raise body[0][0].error("a series has a time and a value", "Add the other column.")
            if group and width == len(group) + 1 and not table.column:
                columns = [
                    1 + k for k in self._order(header[1:] if len(header) == width else [], group)
                ]
            else:
                columns = [_value_column(header, width, table.column or name, table)]
            cells = [cell_at(row, column) for row in body for column in (0, *columns)]
            numbers = np.reshape(to_numbers(cells, table.decimal, delimiter), (len(body), -1))
            for row, (earlier, later) in zip(
                body[1:], itertools.pairwise(numbers[:, 0]), strict=True
            ):
                if later <= earlier:
                    raise row[0].error(f"{later:g} follows {earlier:g}", "Sort the rows by time.")
            _check_values(
                [c for c in cells if c.column != body[0][0].column], numbers[:, 1:].ravel()
            )
            return numbers[:, 0], numbers[:, 1:]

        return self._read(table, read)

    def _read(self, table: TableFile, interpret: Callable[[list[Row], str | None], T]) -> T:
        """A code page can only garble labels, so the one under which they match is right."""
        path, failures = self.folder / table.file, []
        for text in possible_texts(path):
            delimiter = find_delimiter(text)
            # In a single column, a comma or a space may be part of the numbers.
            for tried in (delimiter, None) if delimiter in (",", " ") else (delimiter,):
                try:
                    return interpret(split_rows(text, tried), tried)
                except _AmbiguousError as error:
                    raise InputError(f"{table.file}, {error.cause}", error.remedy) from None
                except InputError as error:
                    failures.append(error)
        first = failures[-1] if "thousands" in failures[-1].cause else failures[0]
        raise InputError(f"{table.file}, {first.cause}", first.remedy)

    def _vector(
        self, rows: list[Row], delimiter: str | None, table: TableFile, name: str, group: Group
    ) -> Array:
        header, body = header_and_body(rows, group)
        if len(group) > 1 and len(body) == 1 and len(body[0]) >= len(group):  # laid out in a row
            labels, cells = header[-len(group) :], body[0][not body[0][0].is_number :]
            labels = labels if len(labels) == len(group) else []
            _check_count(cells, group, "values")
        else:
            if len(body) == len(group) + 1 and not body[0][0].text:  # a header of column numbers
                header, body = body[0], body[1:]
            _check_count([row[0] for row in body], group, "rows")
            width = max(map(len, body))
            labels = [row[0] for row in body] if width > 1 else []
            column = _value_column(header, width, table.column or name, table) if labels else 0
            cells = [cell_at(row, column) for row in body]
            if labels and len(header) < 2 and delimiter in (",", " "):
                _refuse_if_one_number(labels, cells, table)
        order = self._order(labels, group, is_titled=len(header) > 1)
        values = np.array(to_numbers(cells, table.decimal, delimiter))
        _check_values(cells, values)
        return values[order]

    def _matrix(
        self, rows: list[Row], delimiter: str | None, table: TableFile, down: Group, across: Group
    ) -> Array:
        header, body = header_and_body(rows, down)
        if len(body) == len(down) + 1 and _could_be_labels(body[0][-len(across) :], across):
            header, body = body[0], body[1:]
        _check_count([row[0] for row in body], down, "rows")
        width = max(map(len, body))
        first_cells = [row[0] for row in body]
        labelled = not any(cell.is_number for cell in first_cells) or (
            width > len(across) and (len(header) == width or _could_be_labels(first_cells, down))
        )
        widest = next(row for row in body if len(row) == width)
        _check_count(widest[labelled:], across, "columns of numbers")
        cells = [cell_at(row, labelled + k) for row in body for k in range(len(across))]
        titles = [cell for cell in header if cell.text][-len(across) :]
        has_titles = len(titles) == len(across) and (len(across) > 1 or len(header) > 1)
        row_order = self._order(first_cells if labelled else [], down, is_titled=bool(header))
        column_order = self._order(titles if has_titles else [], across, is_titled=True)
        if down is across and not (labelled and has_titles):  # one set of labels serves both ways
            row_order = column_order = row_order if labelled else column_order
        values = np.array(to_numbers(cells, table.decimal, delimiter))
        _check_values(cells, values)
        return values.reshape(len(down), len(across))[np.ix_(row_order, column_order)]

    def _order(self, cells: Sequence[Cell], group: Group, *, is_titled: bool = True) -> list[int]:
        """Where in the file each member of the group stands."""
        found, wanted = comparable(cell.text for cell in cells), comparable(group.labels)
        if sorted(found) != sorted(wanted):
            if not cells:
                return list(range(len(group)))
            if (serial := _serial_numbers(found)) is not None and (
                group.is_numbered or (serial == sorted(serial) and not wanted[0].isdecimal())
            ):
                return list(np.argsort(serial))
            if group.is_numbered and (is_titled or not cells[0].is_number):
                wanted = self._learned.get(group) or found
        for index, (cell, label) in enumerate(zip(cells, found, strict=True)):
            if label not in wanted:
                choices = wanted if group.is_numbered else group.labels
                mistake = unknown(f"{group.name} label", cell.text, choices)
                raise cell.error(mistake.cause, mistake.remedy)
            if label in found[:index]:
                raise cell.error(f"{cell.text!r} is given twice", "Give each label once.")
        if wanted is found:
            self._learned[group] = found
        return [found.index(label) for label in wanted]


class _AmbiguousError(InputError):
    """No other way of reading the file may be tried in its place."""


def _value_column(header: Row, width: int, wanted: str, table: TableFile) -> int:
    titles = comparable(cell.text for cell in header)
    if (title := comparable([wanted])[0]) in titles[len(titles) == width :]:
        return titles.index(title) + max(width - len(titles), 0)
    if table.column:
        raise unknown("column", table.column, [cell.text for cell in header])
    if width > 2:
        raise InputError(f"it has {width - 1} columns of values", 'Pick one with column = "title".')
    return 1


def _refuse_if_one_number(labels: Sequence[Cell], cells: Sequence[Cell], table: TableFile) -> None:
    """The lines 1,5 and 2,5 may be two numbered rows with the value 5, or 1.5 and 2.5."""
    if not all(cell.text.isdecimal() for cell in (*labels, *cells)):
        return
    is_serial = _serial_numbers([label.text for label in labels]) is not None
    if table.decimal == "," or any(re.match(r"0\d", cell.text) for cell in cells):
        raise labels[0].error("the rows are single numbers", "Check the file's layout.")
    if is_serial and not table.decimal and len(cells) < 5 and all(len(c.text) <= 3 for c in cells):
        raise _AmbiguousError(
            f"row {labels[0].row}: this could be a row number and a value, or one number",
            'Add a header row, or add decimal = "." or decimal = "," beside `file`.',
        )


def _serial_numbers(labels: Sequence[str]) -> list[int] | None:
    """For labels that only number the rows or columns, from 0 or 1, as pandas and R write them."""
    matches = [re.fullmatch(r"(?:v|x|column ?|col)?(\d+)", label) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    counts = (list(range(first, first + len(labels))) for first in (0, 1))
    return numbers if sorted(numbers) in counts else None


def _could_be_labels(cells: Sequence[Cell], group: Group) -> bool:
    found = comparable(cell.text for cell in cells)
    return sorted(found) == sorted(comparable(group.labels)) or _serial_numbers(found) is not None


def _check_count(cells: Sequence[Cell], group: Group, what: str) -> None:
    if len(cells) != len(group):
        raise cells[min(len(group), len(cells) - 1)].error(
            f"there are {len(cells)} {what}, but {group.name} has {len(group)} members",
            "Give one for each member, and no totals.",
        )


def _check_values(cells: Sequence[Cell], values: Array) -> None:
    for index in np.flatnonzero(~((values >= 0) & (values < math.inf))).tolist():
        cause = "is negative" if values[index] < 0 else "is too large"
        raise cells[index].error(f"{cells[index].text} {cause}", "Correct it.")
