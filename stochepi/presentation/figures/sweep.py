"""Panels across a sweep: extinction and final size against R0, or against what was swept."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.expressions.values import Array
from stochepi.findings.curves import ComparedResults, branching_between
from stochepi.model.point import Dated, coordinate_text, point_label
from stochepi.presentation.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    THEORY,
    end_of,
    in_per_cent,
    logarithmic,
    with_errors,
)

_NOTICEABLE_SHARE = 0.05
_CURVE_POINTS, _MOST_DATES = 80, 4
_FEWEST_FOR_A_CURVE = 8  # a line through fewer would cut the corner at R0 = 1
_MOST_LABELLED_SERIES = 8


@dataclass(frozen=True)
class Series:
    """The points that differ in one swept key only, in rising order of it."""

    key: str
    points: list[ComparedResults]
    against_R0: bool
    label: str
    colour: str

    @property
    def x(self) -> list[float]:
        if self.against_R0:
            return [float(results.values("reproduction_number")) for results in self.points]
        return [results.point.swept[self.key] for results in self.points]


def split_into_series(points: Sequence[ComparedResults]) -> list[Series]:
    """Along a key that moves R0 steadily if there is one, or else along the longest."""
    keys = sorted(points[0].point.swept, key=lambda k: -len({p.point.swept[k] for p in points}))
    candidates = {key: _grouped(points, key) for key in keys}
    steady = [key for key in keys if all(map(_moves_R0_steadily, candidates[key].values()))]
    key = (steady or keys)[0]
    count = len(candidates[key])
    shades = colormaps["viridis"](np.linspace(0, 0.9, count))
    colours = PALETTE if count <= len(PALETTE) else [to_hex(shade) for shade in shades]
    return [
        Series(
            key, members, bool(steady), label if 1 < count <= _MOST_LABELLED_SERIES else "", colour
        )
        for (label, members), colour in zip(candidates[key].items(), colours, strict=False)
    ]


def draw_extinction(axes: Axes, all_series: Sequence[Series]) -> None:
    """The minor outbreaks; and all extinctions too, where the major ones go both ways."""
    points = [results for series in all_series for results in series.points]
    fates = ("major_extinct", "major_persisting")
    shows_all = points[0].has_curves and all(
        max(results.fates[fate].mean() for results in points) > _NOTICEABLE_SHARE for fate in fates
    )
    for series in all_series:
        first = series is all_series[0]
        style: dict[str, Any] = {"ms": 3.5, "capsize": 2.5, "lw": 1, "color": series.colour}
        x, y = _branching_curve(series, _CURVE_POINTS // len(all_series))
        if np.isfinite(y).any():
            colour = THEORY if len(all_series) == 1 else series.colour
            axes.plot(x, y, color=colour, lw=1.1, label="Branching process" if first else None)
        if series.points[0].has_outcomes:
            minor = with_errors(p.found.fates.minor_outbreak_probability for p in series.points)
            label = series.label or ("Minor outbreaks, 95% interval" if first else None)
            axes.errorbar(series.x, *minor, fmt="o", label=label, **style)
        if shows_all:
            ended = with_errors(p.found.fates.extinct_by_end_probability for p in series.points)
            label = f"Extinct at {end_of(points[0].study)}" if first else None
            axes.errorbar(series.x, *ended, fmt="s:", mfc="white", label=label, **style)
    axes.set(ylabel="Probability of extinction", ylim=(0, 1.04))
    in_per_cent(axes)
    _finish(axes, all_series[0])


def draw_sizes(axes: Axes, all_series: Sequence[Series]) -> None:
    """Mean infections beside the ODE's, which only the major outbreaks follow."""
    is_split = not all(p.found.is_under_way for series in all_series for p in series.points)
    for series in all_series:
        first, alone = series is all_series[0], len(all_series) == 1
        ode = [results.scalar("total_infections_ode") or 0 for results in series.points]
        colour = THEORY if alone else series.colour
        line = "--" if len(ode) >= _FEWEST_FOR_A_CURVE else "x"
        axes.plot(series.x, ode, line, color=colour, lw=1.1, ms=7, label="ODE" if first else None)
        if series.points[0].has_curves:
            sizes = [p.found.total_infections for p in series.points if p.found.total_infections]
            shown, _ = with_errors(means.major if is_split else means.all for means in sizes)
            label = f"Mean of {'major outbreaks' if is_split else 'all runs'}" if first else None
            axes.plot(series.x, shown, "o", ms=3.5, color=BLUE if alone else colour, label=label)
            if alone and is_split:
                every, _ = with_errors(means.all for means in sizes)
                axes.plot(series.x, every, "s", ms=3.5, color=ORANGE, label="Mean of all runs")
    axes.set_ylabel(f"New infections by {end_of(all_series[0].points[0].study)}")
    if SYSTEM_SIZE in all_series[0].points[0].point.swept and axes.dataLim.ymax > 0:
        logarithmic(axes, "y")
    else:
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    _finish(axes, all_series[0])


def draw_end_state(axes: Axes, all_series: Sequence[Series], name: str) -> None:
    for series in all_series:
        for suffix, style, label in (("_ode", "--", "ODE"), ("_mean", "o", "Mean of all runs")):
            if suffix == "_ode" or series.points[0].has_curves:
                ends = [results.total([name], suffix)[-1] for results in series.points]
                entry = (
                    f"{label} {series.label}" if series.label or series is all_series[0] else None
                )
                axes.plot(series.x, ends, style, ms=3.5, color=series.colour, label=entry)
    axes.set_ylabel(f"{name} at the end")
    _finish(axes, all_series[0])


def _finish(axes: Axes, series: Series) -> None:
    x = series.x
    name = series.key
    name = f"Initial {name}" if name in series.points[0].point.network.reported else name
    by = f", as {name} varies" * (name != "R0")
    axes.set_xlabel(f"Reproduction number R₀{by}" if series.against_R0 else name)
    if min(x) > 0 and max(x) / min(x) > (5 if series.key == SYSTEM_SIZE else 50):
        logarithmic(axes, "x")
    if isinstance(x[0], Dated):
        ticks = x[:: -(-len(x) // _MOST_DATES)]
        axes.set_xscale("linear")
        axes.set_xticks(ticks, list(map(coordinate_text, ticks)))
    if series.against_R0 and min(x) < 1 < max(x):
        axes.axvline(1, color=GREY, ls=":", lw=1, zorder=0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=True, edgecolor="0.85")  # or its markers would pass for data


def _grouped(points: Sequence[ComparedResults], key: str) -> dict[str, list[ComparedResults]]:
    groups = defaultdict(list)
    for results in sorted(points, key=lambda results: results.point.swept[key]):
        others = {name: value for name, value in results.point.coordinates.items() if name != key}
        groups[point_label(others)].append(results)
    return groups


def _moves_R0_steadily(points: Sequence[ComparedResults]) -> bool:
    numbers = np.array([results.scalar("reproduction_number") for results in points], dtype=float)
    steps = np.diff(numbers) / np.maximum(numbers[1:], 1e-300)
    return len(points) > 1 and bool((steps > 1e-6).all() or (steps < -1e-6).all())


def _branching_curve(series: Series, extra_points: int) -> Array:
    """The compared values, with more between them so that the kink at R0 = 1 is in its place."""
    y = [p.found.fates.branching_minor_outbreak_probability for p in series.points]
    curve = list(zip(series.x, np.array(y, dtype=float), strict=True))
    if series.against_R0:
        curve += branching_between(series.points[0], series.points[-1], series.key, extra_points)
    return np.array(sorted(curve)).T
