"""Fixed-effort splitting: at each level, those that have reached it are copied to full strength.

A pilot sets the levels. Repeats that are independent of it are then unbiased, whatever the score.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochepi.engines.jumps.particles import FAR, Climbers, Cloud, Report
from stochepi.ensemble.rare.goals import TOP, Goal
from stochepi.expressions.tree import Expression
from stochepi.expressions.values import Array
from stochepi.model.draws import draws
from stochepi.model.variation import Variation

SMALLEST_CHANCE = 1e-250
_AIM = 0.25  # the share that should reach each next level
_PROBES, _PILOTS, _MOST_PILOTS = 8, 512, 2**18
_FEWEST_AT_A_LEVEL = 16
_MOST_VALUES = 2**25  # in the lanes of one cloud
_MARGIN = 1e-9  # the kernels may round a score differently
# A realization's number is made of these, and lies past those of any ensemble.
_STAGE_BITS, _PARTICLE_BITS = 12, 26


@dataclass(frozen=True)
class Ascent:
    shares: Array  # that reached each level, of those that set out for it
    times: Array  # at which the last level was reached
    work: float  # in jumps

    @property
    def chance(self) -> float:
        return float(self.shares.prod())


@dataclass(frozen=True)
class Route:
    """It leads to the top unless the pilot was stuck, or had spent what it could."""

    levels: list[float]
    chance: float  # of the last level, roughly
    work: float
    is_too_costly: bool = False

    @property
    def is_complete(self) -> bool:
        return bool(self.levels) and self.levels[-1] > 1


class Climb:
    def __init__(
        self, goal: Goal, score: Expression, end: float, seed: int, variation: Variation | None
    ) -> None:
        self._seed, self._variation = seed, variation
        self._particles = Climbers(
            goal.point,
            end,
            score,
            seed=seed,
            variation=variation,
            stop_at_extinction=goal.is_lost_with_the_infection,
        )
        self.most_particles = max(_MOST_VALUES // self._particles.lane_size, 4 * _FEWEST_AT_A_LEVEL)

    def pilot(self, most_work: float, report: Report) -> Route:
        """Each level is read from how high the paths get that set out from the one before."""
        levels, chance, work, cloud = list[float](), 1.0, 0.0, None
        each = self._work(self._stage(0, 0, _PROBES, None, TOP, report)) / _PROBES
        size, stage = min(_PILOTS, self.most_particles), 0
        while chance > SMALLEST_CHANCE and (stage := stage + 1) < 2**_STAGE_BITS:
            if work + 2 * each * size > most_work:
                return Route(levels, chance, work, is_too_costly=True)
            tried = self._stage(0, stage, size, cloud, TOP, report)
            work, each = work + 2 * self._work(tried), self._work(tried) / size
            level = _next_level(tried.highest, levels[-1] if levels else -FAR / 2)
            can_grow = 8 * size <= min(_MOST_PILOTS, self.most_particles)
            if can_grow and np.sum(tried.highest >= level) < _FEWEST_AT_A_LEVEL:
                size *= 8
                continue
            tried = self._stage(0, stage, size, cloud, min(level, TOP), report)
            if not (cloud := tried[tried.has_reached]):
                break
            levels.append(level)
            chance, size = chance * len(cloud) / size, min(_PILOTS, self.most_particles)
            if level > 1:
                break
        return Route(levels, chance, work)

    def ascent(self, number: int, size: int, levels: Sequence[float], report: Report) -> Ascent:
        """It depends on its `number` alone, which starts from 1."""
        shares, work, cloud = np.zeros(len(levels)), 0.0, None
        for stage, level in enumerate(levels):
            tried = self._stage(number, stage, size, cloud, level, report)
            cloud, work = tried[tried.has_reached], work + self._work(tried)
            shares[stage] = len(cloud) / size
            if not cloud:
                break
        return Ascent(shares, cloud.times.copy() if cloud else np.zeros(0), work)

    def _work(self, cloud: Cloud) -> float:
        return cloud.jumps + len(cloud) * self._particles.overhead

    def _stage(
        self, number: int, stage: int, size: int, cloud: Cloud | None, level: float, report: Report
    ) -> Cloud:
        first = (((number + 2**10) << _STAGE_BITS) + stage) << _PARTICLE_BITS
        parents, drawn = None, None
        if cloud:  # systematic resampling: each has its share of the copies, rounded at random
            offset = np.random.default_rng([self._seed, first]).integers(len(cloud))
            parents = cloud, (np.arange(size) * len(cloud) + offset) // size
        elif self._variation:
            drawn = draws(self._variation.template.uncertain, self._seed, first, size)
        return self._particles.onwards(first, size, level, parents, drawn, report)


def _next_level(highest: Array, last: float) -> float:
    """Scores tie, so it is the one whose share is nearest the aim. Infinite if none rose."""
    values, counts = np.unique(highest, return_counts=True)
    shares = counts[::-1].cumsum()[::-1] / len(highest)
    levels = values - _MARGIN * np.maximum(abs(values), 1)
    is_new = levels > last + _MARGIN * max(abs(last), 1)
    if not is_new.any():
        return math.inf
    misfit = np.where(shares < 1, abs(np.log(shares / _AIM)), 1e9)
    if values[-1] == TOP and shares[-1] > _AIM / 2:
        return float(levels[-1])
    return float(levels[is_new][misfit[is_new].argmin()])
