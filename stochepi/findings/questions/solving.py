"""The value of a parameter at which an outcome's mean meets a target.

The interval is the span of values at which the ensemble cannot tell its mean from the target.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from stochepi.engines.ode.outcomes import ode_outcomes
from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.intervals import Estimate
from stochepi.ensemble.results.points import point_results
from stochepi.errors import InputError, NotApplicableError, unknown
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.questions.measures import MAJOR, USUAL, estimated, samples
from stochepi.findings.questions.over_draws import (
    branching_over,
    chosen_draws,
    ode_seconds,
    odes_at,
)
from stochepi.model.groups import flat_key
from stochepi.model.point import Point
from stochepi.scenario.changes import changed
from stochepi.scenario.reading import read_study
from stochepi.scenario.study import Study
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Caveat, Note, attempt

_FIRST_VALUES, _MOST_ROUNDS = 9, 16
_SURE = 0.99  # for a second crossing, which one odd value in nine should not suggest
_FINE_ENOUGH = 0.06  # of the interval's width, at each end
_SECONDS_FOR_DRAWS = 0.3


@dataclass(frozen=True)
class Trial:
    value: float
    mean: Estimate | None


@dataclass(frozen=True)
class Solved:
    title: str
    parameter: str
    outcome: str
    target: float
    value: Estimate | None
    theory: float | None
    theory_method: str
    crossings: list[Estimate]
    trials: list[Trial]
    realizations: int
    seed: int | None
    notes: list[Note]
    is_chance: bool = field(repr=False)


def solved(
    study: Study,
    name: str,
    ends: tuple[float, float],
    outcome: str,
    target: float,
    run: Callable[[Study], xr.Dataset],
) -> Solved:
    name, outcome, notes = flat_key(name), flat_key(outcome), list[Note]()
    _check(study, name, outcome, target)
    search = _Search(study, name, ends, outcome, target, run)
    has_runs = study.settings.method != "ode"
    crossings = search.crossings(notes) if has_runs else []
    roots = attempt("value by theory", search.roots_by_theory, notes)
    if roots is not None and len(roots) != 1:
        reason = f"it has {len(roots)} crossings" if roots else "it has no crossing in the range"
        notes.append(Caveat.OMITTED("value by theory", reason))
    if not has_runs:
        notes.append(Remark.ONLY_ODE())
        crossings = [Estimate(root, root, root) for root in roots or ()]
    if crossings[1:]:
        notes.append(Remark.SEVERAL_CROSSINGS(len(crossings)))
    if any(own.name == outcome and own.kind == "first" for own in study.network.outcomes):
        notes.append(Remark.ONLY_WHERE_IT_COMES())
    value, theory = (
        crossings[0] if len(crossings) == 1 else None,
        roots[0] if roots and not roots[1:] else None,
    )
    if (
        outcome == MAJOR
        and has_runs
        and value
        and theory is not None
        and not value.low <= theory <= value.high
    ):
        notes.append(Remark.THRESHOLD_MATTERS(search.threshold_near(value.estimate)))
    return Solved(
        title=study.heading,
        parameter=name,
        is_chance=outcome == MAJOR
        or any(o.name == outcome and o.kind == "ever" for o in study.network.outcomes),
        outcome=outcome,
        target=target,
        value=value,
        theory=theory,
        theory_method="branching" if outcome == MAJOR else "ode",
        crossings=crossings,
        trials=[Trial(x, search.means[x][0]) for x in sorted(search.means)],
        realizations=study.settings.realizations * has_runs,
        seed=study.settings.seed if has_runs else None,
        notes=notes,
    )


def _check(study: Study, name: str, outcome: str, target: float) -> None:
    for key in (key for key in study.axes if key != name):
        raise InputError(
            f"the scenario has several values of {key}", f"Choose one, with --set {key}=VALUE."
        )
    kinds = dict.fromkeys((*USUAL, "peak_time") if study.network.infected else (), "")
    kinds |= {own.name: own.kind for own in study.network.outcomes}
    if outcome not in kinds:
        raise unknown("outcome", outcome, kinds)
    if (outcome == MAJOR or kinds[outcome] == "ever") and not 0 < target < 1:
        raise InputError(
            f"{outcome} is a chance, so {target:g} is no target", "Give one above 0 and below 1."
        )


class _Search:
    def __init__(
        self,
        study: Study,
        name: str,
        ends: tuple[float, float],
        outcome: str,
        target: float,
        run: Callable[[Study], xr.Dataset],
    ) -> None:
        self._name, self._outcome, self._target, self._run = name, outcome, target, run
        keys: dict[str, Any] = {
            "run.record": "summary",
            "run.interval_width": None,
            "run.stop_at_threshold": outcome == MAJOR,
        }
        keys |= {"scenario.outcomes": None} if outcome in (*USUAL, "peak_time") else {}
        self._is_count = (
            name in study.network.reported
            and study.settings.system_size == 1
            and study.settings.method != "ode"
        )
        self._grid = self._allowed(np.linspace(*ends, _FIRST_VALUES))
        self._smooth = changed(study, {**keys, "scenario.sweep": {name: self._grid}})
        if name not in self._smooth.names_in_use and name in self._smooth.template.parameters:
            raise InputError(f"nothing depends on {name}", "Vary a parameter that the model uses.")
        self._study = _with_whole_starts(self._smooth)
        self._finest = 1 if self._is_count else 1e-4 * (ends[1] - ends[0])
        self.means: dict[float, list[Estimate | None]] = {}  # at 95%, and when sure
        self._thresholds: dict[float, int] = {}
        self._undecided: dict[float, float] = {}

    def crossings(self, notes: list[Note]) -> list[Estimate]:
        self._try(self._grid)
        self._grid = self._with_edges(self._has_mean, 4)
        brackets = self._brackets(0)
        if brackets[1:]:
            brackets = self._brackets(1) or brackets
        if not brackets:
            means = [found.estimate for found, _ in self.means.values() if found] or [math.nan]
            unsure = [x for x in self._grid if self.means[x][0] and not self._side(x, 0)]
            notes.append(
                Remark.UNSURE_CROSSING(tuple(unsure))
                if unsure
                else Remark.NO_CROSSING(len(self._grid), min(means), max(means))
            )
        return [self._narrowed(low, high, notes) for low, high in brackets]

    def threshold_near(self, value: float) -> int | None:
        nearest = min(self._thresholds, key=lambda x: abs(x - value), default=None)
        return (
            self._study.settings.outbreak_threshold
            if nearest is None
            else self._thresholds[nearest]
        )

    def roots_by_theory(self) -> list[float]:
        by_theory = functools.cache(self._by_theory)
        values = self._with_edges(lambda x: not math.isnan(by_theory(x)), 12)
        gaps = {x: by_theory(x) - self._target for x in values}
        known = [x for x in values if abs(gaps[x]) > 0]
        return [
            self._root(low, high)
            for low, high in itertools.pairwise(known)
            if gaps[low] * gaps[high] < 0
        ]

    def _with_edges(self, is_defined: Callable[[float], bool], halvings: int) -> list[float]:
        """A time that need not come may meet the target just before it ceases to come."""
        values = list(self._grid)
        for low, high in itertools.pairwise(self._grid):
            for _ in range(halvings * (is_defined(low) != is_defined(high))):
                values += self._allowed([(low + high) / 2])
                is_like_low = is_defined(values[-1]) == is_defined(low)
                low, high = (values[-1], high) if is_like_low else (low, values[-1])
        return self._allowed(values)

    def _has_mean(self, value: float) -> bool:
        self._try([value])
        return self.means[value][0] is not None

    def _root(self, low: float, high: float) -> float:
        def gap(value: float) -> float:
            if self._is_count:  # between two whole numbers, a straight line
                whole = [math.floor(value), math.floor(value) + 1]
                return (
                    float(np.interp(value, whole, list(map(self._by_theory, whole)))) - self._target
                )
            found = self._by_theory(value) - self._target
            if math.isnan(found):
                raise NotApplicableError(f"{self._outcome} has no value at {value:g}")
            return found

        is_dear = self._study.template.uncertain or self._study.network.has_interventions
        return float(brentq(gap, low, high, xtol=(high - low) * (1e-4 if is_dear else 1e-8)))

    def _allowed(self, values: Iterable[float]) -> list[float]:
        return sorted({float(round(x) if self._is_count else f"{x:.12g}") for x in values})

    def _try(self, values: Iterable[float]) -> None:
        if not (new := [x for x in self._allowed(values) if x not in self.means]):
            return
        study = changed(self._study, {"scenario.sweep": {self._name: new}})
        for value, results in zip(new, point_results(self._run(study), study), strict=True):
            sample = samples(results).get(self._outcome)
            sample = results.values(self._outcome) if sample is None else sample
            self.means[value] = [estimated(sample), estimated(sample, _SURE)]
            if results.has_outcomes:
                self._thresholds[value] = int(results.values("outbreak_threshold"))
                self._undecided[value] = float(results.fates["undecided"].mean())

    def _side(self, value: float, level: int) -> int:
        """1 if the mean is clearly above the target there, -1 if it is clearly below."""
        found = self.means[value][level]
        return 0 if found is None else (found.low > self._target) - (found.high < self._target)

    def _brackets(self, level: int) -> list[tuple[float, float]]:
        clear = [x for x in self._grid if self._side(x, level)]
        return [
            (a, b)
            for a, b in itertools.pairwise(clear)
            if self._side(a, level) != self._side(b, level)
        ]

    def _narrowed(self, low: float, high: float, notes: list[Note]) -> Estimate:
        """Each end moves inwards for as long as every value outside it is clearly on its side."""
        side = self._side(low, 0)
        for _ in range(_MOST_ROUNDS):
            tried = sorted(x for x in self.means if low <= x <= high)
            first = next(k for k, x in enumerate(tried) if self._side(x, 0) != side)
            last = max(k for k, x in enumerate(tried) if self._side(x, 0) != -side)
            low, high = tried[first - 1], tried[last + 1]
            fine = max(_FINE_ENOUGH * (high - low), self._finest)
            gaps = [(low, tried[first]), (tried[last], high)]
            if not (middles := [(a + b) / 2 for a, b in gaps if b - a > fine]):
                break
            self._try(middles)
        inside = {
            x: found.estimate for x, (found, _) in self.means.items() if found and low <= x <= high
        }
        if len(inside) == 2 and (
            self._is_count or all(m.high > m.low for x in inside if (m := self.means[x][0]))
        ):
            notes.append(Remark.JUMPS_ACROSS(*(inside[x] for x in sorted(inside))))
        undecided = max(self._undecided.get(end, 0) for end in (low, high))
        if self._outcome == MAJOR and undecided > min(self._target, 1 - self._target) / 20:
            notes.append(Remark.UNDECIDED(undecided))
        slope, level = np.polyfit(np.subtract(list(inside), low), list(inside.values()), 1)
        estimate = low + (self._target - level) / slope if slope * side < 0 else (low + high) / 2
        return Estimate(self._allowed([min(max(estimate, low), high)])[0], low, high)

    def _by_theory(self, value: float) -> float:
        with suppress(NotApplicableError):
            return self._theory_at(self._smooth, self._smooth.template.point({self._name: value}))
        return self._theory_at(self._study, self._study.template.point({self._name: value}))

    def _theory_at(self, study: Study, point: Point) -> float:
        end, variation = float(study.times[-1]), study.variation_at(point)
        threshold = self.threshold_near(point.swept[self._name])
        if variation and self._outcome == MAJOR:
            return 1 - branching_over(variation, None, threshold, _SECONDS_FOR_DRAWS).minor
        if variation:
            draws = chosen_draws(variation, None, ode_seconds(point, end), _SECONDS_FOR_DRAWS)
            found = estimated(odes_at(variation, draws, end)[self._outcome])
            return found.estimate if found else math.nan
        if self._outcome == MAJOR:
            theory = invasion(point)
            minor = (
                theory.minor_probability(threshold, [])
                if threshold
                else theory.extinction_probability
            )
            if minor is None:
                raise NotApplicableError(f"there is no branching value at {point.label}")
            return 1 - minor
        if names := [own.name for own in point.network.outcomes]:
            return float(ode_outcomes(point, end)[names.index(self._outcome)])
        return float(getattr(solve_ode(point, study.times), self._outcome))


def _with_whole_starts(study: Study) -> Study:
    """A start such as N * (1 - coverage) is seldom whole at the values that a search tries."""

    def rounded(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(rounded, value))
        if isinstance(value, dict) and "rows" not in value:
            return {label: rounded(item) for label, item in value.items()}
        return f"round({value})" if isinstance(value, str) else value

    if (
        study.settings.system_size != 1
        or "system_size" in study.sweep
        or study.settings.method == "ode"
    ):
        return study
    starts = {key: rounded(value) for key, value in study.document.get("initial", {}).items()}
    return read_study(
        {**study.document, "initial": starts}, study.source, study.folder, study.ready_made
    )
