"""The [run] table: its output times, and what it counts and observes."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.naming import checked_name
from stochepi.expressions.tree import Expression, substitute
from stochepi.expressions.values import Array
from stochepi.model.agenda import tidy
from stochepi.model.groups import Quantity
from stochepi.model.network import Network, selection
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.schema import RunTable

DEFAULT_OUTPUT_STEPS = 100


def read_times(run: RunTable) -> Array | None:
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


def read_observed(
    chosen: Sequence[str], lines: Unrolled, network: Network
) -> tuple[tuple[Quantity, ...], dict[str, Expression]]:
    """The chosen definitions and parameters, and the formula of each of their elements."""
    with at("run", "observe"):
        for name in (name for name in chosen if name in network.quantities):
            raise InputError(
                f"{name!r} is a compartment, which is always recorded", "Remove it.", culprit=name
            )
        valid = [name for name in lines.quantities if name not in network.quantities]
        quantities = [
            lines.quantities[name] for name in selection(chosen, valid, "definition or parameter")
        ]
        size = sum(quantity.size for quantity in quantities)
        limits.enforce(size, limits.COMPARTMENTS, "observed values", "Observe fewer.")
        values = {
            n: value for quantity in quantities for n, value in lines.values(quantity).items()
        }
    formulas = substitute(values.values(), network.definitions)
    return tuple(quantities), dict(zip(values, formulas, strict=True))


def check_run(run: RunTable, network: Network) -> None:
    with at("run", "count"):
        for name in selection(run.count, list(network.families), "transition"):
            checked_name(f"{name}_count")
            size = network.families[name].size
            limits.enforce(size, limits.COMPARTMENTS, "counts", "Count fewer.")
    if run.step and run.t_end:
        steps = run.t_end / run.step
        limits.enforce(steps, limits.STEPS, "steps", "Lengthen the step.", key=("run", "step"))
    for key in ("stop_at_threshold", "outbreak_threshold", "interval_width"):
        if getattr(run, key) and not network.infected:
            raise InputError(
                "a model without infected compartments has no outbreaks",
                "List them as `infected` under [model], or remove this key.",
                key=("run", key),
            )
