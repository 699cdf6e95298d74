"""What a run works out for each point before any realization: the ODE, and the theory."""

import math
import warnings
from typing import Any

import numpy as np

from stochepi.engines.failures import clock_too_coarse
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solver import OdeSolution, solve_ode
from stochepi.ensemble.execution.batches import with_stages_summed
from stochepi.ensemble.execution.precision import most_realizations
from stochepi.ensemble.results.observed import Observer
from stochepi.errors import StochepiWarning
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.scenario.study import Study
from stochepi.theory.invasion.effective import effective_reproduction_number
from stochepi.theory.invasion.summary import invasion, threshold_of

_SECONDS_PER_JUMP = 5e-9  # in full lanes; a lone realization is no faster than eight
_SECONDS_PER_JUMP_IN_A_LARGE_MODEL = 1e-7
_LONG_SECONDS = 120
_JUMPS_PER_TICK = 0.02  # rounding the waits then biases a count by two parts in 100,000


def deterministic_fields(study: Study, point: Point) -> dict[str, Any]:
    """Named as in `variables`, and with the jumps that the ODE expects of one realization."""
    ode = solve_ode(point, study.times, study.counted)
    theory = invasion(point)
    effective = effective_reproduction_number(point, study.times, ode)
    threshold = study.settings.outbreak_threshold or threshold_of(
        point, study.times, ode, effective
    )
    if study.settings.method == "gillespie":
        _check_the_clock(point, study.times, ode)
    jumps = ode.total_firings
    if study.settings.stop_at_threshold and ode.total_infections > threshold:
        jumps *= threshold / ode.total_infections
    observer = Observer(point, study.observed, study.times, ode.parameters)
    return {
        "observed_ode": observer(ode.states[:, None])[:, 0],
        "ode": with_stages_summed(np.vstack([ode.states, ode.counts]), point.network),
        "total_infections_ode": ode.total_infections,
        "peak_infected_ode": ode.peak_infected,
        "peak_time_ode": ode.peak_time,
        "reproduction_number": _or_nan(theory.R0),
        "initial_reproduction_number": _or_nan(theory.R_initial),
        "branching_extinction_probability": _or_nan(theory.extinction_probability),
        "effective_reproduction_number": effective,
        "outbreak_threshold": threshold,
        "expected_jumps": jumps,
    }


def warn_if_slow(study: Study, by_point: list[dict[str, Any]], workers: int) -> None:
    jumps = sum(fields["expected_jumps"] for fields in by_point)
    realizations = most_realizations(study.settings)
    seconds = jumps * max(realizations / workers, 8) * _SECONDS_PER_JUMP
    if study.network.is_large:
        seconds = jumps * max(realizations / workers, 1) * _SECONDS_PER_JUMP_IN_A_LARGE_MODEL
    # Leaping gains nothing where each realization is short, and there are merely many.
    if (
        study.settings.method == "gillespie"
        and seconds > _LONG_SECONDS
        and jumps > 1e5 * len(by_point)
    ):
        duration = (
            f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
        )
        warnings.warn(
            f"The ODE predicts {jumps * realizations:.1e} events, which may take {duration} to "
            'simulate exactly. method = "tau-leap" is far quicker in large populations.',
            StochepiWarning,
            stacklevel=5,
        )


def _check_the_clock(point: Point, times: Array, ode: OdeSolution) -> None:
    """The rates are taken at the output times, and on average between them."""
    field = MeanField(point)
    last = field.with_values(ode.parameters[:, -1]).flows(ode.states[:, -1], times[-1]).sum()
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(np.diff(ode.firings, prepend=0) / np.diff(times, prepend=0))
    rates[-1] = max(rates[-1], last)
    for late in np.flatnonzero(rates * np.spacing(times) > _JUMPS_PER_TICK):
        raise clock_too_coarse(point, times[late], rates[late])


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
