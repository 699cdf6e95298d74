"""Which column holds the times, and what they are in the run's own unit."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from stochepi.errors import InputError
from stochepi.formats.calendar import SECONDS, unit_name
from stochepi.formats.dates import DateError, looks_like_a_date, read_dates
from stochepi.formats.tables.cells import Line, Typed, UndecidedError, is_number, numbers
from stochepi.formats.tables.request import Request, is_time_title, title_words
from stochepi.formats.tables.table import Table

_YEARS = (1500, 2500)
_LENGTHS = {**SECONDS, "month": SECONDS["year"] / 12}
_YEAR_AND_PART = re.compile(r"(\d{4})[-_/ ](\d\d?)")
_NEEDS_A_START = "Give the date of time 0 under [run], as in start_date = {}."


@dataclass(frozen=True)
class Times:
    values: Sequence[float] | Sequence[datetime]  # for each cell
    may_be_shuffled: bool  # weeks that fall back to 1 are no shuffle, but a new year
    converted_from: str | None = None


def marked_time_columns(table: Table, request: Request) -> list[Line]:
    """Those that `time` names, or that a title or dates mark as times."""
    if request.keys.time is not None:
        return [table.column(request.keys.time)]
    taken = {
        *map(table.column, request.keys.columns),
        *map(table.column, request.keys.labels or ()),
    }
    found: list[Line] = []
    for column in table.columns:
        if column in taken or request.is_label(column.title):
            continue
        if column.has_dates or is_time_title(column.title) or _has_the_format(column, request):
            # A week that follows a year is counted within it.
            own = _length(column)
            if not (own and column.is_numeric and any(_length(other) > own for other in found)):
                found.append(column)
    # Dates to the right of the values may be remarks, on times that stand first as usual.
    first = table.columns[0]
    if found and first not in (*found, *taken) and not any(is_time_title(c.title) for c in found):
        before = [c for c in table.columns if c.place < found[0].place and c.is_numeric]
        is_plain = first is not table.index and not first.is_row_numbers and not request.axes
        found += [first] * (is_plain and len(before) > 1 and _rises(first))
    return found


def _has_the_format(column: Line, request: Request) -> bool:
    with suppress(DateError):
        date_format = request.keys.date_format
        return bool(date_format and read_dates(column.cells[:1], 2000, date_format))
    return False


def first_column_as_time(table: Table, request: Request) -> Line:
    """The convention, where nothing marks a column. An index may only be counting the rows."""
    values = [*map(table.column, request.keys.columns), *table.titled(request.name)]
    free = [c for c in table.columns if c not in table.filters and c not in values]
    free = [
        c
        for c in free
        if c.has_numbers or not table.header or (c.place == 1 and request.keys.date_format)
    ]
    if not free or (len(table.columns) < 2):
        raise InputError(
            "no column holds times or dates",
            "A series has a time and a value in each row. Name the column with time = ....",
        )
    first, *others = [c for c in free if not request.is_label(c.title)] or free
    if first is table.index or (not table.header and first.is_row_numbers and not request.axes):
        rivals = [c for c in (others if values else others[:-1]) if _rises(c)]
        if first.is_row_numbers:
            texts = (
                c for c in table.columns if not c.has_numbers and len(c.distinct) == len(table)
            )
            rivals += [c for c in texts if c.place < table.columns[-1].place and len(table) > 1]
        if rivals:
            lines = " or ".join(f"time = {column.as_key}" for column in (rivals[0], first))
            raise UndecidedError(
                f"{first.name} could hold the times, or only number the rows",
                f"Add {lines} beside `file`.",
            )
    elif first is not next(c for c in table.columns if c not in table.filters and c not in values):
        raise InputError(
            "no column is marked as the times", f"Add time = {first.as_key}, if that holds them."
        )
    return first


def titles_as_times(table: Table, request: Request) -> list[Line]:
    """The columns whose titles are times, where each row is a series."""
    found = [c for c in table.columns if is_number(c.title) or looks_like_a_date(c.title)]
    if request.keys.date_format:
        found = [c for c in table.columns if re.search(r"\d", c.title) and c not in table.filters]
    return found if found[1:] else []


def is_written_as_numbers(line: Line, request: Request) -> bool:
    date_format = request.keys.date_format
    if date_format:
        return date_format == "%Y"
    is_dated = all(looks_like_a_date(c) or _YEAR_AND_PART.fullmatch(c) for c in line.distinct)
    return not line.has_dates and not is_dated


def read_times(line: Line, mark: str, request: Request) -> Times:
    if not is_written_as_numbers(line, request):
        return Times(_dates(line, request), True)
    values = numbers(line, mark).tolist()
    for index in (k for k, value in enumerate(values) if value != value):
        raise line.error(index, "the time is missing", "Give it, or remove the row.")
    calendar, own = request.calendar, _unit(line)
    origin = line.title.lower().partition("since")[2].strip(" _()[]")
    if calendar.start and own in SECONDS and looks_like_a_date(origin):
        (zero,) = read_dates([origin], calendar.year)
        return Times([zero + timedelta(seconds=v * SECONDS[own]) for v in values], True, own)
    if calendar.start and re.search("of year|doy|yday", " ".join(title_words(line.title))):
        raise UndecidedError(
            f"{line.name} counts within a year, and not from start_date", "Give dates instead."
        )
    if _are_years(line, values, request):
        if calendar.start is None:
            raise InputError(
                f"{line.name} holds calendar years, but the run has no start_date",
                _NEEDS_A_START.format(f"{int(min(values))}-01-01"),
            )
        return Times(list(map(calendar.from_year, values)), True, "calendar year")
    if "date" in title_words(line.title) and min(values) > max(request.end or 0, 10_000):
        raise line.error(
            0,
            f"{line.cells[0]} is no date, and as a time it is after the run",
            "A spreadsheet may have saved dates as numbers: format them as dates, and save again.",
        )
    wanted = unit_name(calendar.unit)
    if own is None or wanted is None or own == wanted:
        return Times(values, own is None and is_time_title(line.title))
    if "month" in (own, wanted) and "year" not in (own, wanted):
        raise InputError(
            f"{line.name} counts {own}s and the run counts {wanted}s, but months differ in length",
            f"Give dates, or times in {wanted}s.",
        )
    if not calendar.is_unit_stated:
        raise InputError(
            f"{line.name} counts {own}s, but the run counts days unless time_unit says otherwise",
            f'Under [run], set time_unit = "{own}" if the rates are per {own}, or '
            'time_unit = "day" to have these times converted.',
        )
    scale = _LENGTHS[own] / _LENGTHS[wanted]
    return Times([float(f"{value * scale:.14g}") for value in values], False, own)


def _dates(line: Line, request: Request) -> list[datetime]:
    calendar, date_format = request.calendar, request.keys.date_format
    if all(type(cell) is Typed and not is_number(cell) for cell in line.cells):
        date_format = None
    cells = line.cells
    if not date_format and all(parts := list(map(_YEAR_AND_PART.fullmatch, cells))):
        pairs = [(int(part[1]), int(part[2])) for part in parts if part]
        if re.search("week|wk", line.title.lower()):
            cells = [f"{year}-W{week:02}" for year, week in pairs]
        elif all((year + 1) % 100 == part for year, part in pairs):
            raise UndecidedError(
                f"{cells[0]!r} in {line.name} could be a season or a month",
                'Give the first day of each, or for months add date_format = "%Y-%m".',
            )
    try:
        days = read_dates(cells, calendar.year, date_format)
    except DateError as error:
        formats = " or ".join(f'date_format = "{form}"' for form in error.formats)
        remedy = f"Add {formats} beside `file`." if formats else error.remedy
        placed = line.error(error.index, error.cause, remedy)
        # With a start_date the dates are surely meant, whatever other column could serve.
        is_meant = calendar.start and line.cells[error.index]
        raise (UndecidedError if is_meant else InputError)(placed.cause, remedy) from None
    if calendar.start is None:
        raise InputError(
            f"{line.name} holds dates, but the run has no start_date",
            _NEEDS_A_START.format(min(days).date()),
        )
    return days


def _are_years(line: Line, values: Sequence[float], request: Request) -> bool:
    is_in_range = all(_YEARS[0] <= value < _YEARS[1] for value in values)
    if request.keys.date_format:
        for index in (k for k, value in enumerate(values) if not 1 <= value < 9999):
            raise line.error(index, f"{line.cells[index]} is no year", "Check date_format.")
        return True
    own, calendar = _unit(line), request.calendar
    if not is_in_range or own not in (None, "year"):
        return False
    are_within_run = request.end is not None and min(values) <= request.end
    if own == "year" or unit_name(calendar.unit) == "year":
        counts_years = unit_name(calendar.unit) == "year"
        return calendar.start is not None or not (are_within_run and counts_years)
    if calendar.start is None or abs(min(values) - calendar.year) > 100:
        return False
    if are_within_run:
        raise UndecidedError(
            f"{line.name} could hold calendar years, or elapsed times",
            f'Add date_format = "%Y" beside `file`, or title the column "{calendar.unit}".',
        )
    return True


def _unit(line: Line) -> str | None:
    """That which its title names."""
    words = [word for word in title_words(re.split("(?i)since", line.title)[0]) if len(word) > 1]
    units = {unit_name(re.sub("^(epi|iso)", "", word)) for word in words} - {None}
    return units.pop() if len(units) == 1 else None


def _length(line: Line) -> float:
    return _LENGTHS.get(_unit(line) or "", 0) if line.is_numeric else 0


def _rises(line: Line) -> bool:
    if not line.is_numeric:
        return False
    return all(a < b for a, b in itertools.pairwise(numbers(line, _any_mark(line))))


def _any_mark(line: Line) -> str:
    return "," if any("," in cell or cell.count(".") > 1 for cell in line.cells) else "."
