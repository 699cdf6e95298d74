"""A panel that splits the infected, or a compartment, by the members of a group."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.findings.curves import courses, last_change
from stochepi.model.groups import Group, base_name
from stochepi.model.network import Network
from stochepi.presentation.figures.over_time import mark_events
from stochepi.presentation.figures.style import PALETTE, THEORY, legend_on_top, time_axis

_MOST_LABELLED_ROWS = 20


def members(network: Network, group: Group) -> list[list[str]]:
    """For each member, its infected compartments; failing those, those of the first compartment."""
    infected = {network.labels[name] for name in network.listed}
    grouped = [quantity for quantity in network.quantities.values() if group in quantity.axes]
    shown = [quantity for quantity in grouped if infected.intersection(quantity.elements)]
    found: list[list[str]] = [[] for _ in group.labels]
    for quantity in shown or grouped[:1]:
        for place, name in zip(quantity.places(), quantity.elements, strict=True):
            found[place[quantity.axes.index(group)]].append(name)
    return found


def draw_by_group(axes: Axes, results: PointResults, group: Group) -> None:
    """Curves for a few members, and a map of member against time for many."""
    held = {
        label: list(filter(results.holds, names))
        for label, names in zip(group.labels, members(results.point.network, group), strict=True)
    }
    labels, parts = zip(*((label, names) for label, names in held.items() if names), strict=True)
    quantity = " + ".join(dict.fromkeys(map(base_name, parts[0])))
    place, end = time_axis(axes, results.study), last_change(results, [*itertools.chain(*parts)])
    found = courses(results, parts, end, with_paths=False)
    whose = (
        "Mean of major outbreaks"
        if found[0].major
        else "Mean of all runs"
        if found[0].all
        else "ODE"
    )
    curves = np.array([spread.mean if (spread := c.major or c.all) else c.ode for c in found])
    times = place(found[0].times)
    axes.set_xlim(place(0), place(end))

    if len(labels) > len(PALETTE):
        image = axes.pcolormesh(
            times, range(len(labels)), curves, shading="nearest", rasterized=True
        )
        axes.figure.colorbar(image, ax=axes, label=f"{quantity}: {whose}")
        rows = range(0, len(labels), -(-len(labels) // _MOST_LABELLED_ROWS))
        axes.set_yticks(rows, [labels[row] for row in rows])
        axes.set_ylabel(group.name)
        return
    for label, course, curve, colour in zip(labels, found, curves, PALETTE, strict=False):
        axes.plot(times, curve, color=colour, label=f" {label}")  # "_x" would be hidden
        if results.has_curves:
            axes.plot(times, course.ode, "--", color=colour, lw=1)
    if results.has_curves:
        axes.plot([], [], color=THEORY, label=f" {whose}")
        axes.plot([], [], "--", color=THEORY, lw=1, label=" ODE")
    axes.set_ylabel(f"{quantity} (individuals)")
    axes.set_ylim(bottom=0)
    mark_events(axes, results, place, end)
    legend_on_top(axes)
