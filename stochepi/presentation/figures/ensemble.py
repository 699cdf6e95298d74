"""Panels for one point: its fates and final sizes, when its runs die out, and its survivors."""

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.extinction import ExtinctionCurve
from stochepi.findings.comparison.long_run import Level
from stochepi.findings.comparison.outcomes import Fates
from stochepi.findings.comparison.window import is_under_way
from stochepi.findings.curves import reproduction_numbers
from stochepi.presentation.figures.over_time import mark_events
from stochepi.presentation.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    THEORY,
    end_of,
    in_per_cent,
    legend_on_top,
    logarithmic,
    ode_label,
    time_axis,
    whole_bins,
    with_errors,
)
from stochepi.scenario.study import Study


def draw_reproduction_number(axes: Axes, results: PointResults) -> None:
    place, end = time_axis(axes, results.study), float(results.times[-1])
    course = reproduction_numbers(results)
    axes.plot(place(course.times), course.ode, color=THEORY)
    axes.axhline(1, color=GREY, ls=":", lw=1)
    axes.set_ylabel("Along the ODE")
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    mark_events(axes, results, place, end, GREY)


def draw_final_sizes(axes: Axes, results: PointResults) -> None:
    """New infections per run. The scale is logarithmic, or one mode would hide the other."""
    sizes = results.values("total_infections")
    is_major = results.values("major_outbreak")
    threshold, ode = (
        float(results.values("outbreak_threshold")),
        results.scalar("total_infections_ode"),
    )
    # Bins hold equally many whole numbers, which avoids a false comb.
    width = max(1, int(np.ceil((sizes.max() + 1) / 60)))
    edges = np.arange(-0.5, sizes.max() + width + 0.5, width).tolist()
    minor, every = (np.histogram(each, edges)[0] for each in (sizes[~is_major], sizes))
    is_split = not is_under_way(results)
    if is_split:
        axes.stairs(minor, edges, fill=True, color=ORANGE, label="Below the threshold", zorder=1.1)
    axes.stairs(
        every, edges, fill=True, color=BLUE, label="Major outbreaks" if is_split else "Runs"
    )
    axes.use_sticky_edges = False
    if is_split and threshold < 3 * edges[-1]:
        axes.axvline(threshold, ymax=0.82, color=GREY, ls=":", label="Threshold")
    if ode is not None:
        axes.axvline(ode, ymax=0.82, color=THEORY, ls="--", lw=1.3, label=ode_label(results.study))
    axes.set(xlabel=f"New infections by {end_of(results.study)}", ylabel="Realizations")
    axes.locator_params("x", nbins=4)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    logarithmic(axes, "y")
    axes.set_ylim(0.6, 12 * len(sizes))
    axes.legend(ncols=2, loc="upper center")


def draw_stopped_fates(axes: Axes, fates: Fates) -> None:
    """All that runs stopped at the threshold can show: the share of each fate."""
    shares = [fates.minor_outbreak_probability, fates.major_outbreak_probability]
    estimate, errors = with_errors([*shares, fates.undecided_probability])
    titles, colours = ["Minor", "Major", "Undecided"], [ORANGE, BLUE, GREY]
    axes.bar(titles, estimate, yerr=errors, capsize=4, color=colours)
    if (branching := fates.branching_minor_outbreak_probability) is not None:
        major = fates.branching_to_the_threshold or 1 - branching
        levels, label = [1 - major, major], "Branching process"
        axes.hlines(levels, [-0.45, 0.55], [0.45, 1.45], THEORY, "dashed", label=label)
        axes.legend()
    axes.set(ylabel="Share of runs, with 95% interval", ylim=(0, 1.04))
    in_per_cent(axes)


def draw_extinction_over_time(axes: Axes, curve: ExtinctionCurve, study: Study) -> None:
    times = curve.time
    low, estimate, high = zip(*((s.low, s.estimate, s.high) for s in curve.ensemble), strict=True)
    axes.fill_between(times, low, high, color=BLUE, alpha=0.2, lw=0)
    axes.plot(times, estimate, "o", ms=2.5, color=BLUE, label="Ensemble, 95% interval")
    for y, label, colour in (
        (curve.branching, "Branching process", THEORY),
        (curve.exact, "Exact", RED),
    ):
        if y is not None:
            known = np.isfinite(y)
            style = "-" if known[:2].all() else "x"  # a line needs every time
            axes.plot(times[known], y[known], style, color=colour, lw=1.1, label=label)
    logarithmic(axes, "x")
    label = "Minor outbreak, and over" if curve.minor_only else "Extinct by then"
    in_per_cent(axes)
    since = f" since {study.calendar.day(0)}" if study.calendar.start else ""
    axes.set(xlabel=f"Time{since} ({study.settings.time_unit})", ylabel=label)
    axes.set_ylim(bottom=0)
    legend_on_top(axes)


def draw_long_run(axes: Axes, results: PointResults, row: Level) -> None:
    infected = results.values("infected_at_end")
    infected = infected if results.point.can_return else infected[infected > 0]
    edges = whole_bins(infected)
    width = edges[1] - edges[0]
    axes.hist(infected, edges, color=BLUE, alpha=0.6, label="Ensemble")
    centre, sd = row.equilibrium, row.linear_noise_sd
    assert centre is not None
    if sd:
        x = np.linspace(max(centre - 4 * sd, 0), centre + 4 * sd, 200)
        density = np.exp(-(((x - centre) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
        axes.plot(x, len(infected) * width * density, color=GREEN, label="Linear noise")
    axes.axvline(centre, ymax=0.84, color=THEORY, ls="--", lw=1.3, label="Equilibrium")
    axes.set(xlabel=f"Infected at {end_of(results.study)}", ylabel="Realizations")
    legend_on_top(axes)
