"""One run: theory, ODE and ensemble for every point of a scenario."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from stochepi.ensemble.deterministic import Fields, warn_if_slow
from stochepi.ensemble.execution.batches import BatchResult, BatchRunner, all_batches
from stochepi.ensemble.execution.capacity import check_disk, check_memory
from stochepi.ensemble.execution.checkpoints import Checkpoints, MemoryStore
from stochepi.ensemble.execution.cluster import Cluster, ClusterError
from stochepi.ensemble.execution.pools import Pool, Threads, in_order
from stochepi.ensemble.execution.precision import most_realizations, realizations_needed
from stochepi.ensemble.execution.progress import Progress
from stochepi.ensemble.execution.sweeping import solve_points
from stochepi.ensemble.results.dataset import Layout
from stochepi.ensemble.results.observed import warn_if_only_in_ode
from stochepi.ensemble.step_choice import shared_by_policies, warn_of_coarse_steps
from stochepi.errors import SimulationError
from stochepi.files import WriteError, check_writable, put_in_place, write_failure
from stochepi.scenario.study import Study


class Job:
    def __init__(self, stack: ExitStack, workers: int, client: Any, shows_progress: bool) -> None:
        self._stack, self._workers, self._client = stack, workers, client
        self._shows_progress = shows_progress

    def in_memory(self, study: Study) -> xr.Dataset:
        study = seeded(study)
        with study.locating_errors():
            check_memory(_largest_layout(study), streamed=False)
        by_point = self._solve(study)
        with self._ensemble(study, by_point, MemoryStore()) as (layout, results):
            return layout.in_memory(by_point, results)

    def to_file(self, study: Study, path: Path, resume: bool) -> xr.Dataset:
        from stochepi.ensemble.results.archive import open_archive, stream

        check_writable(path)
        store = Checkpoints(path.resolve())
        written = sum(file.stat().st_size for file in store.folder.glob("*")) if resume else 0
        with study.locating_errors():
            check_disk(_largest_layout(study), store.archive, written)
            check_memory(_largest_layout(study), streamed=True)
        by_point = self._solve(study)
        try:
            self._stack.enter_context(store.locked())
            if not (resumed := resume and store.interrupted_run(study)):
                store.start(resumed := seeded(study))
            with (
                kept_if_resumable(store),
                self._ensemble(resumed, by_point, store) as (layout, results),
            ):
                stream(layout, by_point, results, store.growing_archive)
                put_in_place(store.growing_archive, store.archive, backup=True)
            store.discard(set_aside_too=True)
        except OSError as error:
            raise write_failure(path, error.strerror or str(error)) from None
        return open_archive(store.archive)

    def _solve(self, study: Study) -> Fields:
        warn_if_only_in_ode(study)
        with Progress(len(study.points), "ODE solutions", self._shows_progress) as bar:
            by_point = solve_points(study, self._workers, self._client, bar)
        if (count := len(study.policies)) and "outbreak_threshold" in by_point:
            # "Major" must mean the same under every policy, or its chances could not be compared.
            by_point["outbreak_threshold"] = by_point["outbreak_threshold"][::count].repeat(count)
        if "step" in by_point:
            by_point |= shared_by_policies(study, by_point)
            warn_of_coarse_steps(study, by_point)
        return by_point

    @contextmanager
    def _ensemble(
        self, study: Study, by_point: Fields, store: Checkpoints | MemoryStore
    ) -> Iterator[tuple[Layout, Iterator[BatchResult]]]:
        """The layout for as many realizations as are needed, and their batches."""
        settings, points = study.settings, len(study.points)
        realizations = most_realizations(settings)
        if settings.method == "ode":
            yield Layout(study, 0), iter(())
            return
        runner = BatchRunner(
            study, by_point["outbreak_threshold"].tolist(), list(by_point.get("step", ()))
        )
        with Progress(realizations * points, "realizations", self._shows_progress) as bar:
            pool: Pool = (
                Cluster(self._client, runner, store)
                if self._client
                else Threads(runner, store, bar, self._workers)
            )
            with closing(pool):
                warn_if_slow(study, by_point, pool.workers)

                def count_minor(start: int, stop: int) -> list[int]:
                    counts = [0] * points
                    for result in in_order(all_batches(study, start, stop), pool, store, bar):
                        counts[result.batch.point] += result.minor_outbreaks
                    return counts

                if settings.interval_width:  # the store then hands these batches out again
                    if isinstance(store, MemoryStore):
                        store.is_keeping = True
                    realizations = realizations_needed(settings, count_minor)
                    bar.restart(realizations * points)
                batches = all_batches(study, 0, realizations)
                yield Layout(study, realizations), in_order(batches, pool, store, bar)


@contextmanager
def kept_if_resumable(store: Checkpoints) -> Iterator[None]:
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


def _largest_layout(study: Study) -> Layout:
    return Layout(study, most_realizations(study.settings))


def seeded(study: Study) -> Study:
    if study.settings.seed is not None:
        return study
    return study.with_seed(secrets.randbits(63))  # fits a TOML integer
