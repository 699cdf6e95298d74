"""Where a fit's work is done and kept."""

from collections.abc import Callable, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from stochepi.ensemble.execution.checkpoints import Checkpoints
from stochepi.ensemble.execution.cluster import Tasks, on_a_worker
from stochepi.ensemble.execution.pools import each_on_threads
from stochepi.ensemble.execution.progress import Progress
from stochepi.inference.metropolis import Stretch
from stochepi.scenario.study import Study

T = TypeVar("T")


@dataclass(frozen=True)
class Workshop:
    study: Study
    workers: int = 1
    cluster: Tasks | None = None
    store: Checkpoints | None = None
    shows_progress: bool = False
    options: str = ""  # those that shape the rounds, so that no others are taken from the store

    def random(self, *purpose: int) -> np.random.Generator:
        return random_for(self.study, *purpose)

    def bar(self, total: int, unit: str) -> Progress:
        return Progress(total, unit, self.shows_progress)

    def each(
        self, work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], bar: Progress
    ) -> list[T]:
        """`work` takes the study, a task, and a function to call often."""
        if not self.cluster:
            return each_on_threads(
                lambda k, report: work(self.study, *tasks[k], report),
                range(len(tasks)),
                self.workers,
                bar,
                counts=False,
            )
        futures = [self.cluster.submit(on_a_worker, work, *task) for task in tasks]
        while wait(futures, timeout=0.1).not_done and self.cluster.check_workers():
            bar.refresh()
        return list(map(self.cluster.result, futures))

    def kept(self, label: str, work: Callable[[], Stretch]) -> Stretch:
        if self.store and (arrays := self.store.read(f"{label}{self.options}")):
            return Stretch(**arrays)
        found = work()
        if self.store:
            self.store.write(f"{label}{self.options}", vars(found))
        return found


def random_for(study: Study, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(study.settings.seed, spawn_key=purpose))


def planner(bar: Progress) -> Callable[[int, int], None]:
    def note_plan(done: int, total: int) -> None:
        bar.restart(total)
        bar.finish(None, done)
        bar.refresh()

    return note_plan
