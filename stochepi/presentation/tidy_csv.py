"""An archive as CSV, one value a row, written piece by piece."""

import itertools
import math
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stochepi.ensemble.results.points import stored_study
from stochepi.ensemble.results.variables import DATE, REALIZATION, TIME, sweep_dimensions
from stochepi.errors import InputError, unknown
from stochepi.files import replacing

# Each table takes the variables that have just these of the two dimensions.
TABLES = {
    "trajectories": (REALIZATION, TIME),
    "curves": (TIME,),
    "outcomes": (REALIZATION,),
    "theory": (),
}
_VALUES_PER_PIECE = 250_000


def write_csv(dataset: xr.Dataset, path: Path, table: str | None = None) -> tuple[str, int]:
    """Returns which table was written, and its number of rows."""
    sweep = list(sweep_dimensions(stored_study(dataset)).values())
    if _is_dated(dataset):  # spelt alike in every piece
        dataset = dataset.assign_coords({DATE: (TIME, _cells(dataset[DATE].values))})
    table, arrays = _chosen(dataset, table)
    # What a selection has fixed keeps its column, or the table would pass for the whole.
    fixed = [str(name) for name, labels in dataset.coords.items() if not labels.dims]
    leading = [*(name for name in sweep if name in dataset.dims), *fixed, *TABLES[table]]
    columns = list(dict.fromkeys([*leading, *(str(d) for array in arrays for d in array.dims)]))
    titles = [f"{name}_" if name in ("variable", "value") else name for name in columns]
    if TIME in columns and _is_dated(dataset):
        titles.insert(columns.index(TIME) + 1, DATE)
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(text_cell, [*titles, "variable", "value"])) + "\n")
        for array in arrays:
            for piece in _pieces(array):
                file.writelines(_rows(piece, columns))
    return table, sum(array.size for array in arrays)


def text_cell(text: str) -> str:
    """Quoted as needed, with an apostrophe before anything a spreadsheet would run as a formula."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if c.isprintable()).lstrip()
    if visible.startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n")):
        text = f"'{text}"
    needs_quotes = any(mark in text for mark in ',;"\t\r\n')
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def _chosen(dataset: xr.Dataset, table: str | None) -> tuple[str, list[xr.DataArray]]:
    if table is not None and table not in TABLES:
        raise unknown("table", table, TABLES)
    held = {
        name: arrays
        for name, dimensions in TABLES.items()
        if (
            arrays := [
                array
                for array in dataset.data_vars.values()
                if {REALIZATION, TIME}.intersection(array.dims) == set(dimensions)
            ]
        )
    }
    table = table or next(iter(held), "curves")
    if table not in held:
        raise InputError(f"the archive holds no {table}", f"Choose from: {', '.join(held)}.")
    return table, held[table]


def _pieces(array: xr.DataArray) -> Iterator[xr.DataArray]:
    if array.size <= _VALUES_PER_PIECE:
        yield array
        return
    dimension, length = next(item for item in array.sizes.items() if item[1] > 1)
    step = max(_VALUES_PER_PIECE * length // array.size, 1)
    for start in range(0, length, step):
        yield from _pieces(array.isel({dimension: slice(start, start + step)}))


def _rows(piece: xr.DataArray, columns: list[str]) -> Iterator[str]:
    """A column that the variable does not vary along stays empty."""
    labels = [_cells(piece[name].values) if name in piece.coords else [""] for name in columns]
    if TIME in columns and _is_dated(piece):
        days = _cells(piece[DATE].values)
        labels[columns.index(TIME)] = [
            *map(",".join, zip(labels[columns.index(TIME)], days, strict=True))
        ]
    places = itertools.product(*labels, [text_cell(str(piece.name))])
    values = piece.compute().transpose(*columns, missing_dims="ignore").values
    return (f"{','.join(at)},{cell}\n" for at, cell in zip(places, _cells(values), strict=True))


def _is_dated(data: xr.Dataset | xr.DataArray) -> bool:
    return DATE in data.coords and data[DATE].dims == (TIME,)


def _cells(values: np.typing.NDArray[Any]) -> list[str]:
    if values.dtype.kind in "biu":
        return list(map(str, values.astype(np.int64).ravel().tolist()))
    if values.dtype.kind == "M":  # with the time of day only if some date has one
        days = values.astype("datetime64[D]")
        return [*map(str, (days if (days == values).all() else values.astype("M8[s]")).ravel())]
    if values.dtype.kind == "f":
        return ["" if math.isnan(value) else repr(value) for value in values.ravel().tolist()]
    return [text_cell(str(value)) for value in values.ravel().tolist()]
