"""Extinction over time, beside the branching process and the master equation."""

import math
from dataclasses import dataclass

import numpy as np

from stochepi.ensemble.intervals import Estimate, mean, median, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.master_equation import exact_extinction
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.point import Point
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Caveat, Note, attempt

SPARSE_STRIDE = 5
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_DECADES = 3
_MOST_BRANCHING_TYPES = 100


@dataclass(frozen=True)
class ExtinctionCurve:
    time: Array
    ensemble: list[Estimate]
    minor_only: bool  # stopped runs are censored by their success, so when they end is unknown
    branching: Array | None
    exact: Array | None


@dataclass(frozen=True)
class ExtinctionTime:
    censored: int
    median: Estimate | None
    mean: Estimate | None


def extinction_curve(
    results: PointResults, notes: list[Note], *, with_theory: bool = True
) -> ExtinctionCurve | None:
    """A run that outlasts t_end counts as not extinct at every time, and is never left out."""
    if not results.has_outcomes or not results.times[-1]:
        return None
    if results.point.can_return:
        reason = "infection can arrive again after it has died out"
        notes.append(Caveat.OMITTED("extinction over time", reason))
        return None
    times, ends = _round_times(float(results.times[-1])), _ends(results)
    counts = np.searchsorted(np.sort(ends), times, side="right")
    shares = [proportion(int(count), len(ends)) for count in counts]
    if not with_theory:
        return ExtinctionCurve(times, shares, not results.has_curves, None, None)
    branching = attempt("branching curve", lambda: _branching(results.point, times), notes)
    exact = attempt("exact extinction curve", lambda: exact_extinction(results, times), notes)
    if exact is not None and np.isnan(exact).any():
        notes.append(Remark.EXACT_CUT_SHORT())
    return ExtinctionCurve(times, shares, not results.has_curves, branching, exact)


def extinction_time(results: PointResults) -> ExtinctionTime:
    ends = _ends(results)
    censored = int(np.isnan(ends).sum())
    return ExtinctionTime(censored, median(ends), None if censored else mean(ends))


def _ends(results: PointResults) -> Array:
    """A random seeding at time 0 may infect nobody, and then no fall to 0 is recorded."""
    ends = results.values("extinction_time")
    return np.where(np.isnan(ends) & (results.values("infected_at_end") == 0), 0, ends)


def _round_times(end: float) -> Array:
    """Evenly spread on a logarithmic scale, since early fade-out is quick and the end is far."""
    top = math.floor(math.log10(end))
    times = [
        float(f"{n}e{power}") for power in range(top - _DECADES, top + 1) for n in _ROUND_NUMBERS
    ]
    return np.array([*(time for time in times if end / 10**_DECADES <= time < end), end])


def _branching(point: Point, times: Array) -> Array:
    if len(point.network.infected) > _MOST_BRANCHING_TYPES:
        raise NotApplicableError(f"it takes up to {_MOST_BRANCHING_TYPES} infected compartments")
    if (branching := invasion(point).branching) is None:
        raise NotApplicableError("there is no branching probability")
    curve = np.full(len(times), np.nan)  # unless rates are constant, each time costs a solution
    stride = 1 if branching.background.is_steady else SPARSE_STRIDE
    curve[::-stride] = branching.extinct_by(times[::-stride][::-1])[::-1]
    return curve
