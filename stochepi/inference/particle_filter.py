"""The bootstrap particle filter, whose estimate of the likelihood is unbiased."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochepi.engines.compiled.arrays import Integers
from stochepi.engines.jumps.particles import Particles, Report, Swarm
from stochepi.expressions.tree import TIME
from stochepi.expressions.values import Array
from stochepi.inference.problem import Impossible, Problem

_MOST_VALUES = 2**25  # in the particles' lanes, and likewise in their history


@dataclass(frozen=True)
class Filtered:
    log_likelihood: float
    impossible: Impossible | None = None
    # Given all the data: the chance that nobody is infected at the last, then one sample of the
    # counts there, and data as the same particle's history might have given them.
    latent: Array | None = None


class Filter:
    """Threads may share it. Each needs its own `swarm`."""

    def __init__(self, problem: Problem, step: float | None, *, has_draws: bool) -> None:
        self.problem, point, settings = problem, problem.point, problem.study.settings
        network, variation = point.network, problem.variation if has_draws else None
        self._particles = Particles(
            replace(point, network=replace(network, outcomes=())),
            problem.times[-1:],
            seed=settings.seed or 0,
            leap_tolerance=settings.leap_tolerance if settings.method == "tau-leap" else None,
            step=step,
            variation=variation,
        )
        rows = self._particles.rows
        moving = {*network.compartments, *network.counters, *network.mutable}
        self._rows = {n: rows[n] for each in problem.observed for n in each.inputs if n in moving}
        self._counts = [rows[name] for name in network.compartments]
        self._infected = [rows[name] for name in network.infected]
        self._due: list[list[tuple[int, int]]] = [[] for _ in problem.times]  # stream, and its row
        for k, each in enumerate(problem.observed):
            for row, place in enumerate(each.places):
                self._due[place].append((k, row))
        self.most_particles = _MOST_VALUES // max(self._particles.lane_size, problem.size)
        # Where each datum is a count or exact, the likelihood can only fall as data are added.
        self._only_falls = all(each.stream.kind != "normal" for each in problem.observed)

    @property
    def latent_size(self) -> int:
        return 1 + len(self._counts) + self.problem.size

    def swarm(self, count: int) -> Swarm:
        return Swarm(self._particles, count)

    @np.errstate(all="ignore")
    def run(
        self,
        swarm: Swarm,
        draw: Array | None,
        random: np.random.Generator,
        report: Report,
        floor: float = -math.inf,
    ) -> Filtered:
        """Only a likelihood above the `floor` is of use, so any other may be given as 0."""
        draws = None if draw is None else draw[:, None]
        swarm.restart(draws)
        values, count = self.problem.constants(draws), swarm.count
        first, offsets = int(random.integers(2**62)), random.random(len(self._due))
        parents, before = np.arange(count), dict[int, list[Array]]()
        total, history, everyone = 0.0, [], parents
        for stage, time in enumerate(self.problem.times):
            report(0)
            lanes = swarm.advance(first + stage * count, time, parents, report)
            values |= {name: lanes[:, row] for name, row in self._rows.items()} | {TIME: time}
            arguments = self._arguments(stage, values, before)
            weights, top = self._weights(stage, arguments, count)
            if top == -math.inf:
                return Filtered(top, self._impossible(stage, arguments))
            parents = everyone
            if weights is not None:
                running = weights.cumsum()
                total += top + math.log(running[-1] / count)
                parents = _resampled(running, offsets[stage])
                before = {k: [so_far[parents] for so_far in own] for k, own in before.items()}
            if self._only_falls and total < floor:
                return Filtered(-math.inf)
            history.append((parents, arguments))
        is_over = lanes[:, self._infected].sum(axis=1) == 0
        one = int(random.integers(count))
        ending = [is_over[parents].mean(), *lanes[parents[one], self._counts]]
        if total < floor:
            return Filtered(total)
        return Filtered(total, latent=np.append(ending, self._replicated(history, one, random)))

    @np.errstate(all="ignore")
    def unconditioned(self, count: int, draws: Array | None, random: np.random.Generator) -> Array:
        """Data as runs that know nothing of the real ones would give them, by run and datum."""
        swarm, values, before = self.swarm(count), self.problem.constants(draws), dict[int, Any]()
        swarm.restart(draws)
        found = np.full((count, self.problem.size), math.nan)
        for stage, time in enumerate(self.problem.times):
            lanes = swarm.advance(stage * count, time, np.arange(count), lambda done: None)
            values |= {name: lanes[:, row] for name, row in self._rows.items()} | {TIME: time}
            for (k, row), own in zip(
                self._due[stage], self._arguments(stage, values, before), strict=True
            ):
                each, own = self.problem.observed[k], [np.broadcast_to(a, count) for a in own]
                is_valid = each.distribution.is_valid(*own)
                sample = each.distribution.sample(random, *(a[is_valid] for a in own))
                found[is_valid, each.span.start + row] = sample
        return found

    def _arguments(
        self, stage: int, values: dict[str, Any], before: dict[int, list[Array]]
    ) -> list[list[Any]]:
        """Of each datum that is due. Its row closes its windows, even if it is blank."""
        found = []
        for k, _ in self._due[stage]:
            each = self.problem.observed[k]
            counts = [np.array(so_far) for so_far in each.counts(values)]
            rises = [
                now - then
                for now, then in zip(counts, before.get(k, [0] * len(counts)), strict=True)
            ]
            before[k] = counts
            found.append([np.array(a) for a in each.arguments(values, rises)])
        return found

    def _weights(
        self, stage: int, arguments: list[list[Any]], count: int
    ) -> tuple[Array | None, float]:
        """With the logarithm of their scale. None if nothing was observed."""
        logs = None
        for (k, row), own in zip(self._due[stage], arguments, strict=True):
            each = self.problem.observed[k]
            if math.isnan(value := each.stream.values[row]):
                continue
            if not (is_valid := each.distribution.is_valid(*own)).all():
                place = int(np.broadcast_to(is_valid, count).argmin())
                raise each.invalid(
                    row, [np.broadcast_to(a, count)[place] for a in own], " in a run"
                )
            logs = (np.zeros(count) if logs is None else logs) + each.distribution.log_density(
                value, *own
            )
        if logs is None:
            return None, 0.0
        return np.exp(logs - (top := float(logs.max()))), top

    def _impossible(self, stage: int, arguments: list[list[Any]]) -> Impossible:
        """The datum that rules out the last of the particles."""
        is_left: Any = np.True_
        for (k, row), own in zip(self._due[stage], arguments, strict=True):
            each = self.problem.observed[k]
            value, expected = each.stream.values[row], each.distribution.mean(*own)
            is_possible = math.isnan(value) | (
                each.distribution.log_density(value, *own) > -math.inf
            )
            if not (is_left & is_possible).any():
                break
            is_left = is_left & is_possible
        expected, is_left = np.broadcast_arrays(np.atleast_1d(expected), is_left)
        ends = float(expected[is_left].min()), float(expected[is_left].max())
        return Impossible(each.stream.name, float(self.problem.times[stage]), float(value), *ends)

    def _replicated(
        self, history: list[tuple[Integers, list[list[Any]]]], one: int, random: np.random.Generator
    ) -> Array:
        observed = self.problem.observed
        own = [np.empty((len(each.distribution.keys), len(each.places))) for each in observed]
        for due, (parents, arguments) in zip(reversed(self._due), reversed(history), strict=True):
            one = parents[one]
            for (k, row), given in zip(due, arguments, strict=True):
                own[k][:, row] = [a.flat[one if a.size > 1 else 0] for a in given]
        found = np.full(self.problem.size, math.nan)
        for each, table in zip(observed, own, strict=True):
            is_valid = each.distribution.is_valid(*table)
            found[each.span][is_valid] = each.distribution.sample(random, *table[:, is_valid])
        return found


def _resampled(running: Array, offset: float) -> Integers:
    """Systematically: each particle gets its share of the copies, rounded by one random number."""
    count = len(running)
    ends = np.minimum((running * (count / running[-1]) + offset).astype(np.int64), count)
    ends[running == running[-1]] = count
    return np.bincount(ends, minlength=count + 1)[:count].cumsum()
