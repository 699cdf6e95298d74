"""Over a sweep of system_size: the approach to the ODE, and the critical community size.

Realization k has the same random stream at every size, so the sizes' errors are correlated. Both
intervals therefore treat a realization, across all the sizes, as the unit that was sampled.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stochepi.ensemble.intervals import Estimate, mean, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.expressions.values import Array
from stochepi.findings.comparison.causes.departures import ode_takes_off
from stochepi.findings.comparison.long_run import equilibria_and_caveats
from stochepi.model.point import Coordinates
from stochepi.theory.notes import Caveat, Note, attempt

_RESAMPLES = 2_000
_FEWEST_REALIZATIONS = 10


@dataclass
class Scaling:
    """Filled in as far as it applies."""

    parameters: Coordinates
    system_size: Array
    horizon: float
    distance_from_ode: Array | None = None
    local_exponent: Array | None = None
    convergence_exponent: Estimate | None = None
    persistence: list[Estimate] | None = None
    critical_community_size: Estimate | None = None
    notes: list[Note] = field(default_factory=list)


def size_scaling(points: Sequence[PointResults]) -> list[Scaling]:
    """One entry for each combination of the other swept values."""
    if SYSTEM_SIZE not in points[0].point.swept or not points[0].realizations:
        return []
    series = defaultdict(list)
    for results in sorted(points, key=lambda results: results.point.system_size):
        others = (item for item in results.point.coordinates.items() if item[0] != SYSTEM_SIZE)
        series[tuple(others)].append(results)
    return [_describe(dict(key), members) for key, members in series.items() if len(members) > 1]


def convergence_exponent(sizes: Array, squares: Sequence[Array]) -> Estimate | None:
    """The slope of log RMS distance on log size. NaN marks a run that is left out at one size.

    To first order the slope is a mean of one term per realization, which gives its interval.
    """
    centred = np.log(sizes) - np.log(sizes).mean()
    weights = centred / (centred @ centred) / 2
    terms = np.zeros(len(squares[0]))
    for weight, sample in zip(weights, squares, strict=True):
        typical, share_kept = np.nanmean(sample), np.isfinite(sample).mean()
        terms += weight * (math.log(typical) + np.nan_to_num(sample / typical - 1) / share_kept)
    return mean(terms)


def half_persistence(sizes: Array, persists: NDArray[np.bool_]) -> Estimate:
    """Interpolated in the logarithm of the size. `persists` is [size, realization]."""
    patterns, counts = np.unique(persists, axis=1, return_counts=True)
    shares, runs = persists.mean(axis=1), persists.shape[1]
    estimate = _crossing(sizes, shares)
    if not 0 < estimate < math.inf:
        side = "already at the smallest" if shares[0] >= 0.5 else "at no"
        raise NotApplicableError(f"half of the runs persist {side} size of the sweep")
    for size, count in zip(sizes, persists.sum(axis=1), strict=True):
        if size > estimate and proportion(int(count), runs, 0.999).high < 0.5:
            raise NotApplicableError("persistence falls again in larger populations")
    random = np.random.default_rng(0)
    resampled = [
        _crossing(sizes, patterns @ random.multinomial(runs, counts / runs) / runs)
        for _ in range(_RESAMPLES)
    ]
    low, high = np.quantile(resampled, [0.025, 0.975], method="nearest")
    return Estimate(
        estimate=estimate, low=low or math.nan, high=high if high < np.inf else math.nan
    )


def _crossing(sizes: Array, shares: Array) -> float:
    """0 and infinity stand for below and above the sweep."""
    if shares[0] >= 0.5 or shares.max() < 0.5:
        return 0.0 if shares[0] >= 0.5 else math.inf
    above = int((shares >= 0.5).argmax())
    pair = slice(above - 1, above + 1)
    return math.exp(np.interp(0.5, shares[pair], np.log(sizes[pair])))


def _describe(parameters: Coordinates, points: list[PointResults]) -> Scaling:
    sizes, first = np.array([results.point.system_size for results in points]), points[0]
    series = Scaling(parameters, sizes, first.times[-1])
    notes = series.notes
    if first.study.template.uncertain:
        notes.append(Caveat.OMITTED("fit over the sizes", "each run has its own parameters"))
        return series
    if not first.has_curves or first.realizations < _FEWEST_REALIZATIONS:
        notes.append(
            Caveat.OMITTED(
                "fit over the sizes", f"it takes {_FEWEST_REALIZATIONS} runs that reach t_end"
            )
        )
        return series

    squares = list(map(_squared_distances, points))
    if first.has_outcomes and all(ode_takes_off(results) for results in points):
        for results, sample in zip(points, squares, strict=True):
            sample[results.fates["minor"]] = np.nan  # the ODE is the limit of the others only
    kept = [sample[np.isfinite(sample)] for sample in squares]
    if all(len(sample) >= _FEWEST_REALIZATIONS and np.ptp(sample) for sample in kept):
        series.distance_from_ode = distances = np.sqrt([sample.mean() for sample in kept])
        series.local_exponent = np.diff(np.log(distances)) / np.diff(np.log(sizes))
        series.convergence_exponent = convergence_exponent(sizes, squares)
    else:
        notes.append(
            Caveat.OMITTED(
                "rate of convergence", "at some size the runs all end alike, or fade out"
            )
        )

    if not first.has_outcomes:
        return series
    equilibria = equilibria_and_caveats(points[-1].point)[0]
    if equilibria is not None and not any(e.kind == "endemic" for e in equilibria):
        notes.append(
            Caveat.OMITTED("critical community size", "the ODE has no endemic equilibrium")
        )
        return series
    if any(results.point.can_return for results in points):
        notes.append(Caveat.OMITTED("critical community size", "infection can arrive from outside"))
        return series
    persists = np.array([results.values("infected_at_end") > 0 for results in points])
    series.persistence = [proportion(int(row.sum()), len(row)) for row in persists]
    series.critical_community_size = attempt(
        "critical community size", lambda: half_persistence(sizes, persists), notes
    )
    return series


def _squared_distances(results: PointResults) -> Array:
    """Between each run's last state and the ODE's, in the model's own units."""
    squares = np.zeros(results.realizations)
    for parts in results.point.network.reported.values():
        squares += (results.total(parts, "_final") - results.total(parts, "_ode")[-1]) ** 2
    return squares / results.point.system_size**2
