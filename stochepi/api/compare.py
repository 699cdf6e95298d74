"""`stochepi.compare`."""

import os

import xarray as xr

from stochepi.ensemble.results.archive import opened
from stochepi.ensemble.results.points import point_results
from stochepi.findings.comparison.compare import compared
from stochepi.presentation.findings import Comparison


def compare(dataset: xr.Dataset | str | os.PathLike[str]) -> Comparison:
    """Compare the result of `run`, or an archive, with theory."""
    with opened(dataset) as results:
        return Comparison(compared(list(point_results(results))))
