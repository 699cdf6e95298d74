"""`stochepi.run`: theory, ODE and ensemble for every point of a scenario."""

import math
import secrets
import warnings
from contextlib import closing
from typing import Any

import numpy as np
import xarray as xr

from stochepi.engines.ode import OdeSolution, solve_ode
from stochepi.ensemble.batches import (
    BatchRunner,
    all_batches,
    available_cores,
    on_threads,
    with_stages_summed,
)
from stochepi.ensemble.dataset import Results
from stochepi.ensemble.points import remember
from stochepi.ensemble.progress import Progress
from stochepi.errors import InputError, StochepiWarning
from stochepi.scenario.point import Point, require_whole_counts
from stochepi.scenario.scenario import Scenario
from stochepi.theory.effective import effective_reproduction_number
from stochepi.theory.invasion import invasion
from stochepi.theory.threshold import default_threshold

_MOST_WORKERS = 4096
_SECONDS_PER_JUMP = 5e-9  # in full lanes; a lone realization is no faster than eight
_SECONDS_PER_JUMP_IN_A_LARGE_MODEL = 1e-7
_LONG_SECONDS = 120


def run(scenario: Scenario, *, workers: int | None = None, progress: bool = True) -> xr.Dataset:
    """Solve the ODE and simulate the ensemble at every sweep point.

    `workers` is the number of threads, by default one per core; it changes no number. With
    `progress`, a run of more than a second shows a bar on stderr.
    """
    scenario = _ready(scenario, workers)
    with scenario.locating_errors():
        results = Results(scenario)

    thresholds, jumps = [], 0.0
    with Progress(len(scenario.points), "ODE solutions", progress) as bar:
        for index, point in enumerate(scenario.points):
            ode = solve_ode(point, scenario.times, scenario.counted)
            fields = _deterministic_fields(scenario, point, ode)
            results.put(index, fields)
            thresholds.append(fields["outbreak_threshold"])
            jumps += _expected_jumps(scenario, ode, thresholds[-1])
            bar.finish(index, 1)
            bar.refresh()

    if scenario.settings.method != "ode":
        workers = workers or available_cores()
        _warn_if_slow(scenario, jumps, workers)
        runner = BatchRunner(scenario, thresholds)
        total = scenario.settings.realizations * len(scenario.points)
        with Progress(total, "realizations", progress) as bar:
            finished = on_threads(runner, all_batches(scenario), workers, bar)
            with closing(finished):  # stops the threads, whatever goes wrong here
                results.put_batches(finished)
    dataset = results.dataset()
    remember(scenario, dataset.attrs["scenario"])
    return dataset


def _ready(scenario: Scenario, workers: int | None) -> Scenario:
    """The scenario with a seed, once all that a run needs has been checked."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"run takes a Scenario, not {type(scenario).__name__}",
            "Make one with stochepi.load(path) or stochepi.Scenario(model).",
        )
    if workers is not None and workers not in range(1, _MOST_WORKERS + 1):
        raise InputError(f"cannot use {workers!r} workers", f"Give 1 to {_MOST_WORKERS}.")
    if scenario.settings.method != "ode":
        with scenario.locating_errors():
            for point in scenario.points:
                require_whole_counts(point)
    if scenario.settings.seed is None:
        return scenario.replace(**{"run.seed": secrets.randbits(63)})  # fits a TOML integer
    return scenario


def _deterministic_fields(scenario: Scenario, point: Point, ode: OdeSolution) -> dict[str, Any]:
    theory = invasion(point)
    effective = effective_reproduction_number(point, scenario.times, ode)
    spread = theory.R_initial
    if not point.network.has_constant_rates and np.isfinite(effective).any():
        spread = max(spread or 0, np.nanmax(effective))  # a season may start low
    threshold = scenario.settings.outbreak_threshold or default_threshold(
        theory.susceptibles, spread
    )
    return {
        "ode": with_stages_summed(np.vstack([ode.states, ode.counts]), point.network),
        "total_infections_ode": ode.total_infections,
        "peak_infected_ode": ode.peak_infected,
        "peak_time_ode": ode.peak_time,
        "reproduction_number": _or_nan(theory.R0),
        "initial_reproduction_number": _or_nan(theory.R_initial),
        "branching_extinction_probability": _or_nan(theory.extinction_probability),
        "effective_reproduction_number": effective,
        "outbreak_threshold": threshold,
    }


def _expected_jumps(scenario: Scenario, ode: OdeSolution, threshold: int) -> float:
    """In one realization, going by the ODE."""
    jumps = ode.total_firings
    if scenario.settings.stop_at_threshold and ode.total_infections > threshold:
        return jumps * threshold / ode.total_infections
    return jumps


def _warn_if_slow(scenario: Scenario, jumps: float, workers: int) -> None:
    realizations = scenario.settings.realizations
    seconds = jumps * max(realizations / workers, 8) * _SECONDS_PER_JUMP
    if scenario.network.is_large:
        seconds = jumps * max(realizations / workers, 1) * _SECONDS_PER_JUMP_IN_A_LARGE_MODEL
    if scenario.settings.method == "gillespie" and seconds > _LONG_SECONDS:
        duration = (
            f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
        )
        warnings.warn(
            f"The ODE predicts {jumps * realizations:.1e} events, which may take {duration} to "
            'simulate exactly. method = "tau-leap" is far quicker in large populations.',
            StochepiWarning,
            stacklevel=3,
        )


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
