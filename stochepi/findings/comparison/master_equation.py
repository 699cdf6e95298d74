"""What the master equation can add to a comparison without making anyone wait."""

import math

import numpy as np

from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.final_size import jump_by_jump
from stochepi.theory.exact.over_time import extinct_by
from stochepi.theory.exact.process import Process
from stochepi.theory.exact.region import Region

_MOST_STATES = 8_000
_WORK_OVER_TIME = 1e8
_WORK_TO_THE_THRESHOLD = 5e6
_WORK_FOR_A_CAUSE = 5e7
_COSTLY = "it is too costly here; try `stochepi analyze --exact`"


def exact_minor_share(results: PointResults, *, is_needed: bool) -> float:
    """More is spent on it where it `is_needed` to explain a gap from the branching value."""
    process, threshold = Process(results.point), int(results.values("outbreak_threshold"))
    work = _WORK_FOR_A_CAUSE if is_needed else _WORK_TO_THE_THRESHOLD
    try:
        sizes = jump_by_jump(process, work, below=threshold)
    except NotApplicableError:
        raise NotApplicableError(_COSTLY) from None
    except SimulationError as error:  # in a state that no run has met
        raise NotApplicableError(str(error).partition("\n")[0]) from None
    return min(float(sizes.extinct.sum()), 1.0)


def exact_extinction(results: PointResults, times: Array) -> Array:
    if not results.has_curves:
        raise NotApplicableError("runs were stopped at the threshold")
    process = Process(results.point)
    # Listing the bounds takes some milliseconds, and a large population needs no closer look.
    if (
        process.initial.max() > _MOST_STATES
        or (region := Region.around(process)).size > _MOST_STATES
    ):
        raise NotApplicableError(_COSTLY)
    if not process.initial[process.infected].any():
        return np.ones(len(times))
    try:
        curve = extinct_by(Chain(region), times, _WORK_OVER_TIME)
    except SimulationError as error:
        raise NotApplicableError(str(error).partition("\n")[0]) from None
    if math.isnan(np.fmax.reduce(curve)):
        raise NotApplicableError(_COSTLY)
    return curve
