"""Extinction over time, beside the branching process and the master equation."""

import math
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from stochepi.engines.ode.mean_field import MeanField
from stochepi.ensemble.intervals import mean, median, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.finite import exact_extinction
from stochepi.model.point import Point
from stochepi.theory.invasion.background import Arrival, Stretch
from stochepi.theory.invasion.branching import Branching
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.offspring import log_extinction
from stochepi.theory.invasion.summary import attempt

SPARSE_STRIDE = 5
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_DECADES = 3
_MOST_BRANCHING_TYPES = 100


def extinction_summary(results: PointResults, notes: list[str]) -> dict[str, Any]:
    """A run that outlasts t_end counts as not extinct at every time, and is never left out."""
    summary: dict[str, Any] = dict.fromkeys(["extinction_over_time", "extinction_time"])
    if not results.has_outcomes or not results.times[-1]:
        return summary
    if results.point.can_be_reseeded:
        notes.append("No extinction over time: infection can arrive again after it has died out.")
        return summary
    times, ends = _round_times(float(results.times[-1])), results.values("extinction_time")
    counts = np.searchsorted(np.sort(ends), times, side="right")
    curve = {
        "time": times,
        "ensemble": [proportion(int(count), len(ends)) for count in counts],
        # Stopped runs are censored by their success, so no estimator can say when they would end.
        "minor_only": not results.has_curves,
        "branching": attempt("branching curve", lambda: _branching(results.point, times), notes),
        "exact": None,
    }
    summary["extinction_over_time"] = curve
    if not results.has_curves:
        notes.append("No exact extinction curve: runs were stopped at the threshold.")
        return summary
    exact = attempt("exact extinction curve", lambda: exact_extinction(results, times), notes)
    if exact is not None and np.isnan(exact).any():
        notes.append("No exact extinction at the later times; try `stochepi analyze --exact`.")
    curve["exact"], censored = exact, int(np.isnan(ends).sum())
    summary["extinction_time"] = {
        "censored": censored,
        "median": median(ends),
        "mean": None if censored else mean(ends),
    }
    return summary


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
    branching = Branching(DiseaseFree(MeanField(point)))
    match branching.background.history:
        case [Arrival() as start, Stretch(is_steady=True, end=math.inf) as rest]:
            # With constant rates, one backward solution serves every horizon.
            offspring = branching.offspring
            rates = offspring.rates(rest.field, rest.state(0.0))
            solution = solve_ivp(
                lambda _, survival: offspring.balance(rates, survival),
                (0.0, times[-1]),
                np.ones(offspring.types),
                method="LSODA",
                t_eval=times,
                rtol=1e-9,
                atol=1e-14,
            )
            if not solution.success:
                raise NotApplicableError("the backward equations could not be solved")
            logs = start.cases @ log_extinction(solution.y.clip(0, 1))
            return np.where(logs > -700, np.exp(logs), 0)
    curve = np.full(len(times), np.nan)  # each time costs a solution of its own
    curve[::-SPARSE_STRIDE] = [branching.extinct_by(time) for time in times[::-SPARSE_STRIDE]]
    return curve
