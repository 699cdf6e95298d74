"""Output times and sweep values."""

import itertools
import math
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.values import Array
from stochepi.model.agenda import tidy
from stochepi.scenario.schema import RunTable, SweepList, SweepRange, validate

DEFAULT_OUTPUT_STEPS = 100


def output_times(run: RunTable) -> Array | None:
    """The output grid, which ends at t_end. None if the scenario gives no end."""
    if run.times is not None:
        with at("run", "times"):
            return _listed_times(run.times, run)
    if run.t_end is None:
        return None
    step = run.output_step or run.t_end / DEFAULT_OUTPUT_STEPS
    with at("run", "output_step"):
        steps = run.t_end / step if step else math.inf
        limits.enforce(steps, limits.OUTPUT_TIMES, "output times", "Raise output_step.")
    grid = tidy(np.arange(math.ceil(steps)) * step)
    return np.append(grid[grid < run.t_end * (1 - 1e-12)], run.t_end)


def _listed_times(times: list[float], run: RunTable) -> Array:
    limits.enforce(len(times), limits.OUTPUT_TIMES, "output times", "List fewer.")
    if run.output_step is not None:
        raise InputError("both times and output_step are given", "Remove one of them.")
    for earlier, later in itertools.pairwise(times):
        if later <= earlier:
            raise InputError(f"{later:g} follows {earlier:g}", "List the times in rising order.")
    end = run.t_end or times[-1]
    if times[-1] > end:
        raise InputError(f"{times[-1]:g} is after t_end", "Raise t_end, or leave it out.")
    if end == 0:
        raise InputError("the run would end at time 0", "Add a later time.")
    return np.array(times if times[-1] == end else [*times, end], dtype=float)


def sweep_values(name: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, dict):
        values = _spaced(validate(SweepRange, given, "sweep", name))
    elif isinstance(given, list):
        values = validate(SweepList, {"values": given}, "sweep", name).values
    else:
        raise InputError(
            "a sweep needs several values", "Write [1, 2, 3] or { from = 1, to = 3, count = 3 }."
        )
    if len(set(values)) < len(values):
        raise InputError("a value is swept twice", "Give each value once.")
    return tuple(values)


def _spaced(spacing: SweepRange) -> list[float]:
    if spacing.log and min(spacing.start, spacing.to) <= 0:
        raise InputError("log spacing needs positive ends", "Change them, or remove log = true.")
    space = np.geomspace if spacing.log else np.linspace
    return [float(value) for value in tidy(space(spacing.start, spacing.to, spacing.count))]
