"""`stochepi.plot`."""

import os

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.ensemble.results.archive import opened
from stochepi.ensemble.results.points import point_results
from stochepi.errors import InputError
from stochepi.findings.comparison.compare import compared
from stochepi.findings.fitting.fit import Fitted
from stochepi.presentation.figures.analysis import plot_analysis
from stochepi.presentation.figures.fit import fit_panels
from stochepi.presentation.figures.panels import plot_run, run_panels, selection_panels
from stochepi.presentation.figures.probability import plot_probability
from stochepi.presentation.findings import Analysis, Fit, Probability


def plot(
    dataset: xr.Dataset | Analysis | Probability | Fit | str | os.PathLike[str],
    panel: str | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """A matplotlib figure of a run, an analysis, a chance or a fit; or one `panel`, on `ax`.

    For one point of a sweep, or some members of a group, pass `dataset.sel(...)`.
    """
    if isinstance(dataset, Analysis):
        return plot_analysis(dataset._found, panel, ax)
    if isinstance(dataset, Probability):
        return plot_probability(dataset._found, panel, ax)
    if isinstance(dataset, Fit):
        if not isinstance(found := dataset._found, Fitted):
            raise InputError("a likelihood has no figure", "Plot a run, which shows the data.")
        return plot_run(found.title, fit_panels(found), panel, ax)
    with opened(dataset) as results:
        points = list(point_results(results))
        offered = (
            selection_panels(points) if points[0].cut else run_panels(points, compared(points))
        )
        return plot_run(points[0].study.heading, offered, panel, ax)
