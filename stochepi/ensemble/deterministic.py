"""What a run works out for each point before any realization: the ODE, and the theory."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled.lanes import WIDTH
from stochepi.engines.failures import clock_too_coarse
from stochepi.engines.ode.integrator import ONE_SOLVER_AT_A_TIME
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.outcomes import ode_outcomes
from stochepi.engines.ode.solution import OdeSolution
from stochepi.engines.ode.solver import solve_odes
from stochepi.ensemble.execution.batches import with_stages_summed
from stochepi.ensemble.execution.precision import most_realizations
from stochepi.ensemble.results.observed import Observer
from stochepi.ensemble.step_choice import longest_step, step_fields
from stochepi.errors import InputError, StochepiWarning
from stochepi.expressions.values import Array
from stochepi.model.draws import even_draws
from stochepi.model.point import BASELINE, Point
from stochepi.scenario.study import Study
from stochepi.theory.invasion.effective import effective_reproduction_numbers
from stochepi.theory.invasion.summary import Outlook, invasion, threshold_of
from stochepi.theory.invasion.sweep import outlooks

Fields = dict[str, NDArray[Any]]

_VALUES_PER_SPAN, _MOST_POINTS = 2**21, 256
_SECONDS_PER_JUMP = 5e-9  # in full lanes; a lone realization is no faster than eight
_SECONDS_PER_JUMP_IN_A_LARGE_MODEL = 1e-7
_SECONDS_PER_SPLIT_DRAW = 4e-9
_LONG_SECONDS, _MANY_JUMPS = 120, 1e5
_PROBES = 16
_JUMPS_PER_TICK = 0.02  # rounding the waits then biases a count by two parts in 100,000


def spans(study: Study, workers: int) -> list[range]:
    """The points in the lots that are worked on together. No number depends on the lots."""
    network, count = study.network, len(study.points)
    rows = len(network.compartments) + len(study.counted) + len(study.points[0].parameters)
    size = min(_VALUES_PER_SPAN // (rows * len(study.times)), count // (4 * workers), _MOST_POINTS)
    size = max(size // WIDTH, 1) * WIDTH
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def deterministic_fields(study: Study, span: range, report: Callable[[float], None]) -> Fields:
    """Named as in `variables`, with a row for each point. `report` hears how many are done."""
    points, times = study.points[span.start : span.stop], study.times
    odes: list[OdeSolution] = []
    for ode in solve_odes(points, times, study.counted, lambda: report(len(odes) / 2)):
        odes.append(ode)
    effective = effective_reproduction_numbers(points, times, odes)
    rows = []
    with ONE_SOLVER_AT_A_TIME:
        has_runs = study.settings.method != "ode"
        theories = map(invasion, points) if has_runs else outlooks(points)
        for point, ode, theory, numbers in zip(points, odes, theories, effective, strict=True):
            row = _for_an_ensemble(study, point, ode, numbers) if has_runs else {}
            if study.outcomes:
                row["outcomes_ode"] = ode_outcomes(point, float(times[-1]))
            if study.observed:
                observer = Observer(point, study.observed, times, ode.parameters)
                row["observed_ode"] = observer(ode.states[:, None])[:, 0]
            rows.append(row | _of_the_ode_and_theory(point, ode, theory))
            report((len(points) + len(rows)) / 2)
    fields = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return fields | {"effective_reproduction_number": effective}


def _of_the_ode_and_theory(point: Point, ode: OdeSolution, theory: Outlook) -> dict[str, Any]:
    return {
        "ode": with_stages_summed(ode.states_and_counts, point.network),
        "total_infections_ode": ode.total_infections,
        "peak_infected_ode": ode.peak_infected,
        "peak_time_ode": ode.peak_time,
        "reproduction_number": _or_nan(theory.R0),
        "initial_reproduction_number": _or_nan(theory.R_initial),
        "branching_extinction_probability": _or_nan(theory.extinction_probability),
    }


def _for_an_ensemble(
    study: Study, point: Point, ode: OdeSolution, effective: Array
) -> dict[str, Any]:
    """The threshold, and the jumps that the ODE expects of one realization."""
    threshold = study.settings.outbreak_threshold or _threshold(study, point, ode, effective)
    if study.settings.method == "gillespie":
        _check_the_clock(
            point, study.times, ode, threshold if study.settings.stop_at_threshold else math.inf
        )
    jumps = ode.total_firings
    if study.settings.stop_at_threshold and ode.total_infections > threshold:
        jumps *= threshold / ode.total_infections
    found = {"outbreak_threshold": threshold, "expected_jumps": jumps, "expected_steps": 0.0}
    if study.settings.method == "split-step":
        return found | step_fields(study, point, ode)
    if (
        jumps > _MANY_JUMPS and study.settings.method == "gillespie"
    ):  # for the warning about a slow run
        found["expected_steps"] = 2 * study.times[-1] / longest_step(point, study.times, ode)
    return found


def _threshold(study: Study, point: Point, ode: OdeSolution, effective: Array) -> int:
    """If the central values allow no outbreak, it is that of a typical draw which does."""
    variation = study.variation_at(point)
    is_used = point.policy in (None, BASELINE)  # the policies take the baseline's
    if variation and is_used and point.network.infected and not np.nan_to_num(effective).max() > 1:
        probes = []
        for draw in even_draws(study.template.uncertain, _PROBES).T:
            with suppress(InputError):  # the ensemble reports it, if it is ever drawn
                probes.append(variation.point(draw))
        growing = [(R, k) for k, p in enumerate(probes) if (R := invasion(p).R_initial or 0) > 1]
        if growing:
            typical = probes[sorted(growing)[len(growing) // 2][1]]
            return threshold_of(typical, study.times, next(solve_odes([typical], study.times)))
    return threshold_of(point, study.times, ode, effective)


def seconds_per_realization(study: Study, jumps: float, steps: float = 0.0) -> float:
    """A rough guide to how many can be afforded."""
    is_large = study.network.is_large
    seconds = jumps * (_SECONDS_PER_JUMP_IN_A_LARGE_MODEL if is_large else _SECONDS_PER_JUMP)
    if steps:
        seconds = 2 * steps * len(study.network.transitions) * _SECONDS_PER_SPLIT_DRAW
    elif study.settings.method != "gillespie":
        seconds = min(seconds, 5e-4 * len(study.network.transitions))
    return seconds + 1e-8 * len(study.times) * len(study.network.compartments)


def warn_if_slow(study: Study, by_point: Fields, workers: int) -> None:
    jumps = float(by_point["expected_jumps"].sum())
    realizations = most_realizations(study.settings)
    seconds = jumps * max(realizations / workers, 8) * _SECONDS_PER_JUMP
    if study.network.is_large:
        seconds = jumps * max(realizations / workers, 1) * _SECONDS_PER_JUMP_IN_A_LARGE_MODEL
    # Leaping gains nothing where each realization is short, and there are merely many.
    if (
        study.settings.method == "gillespie"
        and seconds > _LONG_SECONDS
        and jumps > _MANY_JUMPS * len(study.points)
    ):
        duration = (
            f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
        )
        draws = 2 * len(study.network.transitions) * float(by_point["expected_steps"].sum())
        by_steps = draws * max(realizations / workers, 8) * _SECONDS_PER_SPLIT_DRAW
        advice = (
            'method = "split-step" would be quickest, as its cost does not grow with the counts.'
        )
        if by_steps > seconds / 2:
            advice = (
                'Its fastest rates rule out long steps, so only method = "ode" is much quicker.'
            )
        warnings.warn(
            f"The ODE predicts {jumps * realizations:.1e} events, which may take {duration} to "
            f"simulate exactly. {advice}",
            StochepiWarning,
            stacklevel=5,
        )


def _check_the_clock(point: Point, times: Array, ode: OdeSolution, last_infection: float) -> None:
    """The rates are taken on average between the output times, and at the end."""
    field = MeanField(point)
    last = field.with_values(ode.parameters[:, -1]).flows(ode.states[:, -1], times[-1]).sum()
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(np.diff(ode.firings, prepend=0) / np.diff(times, prepend=0))
    rates[-1] = max(rates[-1], last)
    rates[ode.infections > last_infection] = 0  # the runs have stopped by then
    for late in np.flatnonzero(rates * np.spacing(times) > _JUMPS_PER_TICK):
        raise clock_too_coarse(point, times[late], rates[late])


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
