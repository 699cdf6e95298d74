"""Whether the results will fit, found out before the run."""

import math
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from stochepi.ensemble.results.dataset import Layout
from stochepi.errors import InputError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_memory(layout: Layout, *, streamed: bool) -> None:
    """A streamed run holds only the ODE and the theory, which have no realizations."""
    held = [v for v in layout.variables if not streamed or "realization" not in v.dimensions]
    needed = sum(math.prod(layout.shape(v)) * np.dtype(v.dtype).itemsize for v in held)
    available = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # there is no container, or its limit is "max"
        available = min(available, int(_CONTAINER_LIMIT.read_text()))
    if needed > 0.9 * available:
        remedy = _remedy(layout) + (
            "" if streamed else " Or give `output`, to write them to a file."
        )
        raise _refusal(needed, available, "memory", remedy)


def check_disk(layout: Layout, path: Path, already_written: int = 0) -> None:
    """A count compresses to about the bytes of its digits. The batches take as much again."""
    largest = max(point.initial.sum() for point in layout.study.points)
    count_bytes = max(1.0, math.log(1 + largest, 256))
    needed = sum(
        2 * math.prod(layout.shape(v)) * (8 if v.dtype == "float64" else count_bytes)
        for v in layout.variables
    )
    free = shutil.disk_usage(next(folder for folder in path.parents if folder.exists())).free
    if needed > free + already_written:
        raise _refusal(needed, free, "disk space", _remedy(layout))


def _remedy(layout: Layout) -> str:
    if any(variable.field == "paths" for variable in layout.variables):
        return 'Set record = "summary", or ask for fewer realizations or output times.'
    return "Ask for fewer realizations, sweep points or output times."


def _refusal(needed: float, available: float, what: str, remedy: str) -> InputError:
    return InputError(
        f"the results need about {needed / 1e9:,.1f} GB of {what}, and {available / 1e9:,.1f} GB "
        "is free",
        remedy,
        key=("run", "realizations"),
    )
