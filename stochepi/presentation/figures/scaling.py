"""Panels across a sweep of system_size."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stochepi.findings.comparison.scaling import Scaling
from stochepi.model.point import point_label
from stochepi.presentation.display import number
from stochepi.presentation.figures.style import (
    GREY,
    PALETTE,
    THEORY,
    in_per_cent,
    logarithmic,
    with_errors,
)


def draw_convergence(axes: Axes, scaling: Sequence[Scaling]) -> None:
    for series, colour in zip(scaling, cycle(PALETTE)):
        sizes, distances = series.system_size, series.distance_from_ode
        assert distances is not None and series.convergence_exponent
        label = _label(series, f"Fitted slope {series.convergence_exponent.estimate:.3f}")
        axes.plot(sizes, distances, "o", ms=4, color=colour, label=label)
        reference = "Slope -1/2" if series is scaling[-1] else None
        expected = distances[-1] * np.sqrt(sizes[-1] / sizes)
        axes.plot(sizes, expected, "--", color=THEORY, lw=1, zorder=1, label=reference)
    logarithmic(axes, "y")
    _finish(axes, "Distance at the end, per unit of size", scaling)


def draw_persistence(axes: Axes, scaling: Sequence[Scaling]) -> None:
    for series, colour in zip(scaling, cycle(PALETTE)):
        share, errors = with_errors(series.persistence or [])
        label = "Ensemble, 95% interval"
        if size := series.critical_community_size:
            label = f"Half persist at {number(float(format(size.estimate, '.3g')))}"
            axes.vlines(size.estimate, 0, 0.5, colour, "dotted")
        style: dict[str, Any] = {"fmt": "o-", "ms": 3.5, "capsize": 2.5, "lw": 1, "color": colour}
        axes.errorbar(series.system_size, share, errors, label=_label(series, label), **style)
    axes.axhline(0.5, color=GREY, ls=":", lw=1, zorder=0)
    axes.set_ylim(0, 1.04)
    _finish(axes, f"Share still infected at t = {scaling[0].horizon:g}", scaling)
    in_per_cent(axes)


def _label(series: Scaling, finding: str) -> str:
    return f"{finding}, at {point_label(series.parameters)}" if series.parameters else finding


def _finish(axes: Axes, label: str, scaling: Sequence[Scaling]) -> None:
    logarithmic(axes, "x")
    axes.set(xlabel="system_size", ylabel=label)
    if len(scaling) <= len(PALETTE):
        axes.legend()
