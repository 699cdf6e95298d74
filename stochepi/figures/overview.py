"""`stochepi.plot`: the figure that goes with a run."""

from collections.abc import Callable, Sequence
from functools import partial
from string import ascii_lowercase

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.ensemble.points import PointResults, point_results
from stochepi.figures.analysis import plot_analysis
from stochepi.figures.ensemble import (
    draw_curves,
    draw_final_sizes,
    draw_reproduction_number,
    draw_stopped_fates,
)
from stochepi.figures.requested import requested_panels
from stochepi.figures.style import panels
from stochepi.figures.sweep import draw_end_state, draw_extinction, draw_sizes, split_into_series
from stochepi.theory.analysis import Analysis

Panel = tuple[str, Callable[[Axes], None]]  # a title, and what draws under it

_MOST_COMPARTMENT_PANELS = 6


def plot(dataset: xr.Dataset | Analysis) -> Figure:
    """A matplotlib figure of a run or an analysis. For one point of a run, pass `.sel(...)`."""
    if isinstance(dataset, Analysis):
        return plot_analysis(dataset)
    points = list(point_results(dataset))
    chosen = _point_panels(points[0]) if len(points) == 1 else _sweep_panels(points)
    network = points[0].point.network
    if (
        len(points) == 1
        and network.infections
        and (network.events or not network.has_constant_rates)
    ):
        chosen.append(
            ("Effective reproduction number", partial(draw_reproduction_number, results=points[0]))
        )
    chosen += requested_panels(points)
    with panels(len(chosen), points[0].scenario.title) as (figure, all_axes):
        for letter, axes, (title, draw) in zip(ascii_lowercase, all_axes, chosen, strict=False):
            draw(axes)
            axes.set_title(f"{letter}   {title}" if len(chosen) > 1 else title)
    return figure


def _point_panels(results: PointResults) -> list[Panel]:
    network = results.point.network
    at = f" at {results.point.label}" if results.point.swept else ""

    def curves(compartments: Sequence[str], label: str, legend: bool, axes: Axes) -> None:
        draw_curves(axes, results, compartments, label)
        if legend:
            axes.legend()

    if results.has_outcomes and not results.has_curves:
        return [(f"Outcomes{at}", partial(draw_stopped_fates, results=results))]
    if not results.has_outcomes:
        return [
            (name + at, partial(curves, [name], "Individuals", index == 0))
            for index, name in enumerate(network.compartments[:_MOST_COMPARTMENT_PANELS])
        ]
    # A summary holds the spread of each compartment but not of their total.
    has_paths = results.scenario.settings.record == "trajectories"
    shown = network.infected if has_paths or len(network.infected) > 3 else network.infected[-1:]
    label = " + ".join(shown) if len(shown) <= 3 else "Infected"
    return [
        (f"Time course{at}", partial(curves, shown, f"{label} (individuals)", True)),
        (f"Final size{at}", partial(draw_final_sizes, results=results)),
    ]


def _sweep_panels(points: Sequence[PointResults]) -> list[Panel]:
    series = split_into_series(points)
    network = points[0].point.network
    if not network.infected:
        return [
            (name, partial(draw_end_state, all_series=series, compartment=name))
            for name in network.compartments[:_MOST_COMPARTMENT_PANELS]
        ]
    chosen: list[Panel] = [("Early extinction", partial(draw_extinction, all_series=series))]
    if not points[0].scenario.settings.stop_at_threshold:
        chosen.append(("Size of the epidemic", partial(draw_sizes, all_series=series)))
    if points[0].has_curves:
        # The point where both fates are commonest shows best why they must be told apart.
        chosen += _point_panels(min(points, key=lambda p: abs(p.fates["minor"].mean() - 0.5)))
    return chosen
