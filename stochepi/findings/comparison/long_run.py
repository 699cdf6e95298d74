"""The surviving runs at the end, beside the equilibrium and the linear noise around it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stochepi.ensemble.intervals import Estimate, mean, spread
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.point import Point
from stochepi.theory.equilibria.families import equilibria_at
from stochepi.theory.equilibria.search import Equilibrium
from stochepi.theory.linear_noise import (
    covariance_along_ode,
    standard_deviation,
    stationary_covariance,
)
from stochepi.theory.notes import Caveat, Note, attempt

_RELAXATION_TIMES = 2  # after which the variance is within 2% of its limit
_SETTLED_WITHIN_SD = 0.1
_MOST_EXTINCT_FOR_A_BAND = 0.01
_MOST_BAND_TIMES = 1_000


@dataclass(frozen=True)
class Level:
    mean: Estimate | None
    equilibrium: float | None
    sd: Estimate | None
    linear_noise_sd: float | None


@dataclass(frozen=True)
class LongRun:
    runs: int
    infected: Level | None
    state: dict[str, Level]
    settled: bool | None


@dataclass(frozen=True)
class NoiseBand:
    time: Array
    infected_sd: Array | None
    sd: dict[str, Array]


equilibria_and_caveats = lru_cache(maxsize=256)(equilibria_at)  # the search for causes asks again


def level(point: Point, equilibrium: Equilibrium, compartments: Iterable[str]) -> float | None:
    """The total of these compartments; None if one is a tally without a value of its own."""
    total = sum(float(equilibrium.state[point.network.index[name]]) for name in compartments)
    return None if math.isnan(total) else total


def attractors(point: Point) -> list[Equilibrium]:
    return _attracting(equilibria_and_caveats(point)[0] or [])


def _attracting(equilibria: Iterable[Equilibrium]) -> list[Equilibrium]:
    """The isolated stable ones in counts."""
    stable = (e for e in equilibria if e.stability == "stable")
    return [e for e in stable if not (e.continuum or e.proportions)]


def approached(results: PointResults, equilibria: Iterable[Equilibrium]) -> Equilibrium | None:
    """The attractor nearest to where the ODE ends."""

    def distance(equilibrium: Equilibrium) -> float:
        return sum(
            abs(there - results.total(parts, "_ode")[-1])
            for parts in results.point.network.reported.values()
            if (there := level(results.point, equilibrium, parts)) is not None
        )

    stable = _attracting(equilibria)
    return min(stable, key=distance) if stable[1:] else next(iter(stable), None)


def long_run(
    results: PointResults, equilibrium: Equilibrium | None, notes: list[Note]
) -> LongRun | None:
    """Only where the ODE heads for an equilibrium that is not free of the disease."""
    if not results.has_curves or not equilibrium or equilibrium.kind == "disease-free":
        return None
    point, network = results.point, results.point.network
    alive = np.ones(results.realizations, bool)
    if results.has_outcomes and not point.can_return:
        alive = results.values("infected_at_end") > 0
    if not alive.any():
        notes.append(Caveat.OMITTED("long-run mean or spread", "no run survives to t_end"))
        return None
    state = equilibrium.state
    noise = attempt("stationary linear noise", lambda: stationary_covariance(point, state), notes)
    unsettled = []

    def row(compartments: Sequence[str]) -> Level:
        sample, there = (
            results.total(compartments, "_final")[alive],
            level(point, equilibrium, compartments),
        )
        sd = None
        if noise and there is not None:
            sd = float(standard_deviation(point, noise.covariance, compartments))
            gap = abs(results.total(compartments, "_ode")[-1] - there)
            unsettled.append(gap > max(_SETTLED_WITHIN_SD * sd, 1e-3))
        return Level(mean=mean(sample), equilibrium=there, sd=spread(sample), linear_noise_sd=sd)

    infected = row(network.infected) if network.infected else None
    levels = {name: row(parts) for name, parts in network.reported.items()}
    settled = None
    if noise:
        is_early = results.times[-1] < _RELAXATION_TIMES * noise.relaxation_time
        settled = not (is_early or any(unsettled))
        notes += [Caveat.WANDERING_TOTAL()] if noise.total_wanders else []
        notes += [] if settled else [Remark.UNSETTLED()]
    return LongRun(int(alive.sum()), infected, levels, settled)


def noise_band(results: PointResults) -> NoiseBand:
    """The standard deviation that the linear noise approximation predicts around the ODE."""
    point, network = results.point, results.point.network
    if not results.has_curves:
        raise NotApplicableError("there are no curves of an ensemble to set it beside")
    if results.has_outcomes and results.fates["minor"].mean() > _MOST_EXTINCT_FOR_A_BAND:
        raise NotApplicableError("runs die out early, which no band around the ODE describes")
    times = results.times[:: -(len(results.times) // _MOST_BAND_TIMES + 1)][::-1]
    if not times[-1]:
        raise NotApplicableError("no time passes")
    covariance = covariance_along_ode(point, times)
    return NoiseBand(
        time=times,
        infected_sd=(
            standard_deviation(point, covariance, network.listed) if network.infected else None
        ),
        sd={n: standard_deviation(point, covariance, of) for n, of in network.reported.items()},
    )
