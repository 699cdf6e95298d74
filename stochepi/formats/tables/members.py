"""The labels of a group, taken from a table."""

import re
from collections.abc import Sequence

from stochepi.errors import InputError
from stochepi.formats.tables.cells import Line, comparable, is_in_order, serial_numbers
from stochepi.formats.tables.request import Request, is_time_title
from stochepi.formats.tables.table import Table

_TOTALS = {"total", "totals", "grand total", "sum", "all ages"}


def members(tables: Sequence[Table], request: Request) -> tuple[list[str], str]:
    """In the order in which they first appear, and the place that they come from."""
    keys = request.keys
    table = _table(tables, request).where(keys.where, keys.date_format)
    if named := [*(keys.labels or ()), *keys.columns]:
        lines = list(map(table.column, named))
    elif keys.transpose:
        lines = [_header(table)]
    else:
        lines = table.titled(request.name)[:1] or _only_candidate(table)
    for line in lines:
        for index, cell in enumerate(line.cells):
            if not cell or comparable(cell) in _TOTALS:
                cause = f"{cell!r} is a total, not a member" if cell else "the label is missing"
                raise line.error(index, cause, "Remove it, or list the labels in the scenario.")
    labels = [str(cell) for line in lines for cell in line.distinct]
    return list(dict.fromkeys(labels)), " and ".join(line.name for line in lines)


def _table(tables: Sequence[Table], request: Request) -> Table:
    """A first row is the header only if something shows it, since no label may be lost or added."""
    if not tables:
        raise InputError("it holds no labels", "Check that it is the right file.")
    for table in reversed(tables):
        titles = [column.title for column in table.columns]
        first = set(table.columns[0].cells)
        is_square = len(titles) > 2 and set(titles[1:]) == first
        is_named = any(map(request.is_title, titles))
        if table.header and (not table.is_header_doubtful or is_named or is_square):
            return table
    table = tables[0]
    if table.header or (len(table.columns) > 1 and _is_year(table.columns[1].cells[0])):
        title = table.columns[0].title or table.columns[0].cells[0]
        raise InputError(
            f"{title!r} could be a title or a label",
            f'Add labels = "{title}" if it is a title, and otherwise a header row.',
        )
    return table


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", cell))


def _header(table: Table) -> Line:
    columns = [
        column
        for column in table.columns
        if column.has_numbers and column.title and not is_time_title(column.title)
        if not column.has_dates and column is not table.index
    ]
    if not columns:
        raise InputError("its header holds no labels", "Name their column with `labels`.")
    return table.titles(columns)


def _only_candidate(table: Table) -> list[Line]:
    def is_names(column: Line) -> bool:
        if column.is_numeric:  # a code
            return any(re.fullmatch(r"0\d+", cell) for cell in column.cells)
        is_varied = len(column.distinct) > 1 or len(table) == 1
        return is_varied and all(column.cells) and not column.has_dates

    found = [c for c in table.columns if c not in table.filters and is_names(c)]
    titled = [c for c in table.columns if c.has_numbers and c.title and c not in found]
    titled = [c for c in titled if not is_time_title(c.title) and c is not table.index]
    header = table.titles(titled)
    is_wide = len(titled) == len(table) or any(
        column.has_dates or is_time_title(column.title) for column in table.columns
    )
    if titled[1:] and (found or is_wide) and not is_in_order(serial_numbers(header.cells)):
        if not found and set(titled[0].cells) == set(header.cells[1:]):
            return titled[:1]
        found.append(header)
    if len({frozenset(map(comparable, line.cells)) for line in found}) == 1:
        return found[:1]
    columns = [line for line in found if line is not header] or table.columns[:1]
    choices = [f"labels = {column.as_key}" for column in columns[:4]]
    choices += [f"labels = [{', '.join(c.as_key for c in columns)}]"] * (len(columns) == 2)
    choices += ["transpose = true for the header's"] * (header in found)
    raise InputError(
        "nothing shows which labels are the group's", f"Add {', or '.join(choices)} beside `file`."
    )
