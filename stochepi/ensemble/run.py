"""`stochepi.run`: theory, ODE and ensemble for every point of a scenario."""

import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from stochepi.ensemble.deterministic import deterministic_fields, warn_if_slow
from stochepi.ensemble.execution.batches import BatchResult, BatchRunner, all_batches
from stochepi.ensemble.execution.capacity import check_disk, check_memory
from stochepi.ensemble.execution.checkpoints import Checkpoints, MemoryStore
from stochepi.ensemble.execution.cluster import Cluster, ClusterError, connect
from stochepi.ensemble.execution.pools import Pool, Threads, available_cores, in_order
from stochepi.ensemble.execution.precision import most_realizations, realizations_needed
from stochepi.ensemble.execution.progress import Progress
from stochepi.ensemble.results.dataset import Layout
from stochepi.ensemble.results.observed import warn_if_only_in_ode
from stochepi.ensemble.results.points import remember
from stochepi.errors import InputError, SimulationError
from stochepi.files import WriteError, check_writable, put_in_place, write_failure
from stochepi.model.point import require_whole_counts
from stochepi.scenario.scenario import Scenario

_MOST_WORKERS = 4096


def run(
    scenario: Scenario,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Solve the ODE and simulate the ensemble at every sweep point.

    With `output`, results stream to that archive, which is returned opened but not loaded, and a
    broken run can be taken up again with `resume`. Batches run on `workers` threads, by default
    one per core, or on the Dask `scheduler`: an address or a Client. None of these changes a
    number. With `progress`, a run of more than a second shows a bar on stderr.
    """
    _check(scenario, output, resume, workers, scheduler)
    with ExitStack() as stack:
        client = None if scheduler is None else connect(scheduler)
        if client is not scheduler and client is not None:
            stack.callback(client.close)
        job = _Job(stack, workers or available_cores(), client, progress)
        return (
            job.in_memory(scenario)
            if output is None
            else job.to_file(scenario, Path(output), resume)
        )


class _Job:
    def __init__(self, stack: ExitStack, workers: int, client: Any, shows_progress: bool) -> None:
        self._stack, self._workers, self._client = stack, workers, client
        self._shows_progress = shows_progress

    def in_memory(self, scenario: Scenario) -> xr.Dataset:
        scenario = _seeded(scenario)
        with scenario.locating_errors():
            check_memory(_largest_layout(scenario), streamed=False)
        by_point = self._solve(scenario)
        with self._ensemble(scenario, by_point, MemoryStore()) as (layout, results):
            dataset = layout.in_memory(by_point, results)
        remember(scenario, dataset.attrs["scenario"])
        return dataset

    def to_file(self, scenario: Scenario, path: Path, resume: bool) -> xr.Dataset:
        from stochepi.ensemble.results.archive import open_archive, stream

        check_writable(path)
        store = Checkpoints(path.resolve())
        written = sum(file.stat().st_size for file in store.folder.glob("*")) if resume else 0
        with scenario.locating_errors():
            check_disk(_largest_layout(scenario), store.archive, written)
            check_memory(_largest_layout(scenario), streamed=True)
        by_point = self._solve(scenario)
        try:
            self._stack.enter_context(store.locked())
            if not (resumed := resume and store.interrupted_run(scenario)):
                store.start(resumed := _seeded(scenario))
            with (
                _kept_if_resumable(store),
                self._ensemble(resumed, by_point, store) as (layout, results),
            ):
                stream(layout, by_point, results, store.growing_archive)
                put_in_place(store.growing_archive, store.archive, backup=True)
            store.discard(set_aside_too=True)
        except OSError as error:
            raise write_failure(path, error.strerror or str(error)) from None
        dataset = open_archive(path)
        remember(resumed, dataset.attrs["scenario"])
        return dataset

    def _solve(self, scenario: Scenario) -> list[dict[str, Any]]:
        warn_if_only_in_ode(scenario)
        by_point = []
        with Progress(len(scenario.points), "ODE solutions", self._shows_progress) as bar:
            for index, point in enumerate(scenario.points):
                by_point.append(deterministic_fields(scenario, point))
                bar.finish(index, 1)
                bar.refresh()
        return by_point

    @contextmanager
    def _ensemble(
        self, scenario: Scenario, by_point: list[dict[str, Any]], store: Checkpoints | MemoryStore
    ) -> Iterator[tuple[Layout, Iterator[BatchResult]]]:
        """The layout for as many realizations as are needed, and their batches."""
        settings, points = scenario.settings, len(scenario.points)
        realizations = most_realizations(settings)
        if settings.method == "ode":
            yield Layout(scenario, 0), iter(())
            return
        runner = BatchRunner(scenario, [fields["outbreak_threshold"] for fields in by_point])
        with Progress(realizations * points, "realizations", self._shows_progress) as bar:
            pool: Pool = (
                Cluster(self._client, runner, store)
                if self._client
                else Threads(runner, store, bar, self._workers)
            )
            with closing(pool):
                warn_if_slow(scenario, by_point, pool.workers)

                def count_minor(start: int, stop: int) -> list[int]:
                    counts = [0] * points
                    for result in in_order(all_batches(scenario, start, stop), pool, store, bar):
                        counts[result.batch.point] += result.minor_outbreaks
                    return counts

                if settings.interval_width:  # the store then hands these batches out again
                    if isinstance(store, MemoryStore):
                        store.is_keeping = True
                    realizations = realizations_needed(settings, count_minor)
                    bar.restart(realizations * points)
                batches = all_batches(scenario, 0, realizations)
                yield Layout(scenario, realizations), in_order(batches, pool, store, bar)


@contextmanager
def _kept_if_resumable(store: Checkpoints) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        would_recur = isinstance(error, SimulationError) and not isinstance(
            error, WriteError | ClusterError
        )
        if would_recur or not store.has_batches:
            store.discard()
        else:
            store.growing_archive.unlink(missing_ok=True)
            error.add_note(f"The finished batches are kept in {store.folder}: resume the run.")
        raise


def _largest_layout(scenario: Scenario) -> Layout:
    return Layout(scenario, most_realizations(scenario.settings))


def _seeded(scenario: Scenario) -> Scenario:
    if scenario.settings.seed is not None:
        return scenario
    return scenario.with_seed(secrets.randbits(63))  # fits a TOML integer


def _check(scenario: Scenario, output: Any, resume: bool, workers: Any, scheduler: Any) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"run takes a Scenario, not {type(scenario).__name__}",
            "Make one with stochepi.load(path) or stochepi.Scenario(model).",
        )
    if workers is not None and workers not in range(1, _MOST_WORKERS + 1):
        raise InputError(f"cannot use {workers!r} workers", f"Give 1 to {_MOST_WORKERS}.")
    if workers is not None and scheduler is not None:
        raise InputError("a cluster brings its own workers", "Give workers or a scheduler.")
    if resume and output is None:
        raise InputError("only a run to a file can be resumed", "Give `output`.")
    if scenario.settings.method != "ode":
        with scenario.locating_errors():
            for point in scenario.points:
                require_whole_counts(point)
