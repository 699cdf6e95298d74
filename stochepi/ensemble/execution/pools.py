"""Where batches run: on threads here, or on a Dask cluster. Either way they come back in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Protocol, TypeVar

from stochepi.ensemble.execution.batches import Batch, BatchResult, BatchRunner
from stochepi.ensemble.execution.checkpoints import Store
from stochepi.ensemble.execution.progress import Progress

T = TypeVar("T")


class Pool(Protocol):
    @property
    def workers(self) -> int: ...

    def submit(self, batch: Batch) -> Future[BatchResult]: ...

    def result(self, future: Future[BatchResult]) -> BatchResult:
        """Of a finished future. The store has it by then."""

    def close(self) -> None:
        """Stop all work that is under way."""


class Threads:
    def __init__(self, runner: BatchRunner, store: Store, progress: Progress, workers: int) -> None:
        self._runner, self._store, self._progress = runner, store, progress
        self._executor, self._stopping = ThreadPoolExecutor(workers), threading.Event()
        self.workers = workers

    def submit(self, batch: Batch) -> Future[BatchResult]:
        self._runner.simulator(batch.point)  # compiles here, where Ctrl-C is seen
        return self._executor.submit(self._work, batch)

    def result(self, future: Future[BatchResult]) -> BatchResult:
        return future.result()

    def close(self) -> None:
        self._stopping.set()
        self._executor.shutdown(cancel_futures=True)

    def _work(self, batch: Batch) -> BatchResult:
        def report(done: float) -> None:
            if self._stopping.is_set():
                raise CancelledError
            self._progress.note(batch, done)

        result = self._runner(batch, report)
        self._store.keep(result)
        return result


def in_order(
    batches: Iterable[Batch], pool: Pool, store: Store, progress: Progress
) -> Iterator[BatchResult]:
    """From the store where it has them. Only a few are held at a time."""

    def collect(batch: Batch, future: Future[BatchResult] | None) -> BatchResult:
        result = None if future else store.take(batch)
        if result is None:
            future = future or pool.submit(batch)
            while wait([future], timeout=0.1).not_done and pool.workers:  # which checks newcomers
                progress.refresh()
            result = pool.result(future)
        progress.finish(batch, batch.count)
        progress.refresh()
        return result

    pending: deque[tuple[Batch, Future[BatchResult] | None]] = deque()
    for batch in batches:
        pending.append((batch, None if batch in store else pool.submit(batch)))
        while len(pending) > 2 * pool.workers:
            yield collect(*pending.popleft())
    while pending:
        yield collect(*pending.popleft())


def each_on_threads(
    work: Callable[[int, Callable[[float], None]], T],
    numbers: Iterable[int],
    workers: int,
    progress: Progress,
    *,
    counts: bool = True,
) -> list[T]:
    """`work` takes a number, and a function to call often, which raises once it should stop."""
    stopping, threads, results = threading.Event(), ThreadPoolExecutor(workers), list[T]()

    def report(done: float) -> None:
        if stopping.is_set():
            raise CancelledError

    try:
        for future in [threads.submit(work, number, report) for number in numbers]:
            while wait([future], timeout=0.1).not_done:
                progress.refresh()
            results.append(future.result())
            progress.finish(future, int(counts))
            progress.refresh()
    finally:
        stopping.set()
        threads.shutdown(cancel_futures=True)
    return results


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
