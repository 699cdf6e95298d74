"""The ways in which a table could be laid out.

Each index, and the time, runs down a column or across the header. Where nothing names the members,
one index may also run down the rows in the group's order.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stochepi.errors import InputError
from stochepi.formats.tables.bands import bands
from stochepi.formats.tables.cells import Line, comparable
from stochepi.formats.tables.labels import Learned, lookup
from stochepi.formats.tables.request import Request
from stochepi.formats.tables.table import Table
from stochepi.formats.tables.times import first_column_as_time, marked_time_columns, titles_as_times
from stochepi.model.groups import Group

_MOST_PLANS = 2000


@dataclass(frozen=True, eq=False)
class Plan:
    table: Table
    axes: Sequence[Group]  # none, for a series that all members share
    down: Sequence[Line | None]  # for each axis; None if it goes across, or by position
    across: int | None = None
    time: Line | None = None
    time_across: Sequence[Line] = ()
    row_numbers: Line | None = None

    @property
    def by_position(self) -> int | None:
        """The axis that runs down the rows with no labels."""
        return next((k for k, c in enumerate(self.down) if c is None and k != self.across), None)

    @property
    def is_series(self) -> bool:
        return self.time is not None or bool(self.time_across)

    @property
    def is_reversed(self) -> bool:
        """The first index is the first from the left, and the header comes last."""
        places = [
            float("inf") if k == self.across else column.place if column else 0
            for k, column in enumerate(self.down)
        ]
        return places != sorted(places)


def plans(table: Table, request: Request, learned: Learned) -> Iterator[Plan]:
    found = _all_plans(table, request, learned)
    yield from itertools.islice(found, _MOST_PLANS)
    if next(found, None):
        raise InputError("too many columns could hold the labels", "Name them with `labels`.")


def _all_plans(table: Table, request: Request, learned: Learned) -> Iterator[Plan]:
    keys, axes = request.keys, request.axes
    is_one_value = not axes and bool(keys.where) and len(table) == 1
    if request.over_time == "no" or (request.over_time != "yes" and (axes or is_one_value)):
        yield from _placed(Plan(table, axes, ()), request, learned)
    if request.over_time == "no":
        return
    is_sure = request.over_time == "yes" or not (axes or is_one_value)
    times = [column for column in marked_time_columns(table, request) if not keys.transpose]
    if table.header and keys.time is None and (titled := titles_as_times(table, request)):
        header = table.titles(titled)
        if (is_sure or is_one_value or header.has_dates) and not keys.columns:
            yield from _placed(Plan(table, axes, (), time_across=titled), request, learned)
    if is_sure and not times and not keys.transpose:
        times = [first_column_as_time(table, request)]
    if keys.transpose and axes[1:]:
        times = marked_time_columns(table, request)
    for time in times if is_sure or not is_one_value else ():
        yield from _placed(Plan(table, axes, (), time=time), request, learned)
        if axes and is_sure and not keys.labels:
            yield Plan(table, (), (), time=time)


def _placed(start: Plan, request: Request, learned: Learned) -> Iterator[Plan]:
    """With each choice of where the axes run."""
    table, axes, keys = start.table, start.axes, request.keys
    has_one_column = bool(start.time_across) or len(keys.columns) == 1
    for across in (None,) if has_one_column else (*reversed(range(len(axes))), None):
        down = [k for k in range(len(axes)) if k != across]
        if keys.labels:
            if len(keys.labels) != len(down):
                continue
            choices: list[Sequence[Line | None]] = [[table.column(key)] for key in keys.labels]
        else:
            is_unnamed = keys.labels is not None
            choices = [
                [] if is_unnamed else _label_columns(start, k, request, learned) for k in down
            ]
        numberings: list[Line | None] = [None]
        if len(down) == 1 and start.time is None and not keys.labels:
            choices = [[*choices[0], None]]
            numberings += [column for column in table.columns[:1] if column.is_row_numbers]
        for chosen in itertools.product(*choices):
            if len({start.time, *filter(None, chosen)}) <= sum(map(bool, chosen)):
                continue
            columns = dict(zip(down, chosen, strict=True))
            lines = [columns.get(k) for k in range(len(axes))]
            for numbering in numberings if None in chosen else [None]:
                yield Plan(table, axes, lines, across, start.time, start.time_across, numbering)


def _label_columns(start: Plan, axis: int, request: Request, learned: Learned) -> list[Line]:
    """Numbers can be labels only in the first columns, under the group's name, or if all fit."""
    table, group = start.table, start.axes[axis]
    taken = {start.time, *start.time_across, *map(table.column, request.keys.columns)}
    free = [column for column in table.columns if column not in taken]
    leading = [c for c in free if c not in table.filters][: len(start.axes) + bool(table.index)]
    find = lookup(learned.get(group, group.labels))
    has_bands = not group.is_numbered and bands(group.labels)

    def could_hold_labels(column: Line) -> bool:
        if comparable(column.title) == comparable(group.name):
            return True
        if not any(column.cells):
            return False
        if column in leading and (table.header or not column.is_numeric):
            return True
        if column.is_numeric:
            is_placed = table.header or column in leading
            if group.is_numbered or request.keys.aggregate:
                return column in leading
            return bool(is_placed) and all(find(cell) is not None for cell in column.distinct)
        if column.has_dates:
            return False
        is_banded = has_bands and bands(column.distinct[:200])
        is_new = group.is_numbered and group not in learned and not column.has_numbers
        return bool(is_banded) or is_new or any(find(c) is not None for c in column.distinct)

    return list(filter(could_hold_labels, free))
