"""Which panels the figure of a run has."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from string import ascii_lowercase

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.ensemble.results.points import PointResults
from stochepi.ensemble.results.variables import group_dimensions
from stochepi.errors import InputError
from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.findings.compared import Compared
from stochepi.findings.comparison.scaling import Scaling
from stochepi.findings.curves import ComparedResults, beside, can_be_retraced
from stochepi.presentation.figures.ensemble import (
    draw_extinction_over_time,
    draw_final_sizes,
    draw_long_run,
    draw_reproduction_number,
    draw_stopped_fates,
)
from stochepi.presentation.figures.fit import data_panels
from stochepi.presentation.figures.groups import draw_by_group
from stochepi.presentation.figures.long_run import long_run_panels
from stochepi.presentation.figures.over_time import draw_curves, draw_incidence, overlay_panel
from stochepi.presentation.figures.questions import question_panels
from stochepi.presentation.figures.requested import requested_panels
from stochepi.presentation.figures.scaling import draw_convergence, draw_persistence
from stochepi.presentation.figures.style import Panel, one_panel, panels
from stochepi.presentation.figures.sweep import (
    draw_end_state,
    draw_extinction,
    draw_sizes,
    split_into_series,
)

_MOST_COMPARTMENT_PANELS = 6
_NOTICEABLE_SHARE = 0.05


def plot_run(
    title: str, offered: Sequence[Panel], panel: str | None = None, axes: Axes | None = None
) -> Figure:
    if panel is not None or axes is not None:
        return one_panel(offered, panel, axes)
    chosen = [each for each in offered if not each.on_request]
    with panels(len(chosen), title) as (figure, all_axes):
        for letter, each, shown in zip(ascii_lowercase, all_axes, chosen, strict=False):
            shown.draw(each)
            each.set_title(
                f"{letter}   {shown.title}" if len(chosen) > 1 else shown.title, wrap=True
            )
    return figure


def run_panels(results: Sequence[PointResults], found: Compared) -> list[Panel]:
    points = beside(results, found)
    lasting = list(long_run_panels(found, points[0].study))
    asked = [
        *data_panels(points[len(points) // 2 * bool(points[0].point.swept)]),
        *question_panels(points),
        *requested_panels(points),
    ]
    if len({tuple(results.point.swept.values()) for results in points}) > 1:
        usual = _sweep_panels(points, found.size_scaling)
        return [*lasting, *(_beside(each, lasting, points) for each in usual), *asked]
    if points[1:]:
        return [*_policy_panels(points), *lasting, *asked]
    return [*_point_panels(points[0]), *_lone_panels(points[0]), *lasting, *asked]


def _beside(panel: Panel, lasting: Sequence[Panel], points: Sequence[ComparedResults]) -> Panel:
    """What those panels say better, or what needs a single outbreak, waits to be asked for."""
    shown = {each.name for each in lasting}
    is_moot = all(results.found.endemic for results in points) and "fade_outs" in shown
    replaced = ["extinction", "epidemic_size", "final_size", "persistence", "overlay"] * is_moot
    is_under_way = all(results.found.is_under_way for results in points)
    replaced += ["extinction"] * ("arrival" in shown or is_under_way)
    return replace(panel, on_request=panel.on_request or panel.name in replaced)


def _policy_panels(points: Sequence[ComparedResults]) -> Iterator[Panel]:
    network = points[0].point.network
    if network.listed:
        yield replace(overlay_panel(points, "Infected", network.listed), name="time_course")
    for place, name in enumerate(network.quantities):
        on_request = bool(network.listed) or place >= _MOST_COMPARTMENT_PANELS
        yield replace(overlay_panel(points, name, [name]), name=name, on_request=on_request)


def selection_panels(points: Sequence[PointResults]) -> list[Panel]:
    """For some members of a group. Only their curves are their own: outcomes are everyone's."""
    first, network = points[0], points[0].point.network
    shown = ", ".join(f"{name} = {' + '.join(first.members(name))}" for name in sorted(first.cut))
    at = textwrap.shorten(
        ", ".join(filter(None, [shown, "" if points[1:] else first.point.label])), 60
    )
    held = {
        name: [part for e in filter(first.holds, quantity.elements) for part in network.reported[e]]
        for name, quantity in network.quantities.items()
        if not first.cut.isdisjoint(group_dimensions(quantity))
    }
    if not held:
        raise InputError(f"no compartment is split by {shown}", "Pass the whole dataset.")

    def curves(name: str, label: str, parts: Sequence[str], on_request: bool) -> Panel:
        draw = overlay_panel(points, label, parts).draw
        draw = draw if points[1:] else _curves(first, parts, f"{label} (individuals)")
        return Panel(name, f"{label} at {at}", draw, on_request)

    infected = [part for parts in held.values() for part in parts if part in network.listed]
    chosen = [curves("time_course", "Infected", infected, False)] if infected else []
    for place, (name, parts) in enumerate(held.items()):
        chosen.append(
            curves(name, name, parts, bool(infected) or place >= _MOST_COMPARTMENT_PANELS)
        )
    return chosen + ([] if points[1:] else _group_panels(first, ""))


def _curves(results: PointResults, parts: Sequence[str], label: str) -> Callable[[Axes], None]:
    return partial(draw_curves, results=results, compartments=parts, label=label)


def _incidence_panels(results: ComparedResults, at: str) -> Iterator[Panel]:
    network = results.point.network
    if network.infections and can_be_retraced(network):
        yield Panel(
            "new_infections" if "incidence" in network.quantities else "incidence",
            f"Incidence{at}",
            partial(draw_incidence, results=results),
            not results.has_curves,
        )


def _group_panels(results: PointResults, at: str) -> list[Panel]:
    groups = dict.fromkeys(g for q in results.point.network.quantities.values() for g in q.axes)
    return [
        Panel(f"by_{g.name}", f"By {g.name}{at}", partial(draw_by_group, results=results, group=g))
        for g in groups
        if g.name not in results.cut or results.members(g.name)[1:]
    ]


def _point_panels(results: ComparedResults) -> list[Panel]:
    network = results.point.network
    at = f" at {results.point.label}" if results.point.label else ""
    if results.has_outcomes and not results.has_curves:
        fates = partial(draw_stopped_fates, fates=results.found.fates)
        return [Panel("outcomes", f"Outcomes{at}", fates)]
    each = []
    for place, name in enumerate(network.quantities):
        on_request = results.has_outcomes or place >= _MOST_COMPARTMENT_PANELS
        draw = _curves(results, network.parts(name), "Individuals")
        each.append(Panel(name, name + at, draw, on_request))
    by_group = _group_panels(results, at)
    if not results.has_outcomes:
        draw = _curves(results, network.listed, "Infected (individuals)")
        course = [Panel("time_course", f"Time course{at}", draw, on_request=True)]
        return [
            *_incidence_panels(results, at),
            *each,
            *by_group,
            *(course if network.listed else []),
        ]
    # A summary holds the spread of each compartment but not of their total.
    has_paths = results.study.settings.record == "trajectories"
    infected = set(network.listed)
    names = [name for name in network.quantities if infected.issuperset(network.parts(name))]
    is_whole = 0 < len(names) <= 4 and len(infected) == sum(len(network.parts(n)) for n in names)
    shown, label = network.listed, " + ".join(names) if is_whole else "Infected"
    if is_whole and not has_paths and not by_group:
        shown, label = network.parts(names[-1]), names[-1]
    draw = _curves(results, shown, f"{label} (individuals)")
    return [
        Panel("time_course", f"Time course{at}", draw),
        *_incidence_panels(results, at),
        Panel(
            "final_size",
            ("All infections" if results.found.endemic else "Final size") + at,
            partial(draw_final_sizes, results=results),
        ),
        *by_group,
        *each,
    ]


def _lone_panels(results: ComparedResults) -> Iterator[Panel]:
    """Those for which a sweep has no room."""
    network, found = results.point.network, results.found
    if (curve := found.extinction_over_time) and curve.ensemble[-1].estimate:
        draw = partial(draw_extinction_over_time, curve=curve, study=results.study)
        yield Panel("extinction_over_time", "Extinction over time", draw)
    if (end := found.long_run) and end.infected and end.settled:
        draw = partial(draw_long_run, results=results, row=end.infected)
        yield Panel("surviving_runs", "Surviving runs", draw)
    if network.infections:
        title, draw = (
            "Effective reproduction number",
            partial(draw_reproduction_number, results=results),
        )
        yield Panel("reproduction_number", title, draw, on_request=not network.has_interventions)


def _sweep_panels(points: Sequence[ComparedResults], scaling: Sequence[Scaling]) -> Iterator[Panel]:
    if shown := [each for each in scaling if each.persistence]:
        yield Panel("persistence", "Persistence", partial(draw_persistence, scaling=shown))
    if shown := [each for each in scaling if each.convergence_exponent]:
        yield Panel("convergence", "Approach to the ODE", partial(draw_convergence, scaling=shown))
    series, network = split_into_series(points), points[0].point.network
    if not network.infected:
        for name in list(network.quantities)[:_MOST_COMPARTMENT_PANELS]:
            yield Panel(name, name, partial(draw_end_state, all_series=series, name=name))
        return
    yield Panel("extinction", "Extinction", partial(draw_extinction, all_series=series))
    if not points[0].study.settings.stop_at_threshold:
        yield Panel("epidemic_size", "Size of the epidemic", partial(draw_sizes, all_series=series))
    if not (points[0].study.settings.stop_at_threshold or points[0].study.plot.overlay):
        overlay = overlay_panel(points, "Infected", network.listed)
        yield replace(overlay, name="overlay", on_request=SYSTEM_SIZE in points[0].point.swept)
    if points[0].has_curves:
        # The point where both fates are commonest shows best why they must be told apart.
        mixed = min(points[::-1], key=lambda p: round(abs(p.fates["minor"].mean() - 0.5), 1))
        is_mixed = mixed.fates["minor"].mean() > _NOTICEABLE_SHARE
        for panel in _point_panels(mixed if is_mixed else points[len(points) // 2]):
            yield replace(
                panel, on_request=panel.on_request or panel.name in ("incidence", "final_size")
            )
    else:
        for name in network.quantities:
            yield replace(overlay_panel(points, name, [name]), name=name, on_request=True)
