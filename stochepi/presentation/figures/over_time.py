"""Curves over time: one point's bands and paths, or several points overlaid."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.tree import Number
from stochepi.expressions.values import Array
from stochepi.findings.comparison.long_run import NoiseBand
from stochepi.findings.curves import (
    ComparedResults,
    Course,
    Spread,
    courses,
    firings,
    incidence,
    last_change,
)
from stochepi.formats.calendar import unit_name
from stochepi.model.event import Event
from stochepi.model.groups import base_name
from stochepi.model.point import point_label
from stochepi.presentation.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    RED,
    THEORY,
    Panel,
    legend_on_top,
    ode_label,
    time_axis,
)

Results = TypeVar("Results", bound=PointResults)
Place = Callable[[Any], Any]

_SAMPLE_PATHS, _MOST_PEAKS, _MOST_OVERLAID, _MOST_LINES = 6, 200, 8, 12
_SD_IN_95_PER_CENT = 1.96
_MARKERS = "^vDs"  # further events get no entry in the legend
_INTERVALS = {
    ("day", 7): "week",
    ("day", 28): "4 weeks",
    ("year", 1 / 12): "month",
    ("year", 1 / 52): "week",
    ("year", 1 / 365.25): "day",
}


def draw_curves(axes: Axes, results: PointResults, compartments: Sequence[str], label: str) -> None:
    """The total of some compartments: the ensemble's bands and paths, with the ODE on top."""
    place, end = time_axis(axes, results.study), last_change(results, compartments)
    (course,) = courses(results, [compartments], end)
    _draw_course(axes, results, course, place)
    if isinstance(results, ComparedResults):
        if results.found.linear_noise and course.all:
            _draw_linear_noise(
                axes, results, results.found.linear_noise, course, place, compartments
            )
        if _has_peaks(results, compartments):  # those of the runs themselves, which no grid cuts
            is_major = results.values("major_outbreak") | results.found.is_under_way
            _dots(
                axes, place, *(results.values(n)[is_major] for n in ("peak_time", "peak_infected"))
            )
    _finish(axes, results, place, end, label)


def draw_incidence(axes: Axes, results: ComparedResults) -> None:
    place, end = time_axis(axes, results.study), last_change(results, results.point.network.listed)
    course = incidence(results, end)
    _draw_course(axes, results, course, place)
    peaked = course.all if results.found.is_under_way else course.major
    if peaked and (paths := peaked.paths) is not None and not results.found.endemic:
        _dots(axes, place, course.times[paths.argmax(axis=1)], paths.max(axis=1))
    unit = results.study.settings.time_unit
    word = unit_name(unit)
    length = unit if course.interval == 1 else f"{course.interval:g} {f'{word}s' if word else unit}"
    _finish(
        axes,
        results,
        place,
        end,
        f"New infections per {_INTERVALS.get((word or '', course.interval or 0), length)}",
    )


def overlay_panel(points: Sequence[PointResults], name: str, parts: Sequence[str]) -> Panel:
    title, middle = f"{name} over time", points[len(points) // 2].point
    if len(points) > _MOST_OVERLAID and middle.swept and len({p.point.policy for p in points}) > 1:
        points = [each for each in points if each.point.swept == middle.swept]  # all the policies
        title += f" at {point_label(middle.swept)}"
    if len(points) > _MOST_OVERLAID:
        title += f", {_MOST_OVERLAID} of {len(points):,} curves"
    return Panel(
        f"overlay_{name}", title, partial(_draw_overlay, points=points, name=name, parts=parts)
    )


def styled(points: Sequence[Results]) -> Iterator[tuple[Results, Any, str]]:
    """Each point with its colour and label. Of a long sweep, some that are evenly spread."""
    shown = [
        points[k]
        for k in np.unique(np.linspace(0, len(points) - 1, _MOST_OVERLAID).round().astype(int))
    ]
    colours: Any = PALETTE if shown[1:] else [THEORY]
    if len(shown) > len(PALETTE):
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(shown)))
    for results, colour in zip(shown, colours, strict=False):
        point = results.point
        varies = any(each.point.swept != point.swept for each in shown) or not point.policy
        label = ", ".join(filter(None, [point_label(point.swept) * varies, point.policy]))
        yield results, colour, label and f" {label}"  # "_x" would be hidden


def _draw_course(axes: Axes, results: PointResults, course: Course, place: Place) -> None:
    times = place(course.times)
    if every := course.all:
        is_split = bool(course.major and not np.array_equal(course.major.mean, every.mean))
        shown = course.major if course.major and is_split else every
        whose = "all" if course.runs == results.realizations else f"first {course.runs:,}"
        mean = f"Mean of {whose} runs"
        axes.plot(
            times,
            shown.mean,
            color=BLUE,
            label="Mean of major outbreaks" if is_split else mean,
            zorder=2.1,
        )
        _draw_bands(axes, times, shown)
        if shown.paths is not None and len(shown.paths):
            paths = axes.plot(times, shown.paths[:_SAMPLE_PATHS].T, color="0.35", lw=0.4, alpha=0.6)
            paths[0].set_label("Sample paths")
        if is_split:
            axes.plot(times, every.mean, color=ORANGE, label=mean)
    axes.plot(times, course.ode, "--", color=THEORY, lw=1.3, label=ode_label(results.study))


def _draw_bands(axes: Axes, times: Any, spread: Spread) -> None:
    style: dict[str, Any] = {"color": BLUE, "alpha": 0.17, "lw": 0}
    if (levels := spread.quantiles) is not None:
        axes.fill_between(times, levels[1], levels[3], label="50% and 95% of them", **style)
        axes.fill_between(times, levels[0], levels[4], **style)
    elif spread.sd is not None:
        axes.fill_between(
            times,
            spread.mean - spread.sd,
            spread.mean + spread.sd,
            label="± 1 sd of them",
            **style,
        )


def _has_peaks(results: ComparedResults, compartments: Sequence[str]) -> bool:
    return (
        set(compartments) == set(results.point.network.listed)
        and bool(results.found.quantiles or results.found.major_quantiles)
        and not results.found.endemic
    )


def _dots(axes: Axes, place: Place, times: Array, heights: Array) -> None:
    """Runs peak at different times, so no band over time reaches as high as they do."""
    style: dict[str, Any] = {"ms": 2.2, "mew": 0, "alpha": 0.7, "color": RED, "zorder": 1.9}
    axes.plot(
        place(times[:_MOST_PEAKS]), heights[:_MOST_PEAKS], "o", label="Peaks of runs", **style
    )


def _finish(axes: Axes, results: PointResults, place: Place, end: float, label: str) -> None:
    axes.set_ylabel(label)
    axes.set_xlim(place(0), place(end))
    axes.set_ylim(bottom=0)
    mark_events(axes, results, place, end)
    legend_on_top(axes)


def mark_events(
    axes: Axes, results: PointResults, place: Place, end: float, colour: Any = None
) -> None:
    """With a `colour`, as one of several points, and so without words."""
    fired = {
        key: own
        for key, times in firings(results).items()
        if (own := [t for t in times if t <= end])
    }
    is_alone, is_sparse = colour is None, sum(map(len, fired.values())) <= _MOST_LINES
    markers = iter(_MARKERS * is_alone)
    for key, times in fired.items():
        marker = next(markers, None)
        axes.plot(
            place(np.array(times)),
            np.zeros(len(times)),
            marker or "^",
            transform=axes.get_xaxis_transform(),
            label=_effect(key) if marker else None,
            color="0.25" if is_alone else colour,
            ms=5.5 if len(times) <= _MOST_LINES else 3,
            mew=0,
            clip_on=False,
            zorder=5,
        )
        for time in times if is_alone and is_sparse else ():
            axes.axvline(place(time), ymax=0.72, color=GREY, lw=0.7, ls=":", zorder=0)


def _effect(event: Event | str) -> str:
    if isinstance(event, str):
        return f"{event[:16]} changes".lstrip("_")
    moves = (f"{base_name(m.source)} → {base_name(m.target or '')}".strip() for m in event.moves)
    changes = (
        f"{base_name(name)} = {value.value:g}" if isinstance(value, Number) else base_name(name)
        for name, value in event.assignments.items()
    )
    text = textwrap.shorten(", ".join(dict.fromkeys([*changes, *moves])), 18, placeholder=" …")
    return f"{'Event in ODE' if event.condition else 'Event'}: {text}"


def _draw_overlay(
    axes: Axes, points: Sequence[PointResults], name: str, parts: Sequence[str]
) -> None:
    """The ODE is the limit of the major outbreaks, so their mean is the one set beside it."""
    shown, place = list(styled(points)), time_axis(axes, points[0].study)
    unseen = 0.005 * max(results.total(parts, "_ode").max() for results, *_ in shown)
    end = max(last_change(results, parts, unseen) for results, *_ in shown) or points[0].times[-1]
    has_runs = points[0].has_curves
    has_peaks = all(
        isinstance(own, ComparedResults) and _has_peaks(own, parts) for own, *_ in shown
    )
    keys: dict[str, dict[str, Any]] = {ode_label(points[0].study): {"ls": "--", "lw": 1}}
    found = [courses(own, [parts], end, 1 / len(shown), with_paths=False)[0] for own, *_ in shown]
    has_major = any(course.major for course in found)
    for (results, colour, label), course in zip(shown, found, strict=True):
        times = place(course.times)
        axes.plot(times, course.ode, "--", color=colour, lw=1 if has_runs else 1.5)
        axes.plot([], [], color=colour, label=label)
        if spread := course.major or course.all:
            line = ":" if has_major and not course.major else "-"
            axes.plot(times, spread.mean, line, color=colour, lw=1.5)
            keys["Mean of major outbreaks" if course.major else "Mean of all runs"] = {"ls": line}
        if has_peaks and isinstance(results, ComparedResults):
            _draw_peak(axes, results, place, colour)
            keys["Median peak, 90% of runs"] = {"ls": "", "marker": "o", "ms": 4}
        marks = len(axes.lines)
        mark_events(axes, results, place, end, colour)
        if len(axes.lines) > marks:
            keys["Event"] = {"ls": "", "marker": "^", "ms": 4.5, "mew": 0}
    axes.set_ylabel(f"{name} (individuals)")
    axes.set_xlim(place(0), place(end))
    axes.set_ylim(bottom=0)
    for label, style in keys.items():
        axes.plot([], [], color=THEORY, label=label, **style)
    legend_on_top(axes)


def _draw_peak(axes: Axes, results: ComparedResults, place: Place, colour: Any) -> None:
    found = results.found.quantiles or results.found.major_quantiles
    assert found
    time, height = (
        [found[name][level] for level in ("0.05", "0.5", "0.95")]
        for name in ("peak_time", "peak_infected")
    )
    axes.plot(place(np.array(time[::2])), [height[1]] * 2, color=colour, lw=0.7)
    axes.plot(place(np.full(2, time[1])), height[::2], color=colour, lw=0.7)
    axes.plot(place(time[1]), height[1], "o", ms=4, color=colour)


def _draw_linear_noise(
    axes: Axes,
    results: PointResults,
    noise: NoiseBand,
    course: Course,
    place: Place,
    compartments: Sequence[str],
) -> None:
    """The band that it predicts, of the same kind as the ensemble's."""
    network = results.point.network
    spreads = {parts: noise.sd[name] for name, parts in network.reported.items()}
    if (sd := {**spreads, network.listed: noise.infected_sd}.get(tuple(compartments))) is None:
        return  # that of any other total needs covariances, which are not kept
    has_paths = course.all and course.all.paths is not None
    reach, label = (_SD_IN_95_PER_CENT, "95%") if has_paths else (1, "± 1 sd")
    margin = reach * np.interp(course.times, noise.time, sd)
    limits = axes.get_ylim()  # where the approximation fails, its band would dwarf the rest
    margin[course.ode + margin > limits[1]] = np.nan
    edges = axes.plot(
        place(course.times),
        np.transpose([course.ode - margin, course.ode + margin]),
        ":",
        color=GREEN,
        lw=1.3,
    )
    edges[0].set_label(f"Linear noise, {label}")
    axes.set_ylim(limits)
