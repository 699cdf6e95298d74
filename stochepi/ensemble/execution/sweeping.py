"""The ODE and the theory of all points: here, on threads, or on a Dask cluster."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

import numpy as np

from stochepi.ensemble.deterministic import Fields, deterministic_fields, spans
from stochepi.ensemble.execution.cluster import Tasks, on_a_worker
from stochepi.ensemble.execution.progress import Progress
from stochepi.scenario.study import Study


def solve_points(study: Study, workers: int, client: Any, progress: Progress) -> Fields:
    by_point: Fields = {}
    with closing(_solved_spans(study, workers, client, progress)) as solved:
        for span, fields in solved:
            for name, values in fields.items():
                if name not in by_point:
                    by_point[name] = np.empty((len(study.points), *values.shape[1:]), values.dtype)
                by_point[name][span.start : span.stop] = values
            progress.finish(span, len(span))
            progress.refresh()
    return by_point


def _solved_spans(
    study: Study, workers: int, client: Any, progress: Progress
) -> Generator[tuple[range, Fields], None, None]:
    lots, stopping, here = spans(study, workers), threading.Event(), threading.current_thread()

    def solve(span: range) -> Fields:
        def report(done: float) -> None:
            if stopping.is_set():
                raise CancelledError
            progress.note(span, done)
            if threading.current_thread() is here:
                progress.refresh()

        return deterministic_fields(study, span, report)

    if client and (lots[1:] or study.settings.method == "ode"):
        with closing(Tasks(client, study)) as tasks:
            lots = spans(study, workers := tasks.check_workers())
            for span, future in _in_order(
                lots,
                lambda s: tasks.submit(on_a_worker, deterministic_fields, s),
                workers,
                progress,
                tasks.check_workers,
            ):
                yield span, tasks.result(future)
        return
    yield lots[0], solve(lots[0])  # which compiles here, where Ctrl-C is seen
    if workers == 1 or not lots[2:]:
        yield from ((span, solve(span)) for span in lots[1:])
        return
    threads = ThreadPoolExecutor(workers)
    try:
        for span, future in _in_order(
            lots[1:], lambda s: threads.submit(solve, s), workers, progress
        ):
            yield span, future.result()
    finally:
        stopping.set()
        threads.shutdown(wait=False, cancel_futures=True)


def _in_order(
    lots: Sequence[range],
    submit: Callable[[range], Future[Fields]],
    workers: int,
    progress: Progress,
    check: Callable[[], object] = lambda: None,
) -> Iterator[tuple[range, Future[Fields]]]:
    """Finished, and only a few held at a time."""
    ahead = 4 * workers
    futures = deque(map(submit, lots[:ahead]))
    for place, span in enumerate(lots):
        while wait([futures[0]], timeout=0.1).not_done:
            progress.refresh()
            check()
        futures.extend(map(submit, lots[place + ahead : place + ahead + 1]))
        yield span, futures.popleft()
