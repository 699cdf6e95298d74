"""A pandas Series or DataFrame, or an xarray DataArray, as a table."""

from datetime import timedelta
from typing import Any

import numpy as np

from stochepi.errors import InputError
from stochepi.formats.calendar import Calendar
from stochepi.formats.tables.cells import Line, Typed, as_cell, clean
from stochepi.formats.tables.request import Request, is_time_title
from stochepi.formats.tables.table import Table


def is_labelled(value: Any) -> bool:
    """Told without importing either library."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(value).__mro__}
    wanted = {("pandas", "Series"), ("pandas", "DataFrame"), ("xarray", "DataArray")}
    return not kinds.isdisjoint(wanted) and value.ndim > 0


def is_over_time(value: Any) -> bool:
    indexes = value.indexes.values() if hasattr(value, "indexes") else value.axes
    levels = [index.get_level_values(k) for index in indexes for k in range(index.nlevels)]
    return any(_holds_times(level) or is_time_title(str(level.name)) for level in levels)


def object_table(value: Any, request: Request) -> Table:
    """Its index comes first, unless that only counts the rows."""
    import pandas as pd

    if not value.size:
        raise InputError("it is empty", "Check how it was made.")
    value, calendar = (
        _as_pandas(value, request) if hasattr(value, "dims") else value,
        request.calendar,
    )
    frame = value.to_frame(request.name) if value.ndim == 1 else value
    if frame.columns.nlevels > 1:
        raise InputError("its columns have several levels", "Move all but one down with .stack().")

    def is_default(index: Any) -> bool:
        return isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)

    def cells(items: Any) -> list[str]:
        if items.dtype.kind in "iuf" and isinstance(items.dtype, np.dtype):
            return list(map(as_cell, items.tolist()))
        return [
            _cell(None if item is pd.NA or item is pd.NaT else item, calendar) for item in items
        ]

    index, titled = frame.index, []
    if not is_default(index) or index.name is not None:
        for level in map(index.get_level_values, range(index.nlevels)):
            title = "" if level.name is None else str(level.name)
            titled.append(("time" if level.dtype.kind == "m" else title, cells(level)))
    has_titles = bool(titled) or not is_default(frame.columns)
    titles = cells(frame.columns) if has_titles else [""] * frame.shape[1]
    if is_default(frame.columns) and has_titles:
        titles = [f"V{k + 1}" for k in range(frame.shape[1])]
    titled += [(title, cells(frame.iloc[:, k])) for k, title in enumerate(titles)]
    rows = range(1, len(frame) + 1)
    columns = [Line(title, own, rows, place) for place, (title, own) in enumerate(titled, 1)]
    return Table(columns, 1 if has_titles else None)


def _as_pandas(array: Any, request: Request) -> Any:
    for dimension in (name for name in array.dims if name not in array.indexes):
        along = [name for name, labels in array.coords.items() if labels.dims == (dimension,)]
        named = [name for name in along if any(name == group.name for group in request.axes)]
        if labels := named or along:
            array = array.swap_dims({dimension: labels[0]})
    order = [group.name for group in request.axes]
    if sorted(map(str, array.dims)) == sorted(order):
        array = array.transpose(*order)
    return array.to_pandas() if array.ndim <= 2 else array.to_series()


def _holds_times(level: Any) -> bool:
    return level.dtype.kind in "mM" or level.inferred_type in ("date", "datetime", "period")


def _cell(item: Any, calendar: Calendar) -> str:
    item = getattr(item, "start_time", item)  # a period
    item = item.item() if isinstance(item, np.number | np.bool_) else item
    if isinstance(item, timedelta):
        return Typed(repr(calendar.length(item)))
    return clean(as_cell(item))
