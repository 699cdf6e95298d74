"""The `exact` part of an analysis, and the limits on it."""

import math
from typing import Any

import numpy as np

from stochepi.errors import InputError, NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.scenario.study import Study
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
from stochepi.theory.invasion.summary import attempt, invasion
from stochepi.theory.invasion.threshold import default_threshold

MOST_STATES_VISITED = 250_000_000  # where none is visited twice, so that they need no storing
_WORK_OVER_TIME = 1e10
_WORK_TO_THE_THRESHOLD = 2e10
_WORK_PAST_THE_THRESHOLD = 1e9
_WORK_JUMPING_TO_THE_THRESHOLD = 1e9
_WORK_ONE_WAY = 3e10  # in case the estimate of the states visited was far too low

_KEYS = (
    "states",
    "lost_probability",
    "outbreak_threshold",
    "minor_outbreak_probability",
    "final_size",
    "final_size_tail",
    "mean_extinction_time",
    "extinction_over_time",
    "quasi_stationary_mean",
    "quasi_stationary_sd",
    "quasi_stationary_infected",
)


def checked_region(point: Point) -> Region:
    """Refuses at once what the master equation cannot do."""
    where = f" at {point.label}" if point.swept else ""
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
            "Make the population smaller, or leave out --exact and use `stochepi run`.",
        )
    return region


def describe_exact(study: Study, region: Region, notes: list[str]) -> dict[str, Any]:
    process, settings, early = region.process, study.settings, invasion(region.process.point)
    threshold = settings.outbreak_threshold or default_threshold(
        early.susceptibles, early.R_initial
    )
    exact: dict[str, Any] = dict.fromkeys(_KEYS) | {"outbreak_threshold": threshold}
    if not process.initial[process.infected].any():
        notes.append("Nobody is infected at the start, so extinction is immediate.")
        return exact | {
            **_describe_sizes(FinalSize(np.ones(1), np.zeros(1), 0.0), threshold, notes),
            "states": 0,
            "lost_probability": 0.0,
            "mean_extinction_time": 0.0,
        }
    solve = _solve_one_way if math.isfinite(process.most_jumps) else _solve_recurrent
    chain = attempt("exact solution", lambda: solve(region, exact, notes), notes)
    if process.point.end is None:
        notes.append("No exact extinction over time: the scenario has no t_end.")
    elif chain:
        times = study.times
        curve = extinct_by(chain, times, _WORK_OVER_TIME)
        exact["extinction_over_time"] = {"time": times, "probability": curve}
        if np.isnan(curve).any():
            notes.append(
                f"No exact extinction from t = {times[np.isnan(curve)][0]:g} on: it takes too "
                "many steps, or the population outgrows the states kept."
            )
    return exact


def _solve_one_way(region: Region, exact: dict[str, Any], notes: list[str]) -> Chain | None:
    sizes = jump_by_jump(region.process, _WORK_ONE_WAY)
    chain = Chain(region) if region.can_be_stored else None
    exact |= _describe_sizes(sizes, exact["outbreak_threshold"], notes)
    exact |= {
        "states": chain.size if chain else region.size,
        "lost_probability": 0.0,
        "mean_extinction_time": sizes.mean_duration,
    }
    if sizes.mean_duration is None:
        notes.append("No mean extinction time: the infection may never die out.")
    notes.append("No quasi-stationary distribution: the epidemic never returns to a state.")
    if not chain:
        notes.append(f"No exact extinction over time: its limit is {region.most_stored:,} states.")
    return chain


def _solve_recurrent(region: Region, exact: dict[str, Any], notes: list[str]) -> Chain:
    solved, threshold = Persistence.within(region), exact["outbreak_threshold"]
    chain, order = solved.chain, solved.order
    exact |= {"states": chain.size, "lost_probability": solved.lost}
    if chain.loss.any():
        notes.append(
            "The population is open, so its states are truncated. An exact probability may be too "
            f"low by the lost probability, and is left out if it could be by {TOLERATED_LOSS:g}."
        )
    exact["mean_extinction_time"] = attempt(
        "mean extinction time", solved.mean_extinction_time, notes
    )
    shape = attempt("quasi-stationary distribution", solved.quasi_stationary, notes)
    if shape is not None:
        exact |= _describe_quasi_stationary(chain, shape, notes)
    solved.release()

    def final_size() -> FinalSize:
        if affordable_sizes(order, _WORK_TO_THE_THRESHOLD) < threshold:
            return jump_by_jump(region.process, _WORK_JUMPING_TO_THE_THRESHOLD, below=threshold)
        most = max(threshold, affordable_sizes(order, _WORK_PAST_THE_THRESHOLD))
        return infection_by_infection(chain, order, most)

    if sizes := attempt("exact final size", final_size, notes):
        exact |= _describe_sizes(sizes, threshold, notes)
    return chain


def _describe_sizes(sizes: FinalSize, threshold: int, notes: list[str]) -> dict[str, Any]:
    minor: float | None = min(float(sizes.extinct[:threshold].sum()), 1.0)
    if sizes.tail > TOLERATED_LOSS:
        notes.append(
            f"The exact final sizes are listed below {len(sizes.extinct):,}; "
            f"larger ones have probability {sizes.tail:.6g}."
        )
        if len(sizes.extinct) < threshold:
            minor = None
            notes.append("No exact minor outbreak probability: that list ends below the threshold.")
    return {
        "minor_outbreak_probability": minor and (minor if minor > SMALLEST else 0.0),
        "final_size": _without_underflow(sizes.extinct + sizes.stuck),
        "final_size_tail": sizes.tail,
    }


def _describe_quasi_stationary(chain: Chain, shape: Array, notes: list[str]) -> dict[str, Any]:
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
        notes.append("No quasi-stationary mean for compartments that cannot affect the infection.")
    infected = np.bincount(chain.states[process.infected].sum(axis=0), shape).astype(float)
    return {
        "quasi_stationary_mean": means,
        "quasi_stationary_sd": spreads,
        "quasi_stationary_infected": _without_underflow(infected),
    }


def _without_underflow(probabilities: Array) -> Array:
    return np.where(probabilities > SMALLEST, probabilities, 0)
