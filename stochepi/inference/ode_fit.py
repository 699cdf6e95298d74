"""The ODE's best values from several starts, and its posterior."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from stochepi.engines.ode.solver import is_compiled
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.inference.metropolis import Proposal, Stretch, first_proposal, walk
from stochepi.inference.ode_likelihood import ode_fits, replicated
from stochepi.inference.problem import Problem
from stochepi.inference.rounds import STEPS, Sample, Start, sampled
from stochepi.inference.working import Workshop, planner

Density = Callable[[Array], Array]

_PURPOSE = 1
_PROBES, _STARTS, _CHAINS = 512, 8, 16
_FEWER_IF_SLOW = 4
_SECONDS = 240.0
_SLOPE_STEP, _STRIDE = 1e-4, 2.5  # on the free scale
_STRIDES = 10
_SAME_HEIGHT, _RIVAL_MODE = 0.1, 6.0  # in log density


@dataclass(frozen=True)
class Best:
    values: Array
    log_likelihood: float
    starts: int
    agreeing: int  # that reached the same height


@dataclass(frozen=True)
class OdePosterior:
    best: Best
    sample: Sample


class OdeChains:
    aim, wanted = 0.25, 2000.0

    def __init__(self, problem: Problem, shop: Workshop, *, loosely: bool = False) -> None:
        self._problem, self._shop, self._loosely = problem, shop, loosely
        is_quick = is_compiled(problem.point, problem.times[-1])
        size = max(1, len(problem.point.network.transitions) / 8)
        self._each = 3e-4 * size if is_quick else 0.1 * math.sqrt(size)
        self._fewer = 1 if self._each < 0.01 else _FEWER_IF_SLOW
        self._random = shop.random(_PURPOSE)
        self.wanted /= 10 if loosely else self._fewer

    @property
    def seconds(self) -> float:
        return self._each * STEPS * _CHAINS / self._fewer

    def fitted(self, iterations: int | None) -> OdePosterior:
        from scipy.stats import qmc

        priors = self._problem.priors
        sobol = qmc.Sobol(len(self._problem.unknowns), seed=self._random)
        probes = priors.at(sobol.random(_PROBES // self._fewer))
        fits = ode_fits(self._problem, priors.natural(probes), loosely=self._loosely)
        if len(fits.errors) == len(probes):
            raise fits.errors[0]
        if not np.isfinite(heights := fits.log_likelihood).any():
            raise NotApplicableError(
                f"its likelihood is 0 at each of {len(probes)} draws from the priors"
            )
        chosen = np.argsort(-heights, kind="stable")[: _STARTS // self._fewer]
        starts, scale = probes[chosen[np.isfinite(heights[chosen])]], probes.std(axis=0)
        with self._shop.bar(STEPS, "steps of the ODE's chains") as bar:
            modes, levels = _summits(self._log_posterior, starts, priors.useful_range, bar.refresh)
            tops, values = _summits(
                self._log_likelihood,
                np.vstack([modes[:1], starts[1:]]),
                priors.useful_range,
                bar.refresh,
            )
            agreeing = int(np.sum(values > values[0] - _SAME_HEIGHT))
            best = Best(priors.natural(tops[0]), float(values[0]), len(starts), agreeing)
            covariance = _covariance(self._log_posterior, modes[0], scale)
            start = self._dispersed(modes[levels > levels[0] - _RIVAL_MODE], covariance)
            proposal = first_proposal(modes[0], covariance)
            return OdePosterior(
                best, sampled(self, start, proposal, _SECONDS, iterations, planner(bar))
            )

    def round(self, number: int, start: Start, proposal: Proposal) -> Stretch:
        def work() -> Stretch:
            self._random = self._shop.random(_PURPOSE, number)
            return walk(self._target, start, proposal, STEPS, self._random)

        return self._shop.kept(f"ode-{int(self._loosely)}-{number}", work)

    def retuned(self, number: int, latest: Stretch, draws: Array) -> Start:
        return latest.last

    def _target(self, free: Array, floors: Array) -> tuple[Array, Array]:
        priors = self._problem.priors
        fits = ode_fits(self._problem, priors.natural(free), loosely=self._loosely)
        density = fits.log_likelihood + priors.log_density(free)
        density[list(fits.errors)] = math.nan
        return density, replicated(self._problem, fits, self._random)

    def _log_likelihood(self, free: Array) -> Array:
        values = self._problem.priors.natural(free)
        return ode_fits(self._problem, values, loosely=self._loosely).log_likelihood

    def _log_posterior(self, free: Array) -> Array:
        return self._log_likelihood(free) + self._problem.priors.log_density(free)

    def _dispersed(self, modes: Array, covariance: Array) -> Start:
        """Around each mode that could matter, and more widely than the posterior."""
        centres = modes[np.arange(_CHAINS // self._fewer) % len(modes)]
        noise = self._random.normal(size=centres.shape) @ np.linalg.cholesky(covariance).T
        is_sound = (
            self._log_posterior(centres + 1.5 * noise)
            > self._log_posterior(centres) - 10 * noise.shape[1]
        )
        free = centres + 1.5 * noise * is_sound[:, None]
        return free, *self._target(free, free[:, 0])


def _summits(
    density: Density, starts: Array, limits: Array, check_in: Callable[[], None]
) -> tuple[Array, Array]:
    """Where each start leads uphill, and how high; the highest first."""
    size = starts.shape[1]
    offsets = _SLOPE_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def downhill(free: Array, worst: float) -> tuple[float, Array]:
        check_in()
        own = -density(free + offsets)
        if not math.isfinite(own[0]):
            return worst, np.zeros(size)
        own = np.where(np.isfinite(own), own, own[0])
        return own[0], (own[1 : size + 1] - own[size + 1 :]) / (2 * _SLOPE_STEP)

    ends = []
    for start, height in zip(starts, density(starts), strict=True):
        worst, place = 2 * abs(height) + 1e3, start
        options: dict[str, float] = {"maxfun": 60 + 20 * size}
        # The first step goes to a corner of the bounds, and a far one can be very slow to solve.
        for _ in range(_STRIDES):
            bounds, before = np.clip([place - _STRIDE, place + _STRIDE], *limits).T, place
            place = minimize(
                downhill, place, (worst,), "L-BFGS-B", True, bounds=bounds, options=options
            ).x
            if abs(place - before).max() < 0.999 * _STRIDE:
                break
        ends.append(place)
    found = np.array(ends)
    found = found[np.argsort(-density(found), kind="stable")]
    # Slopes mislead where a start is rounded, or a datum is nearly impossible.
    options = {"xatol": 1e-6, "fatol": 1e-8, "maxfev": 100 * size, "adaptive": size > 4}
    with np.errstate(invalid="ignore"):
        found[0] = minimize(
            lambda x: -density(x[None])[0], found[0], method="Nelder-Mead", options=options
        ).x
    return found, density(found)


def _covariance(density: Density, mode: Array, prior_sd: Array) -> Array:
    """From the curvature, and no wider than the priors. The chains then mend it."""
    size, steps = len(mode), 0.01 * prior_sd
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    axes = np.diag(steps)
    places = (
        mode + signs[:, 0, None, None, None] * axes[:, None] + signs[:, 1, None, None, None] * axes
    )
    heights = density(places.reshape(-1, size)).reshape(4, size, size)
    with np.errstate(invalid="ignore"):
        bend = -np.tensordot(signs.prod(axis=1), heights, 1) / 4 / 0.01**2
    if not np.isfinite(bend).all():
        return np.diag(steps**2)
    sizes, directions = np.linalg.eigh((bend + bend.T) / 2)
    return np.asarray(
        (directions / np.maximum(abs(sizes), 1)) @ directions.T * np.outer(prior_sd, prior_sd)
    )
