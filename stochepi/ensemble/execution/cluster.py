"""Work on dask.distributed. A task carries the whole scenario, so workers share no files."""

import functools
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any, TypeVar

import stochepi
from stochepi.ensemble.execution.batches import Batch, BatchResult, BatchRunner
from stochepi.ensemble.execution.checkpoints import Store
from stochepi.errors import InputError, SimulationError, StochepiError, StochepiWarning
from stochepi.scenario.reading import read_toml
from stochepi.scenario.study import Study

_CONNECTION_SECONDS = 10
_preparing = threading.Lock()

T = TypeVar("T")


def connect(scheduler: Any) -> Any:
    """A client for an address; or the caller's own client, which stays open afterwards."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, which is not installed",
            "Install it with: pip install distributed",
        ) from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            state = "asynchronous" if scheduler.asynchronous else scheduler.status
            raise InputError(f"the Dask Client is {state}", "Give an open, blocking Client.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(f"{scheduler!r} is no scheduler", "Give its address, or a Dask Client.")
    try:
        return Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler}: {error}",
            "Check that it is running, and give its address as tcp://HOST:PORT.",
        ) from None


class Tasks:
    """Dask runs a lost worker's tasks again elsewhere, and they give the same numbers."""

    def __init__(self, client: Any, study: Study) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._job = stochepi.__version__, study.to_toml()
        self._checked: set[str] = set()
        try:
            _check_version("the scheduler", client.run_on_scheduler(_version_probe()))
            if not client.nthreads():
                message = "The cluster has no workers yet. The run waits for them."
                warnings.warn(message, StochepiWarning, stacklevel=5)
                # A task, since a cluster that adapts starts workers only for one.
                _check_version("a worker", client.submit(_version_probe(), pure=False).result())
        except (StochepiError, StochepiWarning):
            raise
        except Exception as error:
            raise _cluster_failure(error) from None
        self.check_workers()

    def check_workers(self) -> int:
        """Returns their threads. A queueing system hands out workers as it sees fit."""
        try:
            threads = self._client.nthreads()
            new = [address for address in threads if address not in self._checked]
            found = (
                self._client.run(_version_probe(), workers=new, on_error="ignore") if new else {}
            )
        except Exception as error:
            raise _cluster_failure(error) from None
        for address, version in found.items():
            _check_version(f"the worker at {address}", version)
        self._checked.update(new)
        return max(1, int(sum(threads.values())))

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]:
        try:
            future: Future[T] = self._executor.submit(task, *self._job, *arguments)
        except Exception as error:
            raise _cluster_failure(error) from None
        return future

    def result(self, future: Future[T]) -> T:
        try:
            return future.result()
        except StochepiError:
            raise
        except (Exception, CancelledError) as error:
            raise _cluster_failure(error) from None

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._executor.shutdown(wait=False)


class Cluster:
    """The pool for an ensemble's batches."""

    def __init__(self, client: Any, runner: BatchRunner, store: Store) -> None:
        self._tasks, self._store = Tasks(client, runner.study), store
        self._by_point = tuple(runner.thresholds), tuple(runner.steps)

    @property
    def workers(self) -> int:
        return self._tasks.check_workers()

    def submit(self, batch: Batch) -> Future[BatchResult]:
        return self._tasks.submit(_simulate, self._by_point, batch)

    def result(self, future: Future[BatchResult]) -> BatchResult:
        self._store.keep(result := self._tasks.result(future))
        return result

    def close(self) -> None:
        self._tasks.close()


class ClusterError(SimulationError):
    """The run can be resumed once the cluster is well again."""


def _version_probe() -> Callable[[], str | None]:
    """A nested function travels as its own code, so it runs where the package is missing."""

    def probe() -> str | None:
        import importlib

        try:
            importlib.import_module("stochepi.ensemble.execution.cluster")
            return str(importlib.import_module("stochepi").__version__)
        except ImportError:
            return None

    return probe


def _check_version(where: str, version: str | None) -> None:
    if version != stochepi.__version__:
        has = f"has stochepi {version}" if version else "cannot import stochepi"
        raise ClusterError(
            f"{where} {has}\n"
            f"Install stochepi {stochepi.__version__} for the scheduler and for every worker."
        )


def _cluster_failure(error: BaseException) -> ClusterError:
    return ClusterError(
        f"the cluster failed: {type(error).__name__}: {error}\n"
        "Check that the scheduler is up, and that every worker has stochepi and enough memory."
    )


def on_a_worker(version: str, scenario: str, work: Callable[..., T], *arguments: Any) -> T:
    """`work` takes the study, the arguments, and a function to call often."""
    report = _reporter(version)
    with _preparing:
        study = _study(scenario)
    return work(study, *arguments, report)


def _simulate(
    version: str, scenario: str, by_point: tuple[Sequence[float], ...], batch: Batch
) -> BatchResult:
    report = _reporter(version)
    with _preparing:
        runner = _runner(scenario, *by_point)
        runner.simulator(batch.point)
    return runner(batch, report)


def _reporter(version: str) -> Callable[[float], None]:
    """For the task that this thread is running. It stops the task once that is cancelled."""
    from distributed import get_worker

    if version != stochepi.__version__:  # it may have joined since the last check
        raise ClusterError(
            f"a worker has stochepi {stochepi.__version__}, and the client {version}\n"
            "Install the same version everywhere."
        )
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def report(_: float) -> None:
        if task.state == "cancelled":
            raise CancelledError

    return report


@functools.lru_cache(maxsize=2)
def _study(scenario: str) -> Study:
    return read_toml(scenario, "the scenario")


@functools.lru_cache(maxsize=2)
def _runner(scenario: str, thresholds: Sequence[float], steps: Sequence[float]) -> BatchRunner:
    return BatchRunner(_study(scenario), thresholds, steps)
