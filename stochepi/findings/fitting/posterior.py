"""A posterior in a few numbers, and whether they can be trusted."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from stochepi.ensemble.intervals import Estimate, proportion
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.remarks import OfAFit
from stochepi.inference.diagnostics import effective_size, r_hat
from stochepi.inference.problem import Problem
from stochepi.inference.rounds import Sample
from stochepi.model.draws import even_draws
from stochepi.model.point import Point
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.next_generation import next_generation
from stochepi.theory.invasion.sweep import outlooks
from stochepi.theory.notes import Note

MOST_R_HAT, FEWEST_EFFECTIVE = 1.02, 200
_WELL_FIXED = 0.15  # of the prior's spread: a value this narrow is on no ridge, however correlated
_DRAWS_FOR_R0, _DRAWS_FOR_R0_SLOWLY = 4000, 400
_RIDGE = 1 / 3  # what is left of a value's spread, once the others on the ridge are known
_HARDLY_NARROWED = 0.85
_MANY_INVALID = 0.01


@dataclass(frozen=True)
class Marginal:
    mean: float
    sd: float
    low: float
    high: float
    r_hat: float
    ess: float
    draws: Array = field(repr=False)  # by chain and step

    @property
    def is_sound(self) -> bool:
        return self.sd == 0 or (self.r_hat <= MOST_R_HAT and self.ess >= FEWEST_EFFECTIVE)


@dataclass(frozen=True, kw_only=True)
class Posterior:
    parameters: dict[str, Marginal]
    R0: Marginal | None
    R_initial: Marginal | None
    converged: bool
    chains: int
    iterations: int  # of each, after tuning
    acceptance: float
    notes: list[Note]
    log_density: Array = field(repr=False)
    replicated: Array = field(repr=False)  # by chain, every tenth step, and datum


def marginal(draws: Array) -> Marginal:
    low, high = map(float, np.quantile(draws, [0.025, 0.975]))
    sd = float(draws.std(ddof=1)) * bool(np.ptp(draws) > 1e-12 * abs(draws).max())
    return Marginal(float(draws.mean()), sd, low, high, r_hat(draws), effective_size(draws), draws)


def posterior(problem: Problem, sample: Sample) -> Posterior:
    chains, notes = sample.chains, list[Note]()
    values = problem.priors.natural(chains.free)
    found = {each.name: marginal(values[:, :, k]) for k, each in enumerate(problem.unknowns)}
    has_moved = bool(chains.accepted.sum(axis=1).all())
    if doubtful := [name for name, own in found.items() if not (own.is_sound and has_moved)]:
        worst = max(found[name].r_hat for name in doubtful)
        fewest = min(np.nan_to_num(found[name].ess) for name in doubtful)
        notes.append(OfAFit.NOT_CONVERGED(tuple(doubtful), worst, fewest))
    notes += _on_what_is_fixed(problem, values.reshape(-1, values.shape[2]), not doubtful)
    if (share := chains.invalid.sum() / chains.tried.sum()) > _MANY_INVALID:
        notes.append(OfAFit.INVALID_VALUES(share))
    R0, R_initial = _reproduction_numbers(problem, values)
    return Posterior(
        parameters=found,
        R0=R0,
        R_initial=R_initial,
        converged=not doubtful,
        chains=len(values),
        iterations=values.shape[1],
        acceptance=float(chains.accepted.sum() / chains.tried.sum()),
        notes=notes,
        log_density=chains.log_density,
        replicated=chains.kept[:, :, -problem.size :],
    )


def chance(shares: Array) -> Estimate:
    """Of something, from its chance at each draw. The interval is that of the sampling error."""
    mean, worth = float(shares.mean()), effective_size(shares)
    if not shares.var():
        return (
            Estimate(mean, mean, mean)
            if 0 < mean < 1
            else proportion(round(mean) * shares.size, shares.size)
        )
    trials = max(round(worth * mean * (1 - mean) / float(shares.var())), 1)
    span = proportion(round(mean * trials), trials)
    return Estimate(mean, min(span.low, mean), max(span.high, mean))


def _reproduction_numbers(problem: Problem, values: Array) -> list[Marginal | None]:
    network = problem.point.network
    if not network.infections:
        return [None, None]
    is_quick = not (network.has_interventions or network.is_large or problem.study.template.whole)
    most = _DRAWS_FOR_R0 if is_quick else _DRAWS_FOR_R0_SLOWLY
    thinned = values[:, :: -(-values.shape[0] * values.shape[1] // most)]
    distinct, places = np.unique(thinned.reshape(-1, values.shape[2]), axis=0, return_inverse=True)
    points = list(map(problem.at, distinct))
    pairs = ((o.R0, o.R_initial) for o in outlooks(points)) if is_quick else map(_both, points)
    numbers = np.array(list(pairs), dtype=float)[places.ravel()].T.reshape(2, *thinned.shape[:2])

    def summed_up(own: Array) -> Marginal | None:
        """One that is itself an unknown has all the draws."""
        same = [k for k in range(values.shape[2]) if np.allclose(own, thinned[:, :, k], 1e-9, 0)]
        return marginal(values[:, :, same[0]] if same else own) if np.isfinite(own).all() else None

    return list(map(summed_up, numbers))


def _both(point: Point) -> list[float]:
    """Without the branching process, which is dear where rates change."""
    numbers = [math.nan, math.nan]
    with suppress(NotApplicableError):
        free = DiseaseFree(point)
        numbers[1] = next_generation(*free.at_time_zero).reproduction_number
        numbers[0] = free.next_generation.reproduction_number
    return numbers


def _on_what_is_fixed(problem: Problem, values: Array, has_converged: bool) -> Iterator[Note]:
    """Ridges are looked for in the logarithms, where products and ratios are straight."""
    names = [each.name for each in problem.unknowns]
    prior = even_draws(problem.unknowns, 256).T
    is_positive = np.minimum(values.min(axis=0), prior.min(axis=0)) > 0
    own, before = (np.where(is_positive, np.log(abs(x) + 1e-300), x) for x in (values, prior))
    spreads, tied, on_ridges = own.std(axis=0), set[int](), set[str]()
    if len(np.unique(own, axis=0)) < 10 * len(names):
        return
    for k in np.argsort(-spreads / np.maximum(before.std(axis=0), 1e-300), kind="stable")[::-1]:
        is_open = spreads[k] > _WELL_FIXED * min(
            before[:, k].std(), 1 if is_positive[k] else np.inf
        )
        if is_open and (ridge := _ridge(own, k, tied)):
            others, slopes, left = ridge
            tied.add(k)
            on_it = tuple(names[j] for j in (k, *others))
            on_ridges.update(on_it)
            if is_positive[[k, *others]].all():
                yield OfAFit.PRODUCT_FIXED(
                    on_it, tuple(zip(on_it, (1.0, *-slopes), strict=True)), left, spreads[k]
                )
            else:
                yield OfAFit.COMBINATION_FIXED(on_it)
    width, shift = before.std(axis=0), abs(own.mean(axis=0) - before.mean(axis=0))
    is_loose = (spreads > _HARDLY_NARROWED * width) & (shift < width / 2)
    loose = tuple(names[k] for k in np.flatnonzero(is_loose) if names[k] not in on_ridges)
    if has_converged and loose:
        yield OfAFit.MOSTLY_PRIOR(loose)


def _ridge(draws: Array, own: int, tied: set[int]) -> tuple[list[int], Array, float] | None:
    """The fewest others that nearly settle this one, their slopes, and the spread that is left."""
    centred, chosen = draws - draws.mean(axis=0), list[int]()

    def fitted(others: list[int]) -> tuple[float, Array]:
        slopes = np.linalg.lstsq(centred[:, others], centred[:, own], rcond=None)[0]
        return float((centred[:, own] - centred[:, others] @ slopes).std()), slopes

    free = [k for k in range(draws.shape[1]) if k != own and k not in tied]
    while free and len(chosen) < 3:
        chosen.append(best := min(free, key=lambda k: fitted([*chosen, k])[0]))
        free.remove(best)
        left, slopes = fitted(chosen)
        if left < _RIDGE * centred[:, own].std():
            return chosen, slopes, left
    return None
