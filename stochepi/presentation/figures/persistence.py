"""Panels for one point: when the runs die out, and where the survivors are."""

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.extinction import ExtinctionCurve
from stochepi.findings.comparison.long_run import Level
from stochepi.presentation.figures.style import (
    BLUE,
    GREEN,
    RED,
    THEORY,
    end_of,
    legend_on_top,
    logarithmic,
)
from stochepi.scenario.study import Study

_BINS = 40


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
    since = f" since {study.calendar.day(0)}" if study.calendar.start else ""
    axes.set(xlabel=f"Time{since} ({study.settings.time_unit})", ylabel=label)
    axes.set_ylim(bottom=0)
    legend_on_top(axes)


def draw_long_run(axes: Axes, results: PointResults, row: Level) -> None:
    infected = results.values("infected_at_end")
    infected = infected if results.point.can_return else infected[infected > 0]
    width = int(np.ptp(infected)) // _BINS + 1  # whole numbers, which avoids a false comb
    edges = np.arange(infected.min() - 0.5, infected.max() + width, width)
    axes.hist(infected, edges.tolist(), color=BLUE, alpha=0.6, label="Ensemble")
    centre, sd = row.equilibrium, row.linear_noise_sd
    assert centre is not None
    if sd:
        x = np.linspace(max(centre - 4 * sd, 0), centre + 4 * sd, 200)
        density = np.exp(-(((x - centre) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
        axes.plot(x, len(infected) * width * density, color=GREEN, label="Linear noise")
    axes.axvline(centre, ymax=0.84, color=THEORY, ls="--", lw=1.3, label="Equilibrium")
    axes.set(xlabel=f"Infected at {end_of(results.study)}", ylabel="Realizations")
    legend_on_top(axes)
