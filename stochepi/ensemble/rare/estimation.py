"""Repeats of splitting, with more particles each round until their interval can be trusted.

Small repeats are skewed: most fall short and a few are huge, so Student's interval misses too
often. They are near enough to normal once they scatter by well under their mean. A round that
happens to scatter little has most likely missed the huge ones, so the size of the round that
counts is always planned from an earlier one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stochepi.engines.jumps.particles import Report
from stochepi.ensemble.execution.pools import each_on_threads
from stochepi.ensemble.execution.progress import Progress
from stochepi.ensemble.intervals import Estimate, mean
from stochepi.ensemble.rare.climbing import Ascent, Climb, Route
from stochepi.ensemble.rare.goals import Goal
from stochepi.expressions.values import Array
from stochepi.model.variation import Variation

REPEATS = 32
MOST_JUMPS = 3e10  # a minute or two on one core
_COST_IN_A_LARGE_MODEL = 25
_PLANNED_SCATTER, _TRUSTED_SCATTER = 0.3, 0.45  # of one repeat, as a share of the mean
_FEWEST_PARTICLES, _PARTICLES_FOR_A_LEVEL, _MOST_GROWTH = 128, 24, 16
_PILOTS_SHARE = 0.25


@dataclass(frozen=True)
class Quantity:
    """A function of the means, over the repeats, of some numbers from each."""

    terms: Callable[[Ascent], Sequence[float]] = lambda ascent: [ascent.chance]
    from_means: Callable[[Array], float] = lambda means: float(means[0])


@dataclass(frozen=True)
class Split:
    route: Route
    value: Estimate | None = None  # its ends are NaN unless they can be trusted
    chances: Array = field(default_factory=lambda: np.zeros(0))  # of each level
    paths: int = 0
    is_by_the_first_score: bool = True

    @property
    def is_trusted(self) -> bool:
        return self.value is not None and math.isfinite(self.value.low)


@dataclass(frozen=True)
class Splitter:
    seed: int
    workers: int
    shows_progress: bool = False

    def estimate(
        self, goal: Goal, end: float, variation: Variation | None = None, of: Quantity | None = None
    ) -> Split:
        """By default, of the chance that the goal is reached by the `end`."""
        work, found = most_jumps(goal), list[Split]()
        with Progress(REPEATS, "repeats of splitting", self.shows_progress) as bar:
            for score in goal.scores():
                climb = Climb(goal, score, end, self.seed, variation)
                route = climb.pilot(_PILOTS_SHARE * work, lambda _: bar.refresh())
                found.append(replace(Split(route), is_by_the_first_score=not found))
                work -= route.work
                if route.is_complete:
                    return self._repeated(climb, found[-1], of or Quantity(), work, bar)
        return found[0]

    def _repeated(
        self, climb: Climb, found: Split, of: Quantity, work: float, bar: Progress
    ) -> Split:
        levels, is_planned, first = found.route.levels, False, 1
        size = min(
            max(_FEWEST_PARTICLES, _PARTICLES_FOR_A_LEVEL * len(levels)), climb.most_particles
        )

        def ascent(size: int, number: int, report: Report) -> Ascent:
            return climb.ascent(number, size, levels, report)

        while True:
            bar.restart(REPEATS)
            numbers = range(first, first := first + REPEATS)
            ascents = each_on_threads(partial(ascent, size), numbers, self.workers, bar)
            value, scatter = _jackknifed(ascents, of)
            chances = np.mean([each.shares.cumprod() for each in ascents], axis=0)
            found = replace(found, value=value, chances=chances, paths=REPEATS * size * len(levels))
            if is_planned and scatter <= _TRUSTED_SCATTER:
                return found
            spent = sum(each.work for each in ascents)
            work -= spent
            wanted = max((scatter / _PLANNED_SCATTER) ** 2, 1)
            possible = min(work / spent, climb.most_particles / size, _MOST_GROWTH)
            if possible < min(wanted, 2):
                return replace(found, value=value and Estimate(value.estimate, math.nan, math.nan))
            growth = min(wanted, possible)
            size, is_planned = int(size * growth), scatter / math.sqrt(growth) <= _TRUSTED_SCATTER


def most_jumps(goal: Goal) -> float:
    """Work is counted and not timed, so that the result is the same on any machine."""
    return MOST_JUMPS / (_COST_IN_A_LARGE_MODEL if goal.point.network.is_large else 1)


def _jackknifed(ascents: Sequence[Ascent], of: Quantity) -> tuple[Estimate | None, float]:
    """With an interval that is even in the logarithm, and the scatter of one repeat."""
    terms, count = np.array(list(map(of.terms, ascents))), len(ascents)
    whole = of.from_means(terms.mean(axis=0))
    if not 0 < whole < math.inf:
        return None, math.inf
    without = np.array([of.from_means(np.delete(terms, k, 0).mean(axis=0)) for k in range(count)])
    if not np.isfinite(without).all():
        return Estimate(whole, math.nan, math.nan), math.inf
    pulls = (count - 1) * (1 - without / whole)
    span = mean(pulls)
    assert span
    factor = math.exp(min((span.high - span.low) / 2, 100))
    return Estimate(whole, whole / factor, whole * factor), float(pulls.std(ddof=1))
