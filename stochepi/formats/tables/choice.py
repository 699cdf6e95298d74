"""The rule for every table: keys decide, and otherwise exactly one reading must fit."""

import re
from datetime import datetime

import numpy as np

from stochepi.errors import InputError
from stochepi.formats.tables.cells import UndecidedError, comparable
from stochepi.formats.tables.labels import Learned, lookup
from stochepi.formats.tables.plans import Plan, plans
from stochepi.formats.tables.reading import Reading, carry_out
from stochepi.formats.tables.request import Request, is_time_title, title_words
from stochepi.formats.tables.sources.grids import Grid
from stochepi.formats.tables.sources.layout import Layout, no_numbers
from stochepi.formats.tables.table import Table

_FIRST_INDEX = {"from", "origin", "source", "participant", "respondent", "home", "residence"}
_INDEX_PAIRS = [{"i"}, {"j"}], [{"row"}, {"col"}], [{"var1"}, {"var2"}], [{"to"}, {"from"}]
_SECOND_INDEX = {"to", "destination", "dest", "target", "contact", "work", "workplace"}


def the_reading(
    grid: Grid | None, tables: list[Table], request: Request, learned: Learned
) -> Reading:
    """In a single column, a comma or a space may be part of the numbers."""
    whole: list[Reading] = []
    failure = None
    if grid and grid.unsplit:
        lines = list(Layout(grid.unsplit, request).tables())
        whole, failure = _readings(lines, request, learned)
        failure = failure if failure and "thousands" in failure.cause else None
    fitting, own_failure = _readings(tables, request, learned)
    if fitting and (whole or failure) and not fitting[0].plan.table.header:
        texts = fitting[0].columns[0].cells
        if request.keys.decimal == "," or any(re.match(r"0\d", text) for text in texts):
            fitting = []
        elif (
            not (request.keys.decimal or _named(fitting[0]))
            and len(texts) < 5
            and max(map(len, texts)) <= 3
        ):
            # A longer column that rises by 1 from row to row can only be a count of the rows.
            raise UndecidedError(
                "each line could be a row number and a value, or one number",
                'Add a header row, or add decimal = "." or decimal = "," beside `file`.',
            )
    if not (fitting := fitting or whole):
        raise failure or own_failure or no_numbers()
    return _only(fitting, request)


def _readings(
    tables: list[Table], request: Request, learned: Learned
) -> tuple[list[Reading], InputError | None]:
    """Those that fit, and why the likeliest of the others does not."""
    fitting, failures = [], []
    for whole in tables:
        try:
            table = whole.where(request.keys.where, request.keys.date_format)
            for plan in plans(table, request, learned):
                try:
                    fitting.append(_confirmed(carry_out(plan, request, learned), request))
                except UndecidedError:
                    raise
                except InputError as error:
                    is_last_step = "thousands" in error.cause  # so all the labels fitted
                    failures.append((_evidence(plan, request, learned) + is_last_step, error))
        except InputError as error:
            if isinstance(error, UndecidedError) and not whole.is_header_doubtful:
                raise
            failures.append((0.3 * bool(whole.header) - whole.is_header_doubtful, error))
    if not failures:
        wanted = f"{len(request.axes)} column(s) of labels" if request.axes else "a series"
        remedy = "Check `labels`, `column` and `transpose`: there is one label for each index."
        failures.append((0, InputError(f"it does not hold {wanted} with values", remedy)))
    return fitting, max(failures, key=lambda failure: failure[0])[1]


def _confirmed(reading: Reading, request: Request) -> Reading:
    """What a plan has assumed about the header, or about the order of the indices, must show."""
    plan, table, keys = reading.plan, reading.plan.table, request.keys
    has_titles = plan.across is not None or bool(plan.time_across)
    if plan.time_across and not table.titles(reading.columns).has_dates and not keys.transpose:
        is_labelled = any(each.by == "label" for each in reading.matches)
        has_titles = is_labelled or bool(keys.where) or request.is_title(table.columns[0].title)
        if not has_titles:
            raise InputError("the header may hold times", "If so, add transpose = true.")
    if table.is_header_doubtful and (
        not has_titles or (plan.time and table.titles([plan.time]).is_numeric)
    ):
        raise InputError(f"row {table.header} may be a header", "If so, give it words for titles.")
    if plan.by_position is not None and plan.across is not None and table.header:
        words = [set(title_words(column.title)) for column in reading.columns[:2]]
        is_edges = words[1:] and (
            (words[0] & _FIRST_INDEX and words[1] & _SECOND_INDEX) or words in _INDEX_PAIRS
        )
        if is_edges and not any(request.is_label(column.title) for column in reading.columns):
            raise InputError(
                "by its titles it is a long table", "For absent pairs, add missing = 0."
            )
    if table.needs_labelled_header and plan.across is None:
        raise InputError(
            "every row has one cell more than the header",
            "Give each column a title, and put a number with commas in quotes.",
        )
    if keys.labels and len(keys.labels) == len(plan.axes) > 1:
        if keys.transpose:
            raise InputError("`labels` already orders the indices", "Remove `transpose`.")
    elif plan.axes[1:] and plan.is_reversed != keys.transpose:
        is_plain = len(set(plan.axes)) == len(plan.axes) and (_titled(reading) or _named(reading))
        if keys.transpose or not is_plain:
            raise InputError("its rows may be the second index", "If so, add transpose = true.")
    elif len(plan.axes) == 2 and plan.axes[0] is plan.axes[1] and not keys.transpose:
        first, second = plan.down
        if first and second and _suggests_reverse(first.title, second.title):
            raise UndecidedError(
                f"{first.name} comes first, but by its title it may be the second index",
                f"Add labels = [{second.as_key}, {first.as_key}] beside `file`, or the reverse.",
            )
    return reading


def _suggests_reverse(first: str, second: str) -> bool:
    def leaning(title: str) -> int:
        words = set(title_words(title))
        return bool(words & _SECOND_INDEX) - bool(words & _FIRST_INDEX)

    return leaning(first) > leaning(second)


def _titled(reading: Reading) -> int:
    pairs = zip(reading.plan.down, reading.plan.axes, strict=True)
    return sum(bool(c) and comparable(c.title) == comparable(g.name) for c, g in pairs if c)


def _named(reading: Reading) -> int:
    pairs = zip(reading.matches, reading.plan.axes, strict=True)
    return sum(each.by in ("label", "sum") and not group.is_numbered for each, group in pairs)


def _only(fitting: list[Reading], request: Request) -> Reading:
    """Labels come before positions, and a title before none. Equals must give the same values."""

    def standing(reading: Reading) -> tuple[int, ...]:
        plan, table = reading.plan, reading.plan.table
        labels = list(filter(None, plan.down))
        return (
            plan.is_series,
            -len(plan.axes),
            sum(each.by == "position" for each in reading.matches),
            -_titled(reading),
            table.index in labels,
            sum(c.is_numeric and c.place > reading.columns[0].place for c in labels),
            plan.is_reversed != request.keys.transpose,
            table.is_header_doubtful,
            bool(plan.time_across),
            reading.converted_from is not None,
        )

    def elapsed(reading: Reading) -> list[float]:
        times = reading.times or ()
        return [request.calendar.elapsed(t) if isinstance(t, datetime) else t for t in times]

    top = min(map(standing, fitting))
    best, *rivals = (reading for reading in fitting if standing(reading) == top)
    for rival in rivals:
        if elapsed(rival) != elapsed(best) or not np.array_equal(rival.values, best.values):
            lines = [_deciding_key(best, rival), _deciding_key(rival, best)]
            raise UndecidedError(
                "it can be read in more than one way", f"Add {' or '.join(lines)} beside `file`."
            )
    return best


def _deciding_key(reading: Reading, rival: Reading) -> str:
    plan = reading.plan
    if plan.time and not (rival.plan.time and rival.plan.time.place == plan.time.place):
        return f"time = {plan.time.as_key}"
    return f"labels = [{', '.join(column.as_key for column in plan.down if column)}]"


def _evidence(plan: Plan, request: Request, learned: Learned) -> float:
    """How much speaks for a plan that fails, so that the likeliest one's error is shown."""
    total = 0.0
    for k, group in enumerate(plan.axes):
        column = plan.down[k]
        cells = column.distinct[:5000] if column else []
        if k == plan.across and plan.table.header:
            cells = [c.title for c in plan.table.columns if c not in plan.down]
        labels = learned.get(group, group.labels)
        found = set(map(lookup(labels), cells)) - {None}
        is_text = bool(column and not column.is_numeric and not column.has_dates)
        is_titled = bool(column and comparable(column.title) == comparable(group.name))
        weight = 0.5 if group.is_numbered and group not in learned else 2
        total += weight * (bool(found) + len(found) / len(labels)) / 2
        total += 0.3 * is_text + is_titled + 0.2 * (not cells)
        total += 0.4 * bool(column and request.keys.aggregate and column is not plan.table.index)
    is_shared = len(plan.axes) < len(request.axes)
    is_marked = plan.time and (plan.time.has_dates or is_time_title(plan.time.title))
    total += (
        0.25 * is_shared + 0.1 * bool(is_marked) + 0.05 * bool(plan.time and plan.time.has_dates)
    )
    total += 0.01 * bool(plan.row_numbers) - 0.02 * (plan.is_reversed != request.keys.transpose)
    total -= 0.3 * (plan.table.index is not None and plan.table.index in plan.down)
    return total - 0.5 * plan.table.is_header_doubtful
