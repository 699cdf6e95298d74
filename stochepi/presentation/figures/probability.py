"""The figure of a chance: how it falls on the way to the condition, and across a sweep."""

from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.findings.questions.probability import Chances
from stochepi.model.point import point_label
from stochepi.presentation.figures.panels import plot_run
from stochepi.presentation.figures.style import BLUE, PALETTE, Panel, logarithmic, with_errors

_QUANTITIES = {"extinction": "Lowest number infected", "major_outbreak": "New infections"}


def plot_probability(found: Chances, panel: str | None = None, axes: Axes | None = None) -> Figure:
    offered = []
    if any(point.ladder for point in found.points):
        offered.append(Panel("ladder", "The chance of getting this far", partial(_ladders, found)))
    if found.points[1:] or not offered:
        offered.append(Panel("probability", f"{found.of:.60}", partial(_by_point, found, False)))
    if found.points[1:] and any(point.mean_extinction_time for point in found.points):
        title = "Mean time to extinction"
        offered.append(Panel("mean_extinction_time", title, partial(_by_point, found, True)))
    return plot_run(found.title, offered, panel, axes)


def _ladders(found: Chances, axes: Axes) -> None:
    ladders = [(point, point.ladder) for point in found.points if point.ladder]
    for (point, ladder), colour in zip(ladders, cycle(PALETTE)):
        label = point_label(point.parameters)
        axes.plot(ladder.level, ladder.probability, "o-", ms=3, lw=1, color=colour, label=label)
        axes.errorbar(ladder.level[-1:], *with_errors([point.probability]), capsize=3, color=colour)
    label = _QUANTITIES.get(found.of, f"Level reached, on the way to {found.of:.40}")
    if ladders[0][1].is_share_of_the_way:
        label = f"Share of the way to {found.of:.40}"
    logarithmic(axes, "y")
    axes.set(xlabel=label, ylabel=f"Chance by t = {found.t_end:g}")
    if found.points[0].parameters and len(ladders) <= len(PALETTE):
        axes.legend()


def _by_point(found: Chances, is_time: bool, axes: Axes) -> None:
    points = found.points
    values, errors = with_errors(
        p.mean_extinction_time if is_time else p.probability for p in points
    )
    keys, places = list(points[0].parameters), np.arange(len(points), dtype=float)
    if len(keys) == 1 and not isinstance(points[0].parameters[keys[0]], str):
        places = np.array([point.parameters[keys[0]] for point in points], dtype=float)
        axes.set_xlabel(keys[0])
    else:
        labels = [point_label(point.parameters) for point in points]
        axes.set_xticks(places, labels, rotation=30, ha="right")
    axes.errorbar(places, values, errors, fmt="o", ms=3.5, capsize=2.5, lw=1, color=BLUE)
    if np.nanmin(values) > 0 and np.nanmax(values) > 30 * np.nanmin(values):
        logarithmic(axes, "y")
    quantity = f"Time ({found.time_unit})" if is_time else f"Chance by t = {found.t_end:g}"
    axes.set_ylabel(f"{quantity}, 95% interval")
