"""The `exact` part of an analysis, and the limits on it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stochepi.errors import InputError, NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.equilibria.search import find_equilibria
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.final_size import (
    TOLERATED_LOSS,
    FinalSize,
    affordable_sizes,
    infection_by_infection,
    jump_by_jump,
    states_visited,
)
from stochepi.theory.exact.over_time import extinct_by
from stochepi.theory.exact.persistence import Persistence
from stochepi.theory.exact.process import SMALLEST, Process
from stochepi.theory.exact.region import Region
from stochepi.theory.notes import Caveat, Note, attempt

MOST_STATES_VISITED = 250_000_000  # where none is visited twice, so that they need no storing
_WORK_OVER_TIME = 1e10
_WORK_TO_THE_THRESHOLD = 2e10
_WORK_PAST_THE_THRESHOLD = 1e9
_WORK_JUMPING_TO_THE_THRESHOLD = 1e9
_WORK_ONE_WAY = 3e10  # in case the estimate of the states visited was far too low


@dataclass(frozen=True)
class ExtinctBy:
    time: Array
    probability: Array


@dataclass(kw_only=True)
class Exact:
    """Filled in as far as the limits allow."""

    states: int | None = None
    lost_probability: float | None = None
    outbreak_threshold: int
    minor_outbreak_probability: float | None = None
    final_size: Array | None = None
    final_size_tail: float | None = None
    mean_extinction_time: float | None = None
    extinction_over_time: ExtinctBy | None = None
    quasi_stationary_mean: dict[str, float | None] | None = None
    quasi_stationary_sd: dict[str, float | None] | None = None
    quasi_stationary_infected: Array | None = None


def checked_region(point: Point) -> Region:
    """Refuses at once what the master equation cannot do."""
    where = f" at {point.label}" if point.label else ""
    try:
        region = Region.around(Process(point))
    except NotApplicableError as reason:
        raise InputError(
            f"no exact solution{where}: {reason}", "Leave out --exact, and use `stochepi run`."
        ) from None
    if region.truncated.any() and region.can_be_stored:
        # A distant equilibrium may be seldom reached, and yet set the mean extinction time.
        equilibria = attempt("equilibria", lambda: find_equilibria(point, []), []) or []
        levels = [e.state for e in equilibria if e.stability != "unstable" and not e.proportions]
        region = Region.around(region.process, levels)
    states, limit = float(min(region.size, 10**300)), region.most_stored
    if math.isfinite(region.process.most_jumps):
        states, limit = states_visited(region.process, region.size), MOST_STATES_VISITED
    if states > limit:
        raise InputError(
            f"the master equation{where} needs about {states:.1e} states, "
            f"but the limit for this kind of model is {limit:,}",
            "Make the population smaller, or leave out --exact and use `stochepi run`. For the "
            "mean time to extinction, use `stochepi probability --of extinction`.",
        )
    return region


def solve_exactly(region: Region, times: Array | None, threshold: int, notes: list[Note]) -> Exact:
    process, exact = region.process, Exact(outbreak_threshold=threshold)
    if not process.initial[process.infected].any():
        notes.append(Caveat.NOBODY_INFECTED())
        _add_sizes(exact, FinalSize(np.ones(1), np.zeros(1), 0.0), notes)
        return replace(exact, states=0, lost_probability=0.0, mean_extinction_time=0.0)
    solve = _solve_one_way if math.isfinite(process.most_jumps) else _solve_recurrent
    chain = attempt("exact solution", lambda: solve(region, exact, notes), notes)
    if times is None:
        notes.append(Caveat.OMITTED("exact extinction over time", "the scenario has no t_end"))
    elif chain:
        curve = extinct_by(chain, times, _WORK_OVER_TIME)
        exact.extinction_over_time = ExtinctBy(times, curve)
        if np.isnan(curve).any():
            notes.append(Caveat.CURVE_CUT_SHORT(times[np.isnan(curve)][0]))
    return exact


def _solve_one_way(region: Region, exact: Exact, notes: list[Note]) -> Chain | None:
    sizes = jump_by_jump(region.process, _WORK_ONE_WAY)
    chain = Chain(region) if region.can_be_stored else None
    _add_sizes(exact, sizes, notes)
    exact.states = chain.size if chain else region.size
    exact.lost_probability = 0.0
    exact.mean_extinction_time = sizes.mean_duration
    if sizes.mean_duration is None:
        notes.append(Caveat.OMITTED("mean extinction time", "the infection may never die out"))
    notes.append(
        Caveat.OMITTED("quasi-stationary distribution", "the epidemic never returns to a state")
    )
    if not chain:
        notes.append(
            Caveat.OMITTED(
                "exact extinction over time", f"its limit is {region.most_stored:,} states"
            )
        )
    return chain


def _solve_recurrent(region: Region, exact: Exact, notes: list[Note]) -> Chain:
    solved, threshold = Persistence.within(region), exact.outbreak_threshold
    chain, order = solved.chain, solved.order
    exact.states, exact.lost_probability = chain.size, solved.lost
    if chain.loss.any():
        notes.append(Caveat.TRUNCATED(TOLERATED_LOSS))
    exact.mean_extinction_time = attempt("mean extinction time", solved.mean_extinction_time, notes)
    shape = attempt("quasi-stationary distribution", solved.quasi_stationary, notes)
    if shape is not None:
        _add_quasi_stationary(exact, chain, _without_underflow(shape), notes)
    solved.release()

    def final_size() -> FinalSize:
        if affordable_sizes(order, _WORK_TO_THE_THRESHOLD) < threshold:
            return jump_by_jump(region.process, _WORK_JUMPING_TO_THE_THRESHOLD, below=threshold)
        most = max(threshold, affordable_sizes(order, _WORK_PAST_THE_THRESHOLD))
        return infection_by_infection(chain, order, most)

    if sizes := attempt("exact final size", final_size, notes):
        _add_sizes(exact, sizes, notes)
    return chain


def _add_sizes(exact: Exact, sizes: FinalSize, notes: list[Note]) -> None:
    threshold = exact.outbreak_threshold
    minor: float | None = min(float(sizes.extinct[:threshold].sum()), 1.0)
    if sizes.tail > TOLERATED_LOSS:
        notes.append(Caveat.SIZES_CUT_SHORT(len(sizes.extinct), sizes.tail))
        if len(sizes.extinct) < threshold:
            minor = None
            notes.append(
                Caveat.OMITTED(
                    "exact minor outbreak probability", "that list ends below the threshold"
                )
            )
    exact.minor_outbreak_probability = minor and (minor if minor > SMALLEST else 0.0)
    exact.final_size = _without_underflow(sizes.extinct + sizes.stuck)
    exact.final_size_tail = sizes.tail


def _add_quasi_stationary(exact: Exact, chain: Chain, shape: Array, notes: list[Note]) -> None:
    process = chain.process
    means: dict[str, float | None] = {}
    spreads: dict[str, float | None] = {}
    for label, parts in process.point.network.reported.items():
        means[label] = spreads[label] = None
        if set(parts) <= set(process.names):
            counts = chain.states[np.isin(process.names, parts)].sum(axis=0)
            means[label] = mean = float(counts @ shape)
            spreads[label] = math.sqrt((counts - mean) ** 2 @ shape)
    if None in means.values():
        notes.append(Caveat.BYSTANDERS())
    infected = np.bincount(chain.states[process.infected].sum(axis=0), shape).astype(float)
    exact.quasi_stationary_mean = means
    exact.quasi_stationary_sd = spreads
    exact.quasi_stationary_infected = infected


def _without_underflow(probabilities: Array) -> Array:
    return np.where(probabilities > SMALLEST, probabilities, 0)
