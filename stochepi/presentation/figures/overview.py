"""`stochepi.plot`: the figure that goes with a run."""

from collections.abc import Callable, Sequence
from functools import partial
from string import ascii_lowercase

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.ensemble.results.points import PointResults, point_results
from stochepi.findings.analysis import Analysis
from stochepi.findings.comparison.extinction import extinction_summary
from stochepi.findings.comparison.long_run import approached, long_run_summary
from stochepi.findings.comparison.scaling import size_scaling
from stochepi.model.network import Network
from stochepi.presentation.figures.analysis import plot_analysis
from stochepi.presentation.figures.ensemble import (
    draw_curves,
    draw_final_sizes,
    draw_reproduction_number,
    draw_stopped_fates,
)
from stochepi.presentation.figures.groups import draw_by_group
from stochepi.presentation.figures.persistence import draw_extinction_over_time, draw_long_run
from stochepi.presentation.figures.requested import requested_panels
from stochepi.presentation.figures.scaling import draw_convergence, draw_persistence
from stochepi.presentation.figures.style import legend_on_top, panels
from stochepi.presentation.figures.sweep import (
    draw_end_state,
    draw_extinction,
    draw_sizes,
    split_into_series,
)

Panel = tuple[str, Callable[[Axes], None]]  # a title, and what draws under it

_MOST_COMPARTMENT_PANELS = 6
_NOTICEABLE_SHARE = 0.05


def plot(dataset: xr.Dataset | Analysis) -> Figure:
    """A matplotlib figure of a run or an analysis. For one point of a run, pass `.sel(...)`."""
    if isinstance(dataset, Analysis):
        return plot_analysis(dataset)
    points = list(point_results(dataset))
    chosen = (
        _sweep_panels(points)
        if points[1:]
        else [*_point_panels(points[0]), *_persistence_panels(points[0])]
    )
    network = points[0].point.network
    if len(points) == 1 and network.infections and network.has_interventions:
        chosen.append(
            ("Effective reproduction number", partial(draw_reproduction_number, results=points[0]))
        )
    chosen += requested_panels(points)
    with panels(len(chosen), points[0].study.title) as (figure, all_axes):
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
            legend_on_top(axes)

    if results.has_outcomes and not results.has_curves:
        return [(f"Outcomes{at}", partial(draw_stopped_fates, results=results))]
    groups = dict.fromkeys(group for q in network.quantities.values() for group in q.axes)
    by_group: list[Panel] = [
        (f"By {group.name}{at}", partial(draw_by_group, results=results, group=group))
        for group in groups
    ]
    if not results.has_outcomes:
        return [
            *(
                (name + at, partial(curves, network.parts(name), "Individuals", index == 0))
                for index, name in enumerate(_first_declared(network))
            ),
            *by_group,
        ]
    # A summary holds the spread of each compartment but not of their total.
    has_paths = results.study.settings.record == "trajectories"
    infected = set(network.infected)
    names = [name for name in network.quantities if infected.issuperset(network.parts(name))]
    is_whole = 0 < len(names) <= 3 and len(infected) == sum(len(network.parts(n)) for n in names)
    shown, label = network.infected, " + ".join(names) if is_whole else "Infected"
    if is_whole and not has_paths and not groups:
        shown, label = network.parts(names[-1]), names[-1]
    return [
        (f"Time course{at}", partial(curves, shown, f"{label} (individuals)", True)),
        (f"Final size{at}", partial(draw_final_sizes, results=results)),
        *by_group,
    ]


def _persistence_panels(results: PointResults) -> list[Panel]:
    chosen: list[Panel] = []
    curve = extinction_summary(results, [])["extinction_over_time"]
    if curve and curve["ensemble"][-1]["estimate"]:
        unit = results.study.settings.time_unit
        chosen.append(
            ("Extinction over time", partial(draw_extinction_over_time, curve=curve, unit=unit))
        )
    long_run = long_run_summary(results, approached(results), [])
    if long_run and long_run["infected"] and long_run["settled"]:
        chosen.append(
            ("Surviving runs", partial(draw_long_run, results=results, row=long_run["infected"]))
        )
    return chosen


def _scaling_panels(points: Sequence[PointResults]) -> list[Panel]:
    scaling = size_scaling(points)
    return [
        (title, partial(draw, scaling=shown))
        for title, draw, key in (
            ("Persistence", draw_persistence, "persistence"),
            ("Approach to the ODE", draw_convergence, "convergence_exponent"),
        )
        if (shown := [series for series in scaling if series[key]])
    ]


def _first_declared(network: Network) -> list[str]:
    return list(network.quantities)[:_MOST_COMPARTMENT_PANELS]


def _sweep_panels(points: Sequence[PointResults]) -> list[Panel]:
    series, chosen = split_into_series(points), _scaling_panels(points)
    network = points[0].point.network
    if not network.infected:
        return chosen + [
            (name, partial(draw_end_state, all_series=series, name=name))
            for name in _first_declared(network)
        ]
    chosen.append(("Extinction", partial(draw_extinction, all_series=series)))
    if not points[0].study.settings.stop_at_threshold:
        chosen.append(("Size of the epidemic", partial(draw_sizes, all_series=series)))
    if points[0].has_curves:
        # The point where both fates are commonest shows best why they must be told apart.
        shown = min(points, key=lambda p: abs(p.fates["minor"].mean() - 0.5))
        is_mixed = shown.fates["minor"].mean() > _NOTICEABLE_SHARE
        chosen += _point_panels(shown if is_mixed else points[len(points) // 2])
    return chosen
