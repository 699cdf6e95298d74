"""Panels for one point: curves over time, and the final sizes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.comparison.long_run import NoiseBand
from stochepi.findings.comparison.outcomes import Fates
from stochepi.findings.curves import ComparedResults, band
from stochepi.presentation.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    THEORY,
    end_of,
    logarithmic,
    ode_label,
    time_axis,
    with_errors,
)

_SAMPLE_PATHS = 20
_SD_IN_90_PER_CENT = 1.645


def draw_curves(axes: Axes, results: PointResults, compartments: Sequence[str], label: str) -> None:
    """The total of some compartments: the ensemble's band and paths, with the ODE on top."""
    place = time_axis(axes, results.study)
    times = place(results.times)
    if results.has_curves:
        is_major = results.values("major_outbreak") if results.has_outcomes else np.array([False])
        split = bool(is_major.any() and not is_major.all())
        _draw_spread(axes, results, times, compartments, split)
        if split:
            major_mean = results.total(compartments, "_major_mean")
            axes.plot(times, major_mean, color=BLUE, label="Mean of major outbreaks")
        colour = ORANGE if split else BLUE
        axes.plot(
            times, results.total(compartments, "_mean"), color=colour, label="Mean of all runs"
        )
    axes.plot(
        times,
        results.total(compartments, "_ode"),
        "--",
        color=THEORY,
        lw=1.3,
        label=ode_label(results.study),
    )
    if isinstance(results, ComparedResults) and results.found.linear_noise:
        _draw_linear_noise(axes, results, results.found.linear_noise, place, compartments)
    axes.set_ylabel(label)
    if (last := place(max(last_change(results, compartments), results.times[0]))) > times[0]:
        axes.set_xlim(times[0], last)
    axes.set_ylim(bottom=0)


def draw_reproduction_number(axes: Axes, results: PointResults) -> None:
    times = time_axis(axes, results.study)(results.times)
    axes.plot(times, results.values("effective_reproduction_number"), color=THEORY)
    axes.axhline(1, color=GREY, ls=":", lw=1)
    axes.set_ylabel("Along the ODE")
    axes.set_ylim(bottom=0)
    axes.margins(x=0)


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
    labels = ["Below the threshold", "Major outbreaks"]
    axes.hist(
        [sizes[~is_major], sizes[is_major]], edges, stacked=True, color=[ORANGE, BLUE], label=labels
    )
    if threshold < 3 * edges[-1]:
        axes.axvline(threshold, ymax=0.82, color=GREY, ls=":", label="Threshold")
    if ode is not None:
        axes.axvline(ode, ymax=0.82, color=THEORY, ls="--", lw=1.3, label=ode_label(results.study))
    axes.set(xlabel=f"New infections by {end_of(results.study)}", ylabel="Realizations")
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
        levels, label = [branching, 1 - branching], "Branching process"
        axes.hlines(levels, [-0.45, 0.55], [0.45, 1.45], THEORY, "dashed", label=label)
        axes.legend()
    axes.set(ylabel="Share of runs, with 95% interval", ylim=(0, 1.04))


def _draw_spread(
    axes: Axes, results: PointResults, times: Any, compartments: Sequence[str], split: bool
) -> None:
    if not (spread := band(results, compartments, major_only=split)):
        return
    if spread.paths is not None:
        paths = spread.paths[:_SAMPLE_PATHS].T
        axes.plot(times, paths, color=GREY, lw=0.5, alpha=0.6)[0].set_label("Sample paths")
    if len(spread.low):
        kind, whose = (
            "± 1 sd" if spread.paths is None else "90%",
            "major outbreaks" if split else "runs",
        )
        style: dict[str, Any] = {"color": BLUE, "alpha": 0.18, "lw": 0}
        axes.fill_between(times, spread.low, spread.high, label=f"{kind} of {whose}", **style)


def _draw_linear_noise(
    axes: Axes,
    results: PointResults,
    noise: NoiseBand,
    place: Callable[[Array], Any],
    compartments: Sequence[str],
) -> None:
    """The band that it predicts, of the same kind as the ensemble's."""
    network = results.point.network
    spreads = {parts: noise.sd[name] for name, parts in network.reported.items()}
    if (sd := {**spreads, network.listed: noise.infected_sd}.get(tuple(compartments))) is None:
        return  # that of any other total needs covariances, which are not kept
    has_paths = results.study.settings.record == "trajectories"
    reach, label = (_SD_IN_90_PER_CENT, "90%") if has_paths else (1, "± 1 sd")
    ode = np.interp(noise.time, results.times, results.total(compartments, "_ode"))
    edges = np.transpose([ode - reach * sd, ode + reach * sd])
    limits = axes.get_ylim()  # where the approximation fails, its band would dwarf the rest
    axes.plot(place(noise.time), edges, ":", color=GREEN, lw=1.3)[0].set_label(
        f"Linear noise, {label}"
    )
    axes.set_ylim(limits)


def last_change(results: PointResults, compartments: Sequence[str]) -> float:
    """A little after the curves have gone flat, so that a long empty tail takes no room."""
    suffixes = ["_ode", "_mean"] if results.has_curves else ["_ode"]
    curves: Array = np.array([results.total(compartments, suffix) for suffix in suffixes])
    moving = np.abs(curves - curves[:, -1:]) > 0.001 * np.ptp(curves, axis=1, keepdims=True)
    times = results.times
    return float(min(times[-1], 1.25 * times[moving.any(axis=0)].max(initial=0)) or times[-1])
