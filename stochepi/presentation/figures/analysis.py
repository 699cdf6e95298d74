"""The figure of an analysis: sensitivity indices as bars, and bifurcation diagrams."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.errors import InputError
from stochepi.findings.analysis import Analysis
from stochepi.model.point import point_label
from stochepi.presentation.figures.bifurcation import diagram_title, draw_bifurcation
from stochepi.presentation.figures.style import PALETTE, THEORY, panels

Indices = Mapping[str, float | None]

_MOST_BARS = 20
_MOST_POINTS = 3  # of a sweep, side by side


def plot_analysis(analysis: Analysis) -> Figure:
    chosen: list[tuple[str, Callable[[Axes], None]]] = []
    subjects = {
        "R₀": [point["sensitivity"] for point in analysis.points],
        "the endemic infected": [_endemic(p, analysis["infected"]) for p in analysis.points],
    }
    for subject, by_point in subjects.items():
        labels = (point_label(point["parameters"]) for point in analysis.points)
        if series := [pair for pair in zip(labels, by_point, strict=True) if pair[1]]:
            picks = np.linspace(0, len(series) - 1, _MOST_POINTS).round().astype(int)
            bars = partial(_draw_indices, series=dict(series[pick] for pick in picks))
            chosen.append((f"Sensitivity of {subject}", bars))
    for diagram in analysis["bifurcations"] or []:
        chosen.append((diagram_title(diagram), partial(draw_bifurcation, diagram=diagram)))
    if not chosen:
        raise InputError(
            "this analysis has no sensitivity indices and no bifurcation diagram to draw",
            "List the infected compartments under [model], or ask for a bifurcation diagram.",
        )
    columns = 3 if len(chosen) == 3 else 2
    with panels(len(chosen), analysis["title"], columns) as (figure, all_axes):
        for axes, (title, draw) in zip(all_axes, chosen, strict=True):
            draw(axes)
            axes.set_title(title)
    return figure


def _endemic(point: Mapping[str, Any], infected: Sequence[str]) -> Indices | None:
    """The indices of the infected total at the highest endemic state; a stable one if any is."""
    endemic = [e for e in point["equilibria"] or [] if e["kind"] == "endemic" and e["sensitivity"]]
    if not endemic:
        return None
    chosen = max(reversed(endemic), key=lambda e: e["stability"] == "stable")
    weights = {name: chosen["state"][name] for name in infected if chosen["state"][name]}
    return {
        parameter: np.average(
            np.array([indices[name] for name in weights], float), weights=list(weights.values())
        )
        for parameter, indices in chosen["sensitivity"].items()
    }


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
