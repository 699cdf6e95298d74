"""`stochepi.solve`."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import xarray as xr

from stochepi.api.run import check_counts, new_job
from stochepi.ensemble.job import seeded
from stochepi.errors import InputError
from stochepi.findings.questions.solving import solved
from stochepi.presentation.findings import Solution
from stochepi.scenario.passes.resolve_dates import without_dates
from stochepi.scenario.plain import plain
from stochepi.scenario.scenario import Scenario, study_of
from stochepi.scenario.slips import warn_of_slips
from stochepi.scenario.study import Study


def solve(
    scenario: Scenario,
    *,
    vary: tuple[str, Any, Any] | Mapping[str, Any] | str,
    target: tuple[str, float] | Mapping[str, float] | str,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **changes: Any,
) -> Solution:
    """The value of a parameter at which the ensemble's mean of an outcome meets a target.

        solve(scenario, vary=("coverage", 0, 1), target=("major_outbreak", 0.05))

    The outcome is major_outbreak, total_infections, peak_infected, peak_time or one of
    [outcomes]. The other arguments are as in `run`.
    """
    study = seeded(study_of(scenario, "solve", changes))
    name, *ends = _parts(vary, 3, "vary", "coverage=0:1", '("coverage", 0, 1)')
    outcome, level = _parts(target, 2, "target", "major_outbreak=0.05", '("major_outbreak", 0.05)')
    elapsed = without_dates({"sweep": {name: ends}}, study.calendar)["sweep"][name]
    (level,) = without_dates({"sweep": {name: [level]}}, study.calendar)["sweep"][name]
    low, high, level = (_number(value) for value in (*elapsed, level))
    if low >= high:
        raise InputError(
            f"the range from {ends[0]} to {ends[1]} is empty", "Give the lower end first."
        )
    with ExitStack() as stack:
        job, is_first = new_job(stack, workers, scheduler, progress), True

        def run(trial: Study) -> xr.Dataset:
            nonlocal is_first
            if is_first:
                warn_of_slips(trial)
            is_first = False
            check_counts(trial)
            return job.in_memory(trial)

        found = solved(study, name, (low, high), outcome, level, run)
    return Solution(found, study.calendar if elapsed != ends else None)


def _parts(given: Any, count: int, argument: str, as_text: str, as_tuple: str) -> list[Any]:
    parts = plain(given)
    if isinstance(parts, str):
        name, _, values = parts.rpartition("=")
        parts = [name.strip(), *map(str.strip, values.split(":"))]
    elif isinstance(parts, dict) and len(parts) == 1:
        ((name, values),) = parts.items()
        parts = [name, *(values if isinstance(values, list) else [values])]
    if not (
        isinstance(parts, list) and len(parts) == count and isinstance(parts[0], str) and parts[0]
    ):
        remedy = f"Write --{argument} {as_text}, or in Python {argument}={as_tuple}."
        raise InputError(
            f"{given!r:.60} cannot be what to {argument}"
            if count == 3
            else f"{given!r:.60} is no target",
            remedy,
        )
    return parts


def _number(value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{value!r:.40} is not a number", "Give one such as 0.05.")
