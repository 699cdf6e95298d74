"""A panel that splits the infected, or a compartment, by the members of a group."""

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.model.groups import Group, base_name
from stochepi.model.network import Network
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
    suffix, whose = "_ode", "ODE"
    if results.has_curves:
        has_majors = results.has_outcomes and results.values("major_outbreak").any()
        suffix, whose = (
            ("_major_mean", "Mean of major outbreaks")
            if has_majors
            else ("_mean", "Mean of all runs")
        )
    curves = np.array([results.total(names, suffix) for names in parts])
    times = time_axis(axes, results.study)(results.times)

    if len(labels) > len(PALETTE):
        image = axes.pcolormesh(
            times, range(len(labels)), curves, shading="nearest", rasterized=True
        )
        axes.figure.colorbar(image, ax=axes, label=f"{quantity}: {whose}")
        rows = range(0, len(labels), -(-len(labels) // _MOST_LABELLED_ROWS))
        axes.set_yticks(rows, [labels[row] for row in rows])
        axes.set_ylabel(group.name)
        return
    for label, names, curve, colour in zip(labels, parts, curves, PALETTE, strict=False):
        axes.plot(times, curve, color=colour, label=f" {label}")  # "_x" would be hidden
        if results.has_curves:
            axes.plot(times, results.total(names, "_ode"), "--", color=colour, lw=1)
    if results.has_curves:
        axes.plot([], [], color=THEORY, label=f" {whose}")
        axes.plot([], [], "--", color=THEORY, lw=1, label=" ODE")
    axes.set_ylabel(f"{quantity} (individuals)")
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    legend_on_top(axes)
