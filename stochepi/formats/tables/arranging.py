"""A table's cells put in their places in an array, with none lost, doubled or made up."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi import limits
from stochepi.errors import InputError
from stochepi.expressions.values import Array
from stochepi.formats.tables.cells import Line
from stochepi.formats.tables.labels import Match
from stochepi.formats.tables.plans import Plan
from stochepi.formats.tables.request import Request, is_time_title
from stochepi.formats.tables.times import Times

Positions = NDArray[np.intp]


def check_cells(cells: Array, columns: Sequence[Line], request: Request) -> None:
    if request.keys.missing is None:
        for row, k in np.argwhere(np.isnan(cells))[:1].tolist():
            text = columns[k].cells[row]
            cause = f"{text!r} is not a number" if text else "the value is missing"
            raise columns[k].error(row, cause, f"Give it, or add {_missing_key(request)}.")
    if not request.may_be_negative:
        for row, k in np.argwhere(cells < 0)[:1].tolist():
            remedy = "It would make a rate or a count negative: correct it."
            raise columns[k].error(row, f"{columns[k].cells[row]} is negative", remedy)


def _missing_key(request: Request) -> str:
    skip = ' or missing = "skip"' if request.over_time != "no" else ""
    return f"missing = 0{skip} beside `file`"


def arranged(
    cells: Array,
    places: Sequence[Positions],
    names: Sequence[Sequence[Any]],
    plan: Plan,
    columns: Sequence[Line],
    request: Request,
) -> Array:
    """Each cell in its place, and NaN where there is none. No place may be taken twice."""
    shape = tuple(map(len, names))
    limits.enforce(math.prod(shape), limits.ARRAY_VALUES, "values", "Keep fewer with `where`.")
    flat = np.ravel_multi_index(np.broadcast_arrays(*places, cells)[:-1], shape) if shape else 0
    flat = np.broadcast_to(flat, cells.shape).ravel()

    def named(place: int, leaving_out: int | None = None) -> str:
        at = enumerate(map(int, np.unravel_index(place, shape)))
        return " with ".join(repr(str(names[axis][k])) for axis, k in at if axis != leaving_out)

    _, firsts, slots = np.unique(flat, return_index=True, return_inverse=True)
    for later in np.flatnonzero(firsts[slots] != np.arange(len(flat)))[:1].tolist():
        (row, k), earlier = divmod(later, len(columns)), firsts[slots[later]] // len(columns)
        if row == earlier:
            cause = f"{columns[k].title!r} is given twice"
            raise plan.table.titles(columns).error(k, cause, "Give each once.")
        across = next((axis for axis, at in enumerate(places) if at.shape[1] > 1), None)
        cause = f"{named(flat[later], across) or 'the value'} is given twice"
        key = next(filter(None, (plan.time, *plan.down)), columns[0])
        raise key.error(row, cause, _how_to_choose(plan, columns, earlier, row))
    values = np.full(math.prod(shape), np.nan)
    values[flat] = cells.ravel()
    if request.keys.missing is None:
        for place in np.flatnonzero(np.isnan(values))[:1].tolist():
            remedy = f"Add it, or put {_missing_key(request)} for all that are left out."
            raise InputError(f"there is no value for {named(place)}", remedy)
    return values.reshape(shape)


def _how_to_choose(plan: Plan, values: Sequence[Line], earlier: int, later: int) -> str:
    others = (c for c in plan.table.columns if c not in values and c is not plan.table.index)
    differing = [c for c in others if c.title and c.cells[earlier] != c.cells[later]]
    if not differing:
        return f"It is in row {values[0].row(earlier)} too: give it once."
    if plan.time and any(is_time_title(c.title) and c.is_numeric for c in differing):
        return "Its dates seem to be split over several columns: join them into one."
    column = min(differing, key=lambda column: (column.has_numbers, len(column.distinct)))
    title = (
        column.title if column.title.isidentifier() and column.title.isascii() else column.as_key
    )
    return f'Keep some rows only, as with where = {{ {title} = "{column.cells[earlier]}" }}.'


def check_rising(line: Line, times: Times, places: Sequence[Positions]) -> None:
    """For each member by itself, in a long table."""
    owners = [place.ravel().tolist() for place in places if place.shape[1] == 1 < place.shape[0]]
    latest: dict[tuple[int, ...], int] = {}
    for index, (_, *owner) in enumerate(zip(line.cells, *owners, strict=True)):
        before = latest.get(tuple(owner))
        if before is not None and times.values[index] < times.values[before]:  # type: ignore[operator]
            raise line.error(
                index,
                f"{line.cells[index]} follows {line.cells[before]}",
                "Sort the rows by time. If the count starts again, as in a new year, give dates.",
            )
        latest[tuple(owner)] = index


def with_gaps_filled(values: Array, times: Sequence[Any] | None, request: Request) -> Array:
    missing = request.keys.missing
    if missing != "skip":
        return values if missing is None else np.where(np.isnan(values), missing, values)
    if times is None:
        raise InputError("only a series can skip a value", "Give `missing` a number.")
    dated = isinstance(times[0], datetime)
    elapsed = np.array([request.calendar.elapsed(time) for time in times] if dated else times)
    for series in values.reshape(len(values), -1).T:
        if not (known := np.flatnonzero(~np.isnan(series))).size:
            raise InputError("a series has no value at all", "Check `column` and `where`.")
        if request.keys.interpolation == "linear":
            series[:] = np.interp(elapsed, elapsed[known], series[known])
        else:
            latest = np.searchsorted(known, np.arange(len(series)), side="right") - 1
            series[:] = series[known[np.maximum(latest, 0)]]
    return values


def summed(values: Array, matches: Sequence[Match], plan: Plan) -> Array:
    for k, (each, group) in enumerate(zip(matches, plan.axes, strict=True), plan.is_series):
        if each.members is not None:
            parts = [np.compress(np.equal(each.members, m), values, k) for m in range(len(group))]
            values = np.stack([part.sum(axis=k) for part in parts], axis=k)
    return values
