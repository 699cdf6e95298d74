"""Finds the table among a file's rows: below titles, and above footnotes.

A row that holds a number, a date or a label belongs to the table, unless it is plainly prose.
"""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from stochepi.errors import InputError
from stochepi.formats.dates import looks_like_a_date
from stochepi.formats.tables.bands import bands
from stochepi.formats.tables.cells import DECORATED, NOT_AVAILABLE, Line, clean, is_number
from stochepi.formats.tables.request import Request
from stochepi.formats.tables.sources.grids import Grid
from stochepi.formats.tables.table import Table

_SAMPLED_ROWS = 100


class Layout:
    """Rows are counted from 0 here."""

    def __init__(self, grid: Grid, request: Request) -> None:
        self._grid, self._request = grid, request
        self._cells = functools.cache(self._cleaned)
        self._filled = [k for k, row in enumerate(grid.rows) if any(map(clean, row))]
        self._live = [k for k in self._filled if not self._is_comment(k)]
        data = filter(self._holds_data, self._live)
        reaches = Counter(len(self._cells(k)) for k in itertools.islice(data, _SAMPLED_ROWS))
        self._width = max(reaches, key=lambda reach: (reaches[reach], reach), default=0)

    @property
    def has_numbers(self) -> bool:
        return self._width > 0

    def tables(self) -> Iterator[Table]:
        """The plain one, and then any whose header has numbers for titles."""
        live = self._live
        if not self.has_numbers:
            if live[1:]:
                yield replace(self._table(live[0], live[1:]), is_header_doubtful=True)
            return
        starts = (i for i, k in enumerate(live) if self._holds_data(k) and not self._is_title(i))
        first = next(starts, len(live) - 1)
        end = len(live)
        while end - 1 > first and self._is_footnote(live[end - 1]):
            end -= 1
        header = self._header(live[:first], live[first:end])
        body = live[first:end] if header is None else [k for k in live[:end] if k > header]
        if header is not None and self._is_complete(header, body):
            yield self._table(header, body)
            return
        has_titles = end - first > 1 and any(map(self._request.is_title, self._cells(live[first])))
        if header is not None and any(map(self._is_known, self._cells(header))):
            yield self._table(header, body)
        elif not has_titles:
            yield self._table(None, live[first:end])
        if end - first > 1:
            table = self._table(live[first], live[first + 1 : end])
            yield replace(table, is_header_doubtful=bool(table.columns[0].title) and not has_titles)

    def _cleaned(self, k: int) -> list[str]:
        cells = list(map(clean, self._grid.rows[k]))
        while cells and not cells[-1]:
            cells.pop()
        if cells and self._is_comment(k):
            cells[0] = cells[0].lstrip("# ")
            cells = cells[1:] if self._grid.delimiter == " " and not cells[0] else cells
        return cells

    def _lead(self, k: int) -> str:
        return next(filter(None, self._cells(k)), "")

    def _is_known(self, cell: str) -> bool:
        return self._request.is_label(cell) or self._request.is_title(cell)

    def _is_comment(self, k: int) -> bool:
        first = self._grid.rows[k][0].lstrip()
        is_marked = first.startswith(("#", "sep=")) and first not in NOT_AVAILABLE
        return is_marked and not self._request.is_label(first)

    def _holds_data(self, k: int) -> bool:
        return any(
            _is_datum(c) or c in NOT_AVAILABLE or DECORATED.fullmatch(c) for c in self._cells(k)
        )

    def _is_title(self, place: int) -> bool:
        """For a row with a number in it, such as a year."""
        k, later = self._live[place], self._live[place + 1 : place + 30]
        above = self._live[:place]
        if (
            _is_datum(lead := self._lead(k))
            or any(map(self._request.is_label, self._cells(k)))
            or any(len(self._cells(j)) >= self._width > 1 for j in above)
        ):
            return False
        is_short, is_prose = len(self._cells(k)) < self._width, " " in lead or lead.endswith(":")
        for j in later:
            if not self._holds_data(j) and len(self._cells(j)) >= self._width:
                is_sure = j > k + 1 + later.index(j) or any(map(self._is_known, self._cells(j)))
                return is_short or is_prose or is_sure
            if len(self._cells(j)) >= self._width:
                break
        return is_short and is_prose

    def _is_footnote(self, k: int) -> bool:
        lead, cells = self._lead(k), self._cells(k)
        if _is_datum(lead) or bands([lead]) or any(map(self._request.is_label, cells)):
            return False
        is_adjoining = any(self._grid.rows[k - 1]) and len(self._grid.rows[k]) >= self._width > 1
        if is_adjoining and not re.search("[ :]", lead):  # a label whose value is blank
            return False
        is_odd = len(cells) != self._width or self._width == 1
        if self._holds_data(k):
            return is_odd and ":" in lead
        return is_odd or ":" in lead

    def _header(self, above: list[int], body: list[int]) -> int | None:
        """The last of the widest rows of text; or a comment that names the columns, as numpy's."""
        widest = max(
            reversed(above), key=lambda k: min(len(self._cells(k)), self._width), default=0
        )
        if above and len(self._cells(widest)) >= min(2, self._width):
            return widest
        for k in [k for k in self._filled[:_SAMPLED_ROWS] if k < body[0]][-1:]:
            cells = self._cells(k)
            if len(cells) >= self._width - 1 and any(map(self._is_known, cells)):
                return k
        return None

    def _is_complete(self, header: int, body: list[int]) -> bool:
        """Whether it has a title for each column of values."""
        titles, columns = self._cells(header), self._columns(None, body[:_SAMPLED_ROWS])
        values = sum(column.has_numbers for column in columns) - columns[0].is_row_numbers
        return len(titles) >= self._width or sum(map(bool, titles)) >= values

    def _names_the_index(self, titles: Sequence[str], k: int) -> bool:
        """pandas gives the name of the index a row of its own, if the columns have a name too."""
        is_alone = len(self._cells(k)) == 1 and not (self._holds_data(k) or bands(self._cells(k)))
        is_label = self._request.is_label
        return is_alone and not is_label(self._lead(k)) and any(map(is_label, titles[1:]))

    def _columns(self, titles: Sequence[str] | None, body: list[int]) -> list[Line]:
        """Without those that are empty and untitled."""
        rows = [k + 1 for k in body]
        raw = itertools.zip_longest(titles or (), *(self._grid.rows[k] for k in body), fillvalue="")
        columns = (
            Line(title, list(map(clean, cells)), rows, place)
            for place, (title, *cells) in enumerate(raw, 1)
        )
        return [column for column in columns if column.title or any(column.cells)]

    def _table(self, header: int | None, body: list[int]) -> Table:
        grid, titles = self._grid, None if header is None else self._cells(header)
        if titles and body[1:] and self._names_the_index(titles, body[0]):
            titles, body = [self._lead(body[0]), *titles[1:]], body[1:]
        length = 0 if header is None else len(grid.rows[header])
        length = len(titles) if titles and grid.delimiter == " " else length
        # R leaves out the title above its row names.
        is_shifted = titles is not None and all(len(grid.rows[k]) == length + 1 for k in body)
        is_shifted = is_shifted and any(is_number(clean(grid.rows[k][-1])) for k in body)
        columns = self._columns(["", *(titles or ())] if is_shifted else titles, body)
        for column in columns if titles is not None else ():
            if column.place > length + is_shifted and column.has_numbers:
                raise column.error(
                    next(k for k, cell in enumerate(column.cells) if cell),
                    "this row has more cells than the header",
                    "Give each column a title, and put a number with commas in quotes.",
                )
        # Commas inside numbers would also make every row one cell longer than the header.
        may_be_split = is_shifted and grid.delimiter in (",", " ") and not grid.is_quoted
        may_be_split = may_be_split and any(
            left.is_numeric and all(cell.isdecimal() for cell in right.cells)
            for left, right in itertools.pairwise(columns[1:])
        )
        used = {*body, header}
        return Table(
            columns,
            None if header is None else header + 1,
            grid.delimiter,
            [k + 1 for k in self._filled if k not in used and grid.rows[k][0][:4] != "sep="],
            needs_labelled_header=may_be_split,
        )


def no_numbers() -> InputError:
    return InputError("no row of numbers is found", "Check that it is the right file.")


def _is_datum(cell: str) -> bool:
    return is_number(cell) or looks_like_a_date(cell)
