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
from stochepi.findings.questions.over_time import (
    LEVELS,
    cumulative_counts,
    interval_ends,
    paths_of,
    per_interval,
    quantiles_of,
    require_counts,
    split,
)
from stochepi.model.point import POLICY

# Each table takes the variables that have just these of the two dimensions.
TABLES = {
    "trajectories": (REALIZATION, TIME),
    "curves": (TIME,),
    "outcomes": (REALIZATION,),
    "theory": (),
}
DERIVED = ("incidence", "quantiles", "hubverse", "hubverse-quantiles")
_HUB_LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
_VALUES_PER_PIECE = 250_000


def write_csv(
    dataset: xr.Dataset, path: Path, table: str | None = None, every: float | None = None
) -> tuple[str, int]:
    """Returns which table was written, and its number of rows."""
    study = stored_study(dataset)
    if table is not None and table not in (*TABLES, *DERIVED):
        raise unknown("table", table, [*TABLES, *DERIVED])
    if every is not None and table not in DERIVED:
        raise InputError(
            "`every` sets the intervals of a derived table", f"Choose from: {', '.join(DERIVED)}."
        )
    if _is_dated(dataset):  # spelt alike in every piece
        dates = dataset[DATE].values
        cells = np.array(_cells(dates), object)
        if every is not None:  # whose ends may be whole days, though the output times are not
            ends = interval_ends(dataset, every)
            cells[ends] = _cells(dates[ends])
        dataset = dataset.assign_coords({DATE: (TIME, cells.astype(str))})
    if table is not None and table in DERIVED:
        arrays, pieces, main = _derived(dataset, table, every)
    else:
        table, arrays = _chosen(dataset, table)
        pieces, main = (piece for array in arrays for piece in _pieces(array)), TABLES[table]
    # What a selection has fixed keeps its column, or the table would pass for the whole.
    fixed = [str(name) for name, labels in dataset.coords.items() if not labels.dims]
    leading = [*(name for name in sweep_dimensions(study).values() if name in dataset.dims), *fixed]
    groups = [str(d) for array in arrays for d in array.dims if d not in (REALIZATION, TIME)]
    columns = list(dict.fromkeys([*leading, *main, *groups]))
    last = "target" if table.startswith("hubverse") else "variable"
    titles = {name: f"{name}_" for name in (last, "value")}
    if table.startswith("hubverse"):
        origin = {"origin_date": study.calendar.day(0)} if _is_dated(dataset) else {}
        labels = {**origin, "output_type": "sample" if REALIZATION in main else "quantile"}
        ends = dataset[TIME].values[interval_ends(dataset, every)]
        # A horizon counts the intervals, from 1.
        pieces = (
            piece.assign_coords({TIME: np.searchsorted(ends, piece[TIME].values) + 1, **labels})
            for piece in pieces
        )
        columns = [*origin, *(c for c in columns if c != main[0]), "output_type", main[0]]
        titles |= {
            POLICY: "scenario_id",
            TIME: "horizon",
            DATE: "target_end_date",
            main[0]: "output_type_id",
        }
    header = [
        n
        for name in columns
        for n in ([name, DATE] if name == TIME and _is_dated(dataset) else [name])
    ]
    rows = 0
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(
            ",".join(map(text_cell, [*(titles.get(n, n) for n in header), last, "value"])) + "\n"
        )
        for piece in pieces:
            file.writelines(_rows(piece, columns))
            rows += piece.size
    return table, rows


def _derived(
    dataset: xr.Dataset, table: str, every: float | None
) -> tuple[list[xr.DataArray], Iterator[xr.DataArray], tuple[str, ...]]:
    """The variables that it draws on, its pieces, and its dimensions but groups and sweep."""
    ends = interval_ends(dataset, every)
    counts = require_counts(dataset) if table == "incidence" else cumulative_counts(dataset)
    paths = [] if table == "incidence" else paths_of(dataset)
    counts = {n: array for n, array in counts.items() if not paths or REALIZATION in array.dims}
    sources = {array.name for array in counts.values()}
    at_times = slice(None) if every is None and table == "quantiles" else ends
    states = [array.isel({TIME: at_times}) for array in paths if array.name not in sources]
    if table.endswith("quantiles"):
        levels = LEVELS if table == "quantiles" else _HUB_LEVELS
        flows = (per_interval(name, array, ends) for name, array in counts.items())
        pieces: Iterator[xr.DataArray] = (
            quantiles_of(array, levels) for array in itertools.chain(states, flows)
        )
        return [*states, *counts.values()], pieces, ("quantile", TIME)
    flows = (
        per_interval(n, piece, ends)
        for n, array in counts.items()
        for piece in _pieces(array, TIME)
    )
    pieces = itertools.chain((piece for array in states for piece in _pieces(array)), flows)
    has_runs = any(REALIZATION in array.dims for array in (*states, *counts.values()))
    return [*states, *counts.values()], pieces, (REALIZATION, TIME)[not has_runs :]


def text_cell(text: str) -> str:
    """Quoted as needed, with an apostrophe before anything a spreadsheet would run as a formula."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if c.isprintable()).lstrip()
    if visible.startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n")):
        text = f"'{text}"
    needs_quotes = any(mark in text for mark in ',;"\t\r\n')
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def _chosen(dataset: xr.Dataset, table: str | None) -> tuple[str, list[xr.DataArray]]:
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


def _pieces(array: xr.DataArray, whole: str = "") -> Iterator[xr.DataArray]:
    for _, parts in (
        split(array, _VALUES_PER_PIECE, whole) if array.size > _VALUES_PER_PIECE else ()
    ):
        yield from (piece for part in parts for piece in _pieces(part, whole))
        return
    yield array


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
