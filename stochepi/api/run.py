"""`stochepi.run`."""

import os
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import xarray as xr

from stochepi.ensemble.execution.cluster import connect
from stochepi.ensemble.execution.pools import available_cores
from stochepi.ensemble.job import Job
from stochepi.errors import InputError
from stochepi.files import resolved
from stochepi.model.reach import require_whole_counts
from stochepi.scenario.scenario import Scenario, study_of
from stochepi.scenario.slips import warn_of_slips
from stochepi.scenario.study import Study

_MOST_WORKERS = 4096


def run(
    scenario: Scenario,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **changes: Any,
) -> xr.Dataset:
    """Solve the ODE and simulate the ensemble at every sweep point.

    With `output`, results stream to that archive, which is returned opened but not loaded, and a
    broken run can be taken up again with `resume`. Batches run on `workers` threads, by default
    one per core, or on the Dask `scheduler`: an address or a Client. None of these changes a
    number. With `progress`, a run of more than a second shows a bar on stderr.

    Further keywords, such as seed=2 or beta=0.4, change the scenario for this run.
    """
    study = study_of(scenario, "run", changes)
    _check(study, output, resume)
    path = None if output is None else resolved(output)
    warn_of_slips(study)
    with ExitStack() as stack:
        job = new_job(stack, workers, scheduler, progress)
        return job.in_memory(study) if path is None else job.to_file(study, path, resume)


def new_job(stack: ExitStack, workers: Any, scheduler: Any, progress: bool) -> Job:
    return Job(stack, *cores_or_client(stack, workers, scheduler), progress)


def cores_or_client(stack: ExitStack, workers: Any, scheduler: Any) -> tuple[int, Any]:
    if workers is not None and workers not in range(1, _MOST_WORKERS + 1):
        raise InputError(f"cannot use {workers!r} workers", f"Give 1 to {_MOST_WORKERS}.")
    if workers is not None and scheduler is not None:
        raise InputError("a cluster brings its own workers", "Give workers or a scheduler.")
    client = None if scheduler is None else connect(scheduler)
    if client is not scheduler and client is not None:
        stack.callback(client.close)
    return workers or available_cores(), client


def _check(study: Study, output: Any, resume: bool) -> None:
    if resume and output is None:
        raise InputError("only a run to a file can be resumed", "Give `output`.")
    check_counts(study)


def check_counts(study: Study) -> None:
    if study.settings.method != "ode":
        with study.locating_errors():
            for point in study.points:
                variation = study.variation_at(point)
                require_whole_counts(
                    replace(point, varying=variation.ranges) if variation else point
                )
