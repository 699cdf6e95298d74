"""Data within the bands that a model predicts, and posteriors."""

import functools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.fitting.fit import Fitted
from stochepi.findings.fitting.posterior import Marginal
from stochepi.findings.fitting.predicted import predicted
from stochepi.model.data import Stream
from stochepi.presentation.figures.style import (
    BLUE,
    ORANGE,
    THEORY,
    Panel,
    legend_on_top,
    ode_label,
    time_axis,
)
from stochepi.presentation.text.fit import marginals
from stochepi.scenario.study import Study

_MOST_STREAMS, _MOST_POSTERIORS, _BINS = 4, 8, 36


def data_panels(results: PointResults) -> Iterator[Panel]:
    """Of a run."""
    model = functools.cache(partial(predicted, results))

    def draw(stream: Stream, span: slice, axes: Axes) -> None:
        times = time_axis(axes, results.study)(stream.times)
        if (runs := model().runs) is not None:
            _band(axes, times, runs[:, span], BLUE, "Runs, 50% and 95%", inner=True)
        axes.plot(
            times, model().ode[span], "--", color=THEORY, lw=1.2, label=ode_label(results.study)
        )
        _dots(axes, times, stream)

    at = f" at {results.point.label}" if results.point.label else ""
    for k, (stream, span) in enumerate(_spans(results.point.network.data)):
        yield Panel(
            f"data_{stream.name}",
            f"Data: {stream.name}{at}",
            partial(draw, stream, span),
            k >= _MOST_STREAMS,
        )


def fit_panels(found: Fitted) -> list[Panel]:
    sides = ("ODE", found.ode, ORANGE), ("Stochastic", found.stochastic, BLUE)
    fits = [
        (label + " (not converged)" * (not fit.converged), fit, colour)
        for label, fit, colour in sides
        if fit
    ]
    offered = []
    for k, (stream, span) in enumerate(_spans(found.streams)):
        bands = [
            (label, fit.replicated[:, :, span].reshape(-1, len(stream.times)), c)
            for label, fit, c in fits
        ]
        draw = partial(_in_both_bands, found.study, stream, bands)
        offered.append(
            Panel(f"data_{stream.name}", f"Data: {stream.name}", draw, k >= _MOST_STREAMS)
        )
    for k, name in enumerate(marginals(fits[-1][1])):
        owns = [
            (label, own, colour) for label, fit, colour in fits if (own := marginals(fit).get(name))
        ]
        offered.append(
            Panel(
                name, f"Posterior of {name}", partial(_overlaid, name, owns), k >= _MOST_POSTERIORS
            )
        )
    return offered


def _spans(streams: Sequence[Stream]) -> Iterator[tuple[Stream, slice]]:
    first = 0
    for stream in streams:
        yield stream, slice(first, first := first + len(stream.times))


def _in_both_bands(
    study: Study, stream: Stream, bands: Sequence[tuple[str, Array, str]], axes: Axes
) -> None:
    times = time_axis(axes, study)(stream.times)
    for label, samples, colour in bands:
        _band(axes, times, samples, colour, f"{label}, 95%")
    _dots(axes, times, stream)


def _band(
    axes: Axes, times: Any, samples: Array, colour: str, label: str, *, inner: bool = False
) -> None:
    is_known = np.isfinite(samples).any(axis=0)
    levels = np.full((5, samples.shape[1]), np.nan)
    levels[:, is_known] = np.nanquantile(
        samples[:, is_known], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0
    )
    axes.fill_between(times, levels[0], levels[4], color=colour, alpha=0.22, lw=0, label=label)
    if inner:
        axes.fill_between(times, levels[1], levels[3], color=colour, alpha=0.3, lw=0)
    axes.plot(times, levels[2], color=colour, lw=1.1)


def _dots(axes: Axes, times: Any, stream: Stream) -> None:
    axes.plot(times, stream.values, "o", ms=3, color=THEORY, label="Data", clip_on=False)
    axes.set_ylabel(stream.name)
    if stream.distribution.is_of_counts:
        axes.set_ylim(bottom=0)
    legend_on_top(axes)


def _overlaid(name: str, owns: Sequence[tuple[str, Marginal, str]], axes: Axes) -> None:
    for label, own, colour in owns:
        low, high = np.quantile(own.draws, [0.002, 0.998])
        is_whole = not (own.draws % 1).any() and high - low < _BINS
        edges = (
            np.arange(round(low) - 0.5, high + 1)
            if is_whole
            else np.linspace(low, high + 1e-12, _BINS)
        )
        heights = np.histogram(own.draws, edges)[0] / own.draws.size / np.diff(edges)
        axes.stairs(heights, edges, fill=True, color=colour, alpha=0.45, label=label)
    axes.set(xlabel=name, ylabel="Density", yticks=[])
    legend_on_top(axes)
