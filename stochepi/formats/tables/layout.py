"""Finds the table among a file's rows: past titles, footnotes and columns of remarks."""

from collections import Counter
from collections.abc import Collection

from stochepi.errors import InputError
from stochepi.formats.tables.cells import Cell, Row, comparable
from stochepi.model.groups import Group


def header_and_body(
    rows: list[Row], group: Group | None, key_titles: Collection[str] = ()
) -> tuple[Row, list[Row]]:
    """The column that holds the group's labels, or has one of the `key_titles`, is put first."""
    key, labelled = _label_column(rows, group)
    first, last = _extent(rows, labelled)
    header, body = rows[first - 1] if first else [], rows[first : last + 1]
    width = max(map(len, body))
    if len(header) != width:
        return header, body
    titles = comparable(cell.text for cell in header)
    key = next((column for column, title in enumerate(titles) if title in key_titles), key)
    holds_numbers = [any(cell_at(row, k).is_number for row in body) for k in range(width)]
    order = [key, *(k for k in range(width) if k != key and holds_numbers[k])]
    if len(order) == 1 or order == list(range(width)):
        return header, body
    header, *body = ([cell_at(row, k) for k in order] for row in (header, *body))
    return header, body


def cell_at(row: Row, column: int) -> Cell:
    """An empty one past the end of the row."""
    return row[column] if column < len(row) else Cell("", row[0].row, row[0].column + column)


def _label_column(rows: list[Row], group: Group | None) -> tuple[int, list[int]]:
    """Where the group's names run down a column, that column and their rows."""
    labels = {label for label in comparable(group.labels if group else ()) if not label.isdecimal()}
    places = [
        (index, column)
        for index, row in enumerate(rows if labels else [])
        for column, text in enumerate(comparable(cell.text for cell in row))
        if text in labels
    ]
    in_row = Counter(index for index, _ in places)
    places = [(index, column) for index, column in places if in_row[index] == 1]  # not the header
    for column, count in Counter(column for _, column in places).most_common(1):
        if count > max(1, len(labels) / 2):
            return column, [index for index, place in places if place == column]
    return 0, []


def _extent(rows: list[Row], labelled: list[int]) -> tuple[int, int]:
    """The first and the last row of the table's body."""
    widest = max(map(len, rows), default=0)
    numeric = [
        index
        for index, row in enumerate(rows)
        if 2 * sum(cell.is_number for cell in row) >= len(row)
        and (len(row) > 1 or widest == 1 or index > 0 or len(rows[-1]) == 1)
    ]
    if not (found := sorted({*numeric, *labelled})):
        raise InputError("no row of numbers is found", "Check that it is the right file.")
    first, last = found[0], found[-1]
    is_shorter = len(rows[first]) < len(rows[last]) + (first + 1 not in found)
    if first < last and first not in labelled and " " in rows[first][0].text and is_shorter:
        first = found[1]  # that was a title with a number in it, such as a year
    # A row of the table whose number is mistyped must not pass for a footnote.
    while last + 1 < len(rows) and len(rows[last + 1]) == len(rows[last]) > 1:
        last += 1
    return first, last
