"""A progress bar on stderr, which appears only once a run has proved to be long."""

import threading
import time
from collections.abc import Hashable
from types import TracebackType
from typing import Any, Self

_PATIENCE_SECONDS = 1.0
_PATIENCE_OF_A_LOG = 5.0
_SECONDS_BETWEEN_DRAWS = 0.1
_SECONDS_BETWEEN_LOG_LINES = 30.0


class Progress:
    """Any thread may `note` and `finish` work; the one that made it calls `refresh`."""

    def __init__(self, total: int, unit: str, enabled: bool) -> None:
        self._total, self._unit, self._enabled = total, unit, enabled
        self._finished = 0
        self._under_way: dict[Hashable, float] = {}
        self._lock = threading.Lock()
        self._start = time.monotonic()
        self._next_draw = self._start + _PATIENCE_SECONDS
        self._bar: Any = None

    def restart(self, total: int) -> None:
        with self._lock:
            self._total, self._finished = total, 0

    def note(self, task: Hashable, done: float) -> None:
        with self._lock:
            self._under_way[task] = done

    def finish(self, task: Hashable, amount: int) -> None:
        with self._lock:
            self._under_way.pop(task, None)
            self._finished += amount

    def refresh(self) -> None:
        if not self._enabled or time.monotonic() < self._next_draw:
            return
        with self._lock:
            done = self._finished + sum(self._under_way.values())
        self._bar = self._bar or self._new_bar()
        self._bar.update(self._bar.task_ids[0], completed=done, total=self._total)
        if self._bar.live.is_started:
            self._bar.refresh()
            self._next_draw = time.monotonic() + _SECONDS_BETWEEN_DRAWS
        elif time.monotonic() > self._start + _PATIENCE_OF_A_LOG:  # a line now and then instead
            self._bar.console.print(f"{done / self._total:.0%} of {self._total:,} {self._unit}")
            self._next_draw = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar and self._bar.live.is_started:
            self._bar.stop()

    def _new_bar(self) -> Any:
        import rich.console
        import rich.progress

        console = rich.console.Console(stderr=True, highlight=False)
        bar = rich.progress.Progress(console=console, auto_refresh=False, transient=True)
        bar.add_task(f"{self._total:,} {self._unit}", total=self._total)
        if console.is_terminal or console.is_jupyter:
            bar.start()
        return bar
