"""`stochepi.incidence` and `stochepi.quantiles`."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from stochepi.ensemble.results.archive import opened
from stochepi.findings.questions.over_time import (
    LEVELS,
    interval_ends,
    paths_of,
    per_interval,
    quantiles_of,
    require_counts,
)


def incidence(
    dataset: xr.Dataset | str | os.PathLike[str], *, every: float | None = None
) -> xr.Dataset:
    """The firings of each counted transition per interval, at the time when the interval ends.

    The intervals lie between the output times, or have the length `every`. Each transition gives
    `<name>_incidence` for each run, with `_mean` and `_ode` beside it.
    """
    with opened(dataset) as results:
        counts, ends = require_counts(results), interval_ends(results, every)
        arrays = {name: per_interval(name, array, ends) for name, array in counts.items()}
        return xr.Dataset(arrays, attrs=results.attrs)


def quantiles(
    dataset: xr.Dataset | str | os.PathLike[str], levels: Sequence[float] = LEVELS
) -> xr.Dataset:
    """Over the realizations at each time, of a run or of its `incidence`, beside the ODE."""
    with opened(dataset) as results:
        arrays = {
            paths.name: quantiles_of(paths, np.ravel(levels).tolist())
            for paths in paths_of(results)
        }
        odes = {name: results[name].compute() for n in arrays if (name := f"{n}_ode") in results}
        return xr.Dataset({**arrays, **odes})
