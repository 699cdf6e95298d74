"""Metropolis-Hastings steps that mix a random walk with leaps to a copy of the posterior.

The copy is a mixture, and so can follow a curved ridge or several modes. Where it is good, each
leap that is accepted is a fresh draw, which a noisy likelihood needs most.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochepi.expressions.values import Array

# For rows of free values and the least log densities that would be accepted: their log densities,
# and a row of whatever else is to be kept of each.
Target = Callable[[Array, Array], tuple[Array, Array]]

KEPT_EVERY = 10  # steps, for the rest
_COMPONENTS, _NEIGHBOURS, _BROAD_SHARE = 32, 0.25, 0.2
_TAILS = 6.0  # degrees of freedom
_STRIDES = math.log(0.25), math.log(2)  # each stride is scaled at random within these


@dataclass(frozen=True)
class Proposal:
    centres: Array  # the first is the mean, and has the broad share
    factors: Array  # Cholesky's, of each one's covariance
    stride: float
    leap_share: float

    @property
    def weights(self) -> Array:
        others = len(self.centres) - 1
        return np.array(
            [_BROAD_SHARE, *[(1 - _BROAD_SHARE) / others] * others] if others else [1.0]
        )

    def log_density(self) -> Callable[[Array], Array]:
        """Of the leaps, up to a constant."""
        inverses, size = np.linalg.inv(self.factors), self.centres.shape[1]
        scales = np.log(self.weights) - np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)

        def at(free: Array) -> Array:
            gaps = np.einsum("mij,kmj->kmi", inverses, free[:, None] - self.centres)
            terms = scales - (_TAILS + size) / 2 * np.log1p((gaps**2).sum(axis=2) / _TAILS)
            return np.asarray(np.logaddexp.reduce(terms, axis=1))

        return at


def first_proposal(centre: Array, covariance: Array) -> Proposal:
    return Proposal(
        centre[None],
        np.linalg.cholesky(covariance).astype(float)[None],
        2.38 / len(centre) ** 0.5,
        0.3,
    )


@dataclass(frozen=True)
class Stretch:
    """Some steps of some chains. The first axis is the chain's."""

    free: Array
    log_density: Array
    kept: Array  # at every tenth step, the last among them
    accepted: Array  # strides, and leaps
    tried: Array
    invalid: Array  # the number of proposals at which the model made no sense

    @property
    def last(self) -> tuple[Array, Array, Array]:
        return self.free[:, -1], self.log_density[:, -1], self.kept[:, -1]


def walk(
    target: Target,
    start: tuple[Array, Array, Array],
    proposal: Proposal,
    steps: int,
    random: np.random.Generator,
) -> Stretch:
    """A target gives NaN where the model makes no sense, which counts as a density of 0."""
    free, density, rest = (own.copy() for own in start)
    (chains, size), leap_density = free.shape, proposal.log_density()
    path, densities = np.empty((chains, steps, size)), np.empty((chains, steps))
    kept, tallies = np.empty((chains, steps // KEPT_EVERY, rest.shape[1])), np.zeros((3, chains, 2))
    is_leap = random.random((steps, chains)) < proposal.leap_share
    noise, chosen = (
        random.normal(size=(steps, chains, size)),
        random.choice(len(proposal.centres), (steps, chains), p=proposal.weights),
    )
    widths = np.sqrt(_TAILS / random.chisquare(_TAILS, (steps, chains, 1)))
    leaps = proposal.centres[chosen] + widths * np.einsum(
        "skij,skj->ski", proposal.factors[chosen], noise
    )
    strides = (
        noise
        @ proposal.factors[0].T
        * proposal.stride
        * np.exp(random.uniform(_STRIDES[0], _STRIDES[1], (steps, chains, 1)))
    )
    for step, bars in enumerate(-random.exponential(size=(steps, chains))):
        tried = np.where(is_leap[step, :, None], leaps[step], free + strides[step])
        floors = density + bars + is_leap[step] * (leap_density(tried) - leap_density(free))
        found, more = target(tried, floors)
        moves = found > floors
        free[moves], density[moves], rest[moves] = tried[moves], found[moves], more[moves]
        tallies[:, np.arange(chains), is_leap[step].astype(int)] += [
            moves,
            np.ones(chains),
            np.isnan(found),
        ]
        path[:, step], densities[:, step], kept[:, step // KEPT_EVERY] = free, density, rest
    return Stretch(path, densities, kept, tallies[0], tallies[1], tallies[2].sum(axis=1))


def adapted(old: Proposal, draws: Array, latest: Stretch, aim: float) -> Proposal:
    """To the `draws` so far, in rows. `aim` is the share of strides that should be accepted."""
    strides, leaps = (latest.accepted.sum(axis=0) + 0.5) / (latest.tried.sum(axis=0) + 2)
    size, distinct = draws.shape[1], np.unique(draws, axis=0)
    stride = old.stride * float(np.clip(strides / aim, 0.3, 3)) ** 0.7
    share = float(np.clip(leaps / (leaps + 0.3 * strides), 0.3, 0.85))
    if len(distinct) < 5 * size + 5:
        return Proposal(old.centres, old.factors, stride, share)
    covariance = np.atleast_2d(np.cov(draws.T))
    factor = np.linalg.cholesky(covariance + np.diag(1e-10 * covariance.diagonal() + 1e-300))
    centres, factors = [draws.mean(axis=0)], [1.3 * factor]
    near = max(int(_NEIGHBOURS * len(distinct)), 10 * size)
    white = np.linalg.solve(factor, distinct.T).T
    for centre in draws[
        np.linspace(0, len(draws) - 1, _COMPONENTS * (len(distinct) > 2 * near)).astype(int)
    ]:
        gaps = ((white - np.linalg.solve(factor, centre)) ** 2).sum(axis=1)
        local = np.atleast_2d(np.cov(distinct[np.argsort(gaps, kind="stable")[:near]].T))
        # In many dimensions the neighbours are as wide as the whole, so centres must draw in.
        pull = min(np.trace(np.linalg.solve(factor @ factor.T, local)) / size, 0.95)
        centres.append(centres[0] + math.sqrt(1 - pull) * (centre - centres[0]))
        factors.append(np.linalg.cholesky(local + 0.01 * factor @ factor.T))
    ideal = 2.38 / size**0.5
    return Proposal(
        np.array(centres), np.array(factors), float(np.clip(stride, ideal / 20, 2 * ideal)), share
    )
