"""Panels for one point: curves over time, and the final sizes."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from stochepi.ensemble.intervals import proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.long_run import noise_band
from stochepi.findings.comparison.outcomes import predicted_minor_share
from stochepi.presentation.figures.style import BLUE, GREEN, GREY, ORANGE, THEORY, logarithmic

_SAMPLE_PATHS = 20
_MOST_VALUES_FOR_A_BAND = 5_000_000
_SD_IN_90_PER_CENT = 1.645


def draw_curves(axes: Axes, results: PointResults, compartments: Sequence[str], label: str) -> None:
    """The total of some compartments: the ensemble's band and paths, with the ODE on top."""
    times = results.times
    if results.has_curves:
        is_major = results.values("major_outbreak") if results.has_outcomes else np.array([False])
        split = bool(is_major.any() and not is_major.all())
        _draw_spread(axes, results, compartments, split)
        if split:
            major_mean = results.total(compartments, "_major_mean")
            axes.plot(times, major_mean, color=BLUE, label="Mean of major outbreaks")
        colour = ORANGE if split else BLUE
        axes.plot(
            times, results.total(compartments, "_mean"), color=colour, label="Mean of all runs"
        )
    axes.plot(times, results.total(compartments, "_ode"), "--", color=THEORY, lw=1.3, label="ODE")
    with suppress(NotApplicableError):
        _draw_linear_noise(axes, results, compartments)
    axes.set(xlabel=f"Time ({results.study.settings.time_unit})", ylabel=label)
    axes.set_xlim(times[0], max(_last_change(results, compartments), times[0] + 1e-9))
    axes.set_ylim(bottom=0)


def draw_reproduction_number(axes: Axes, results: PointResults) -> None:
    axes.plot(results.times, results.values("effective_reproduction_number"), color=THEORY)
    axes.axhline(1, color=GREY, ls=":", lw=1)
    axes.set(xlabel=f"Time ({results.study.settings.time_unit})", ylabel="Along the ODE")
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
        axes.axvline(ode, ymax=0.82, color=THEORY, ls="--", lw=1.3, label="ODE")
    axes.set(xlabel=f"New infections by t = {results.times[-1]:g}", ylabel="Realizations")
    logarithmic(axes, "y")
    axes.set_ylim(0.6, 12 * len(sizes))
    axes.legend(ncols=2, loc="upper center")


def draw_stopped_fates(axes: Axes, results: PointResults) -> None:
    """All that runs stopped at the threshold can show: the share of each fate."""
    fates = {"Minor": "minor", "Major": "major_persisting", "Undecided": "undecided"}
    estimate, errors = shares_with_errors([results.fates[fate] for fate in fates.values()])
    axes.bar(list(fates), estimate, yerr=errors, capsize=4, color=[ORANGE, BLUE, GREY])
    if (branching := predicted_minor_share(results)) is not None:
        levels, label = [branching, 1 - branching], "Branching process"
        axes.hlines(levels, [-0.45, 0.55], [0.45, 1.45], THEORY, "dashed", label=label)
        axes.legend()
    axes.set(ylabel="Share of runs, with 95% interval", ylim=(0, 1.04))


def shares_with_errors(samples: Sequence[NDArray[np.bool_]]) -> tuple[Array, Array]:
    """The share of true values in each sample, and its 95% interval as matplotlib's error bars."""
    shares = [proportion(int(sample.sum()), len(sample)) for sample in samples]
    low, estimate, high = np.array([[s["low"], s["estimate"], s["high"]] for s in shares]).T
    return estimate, np.abs([estimate - low, high - estimate])


def _draw_spread(
    axes: Axes, results: PointResults, compartments: Sequence[str], split: bool
) -> None:
    times, whose = results.times, "major outbreaks" if split else "runs"
    if results.study.settings.record == "trajectories":
        paths = results.first_paths(compartments, _MOST_VALUES_FOR_A_BAND // len(times))
        lines = axes.plot(times, paths[:_SAMPLE_PATHS].T, color=GREY, lw=0.5, alpha=0.6)
        lines[0].set_label("Sample paths")
        banded = paths[results.values("major_outbreak")[: len(paths)]] if split else paths
        if not len(banded):
            return
        low, high = np.quantile(banded, [0.05, 0.95], axis=0)
        label = f"90% of {whose}"
    elif tuple(compartments) in results.point.network.reported.values():
        # The spread of any other total needs covariances, which are not kept.
        prefix = "_major" if split else ""
        mean, sd = (results.total(compartments, prefix + kind) for kind in ("_mean", "_sd"))
        low, high, label = mean - sd, mean + sd, f"± 1 sd of {whose}"
    else:
        return
    axes.fill_between(times, low, high, color=BLUE, alpha=0.18, lw=0, label=label)


def _draw_linear_noise(axes: Axes, results: PointResults, compartments: Sequence[str]) -> None:
    """The band that it predicts, of the same kind as the ensemble's."""
    band, network = noise_band(results), results.point.network
    spreads = {parts: band["sd"][name] for name, parts in network.reported.items()}
    sd = {**spreads, network.infected: band["infected_sd"]}[tuple(compartments)]
    has_paths = results.study.settings.record == "trajectories"
    reach, label = (_SD_IN_90_PER_CENT, "90%") if has_paths else (1, "± 1 sd")
    ode = np.interp(band["time"], results.times, results.total(compartments, "_ode"))
    edges = np.transpose([ode - reach * sd, ode + reach * sd])
    limits = axes.get_ylim()  # where the approximation fails, its band would dwarf the rest
    axes.plot(band["time"], edges, ":", color=GREEN, lw=1.3)[0].set_label(f"Linear noise, {label}")
    axes.set_ylim(limits)


def _last_change(results: PointResults, compartments: Sequence[str]) -> float:
    """A little after the curves have gone flat, so that a long empty tail takes no room."""
    suffixes = ["_ode", "_mean"] if results.has_curves else ["_ode"]
    curves: Array = np.array([results.total(compartments, suffix) for suffix in suffixes])
    moving = np.abs(curves - curves[:, -1:]) > 0.001 * np.ptp(curves, axis=1, keepdims=True)
    times = results.times
    return float(min(times[-1], 1.25 * times[moving.any(axis=0)].max(initial=0)) or times[-1])
