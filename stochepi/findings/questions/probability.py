"""The chance that a condition ever holds: sampled where that suffices, and otherwise split."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.intervals import Estimate, proportion
from stochepi.ensemble.rare import goals
from stochepi.ensemble.rare.climbing import SMALLEST_CHANCE
from stochepi.ensemble.rare.estimation import Split, Splitter, most_jumps
from stochepi.ensemble.rare.lifetime import mean_lifetime, settled
from stochepi.ensemble.results.points import PointResults, point_results
from stochepi.errors import InputError, NotApplicableError
from stochepi.expressions.ranges import range_of
from stochepi.expressions.values import Array
from stochepi.findings.comparison.long_run import attractors
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.questions.measures import MAJOR
from stochepi.model.groups import flat_key
from stochepi.model.point import Coordinates, Point
from stochepi.model.reach import reach
from stochepi.scenario.changes import changed
from stochepi.scenario.study import Study
from stochepi.theory.notes import Note, attempt

EXTINCTION = "extinction"
_ASKED = "the_condition"
_ENOUGH_HITS, _FEW_HITS = 100, 10  # for an interval within 20%, and for one worth giving at all
_FEWEST_PATHS = 2_000  # that splitting must be able to afford


@dataclass(frozen=True)
class Ladder:
    """The chance of getting part of the way."""

    level: Array  # in the units of what is compared, or else as a share of the way
    probability: Array
    is_share_of_the_way: bool


@dataclass(frozen=True)
class Chance:
    parameters: Coordinates
    probability: Estimate
    method: Literal["sampling", "splitting", "bounds"]
    paths: int
    holds_in_ode: bool
    outbreak_threshold: int | None
    notes: list[Note]
    ladder: Ladder | None = None
    mean_extinction_time: Estimate | None = None


@dataclass(frozen=True)
class Chances:
    title: str
    of: str
    t_end: float
    time_unit: str
    seed: int | None
    points: list[Chance]


def chances(
    study: Study, of: str, splitter: Splitter, run: Callable[[Study], xr.Dataset]
) -> Chances:
    study, outcome = _asking(study, of)
    found = [_at_point(results, outcome, splitter) for results in point_results(run(study), study)]
    settings = study.settings
    return Chances(
        study.heading, of, float(study.times[-1]), settings.time_unit, settings.seed, found
    )


def _asking(study: Study, of: str) -> tuple[Study, str]:
    """The study that follows what is asked for as an outcome, and that outcome's name."""
    keys: dict[str, Any] = {
        "run.record": "summary",
        "run.interval_width": None,
        "run.stop_at_threshold": None,
        "run.method": study.settings.method.replace("ode", "gillespie"),
    }
    kinds = {own.name: own.kind for own in study.network.outcomes}
    if (
        name := flat_key(of) if of.split("[")[0] in {q.name for q in study.outcomes} else ""
    ) in kinds:
        if kinds[name] not in ("ever", "first", "duration"):
            raise InputError(
                f"the outcome {name} is no condition", 'Write one out, as in --of "I >= 60".'
            )
        return changed(study, keys), name
    if of in (EXTINCTION, MAJOR):
        if not study.network.infected:
            raise InputError(
                f"a model without infected compartments has no {of}",
                'List them as `infected` under [model], or give a condition such as "X == 0".',
            )
        keys |= {"scenario.outcomes": None, "run.stop_at_threshold": of == MAJOR or None}
        return changed(study, keys), of
    try:
        asking = changed(study, keys | {"scenario.outcomes": {_ASKED: {"ever": of}}})
    except InputError as error:
        if error.key[:1] == ("outcomes",):
            error.key, error.place = (), f"  in the condition {of!r}"
            error.remedy += f" Or ask for {EXTINCTION} or {MAJOR}." * of.isidentifier()
        raise
    return asking, _ASKED


def _at_point(results: PointResults, outcome: str, splitter: Splitter) -> Chance:
    point, study, threshold = results.point, results.study, None
    if outcome == MAJOR:
        threshold, hits = int(results.values("outbreak_threshold")), results.values(MAJOR)
        goal = goals.of_a_major_outbreak(point, threshold)
        in_ode = results.values("total_infections_ode") >= threshold
    elif outcome == EXTINCTION:
        goal, hits = goals.of_extinction(point), np.isfinite(results.values("extinction_time"))
        in_ode = results.total(point.network.infected, "_ode")[-1] == 0
    else:
        asked = next(own for own in point.network.outcomes if own.name == outcome)
        goal = goals.of_a_condition(point, asked.formula)
        hits, in_ode = (
            np.isfinite(value) if asked.kind == "first" else value > 0
            for value in (results.outcomes()[outcome], results.outcomes("_ode")[outcome])
        )
    count, runs = int(hits.sum()), len(hits)
    found = Chance(
        point.coordinates, proportion(count, runs), "sampling", runs, bool(in_ode), threshold, []
    )
    with study.locating_errors():
        if count < _ENOUGH_HITS:
            found = _if_rare(found, count, goal, results, splitter)
        if outcome == EXTINCTION:
            time = attempt(
                "mean time to extinction",
                lambda: _lifetime(study, point, splitter, found),
                found.notes,
            )
            found = replace(found, mean_extinction_time=time)
    if study.template.uncertain:
        found.notes.append(Remark.OVER_THE_DRAWS())
    return found


def _if_rare(
    sampled: Chance, hits: int, goal: goals.Goal, results: PointResults, splitter: Splitter
) -> Chance:
    end, variation = float(results.times[-1]), results.study.variation_at(results.point)
    varying = replace(goal.point, varying=variation.ranges) if variation else goal.point
    if not hits and not range_of(goal.condition, reach(varying))[1]:
        notes = [Remark.IMPOSSIBLE()]
        return replace(sampled, probability=Estimate(0.0, 0.0, 0.0), method="bounds", notes=notes)
    if not _is_affordable(goal, end, sampled.outbreak_threshold):
        return replace(sampled, notes=[Remark.TOO_LONG_TO_SPLIT()])
    split = splitter.estimate(goal, end, variation)
    if split.value is None or (not split.is_trusted and hits >= _FEW_HITS):
        return replace(sampled, notes=[_why_none(split, goal)])
    notes = [] if split.is_trusted else [Remark.NO_INTERVAL()]
    if results.study.settings.method != "gillespie":
        notes.append(Remark.SPLIT_EXACTLY())
    chance = Estimate(*(min(value, 1.0) for value in vars(split.value).values()))
    ladder = Ladder(
        _in_its_units(split.route.levels, split, goal), split.chances, not _way(split, goal)
    )
    return replace(
        sampled,
        probability=chance,
        method="splitting",
        paths=split.paths,
        notes=notes,
        ladder=ladder,
    )


def _is_affordable(goal: goals.Goal, end: float, threshold: int | None = None) -> bool:
    """The pilot finds that out too, but even its first few paths could take hours."""
    ode = solve_ode(goal.point, np.array([0.0, end]))
    jumps = ode.total_firings * min((threshold or math.inf) / max(ode.total_infections, 1), 1)
    return jumps * _FEWEST_PATHS < most_jumps(goal)


def _why_none(split: Split, goal: goals.Goal) -> Note:
    route = split.route
    if route.is_complete or route.is_too_costly:
        return Remark.TOO_LONG_TO_SPLIT()
    if route.chance <= SMALLEST_CHANCE:
        return Remark.BELOW_ALL_NUMBERS(SMALLEST_CHANCE)
    if route.levels and _way(split, goal):
        return Remark.STUCK_AT(_in_its_units(route.levels, split, goal)[-1], route.chance)
    return Remark.STUCK()


def _way(split: Split, goal: goals.Goal) -> tuple[float, float] | None:
    return goal.way if split.is_by_the_first_score else None


def _in_its_units(levels: Sequence[float], split: Split, goal: goals.Goal) -> Array:
    start, end = _way(split, goal) or (0, 1)
    values = start + (end - start) * np.minimum(levels, 1)
    return np.array(
        [float(f"{value:.6g}") for value in values.round(4 if abs(end - start) >= 1 else 12)]
    )


def _lifetime(study: Study, point: Point, splitter: Splitter, found: Chance) -> Estimate:
    if study.template.uncertain or point.network.has_interventions:
        raise NotApplicableError("it needs constant rates, with no events and no uncertain values")
    states = [each.state for each in attractors(point) if each.kind != "disease-free"]
    if len(states) != 1:
        raise NotApplicableError(f"the ODE has {len(states) or 'no'} stable endemic states")
    start, window = settled(point, states[0])
    goal, value = goals.of_extinction(start), None
    if _is_affordable(goal, window):
        split = splitter.estimate(goal, window, of=mean_lifetime(window))
        value = split.value
    if value is None:
        raise NotApplicableError("splitting cannot reach it within its limit of work")
    found.notes.extend([] if split.is_trusted else [Remark.NO_INTERVAL_FOR_THE_TIME()])
    return value
