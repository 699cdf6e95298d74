"""Panels on seasons, on fade-outs by size of population, and on the spectrum."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stochepi.findings.compared import Compared
from stochepi.findings.comparison.arrivals import Arrival, on_one_curve
from stochepi.findings.comparison.community import Community
from stochepi.findings.comparison.endemic import Endemic
from stochepi.findings.comparison.recurrence import Spectrum
from stochepi.model.point import point_label
from stochepi.presentation.display import number
from stochepi.presentation.figures.style import (
    BLUE,
    GREEN,
    GREY,
    PALETTE,
    THEORY,
    Panel,
    in_per_cent,
    legend_on_top,
    logarithmic,
    time_axis,
    with_errors,
)
from stochepi.scenario.study import Study
from stochepi.theory.periodic.seasons import Seasons


def long_run_panels(found: Compared, study: Study) -> Iterator[Panel]:
    if not any(point.endemic for point in found.points) and (placed := on_one_curve(found.points)):
        yield Panel("arrival", "By date of arrival", partial(draw_arrivals, *placed, study))
    if found.community_size:
        yield Panel("fade_outs", "Fade-outs", partial(_by_population, found, False))
        title = "Time without infection"
        yield Panel("time_without_infection", title, partial(_by_population, found, True))
    for point in [point for point in found.points if point.endemic and point.endemic.spectrum][-1:]:
        assert point.endemic and point.endemic.spectrum
        own = point.endemic.spectrum
        at = f" at {point_label(point.parameters)}" if point.parameters else ""
        yield Panel("spectrum", f"Spectrum{at}", partial(_spectrum, own, study), not own.period)


def draw_arrivals(
    seasons: Seasons, runs: Sequence[Arrival], study: Study | None, axes: Axes
) -> None:
    curve, placed = seasons.by_arrival, time_axis(axes, study) if study else np.asarray
    assert curve
    x, times = placed(np.append(curve.time, seasons.period)), np.array([each.time for each in runs])
    if (major := curve.major_outbreak_probability) is not None:
        own = np.array([each.by_branching for each in runs])
        if (abs(np.interp(times, curve.time, major, period=seasons.period) - own) > 0.01).any():
            axes.plot(
                placed(times), own, "x-", color=THEORY, lw=1.1, label="Branching, own thresholds"
            )
        else:
            label = f"Branching, to {curve.outbreak_threshold:,} cases"
            axes.plot(x, [*major, major[0]], color=THEORY, lw=1.1, label=label)
    survival = curve.survival_probability
    axes.plot(x, [*survival, survival[0]], "--", color=GREEN, lw=1.1, label="Never dies out")
    if runs:
        style: dict[str, Any] = {"fmt": "o", "ms": 3.5, "capsize": 2.5, "lw": 1, "color": BLUE}
        axes.errorbar(placed(times), *with_errors(r.major for r in runs), label="Ensemble", **style)
    if not (study and study.calendar.start):
        axes.set_xlabel(
            "Arrival in the period" + (f" ({study.settings.time_unit})" if study else "")
        )
    axes.set(ylabel="Chance of a major outbreak")
    in_per_cent(axes)
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    legend_on_top(axes)


def _by_population(found: Compared, shows_time: bool, axes: Axes) -> None:
    for series, colour in zip(found.community_size, cycle(PALETTE)):
        regimes = _regimes(found, series)
        is_yearly = all(r.infection_returns and r.fade_outs_per_year for r in regimes)
        values = [r.fade_outs_per_year if is_yearly else r.fade_out_probability for r in regimes]
        if shows_time:
            values = [regime.share_of_time_without_infection for regime in regimes]
        label = point_label(series.parameters) or "Ensemble, 95% interval"
        style: dict[str, Any] = {"fmt": "o-", "ms": 3.5, "capsize": 2.5, "lw": 1, "color": colour}
        axes.errorbar(series.population, *with_errors(values), label=label, **style)
        if size := series.critical_community_size:
            label = f"Critical size, {number(float(format(size.estimate, '.3g')))}"
            axes.axvline(
                size.estimate,
                ymax=0.82,
                color=colour,
                ls=":",
                label=None if series.parameters else label,
            )
    if not shows_time and not is_yearly:
        axes.axhline(0.5, color=GREY, ls=":", lw=1, zorder=0)
    if series.population[-1] > 10 * series.population[0]:
        logarithmic(axes, "x")
    quantity = "Fade-outs a year" if is_yearly else f"Share that fade out by t = {found.t_end:g}"
    axes.set(xlabel="Population", ylabel="Share of the time" if shows_time else quantity)
    if shows_time or not is_yearly:
        in_per_cent(axes)
    axes.set_ylim(bottom=0)
    if len(found.community_size) <= len(PALETTE):
        axes.legend()


def _regimes(found: Compared, series: Community) -> list[Endemic]:
    places = [{**series.parameters, series.key: value} for value in series.values]
    return [
        p.endemic for place in places for p in found.points if p.parameters == place and p.endemic
    ]


def _spectrum(found: Spectrum, study: Study, axes: Axes) -> None:
    periods, margin = 1 / found.frequency, 2 * found.standard_error
    low = np.maximum(found.ensemble - margin, found.ensemble / 10)
    axes.fill_between(periods, low, found.ensemble + margin, color=BLUE, alpha=0.2, lw=0)
    axes.plot(
        periods, found.ensemble, color=BLUE, lw=1.1, label=f"{found.runs:,} runs, 95% interval"
    )
    if found.linear_noise is not None:
        axes.plot(periods, found.linear_noise, "--", color=THEORY, lw=1.1, label="Linear noise")
    for which in "xy":
        logarithmic(axes, which)
    axes.set(xlabel=f"Period ({study.settings.time_unit})", ylabel="Power of the infected")
    axes.legend()
