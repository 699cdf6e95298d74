"""The figure of an analysis: sensitivity indices as bars, and bifurcation diagrams."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.errors import InputError
from stochepi.findings.analysis import Analysed
from stochepi.model.point import point_label
from stochepi.presentation.figures.bifurcation import bifurcation_panel
from stochepi.presentation.figures.long_run import draw_arrivals
from stochepi.presentation.figures.style import PALETTE, THEORY, Panel, one_panel, panels

Indices = Mapping[str, float]

_MOST_BARS = 20
_MOST_POINTS = 3  # of a sweep, side by side


def plot_analysis(found: Analysed, panel: str | None = None, axes: Axes | None = None) -> Figure:
    chosen = []
    labels = [point_label(point.parameters) for point in found.points]
    endemic = [point.endemic_sensitivity(found.infected) for point in found.points]
    for name, subject, by_point in (
        ("sensitivity", "R₀", [point.sensitivity for point in found.points]),
        ("endemic_sensitivity", "the endemic infected", endemic),
    ):
        if series := [(at, of) for at, of in zip(labels, by_point, strict=True) if of]:
            picks = np.linspace(0, len(series) - 1, _MOST_POINTS).round().astype(int)
            bars = partial(_draw_indices, series=dict(series[pick] for pick in picks))
            chosen.append(Panel(name, f"Sensitivity of {subject}", bars))
    for label, point in list(zip(labels, found.points, strict=True))[:1]:
        if point.periodic and point.periodic.by_arrival:
            title = f"By date of arrival{label and ', at '}{label}"
            chosen.append(Panel("arrival", title, partial(draw_arrivals, point.periodic, (), None)))
    chosen += map(bifurcation_panel, found.bifurcations or [])
    if not chosen:
        raise InputError(
            "this analysis has no sensitivity indices and no bifurcation diagram to draw",
            "List the infected compartments under [model], or ask for a bifurcation diagram.",
        )
    if panel is not None or axes is not None:
        return one_panel(chosen, panel, axes)
    with panels(len(chosen), found.heading, 3 if len(chosen) == 3 else 2) as (figure, all_axes):
        for each, shown in zip(all_axes, chosen, strict=True):
            shown.draw(each)
            each.set_title(shown.title)
    return figure


def _draw_indices(axes: Axes, series: Mapping[str, Indices]) -> None:
    names = np.array(list(next(iter(series.values()))))
    table = np.array([list(indices.values()) for indices in series.values()], dtype=float)
    order = np.argsort(-np.nan_to_num(np.abs(table)).max(axis=0), kind="stable")[:_MOST_BARS]
    thickness = 0.75 / len(series)
    for place, (label, row) in enumerate(zip(series, table[:, order], strict=True)):
        y = np.arange(len(order)) + (place - (len(series) - 1) / 2) * thickness
        bars = axes.barh(y, np.nan_to_num(row), thickness, color=PALETTE[place], label=label)
        if len(series) == 1:
            texts = ["undefined" if np.isnan(index) else f"{index:.3g}" for index in row]
            axes.bar_label(bars, texts, padding=3, fontsize=8)
    axes.axvline(0, color=THEORY, lw=0.8)
    axes.set_yticks(range(len(order)), names[order])
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.margins(x=0.2)
    axes.set_xlabel("% change for 1% more of the parameter")
    if any(series):
        axes.legend()
