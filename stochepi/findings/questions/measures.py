"""The numbers that sum up one run: those that every epidemic has, and the user's outcomes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.ensemble.intervals import Estimate, mean, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.tree import ZERO, calls, names
from stochepi.expressions.values import Array
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.groups import base_name
from stochepi.model.outcome import Outcome
from stochepi.model.point import Point
from stochepi.theory.notes import Note

MAJOR = "major_outbreak"
USUAL = ("total_infections", MAJOR, "peak_infected")
LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)

Samples = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class OutcomeSummary:
    """A time that need not come is summed up over the runs in which it does."""

    estimate: float | None
    low: float | None
    high: float | None
    quantiles: dict[str, float] | None
    ode: float | None
    kind: str
    share: Estimate | None  # of the runs in which it comes

    @property
    def mean(self) -> Estimate | None:
        if self.estimate is None or self.low is None or self.high is None:
            return None
        return Estimate(self.estimate, self.low, self.high)


def samples(results: PointResults) -> Samples:
    """By realization. Runs that stop at the threshold can tell only whether they reached it."""
    usual = USUAL if results.has_curves else (MAJOR,)
    found = {name: results.values(name) for name in usual if results.has_outcomes}
    return found | (results.outcomes() if results.realizations else {})


def in_the_ode(results: PointResults) -> dict[str, float]:
    found = {name: results.values(f"{name}_ode") for name in USUAL if f"{name}_ode" in results}
    return {name: float(value) for name, value in (found | results.outcomes("_ode")).items()}


def estimated(sample: NDArray[Any], confidence: float = 0.95) -> Estimate | None:
    if sample.dtype == bool:
        return proportion(int(sample.sum()), len(sample), confidence)
    return mean(sample[np.isfinite(sample)], confidence)


def known_mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def quantiles(sample: NDArray[Any]) -> dict[str, float] | None:
    known: Array = sample[np.isfinite(sample)].astype(float)
    if not len(known):
        return None
    values = np.quantile(known, LEVELS, method="inverted_cdf").tolist()
    return {f"{level:g}": value for level, value in zip(LEVELS, values, strict=True)}


def usual_quantiles(
    results: PointResults, among: str | None = None
) -> dict[str, dict[str, float]] | None:
    """Over all runs, or over those for which the variable `among` is true."""
    if not (results.has_curves and results.has_outcomes):
        return None
    runs = results.values(among) if among else slice(None)
    measures = "total_infections", "peak_infected", "peak_time"
    return {name: found for name in measures if (found := quantiles(results.values(name)[runs]))}


def outcome_summaries(results: PointResults) -> dict[str, OutcomeSummary]:
    found, odes = {}, results.outcomes("_ode")
    runs = results.outcomes() if results.realizations else {}
    for outcome in results.point.network.outcomes:
        sample = runs.get(outcome.name, np.zeros(0))
        centre = estimated(sample)
        is_optional = outcome.kind == "first" and len(sample)
        found[outcome.name] = OutcomeSummary(
            estimate=centre.estimate if centre else None,
            low=centre.low if centre else None,
            high=centre.high if centre else None,
            quantiles=quantiles(sample),
            ode=float(odes[outcome.name]),
            kind=outcome.kind,
            share=estimated(~np.isnan(sample)) if is_optional else None,
        )
    return found


def outcome_notes(results: PointResults) -> Iterator[Note]:
    yield from zero_comparisons(results.point)
    outcomes = results.point.network.outcomes
    found = [results.outcomes("_ode"), *([results.outcomes()] if results.realizations else [])]
    if named := _declared(
        outcome
        for outcome in outcomes
        if outcome.kind != "first"
        and not all(np.isfinite(each[outcome.name]).all() for each in found)
    ):
        yield Remark.NOT_FINITE(named)
    named = _declared(outcome for outcome in outcomes if outcome.kind in ("max", "min"))
    if named and results.study.settings.method not in ("ode", "gillespie"):
        yield Remark.LEAPED_EXTREMES(named)


def zero_comparisons(point: Point) -> Iterator[Note]:
    """These mean one thing for whole individuals, and another in the ODE."""
    network = point.network

    def asks_if_none(outcome: Outcome) -> bool:
        tests = calls([outcome.formula], ("equal",))
        return any(
            ZERO in test.arguments and not calls(test.arguments, TRUTH_VALUED) for test in tests
        )

    def is_empty(name: str) -> bool:
        return name in network.index and not point.initial[network.index[name]]

    def asks_if_any(outcome: Outcome) -> bool:
        sides = (test.arguments for test in calls([outcome.formula], ("less",)))
        return any(
            left is ZERO and (used := names(right)) and all(map(is_empty, used))
            for left, right in sides
        )

    for asks, kind in (
        (asks_if_none, Remark.ODE_NEVER_EMPTY),
        (asks_if_any, Remark.ODE_EVERYWHERE),
    ):
        if named := _declared(filter(asks, network.outcomes)):
            yield kind(named)


def _declared(outcomes: Iterable[Outcome]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(base_name(outcome.name) for outcome in outcomes))
