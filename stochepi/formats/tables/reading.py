"""One plan carried out: the values that a table holds if it is laid out in that way."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from stochepi.errors import InputError
from stochepi.expressions.values import Array
from stochepi.formats.tables.arranging import (
    Positions,
    arranged,
    check_cells,
    check_rising,
    summed,
    with_gaps_filled,
)
from stochepi.formats.tables.cells import Line, comparable, decimal_mark, numbers
from stochepi.formats.tables.labels import Learned, Match, count_error, match
from stochepi.formats.tables.plans import Plan
from stochepi.formats.tables.request import Request, is_time_title
from stochepi.formats.tables.times import is_written_as_numbers, read_times
from stochepi.model.groups import Group


@dataclass(frozen=True, eq=False)
class Reading:
    plan: Plan
    values: Array  # by time, for a series, and then by each axis
    times: Sequence[float] | Sequence[datetime] | None
    columns: Sequence[Line]  # of values
    matches: Sequence[Match]
    learned: Learned
    filled: int  # how many values `missing` has supplied
    converted_from: str | None


def carry_out(plan: Plan, request: Request, learned: Learned) -> Reading:
    table, learned = plan.table, dict(learned)
    matches = _match_columns(plan, request, learned)
    columns = _value_columns(plan, request)
    _refuse_passing_over(plan, columns, request)
    places = _places(plan, columns, matches, request, learned)
    ordered = [matches[k] for k in range(len(plan.axes))]

    time = table.titles(columns, _corner(plan)) if plan.time_across else plan.time
    numeric = [time] if time and is_written_as_numbers(time, request) else []
    times = read_times(time, ".", request) if time and not numeric else None
    mark = decimal_mark([*numeric, *columns], request.keys.decimal, table.delimiter)
    times = read_times(time, mark, request) if time and numeric else times
    cells = np.transpose([numbers(column, mark) for column in columns])
    check_cells(cells, columns, request)

    names: list[Sequence[Any]] = [each.names for each in ordered]
    moments = None
    if time and times:
        moments, slots = np.unique(np.array(times.values), return_inverse=True)
        places.insert(0, slots[None, :] if plan.time_across else slots[:, None])
        names.insert(0, list(dict(sorted(zip(slots, time.cells, strict=True))).values()))
    values = arranged(cells, places, names, plan, columns, request)
    if time and times and not times.may_be_shuffled:
        check_rising(time, times, places[1:] if plan.time else [])
    filled = int(np.isnan(values).sum())
    kept = None if moments is None else moments.tolist()
    values = summed(with_gaps_filled(values, kept, request), ordered, plan)
    converted = times.converted_from if times else None
    return Reading(plan, values, kept, columns, ordered, learned, filled, converted)


def _match_columns(plan: Plan, request: Request, learned: Learned) -> dict[int, Match]:
    """Columns about one group are matched together, so that all count from 0 or all from 1."""
    found = {}
    for k, group in enumerate(plan.axes):
        if plan.down[k]:
            lines = [c for c, g in zip(plan.down, plan.axes, strict=True) if c and g is group]
            is_named = bool(request.keys.labels) or len(plan.axes) > 2
            found[k] = match(
                lines, group, learned, sums=bool(request.keys.aggregate), may_be_serial=is_named
            )
    return found


def _value_columns(plan: Plan, request: Request) -> list[Line]:
    table, keys = plan.table, request.keys
    if plan.time_across:
        return list(plan.time_across)
    if keys.columns:
        if plan.across is None and keys.columns[1:]:
            raise InputError("one column of values is wanted", "Give one title as `column`.")
        return list(map(table.column, keys.columns))
    taken = {*plan.down, plan.time, plan.row_numbers, *table.filters}
    free = [column for column in table.columns if column not in taken]
    is_wide = plan.across is not None
    for name in filter(None, () if is_wide else (request.member, request.name)):
        if len(named := table.titled(name, free)) == 1:
            return named
    found = [c for c in free if c.has_numbers or (is_wide and request.is_label(c.title))]
    spare = [c for c in found if c is table.index or (plan.time and is_time_title(c.title))]
    if not table.header and any(plan.down) and not is_wide:
        spare += [c for c in found[:1] if c is table.columns[0] and c.is_row_numbers]
    found = [column for column in found if column not in spare] or free[-1:]
    if not found or found[0] is table.index:
        raise InputError("no column is left for the values", "Add one.")
    if found[1:] and not is_wide:
        raise InputError(
            f"it has {len(found)} columns of values",
            f'Pick one with column = "title" beside `file`, as in column = {found[-1].as_key}.',
        )
    return found


def _refuse_passing_over(plan: Plan, columns: Sequence[Line], request: Request) -> None:
    """Values may go by position, or serve all members, only if nothing seems to say whose."""
    table, keys = plan.table, request.keys
    used = {*plan.down, *columns, plan.time, plan.row_numbers, *table.filters}
    others = [column for column in table.columns if column not in used]
    is_shared = len(plan.axes) < len(request.axes)
    if is_shared or plan.by_position is not None:
        for column in others if keys.labels is None else ():
            is_varied = len(column.distinct) > 1 or len(table) == 1
            is_names = not column.has_numbers and len({"", *column.distinct}) > len(table)
            could_name_rows = is_varied and (column.place < columns[0].place or is_names)
            if any(map(request.is_label, column.distinct)) or (could_name_rows and not is_shared):
                raise InputError(
                    f"{column.name} may say whose each value is",
                    f"Add labels = {column.as_key} if so, and otherwise labels = [].",
                )
    if is_shared and not keys.columns:
        own = comparable(request.member or "")
        for column in (c for c in table.columns if request.is_label(c.title)):
            if comparable(columns[0].title) != own:
                raise InputError(
                    f"{column.name} is one member's",
                    f"To give it to all, add column = {column.as_key}.",
                )
    if plan.across is not None and plan.is_series and table.titled(request.name, columns):
        raise InputError(f"the column {request.name!r} is no member's", "Add `column`.")


def _places(
    plan: Plan,
    columns: Sequence[Line],
    matches: dict[int, Match],
    request: Request,
    learned: Learned,
) -> list[Positions]:
    """For each axis, where each row or each column belongs. `matches` is completed."""
    table, places = plan.table, {}
    for k, column in enumerate(plan.down):
        if column:
            places[k] = np.array([matches[k].slots[cell] for cell in column.cells])[:, None]
    if plan.by_position is not None:
        k = plan.by_position
        group = plan.axes[k]
        if len(table) != len(group):
            raise count_error(table.columns[0], len(table), group, "rows")
        if plan.row_numbers and plan.row_numbers is not table.index and _has_numbers(group):
            raise InputError(f"{plan.row_numbers.name} has other labels", "Add labels = [].")
        matches[k], places[k] = Match("position", {}, group.labels), np.arange(len(group))[:, None]
    if plan.across is not None:
        k = plan.across
        group, titles = plan.axes[k], table.titles(columns)
        if table.header:
            is_serial = not _has_numbers(group) or not titles.is_numeric or bool(table.index)
            sums = bool(request.keys.aggregate)
            matches[k] = match([titles], group, learned, sums=sums, may_be_serial=is_serial)
            places[k] = np.array([matches[k].slots[title] for title in titles.cells])[None, :]
        elif len(columns) == len(group):
            matches[k] = Match("position", {}, group.labels)
            places[k] = np.arange(len(group))[None, :]
        else:
            first_row = Line("", titles.cells, columns[0].row(0), titles.columns)
            raise count_error(first_row, len(columns), group, "columns of numbers")
    if len(plan.axes) == 2 and plan.axes[0] is plan.axes[1] and plan.across is not None:
        # In a square matrix, labels along one side serve the other too.
        for own, other in ((0, 1), (1, 0)):
            if matches[own].by in ("position", "number") and matches[other].by == "label":
                if places[own].size != places[other].size:
                    raise InputError("the matrix is not square", "Label its rows and its columns.")
                places[own] = places[other].ravel()[places[own]]
                matches[own] = Match("position", {}, matches[other].names)
    return [places[k] for k in range(len(plan.axes))]


def _has_numbers(group: Group) -> bool:
    """Whether its labels could be mistaken for row numbers."""
    return not group.is_numbered and all(label.isdecimal() for label in group.labels)


def _corner(plan: Plan) -> str:
    """The title that says what the times in the header are."""
    title = plan.table.columns[0].title
    return title if is_time_title(title) else ""
