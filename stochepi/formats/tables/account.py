"""What was read from a table, in a sentence that its user can check."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from stochepi.formats.dates import shortest
from stochepi.formats.tables.cells import as_cell
from stochepi.formats.tables.reading import Reading
from stochepi.formats.tables.request import Request

_ORDINALS = ("first", "second", "third", "fourth")
_MOST_NAMED = 6


def account(reading: Reading, request: Request, source: str) -> str:
    table = reading.plan.table
    rows = f"{len(table):,} row{'s' * (len(table) > 1)}"
    if where := request.keys.where:
        rows += " where " + " and ".join(f"{key} is {_any_of(v)}" for key, v in where.items())
    parts = [rows, *_times(reading), *_indices(reading, request), *_values(reading, request)]
    plan = reading.plan
    used = {*plan.down, *reading.columns, plan.time, *table.filters}
    if varied := [
        c.name for c in table.columns if c not in used and not c.has_numbers and c.distinct[1:]
    ]:
        parts.append(f"{_listed(varied)} not used")
    if table.notes:
        count = len(table.notes)
        parts.append(f"row{'s' * (count > 1)} {_listed(list(map(str, table.notes)))} taken as text")
    return f"{source}: {'; '.join(parts)}."


def _times(reading: Reading) -> Iterator[str]:
    if times := reading.times:
        place = reading.plan.time.name if reading.plan.time else "the header"
        unit = f", converted from {reading.converted_from}s" if reading.converted_from else ""
        yield f"times from {place}{unit}, {_time(times[0])} to {_time(times[-1])}"


def _indices(reading: Reading, request: Request) -> Iterator[str]:
    plan = reading.plan
    if len(plan.axes) < len(request.axes) and not request.member:
        yield "the same for every member"
    for k, (group, found) in enumerate(zip(plan.axes, reading.matches, strict=True)):
        index = group.name
        if plan.axes.count(group) > 1 and k < len(_ORDINALS):
            index = f"the {_ORDINALS[k]} index"
        column = plan.down[k]
        place = column.name if column else "the header"
        if found.by == "position":
            order = f"the order of {group.name}"
            if (
                [other.by for other in reading.matches].count("label")
                == plan.axes.count(group) - 1
                > 0
            ):
                order = "the order of the other index"
            yield f"{index} {'across' if k == plan.across else 'down the rows'}, in {order}"
        elif found.by == "sum":
            yield f"{index} from {place}, with {len(found.names)} bands added into {len(group)}"
        else:
            yield f"{index} from {place}"


def _values(reading: Reading, request: Request) -> Iterator[str]:
    values, columns = reading.values, reading.columns
    place = f" from {columns[0].name}" if len(columns) == 1 else ""
    ends = " to ".join(dict.fromkeys(f"{end:.10g}" for end in (values.min(), values.max())))
    total = f", {values.sum():.10g} in all" if values.ndim == 1 and not reading.times else ""
    yield f"values{place}, {ends}{total}"
    if reading.filled:
        missing = request.keys.missing
        yield f"{reading.filled:,} missing, " + (
            "skipped" if missing == "skip" or missing != missing else f"taken as {missing:g}"
        )


def _time(time: float | datetime) -> str:
    return str(shortest(time)) if isinstance(time, datetime) else f"{time:g}"


def _any_of(value: object) -> str:
    return _listed(list(map(as_cell, value if isinstance(value, list) else [value])), "or")


def _listed(items: Sequence[str], word: str = "and") -> str:
    if items[_MOST_NAMED:]:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1} more"]
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
