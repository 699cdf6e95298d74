"""The bifurcation diagram, and an ensemble's long-run states over it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.model.point import point_label
from stochepi.presentation.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    THEORY,
    Panel,
    add_legend,
    logarithmic,
)
from stochepi.theory.equilibria.bifurcation import Diagram

_LINES = {"stable": "-", "unstable": "--", "marginal": "-.", None: ":"}
_MARKERS = {"fold": "s", "Hopf": "^", "transcritical": "o", "threshold": "o", "switch": "D"}
_MOST_DOTS = 200  # for each sweep point


def bifurcation_panel(diagram: Diagram, points: Sequence[PointResults] = ()) -> Panel:
    title = (
        f"Equilibria at {point_label(diagram.parameters)}" if diagram.parameters else "Equilibria"
    )
    return Panel("bifurcation", title, partial(_draw, diagram=diagram, points=points))


def _draw(axes: Axes, diagram: Diagram, points: Sequence[PointResults]) -> None:
    """Those of the `points` that lie on the diagram add their states at the end of the run."""
    shown = diagram.compartments
    shares = [branch.states for branch in diagram.branches if branch.proportions]
    # A tally, such as the dead, is no part of the population that the proportions are of.
    population = [
        name
        for states in shares[:1]
        for name, values in states.items()
        if np.isfinite(np.array(values, dtype=float)).all()
    ]

    def height(states: Mapping[str, Any], proportions: bool) -> Any:
        part = np.array([states[name] for name in shown], dtype=float).sum(axis=0)
        if proportions or not population:
            return part
        whole = np.sum([states[name] for name in population], axis=0)
        return part / np.where(whole > 0, whole, 1)

    curves = [height(branch.states, branch.proportions) for branch in diagram.branches]
    for branch, y in zip(diagram.branches, curves, strict=True):
        stability = branch.stability
        label = (stability or "undetermined").capitalize()
        colour = THEORY if stability == "stable" else GREY
        axes.plot(branch.values, y, _LINES[stability], color=colour, lw=1.5, label=label)
    for point in diagram.points:
        kind, y = point.kind, height(point.state, point.proportions)
        style: dict[str, Any] = {"color": RED, "mfc": "white", "mew": 1.4, "ms": 6, "zorder": 4}
        axes.plot(point.value, y, _MARKERS[kind], label=kind.capitalize(), **style)

    for results in points:
        if _lies_on(diagram, results):
            finals = {name: results.total([name], "_final") for name in [*shown, *population]}
            _draw_runs(axes, diagram, results, height(finals, False))

    label = " + ".join(shown) if len(shown) <= 3 else "Infected"
    unit = "share of the population" if population else "individuals"
    axes.set(xlabel=diagram.parameter, ylabel=f"{label} ({unit})")
    if diagram.log:
        logarithmic(axes, "x")
    _fit_heights(axes, curves)
    handles, labels = axes.get_legend_handles_labels()
    add_legend(axes, dict(zip(labels, handles, strict=True)))


def _position(diagram: Diagram, results: PointResults) -> float:
    point, name = results.point, diagram.parameter
    if name in point.parameters:
        return point.parameters[name]
    return float(point.initial[point.network.index[name]] / point.system_size)


def _lies_on(diagram: Diagram, results: PointResults) -> bool:
    alike = diagram.parameters.items() <= results.point.swept.items()
    inside = diagram.from_ <= _position(diagram, results) <= diagram.to
    return bool(results.has_curves and alike and inside)


def _draw_runs(axes: Axes, diagram: Diagram, results: PointResults, heights: Any) -> None:
    value, dots = _position(diagram, results), heights[:_MOST_DOTS]
    spread = np.linspace(-0.008, 0.008, len(dots))  # so that equal counts do not hide each other
    low, high = diagram.from_, diagram.to
    x = value * (high / low) ** spread if diagram.log else value + (high - low) * spread
    label = f"Runs at t = {results.times[-1]:g}"
    axes.plot(x, dots, ".", color=BLUE, ms=3.5, alpha=0.35, mew=0, zorder=1, label=label)
    infected = results.point.network.infected
    if infected and (surviving := results.total(infected, "_final") > 0).any():
        mean = heights[surviving].mean()
        axes.plot(value, mean, "o", color=ORANGE, ms=4, label="Mean of surviving runs")


def _fit_heights(axes: Axes, curves: Sequence[Array]) -> None:
    """Logarithmic above a linear foot, if the branches span several powers of ten."""
    heights = np.concatenate([[0], *curves])
    top = np.nanmax(heights)
    # Samples crowd where a branch meets zero, so only the higher ones say what is typical.
    visible = heights[heights > 1e-6 * top]
    if visible.size and top > 100 * np.median(visible):
        foot = 10 ** np.floor(np.log10(np.quantile(visible, 0.1)))
        axes.set_yscale("symlog", linthresh=foot)
        axes.set_ylim(-0.2 * foot, 3 * top)
        axes.yaxis.set_major_formatter("{x:g}")
