"""`stochepi.run`: theory, ODE and ensemble for every point of a scenario."""

import math
import secrets
from contextlib import closing
from typing import Any

import numpy as np
import xarray as xr

from stochepi.engines.ode import solve_ode
from stochepi.ensemble.batches import BatchRunner, all_batches, available_cores, on_threads
from stochepi.ensemble.dataset import Results
from stochepi.ensemble.progress import Progress
from stochepi.ensemble.threshold import default_threshold
from stochepi.errors import InputError
from stochepi.scenario.point import Point, require_whole_counts
from stochepi.scenario.scenario import Scenario
from stochepi.theory.invasion import invasion

_MOST_WORKERS = 4096


def run(scenario: Scenario, *, workers: int | None = None, progress: bool = True) -> xr.Dataset:
    """Solve the ODE and simulate the ensemble at every sweep point.

    `workers` is the number of threads, by default one per core; it changes no number. With
    `progress`, a run of more than a second shows a bar on stderr.
    """
    scenario = _ready(scenario, workers)
    with scenario.locating_errors():
        results = Results(scenario)

    thresholds = []
    with Progress(len(scenario.points), "ODE solutions", progress) as bar:
        for index, point in enumerate(scenario.points):
            fields = _deterministic_fields(scenario, point)
            results.put(index, fields)
            thresholds.append(fields["outbreak_threshold"])
            bar.finish(index, 1)
            bar.refresh()

    if scenario.settings.method != "ode":
        runner = BatchRunner(scenario, thresholds)
        total = scenario.settings.realizations * len(scenario.points)
        with Progress(total, "realizations", progress) as bar:
            finished = on_threads(runner, all_batches(scenario), workers or available_cores(), bar)
            with closing(finished):  # stops the threads, whatever goes wrong here
                results.put_batches(finished)
    return results.dataset()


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


def _deterministic_fields(scenario: Scenario, point: Point) -> dict[str, Any]:
    ode = solve_ode(point, scenario.times)
    theory = invasion(point)
    transitions = [transition.name for transition in point.network.transitions]
    counted = [transitions.index(name) for name in scenario.counted]
    threshold = scenario.settings.outbreak_threshold or default_threshold(
        theory.susceptibles, theory.R_initial
    )
    return {
        "ode": np.vstack([ode.states, ode.firings[counted]]),
        "total_infections_ode": ode.total_infections,
        "peak_infected_ode": ode.peak_infected,
        "peak_time_ode": ode.peak_time,
        "reproduction_number": _or_nan(theory.R0),
        "initial_reproduction_number": _or_nan(theory.R_initial),
        "branching_extinction_probability": _or_nan(theory.extinction_probability),
        "outbreak_threshold": threshold,
    }


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
