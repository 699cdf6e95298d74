"""Incidence per interval, and quantiles over time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from stochepi.ensemble.results.points import stored_study
from stochepi.ensemble.results.variables import REALIZATION, TIME
from stochepi.errors import InputError
from stochepi.expressions.naming import canonical

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_VALUES_PER_PIECE = 10_000_000


def interval_ends(dataset: xr.Dataset, every: float | None) -> np.typing.NDArray[np.intp]:
    """The places, among the output times, at which whole intervals from time 0 end."""
    if TIME not in dataset.dims:
        raise InputError("the dataset has no time dimension", "Select other things than one time.")
    times = dataset[TIME].values
    if every is None:
        return np.flatnonzero(times > 0)
    if isinstance(every, bool) or not isinstance(every, int | float) or not 0 < every <= times[-1]:
        raise InputError(
            f"{every!r:.40} is no length of an interval",
            f"Give a time above 0, up to {times[-1]:g}.",
        )
    wanted = every * np.arange(1, min(math.floor(times[-1] / every + 1e-9), len(times) + 1) + 1)
    places = np.searchsorted(times, wanted * (1 - 1e-9))
    for missing in wanted[~np.isclose(times[places], wanted, rtol=1e-9, atol=0)]:
        raise InputError(
            f"t = {missing:g} is no output time, so an interval cannot end there",
            f"Run again with an output_step that divides {every:g}.",
        )
    return places


def cumulative_counts(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """By the name of their incidence: the paths where they were kept, the mean and the ODE."""
    study = stored_study(dataset)
    if TIME in dataset.dims and dataset[TIME][0] != study.times[0]:
        raise InputError(
            "the dataset has lost its first times", "Take the incidence first, and then select."
        )
    return {
        f"{name}_incidence{suffix}": dataset[f"{name}_count{suffix}"]
        for name in map(canonical, study.settings.count)
        for suffix in ("", "_mean", "_ode")
        if f"{name}_count{suffix}" in dataset
    }


def require_counts(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    if not (counts := cumulative_counts(dataset)):
        network = stored_study(dataset).network
        first = (network.infections or tuple(network.families))[0].partition("[")[0]
        raise InputError(
            "no transition was counted, so there is no incidence",
            f'Run again with count = ["{first}"] under [run].',
        )
    return counts


def per_interval(name: str, counts: xr.DataArray, ends: np.typing.NDArray[np.intp]) -> xr.DataArray:
    totals = counts.isel({TIME: ends}).compute()
    found = totals.copy(data=np.diff(totals.values, axis=totals.dims.index(TIME), prepend=0))
    return found.rename(name).assign_attrs(
        long_name="firings in the interval that ends at this time"
    )


def paths_of(dataset: xr.Dataset) -> list[xr.DataArray]:
    found = [
        array for array in dataset.data_vars.values() if {REALIZATION, TIME} <= set(array.dims)
    ]
    if not found:
        is_ode = dataset.attrs.get("method") == "ode"
        raise InputError(
            "these results hold no single paths, and a mean and an sd give no quantiles or samples",
            "Run an ensemble."
            if is_ode
            else 'Run again with record = "trajectories", and without stop_at_threshold.',
        )
    return found


def quantiles_of(paths: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """Each is a value that some run took."""
    if not len(levels) or not all(0 <= level <= 1 for level in levels):
        raise InputError(
            f"{levels!r:.60} are no levels", "Give some between 0 and 1, as [0.05, 0.95]."
        )
    if paths.size > _VALUES_PER_PIECE:
        for dimension, parts in split(paths, _VALUES_PER_PIECE, whole=REALIZATION):
            return xr.concat([quantiles_of(part, levels) for part in parts], dimension)
    return paths.compute().quantile(list(levels), REALIZATION, method="inverted_cdf", skipna=False)


def split(
    array: xr.DataArray, most: int, whole: str = ""
) -> Iterator[tuple[str, list[xr.DataArray]]]:
    """Along its first dimension that can be cut, if any, into parts of about so many values."""
    for dimension, length in array.sizes.items():
        if length > 1 and dimension != whole:
            step = max(most * length // array.size, 1)
            yield (
                str(dimension),
                [array.isel({dimension: slice(k, k + step)}) for k in range(0, length, step)],
            )
            return
