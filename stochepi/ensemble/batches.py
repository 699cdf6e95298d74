"""Cuts an ensemble into batches and runs them on a pool of threads."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.ensemble.moments import Moments, moments_by_outcome
from stochepi.ensemble.progress import Progress
from stochepi.model.network import Network
from stochepi.scenario.scenario import Scenario

_BATCH_BYTES = 2**24
_FEWEST_BATCHES = 32  # so that many cores have work, unless that would leave lanes empty
_SMALLEST_BATCH, _LARGEST_BATCH = 16, 8192


@dataclass(frozen=True)
class Batch:
    point: int
    first: int
    count: int


@dataclass(frozen=True)
class BatchResult:
    batch: Batch
    fields: Mapping[str, NDArray[Any]]  # named as in `variables`
    minor_moments: Moments  # of all that are not major
    major_moments: Moments


def batch_size(scenario: Scenario) -> int:
    """It ignores the number of workers, so that even the rounding of the means does."""
    settings = scenario.settings
    times = 1 if settings.stop_at_threshold else len(scenario.times)
    variables = len(scenario.network.compartments) + len(scenario.counted)
    fits_memory = _BATCH_BYTES // (8 * times * variables)
    shares_work = -(-settings.realizations * len(scenario.points) // _FEWEST_BATCHES)
    block = 1 if scenario.network.is_large else _SMALLEST_BATCH
    whole_blocks = -(-shares_work // block) * block
    return max(1, min(fits_memory, whole_blocks, _LARGEST_BATCH))


def all_batches(scenario: Scenario) -> Iterator[Batch]:
    size, realizations = batch_size(scenario), scenario.settings.realizations
    for point in range(len(scenario.points)):
        for first in range(0, realizations, size):
            yield Batch(point, first, min(size, realizations - first))


class BatchRunner:
    """Simulates any batch of a scenario whose seed is set."""

    def __init__(self, scenario: Scenario, thresholds: Sequence[float]) -> None:
        self.scenario = scenario
        self.thresholds = thresholds
        self.simulator = functools.lru_cache(maxsize=8)(self._simulator)

    def __call__(self, batch: Batch, report: Callable[[float], None]) -> BatchResult:
        fields = dict(vars(self.simulator(batch.point).simulate(batch.first, batch.count, report)))
        for field in ("paths", "finals"):
            fields[field] = with_stages_summed(fields[field], self.scenario.network)
        fields["major_outbreak"] = np.isfinite(fields["threshold_time"])
        moments = moments_by_outcome(fields["paths"], fields["major_outbreak"])
        if self.scenario.settings.record == "summary":
            del fields["paths"]
        return BatchResult(batch, fields, *moments)

    def _simulator(self, point: int) -> Any:
        from stochepi.engines.stochastic import Simulator  # numba is slow to import

        settings = self.scenario.settings
        assert settings.seed is not None
        return Simulator(
            self.scenario.points[point],
            self.scenario.times,
            seed=settings.seed,
            counted=self.scenario.counted,
            threshold=self.thresholds[point],
            stop_at_threshold=settings.stop_at_threshold,
            leap_tolerance=settings.leap_tolerance if settings.method == "tau-leap" else None,
        )


def with_stages_summed(values: NDArray[Any], network: Network) -> NDArray[Any]:
    """The first rows of `values` are the compartments; any others stay as they are."""
    if not network.stages or not len(values):
        return values
    firsts = [network.index[parts[0]] for parts in network.reported.values()]
    return np.add.reduceat(values, [*firsts, *range(len(network.compartments), len(values))])


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_threads(
    runner: BatchRunner, batches: Iterator[Batch], workers: int, progress: Progress
) -> Generator[BatchResult, None, None]:
    """The results in the order of the batches. Only a few are held at a time."""
    stopping = threading.Event()

    def work(batch: Batch) -> BatchResult:
        def report(done: float) -> None:
            if stopping.is_set():
                raise CancelledError
            progress.note(batch, done)

        result = runner(batch, report)
        progress.finish(batch, batch.count)
        return result

    def collect(future: Future[BatchResult]) -> BatchResult:
        while wait([future], timeout=0.1).not_done:
            progress.refresh()
        progress.refresh()
        return future.result()

    pending: deque[Future[BatchResult]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for batch in batches:
            runner.simulator(batch.point)  # compiles here, where Ctrl-C is seen
            pending.append(pool.submit(work, batch))
            if len(pending) > 2 * workers:
                yield collect(pending.popleft())
        while pending:
            yield collect(pending.popleft())
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
