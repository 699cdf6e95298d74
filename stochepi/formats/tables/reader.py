"""The tables of one scenario, from whatever source, with errors that name it."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stochepi.errors import InputError, StochepiWarning
from stochepi.expressions.values import Array
from stochepi.files import resolved
from stochepi.formats.tables.account import account
from stochepi.formats.tables.cells import UndecidedError, decimal_mark, numbers
from stochepi.formats.tables.choice import the_reading
from stochepi.formats.tables.labels import Learned
from stochepi.formats.tables.members import members
from stochepi.formats.tables.reading import Reading
from stochepi.formats.tables.request import Request, title_words
from stochepi.formats.tables.sources.grids import Grid, read_grids
from stochepi.formats.tables.sources.layout import Layout, no_numbers
from stochepi.formats.tables.sources.objects import object_table
from stochepi.formats.tables.table import Table

T = TypeVar("T")


@dataclass(frozen=True)
class Values:
    array: Array  # by time, for a series, and then by each axis unless all members share it
    times: Sequence[float] | Sequence[datetime] | None
    account: str  # what was read, for the user to check


class TableReader:
    """For one scenario. The first table to label a numbered group fixes that group's order.

    A source is a path, or a pandas or xarray object. Without a `folder`, no file may be read.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._learned: Learned = {}
        self._grids: dict[tuple[Path, str | int | None], list[Grid]] = {}

    def values(self, source: Any, request: Request) -> Values:
        def interpret(grid: Grid | None, tables: list[Table]) -> Values:
            if grid and not Layout(grid, request).has_numbers:
                raise no_numbers()
            reading = the_reading(grid, tables, request, self._learned)
            if grid and grid.has_broken_formulas and reading.filled:
                raise InputError(
                    "a formula in it has an error or no stored value, and could pass for a blank",
                    "Open it in a spreadsheet, mend any errors, and save it.",
                )
            self._learned = reading.learned
            _warn_of_assumptions(reading, request, _name(source))
            said = account(reading, request, _name(source, grid))
            return Values(reading.values, reading.times, said)

        return self._read(source, request, interpret)

    def column(self, source: Any, request: Request) -> Values:
        """Every row's value in one column."""

        def interpret(grid: Grid | None, tables: list[Table]) -> Values:
            if not tables or (grid and not Layout(grid, request).has_numbers):
                raise no_numbers()
            keys = request.keys
            table = tables[0].where(keys.where, keys.date_format)
            is_alone = len(table.columns) == 1 and not table.header
            column = table.column(
                keys.columns[0] if keys.columns else 1 if is_alone else request.name
            )
            for weights in (c for title in ("weight", "weights") for c in table.titled(title)):
                if len(weights.distinct) > 1 and weights is not column:
                    raise InputError(
                        "its rows have weights", "Resample them, so that all count alike."
                    )
            values = numbers(column, decimal_mark([column], keys.decimal, table.delimiter))
            for index in np.flatnonzero(np.isnan(values)).tolist():
                raise column.error(index, "the value is missing", "Give it, or remove the row.")
            ends = f"{values.min():.6g} to {values.max():.6g}"
            said = f"{_name(source, grid)}: {len(values):,} draws from {column.name}, {ends}."
            return Values(values, None, said)

        return self._read(source, request, interpret)

    def members(self, source: Any, request: Request) -> tuple[list[str], str]:
        """The labels of a group, and where they were found."""

        def interpret(grid: Grid | None, tables: list[Table]) -> tuple[list[str], str]:
            labels, place = members(tables, request)
            if grid and not grid.is_encoding_known and not "".join(labels).isascii():
                raise UndecidedError(
                    "it is not Unicode, so its accented labels could be misread",
                    "Save the file with the encoding UTF-8.",
                )
            ends = ", ".join(labels if len(labels) < 7 else [*labels[:3], "...", labels[-1]])
            return labels, f"{_name(source, grid)}: {len(labels)} labels from {place}: {ends}."

        return self._read(source, request, interpret)

    def _read(
        self, source: Any, request: Request, interpret: Callable[[Grid | None, list[Table]], T]
    ) -> T:
        """A code page can only garble labels, so the one under which they match is right."""
        failures: list[tuple[InputError, list[Table]]] = []
        tables: list[Table] = []
        try:
            for grid, tables in self._tables(source, request):
                try:
                    return interpret(grid, tables)
                except UndecidedError:
                    raise
                except InputError as error:
                    failures.append((error, tables))
        except InputError as error:
            if error.key or error.cause.startswith("cannot read"):
                raise
            failures = [(error, tables)]
        failure, tables = failures[0]
        titled = [table for table in tables if table.header and not table.is_header_doubtful]
        listing = [table.listing for table in [*titled, *tables][:1]]
        if not isinstance(source, str) and "label" in failure.cause:
            listing.append("To take its values in their order instead, pass .to_numpy().")
        remedy = " ".join([failure.remedy, *listing])
        raise InputError(f"{_name(source)}, {failure.cause}", remedy, key=failure.key)

    def _tables(self, source: Any, request: Request) -> Iterator[tuple[Grid | None, list[Table]]]:
        if not isinstance(source, str):
            yield None, [object_table(source, request)]
            return
        if self._folder is None:
            raise InputError(
                "cannot read a file for a stored scenario, which must hold its own values",
                "The archive has been altered: run the scenario's own file again.",
            )
        key = resolved(source, self._folder), request.keys.sheet
        if key not in self._grids:
            self._grids[key] = list(read_grids(*key))
        for grid in self._grids[key]:
            try:
                yield grid, list(Layout(grid, request).tables())
            except InputError:
                if not grid.unsplit:
                    raise
                yield grid.unsplit, list(Layout(grid.unsplit, request).tables())


def _warn_of_assumptions(reading: Reading, request: Request, name: str) -> None:
    plan, messages = reading.plan, []
    time = plan.time if request.keys.time is None else None
    if time and time is plan.table.index and time.is_row_numbers:
        messages.append(
            f"{name}: the times of {request.name} are taken from the untitled first column, which "
            f"may only number the rows. If they are times, add time = {time.as_key}."
        )
    sums = [g for g, each in zip(plan.axes, reading.matches, strict=True) if each.by == "sum"]
    if len(set(sums)) < len(sums):
        messages.append(
            f"{name}: {request.name} is summed over its rows and its columns. That is right for "
            "counts, but contacts per person must be averaged over the rows, by population."
        )
    rows = plan.down[0] if plan.across == 1 and plan.axes[0] is plan.axes[1] else None
    if rows and not request.keys.labels and {"to", "destination"} & {*title_words(rows.title)}:
        messages.append(
            f"{name}: the rows are taken as the first index of {request.name}, though they are "
            f"titled {rows.title!r}. Add transpose = true, or confirm with labels = {rows.as_key}."
        )
    for message in messages:
        warnings.warn(message, StochepiWarning, stacklevel=2)


def _name(source: Any, grid: Grid | None = None) -> str:
    name = source if isinstance(source, str) else f"the {type(source).__name__}"
    return f"{name}, sheet {grid.sheet!r}" if grid and grid.sheet else name
