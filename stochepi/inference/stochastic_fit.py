"""Particle MCMC (Andrieu, Doucet and Holenstein 2010), and the likelihood at given values."""

import functools
import itertools
import math
import threading
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from stochepi.engines.jumps.particles import Report
from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.deterministic import seconds_per_realization
from stochepi.ensemble.execution.progress import Progress
from stochepi.ensemble.step_choice import step_fields
from stochepi.errors import InputError, SimulationError, StochepiError
from stochepi.expressions.values import Array
from stochepi.inference.metropolis import Proposal, Stretch, first_proposal, walk
from stochepi.inference.particle_filter import Filter, Filtered
from stochepi.inference.problem import Impossible, Problem
from stochepi.inference.rounds import STEPS, Sample, Start, sampled
from stochepi.inference.working import Workshop, planner, random_for
from stochepi.scenario.study import Study

CHAINS, REPEATS = 4, 10
_CHAIN, _PILOT, _FRESH_START, _EVALUATION = 2, 3, 4, 5  # purposes of random numbers
_SECONDS = 900.0  # of one core
_SECONDS_FOR_A_FILTER = 0.25
_FEWEST_PARTICLES, _MOST_PARTICLES = 64, 2**18
_VARIANCE = 1.0  # of the log-likelihood, near which a second buys the most effective draws
_WIDER_THAN_THE_ODE = 2.0
_DEARER_BY, _SECONDS_BETWEEN_PAUSES = 50, 0.01  # the kernel pauses after a set amount of work
_RETUNED_AFTER = 1, 2, 4, 8, 16  # rounds
_building = threading.Lock()


@dataclass(frozen=True)
class Setup:
    """All that a worker needs in order to filter, beside the scenario."""

    step: float | None
    has_draws: bool
    particles: int
    seconds: float = 0.0  # roughly, for one particle near the posterior


@dataclass(frozen=True)
class Likelihood:
    log_likelihood: float
    standard_error: float
    particles: int  # in each of the repeats
    impossible: Impossible | None


@dataclass(frozen=True)
class StochasticPosterior:
    sample: Sample
    setup: Setup
    noise: float  # the standard deviation of one filter's log-likelihood


class ImpossibleError(SimulationError):
    def __init__(self, impossible: Impossible | None, particles: int) -> None:
        super().__init__("the likelihood is 0")
        self.impossible, self.particles = impossible, particles


class ParticleChains:
    aim, wanted = 0.15, 400.0

    def __init__(self, problem: Problem, shop: Workshop, particles: int | None) -> None:
        self._problem, self._shop, self._given = problem, shop, particles
        self._setup, self._each, self._noise = Setup(None, True, _FEWEST_PARTICLES), 0.0, math.nan
        self._bar = Progress(0, "", False)

    @property
    def seconds(self) -> float:
        return (
            CHAINS * STEPS * (self._each * self._setup.particles + 1e-4 * len(self._problem.times))
        )

    def likelihood(self) -> Likelihood:
        """At the values as given. The mean of the repeats' likelihoods is unbiased too."""
        self._tune(None, 0, variance=_VARIANCE / 4)
        runs = self._filtered([None] * REPEATS, _EVALUATION, 0)
        logs = np.array([run.log_likelihood for run in runs])
        if not np.isfinite(logs).any():
            return Likelihood(-math.inf, math.nan, self._setup.particles, _furthest(runs))
        without = np.array([logsumexp(np.delete(logs, k)) for k in range(REPEATS)])
        error = math.sqrt(REPEATS - 1) * without.std() if np.isfinite(without).all() else math.inf
        return Likelihood(
            float(logsumexp(logs) - math.log(REPEATS)), error, self._setup.particles, None
        )

    def fitted(self, guide: Array, iterations: int | None) -> StochasticPosterior:
        """`guide` has rows of free values from the ODE's posterior."""
        with self._shop.bar(STEPS, "steps of the particle chains") as self._bar:
            centre = _most_central(guide)
            self._tune(centre, 0)
            covariance = np.atleast_2d(np.cov(guide.T)) + 1e-12 * np.eye(len(centre))
            proposal = first_proposal(centre, _WIDER_THAN_THE_ODE**2 * covariance)
            start = self._started(
                guide[np.linspace(0, len(guide) - 1, CHAINS).astype(int)], guide, 0
            )
            sample = sampled(self, start, proposal, _SECONDS, iterations, planner(self._bar))
        return StochasticPosterior(sample, self._setup, self._noise)

    def round(self, number: int, start: Start, proposal: Proposal) -> Stretch:
        def work() -> Stretch:
            owns = ([part[k : k + 1] for part in start] for k in range(CHAINS))
            tasks = [(self._setup, tuple(own), proposal, (number, k)) for k, own in enumerate(owns)]
            chains = self._shop.each(_walked, tasks, self._bar)
            return Stretch(
                **{n: np.concatenate([vars(c)[n] for c in chains]) for n in vars(chains[0])}
            )

        return self._shop.kept(f"particles-{number}", work)

    def retuned(self, number: int, latest: Stretch, draws: Array) -> Start:
        """Fresh estimates also free a chain that one lucky estimate has stuck."""
        if number not in _RETUNED_AFTER:
            return latest.last
        self._tune(_most_central(draws), number)
        return self._started(latest.last[0], draws, number)

    def _tune(self, free: Array | None, number: int, variance: float = _VARIANCE) -> None:
        """Choose the step and the number of particles for these values."""
        problem = self._problem
        study = replace(problem.study, output_times=np.union1d([0], problem.times))
        point = problem.at(None if free is None else problem.priors.natural(free))
        ode, step = solve_ode(point, study.times), None
        if study.settings.method == "split-step":
            certain = replace(study, template=replace(study.template, uncertain=()))
            step = step_fields(certain, point, ode)["step"]
        steps = max(problem.times[-1] / step, len(problem.times)) if step else 0.0
        self._each = seconds_per_realization(study, ode.total_firings, steps) + 2e-7 * len(
            problem.times
        )
        self._setup = Setup(step, free is not None, self._given or _FEWEST_PARTICLES, self._each)
        fits = min(_filter(problem.study, step, free is not None).most_particles, 2**31)
        if self._setup.particles > max(fits, _FEWEST_PARTICLES):
            raise InputError(
                f"{self._setup.particles:,} particles need too much memory", f"Use up to {fits:,}."
            )
        if self._given and free is None:
            return
        most = int(
            np.clip(
                _SECONDS_FOR_A_FILTER * _VARIANCE / variance / self._each,
                256,
                min(fits, _MOST_PARTICLES),
            )
        )
        while True:
            count = self._setup.particles
            logs = np.array(
                [r.log_likelihood for r in self._filtered([free] * 2 * REPEATS, _PILOT, number)]
            )
            found = float(logs.var(ddof=1)) if np.isfinite(logs).all() else math.inf
            self._noise = math.sqrt(found)
            if self._given or count >= most or found <= 1.3 * variance:
                return
            count = min(-(-int(count * min(found / variance, 4)) // 64) * 64, most)
            self._setup = replace(self._setup, particles=count)

    def _started(self, free: Array, others: Array, number: int) -> Start:
        """A chain whose likelihood comes out as 0 moves to one of the `others`."""
        free, failed, random = (
            free.copy(),
            list[Filtered](),
            self._shop.random(_FRESH_START, number),
        )
        found: dict[int, Filtered] = {}
        for attempt in range(REPEATS):
            lacking = [k for k in range(CHAINS) if k not in found]
            for k, run in zip(
                lacking,
                self._filtered(list(free[lacking]), _FRESH_START, number, attempt),
                strict=True,
            ):
                if run.latent is None:
                    free[k] = free[min(found)] if found else random.choice(others)
                    failed.append(run)
                else:
                    found[k] = run
            if len(found) == CHAINS:
                break
        if not found:
            raise ImpossibleError(_furthest(failed), self._setup.particles)
        chosen = [k if k in found else min(found) for k in range(CHAINS)]
        logs = np.array([found[k].log_likelihood for k in chosen])
        latent = np.array([found[k].latent for k in chosen])
        return free[chosen], logs + self._problem.priors.log_density(free[chosen]), latent

    def _filtered(
        self, free: list[Array] | list[None] | list[Array | None], *purpose: int
    ) -> list[Filtered]:
        tasks = [
            (self._setup, own, (*purpose, self._setup.particles, k)) for k, own in enumerate(free)
        ]
        return self._shop.each(_filtered_once, tasks, self._bar)


def _filter(study: Study, step: float | None, has_draws: bool) -> Filter:
    with _building:
        return _built(study, step, has_draws)


@functools.lru_cache(maxsize=4)
def _built(study: Study, step: float | None, has_draws: bool) -> Filter:
    return Filter(Problem(study), step, has_draws=has_draws)


def _filtered_once(
    study: Study, setup: Setup, free: Array | None, purpose: tuple[int, ...], report: Report
) -> Filtered:
    own = _filter(study, setup.step, setup.has_draws)
    draw = None if free is None else own.problem.priors.natural(free)
    return own.run(own.swarm(setup.particles), draw, random_for(study, *purpose), report)


def _walked(
    study: Study,
    setup: Setup,
    start: Start,
    proposal: Proposal,
    place: tuple[int, int],
    report: Report,
) -> Stretch:
    own, random = _filter(study, setup.step, True), random_for(study, _CHAIN, *place)
    swarm, priors, nothing = (
        own.swarm(setup.particles),
        own.problem.priors,
        np.zeros((1, own.latent_size)),
    )
    patience = 1 + _DEARER_BY * setup.seconds * setup.particles / _SECONDS_BETWEEN_PAUSES

    def target(free: Array, floors: Array) -> tuple[Array, Array]:
        if (prior := priors.log_density(free))[0] == -math.inf:
            return prior, nothing
        pauses = itertools.count(-len(own.problem.times))

        def check_in(done: float) -> None:
            report(done)
            if next(pauses) > patience:
                raise SimulationError("a wild proposal could take hours")

        try:
            run = own.run(swarm, priors.natural(free[0]), random, check_in, floors[0] - prior[0])
        except StochepiError:
            return prior * math.nan, nothing
        return (
            (prior - math.inf, nothing)
            if run.latent is None
            else (prior + run.log_likelihood, run.latent[None])
        )

    return walk(target, start, proposal, STEPS, random)


def _most_central(draws: Array) -> Array:
    """One of them, since their mean may lie off a curved ridge."""
    gaps = draws - draws.mean(axis=0)
    distances = (gaps @ np.linalg.pinv(np.atleast_2d(np.cov(draws.T))) * gaps).sum(axis=1)
    return np.asarray(draws[distances.argmin()])


def _furthest(runs: list[Filtered]) -> Impossible | None:
    failures = (run.impossible for run in runs if run.impossible)
    return max(failures, key=lambda each: each.time, default=None)
