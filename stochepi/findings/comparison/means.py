"""The ensemble's means, beside the ODE and the equilibrium that it heads for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from stochepi.ensemble.intervals import Estimate, mean
from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.long_run import level
from stochepi.theory.equilibria.search import Equilibrium


@dataclass(frozen=True)
class Means:
    all: Estimate | None
    major: Estimate | None
    persisting: Estimate | None
    ode: float | None


@dataclass(frozen=True)
class MeansAtEnd(Means):
    equilibrium: float | None


def outcome_means(results: PointResults, name: str) -> Means | None:
    if not results.point.network.infected:
        return None
    sample = results.values(name) if results.has_curves else None
    return _beside_ode(results, sample, results.scalar(f"{name}_ode"))


def means_at_end(
    results: PointResults, compartments: Sequence[str], equilibrium: Equilibrium | None
) -> MeansAtEnd:
    finals = results.total(compartments, "_final") if results.has_curves else None
    means = _beside_ode(results, finals, results.total(compartments, "_ode")[-1])
    there = level(results.point, equilibrium, compartments) if equilibrium else None
    return MeansAtEnd(**vars(means), equilibrium=there)


def _beside_ode(results: PointResults, sample: NDArray[Any] | None, ode: float | None) -> Means:
    if sample is None or not results.has_outcomes:
        return Means(None if sample is None else mean(sample), None, None, ode)
    major, persisting = results.values("major_outbreak"), results.fates["major_persisting"]
    return Means(mean(sample), mean(sample[major]), mean(sample[persisting]), ode)
