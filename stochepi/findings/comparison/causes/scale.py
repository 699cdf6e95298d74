"""What the large-population limits leave out while the infected are few."""

import math

import numpy as np

from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.findings.comparison.causes.disagreement import Causes
from stochepi.findings.comparison.remarks import Evidence
from stochepi.model.point import Point
from stochepi.theory.invasion.next_generation import Linearisation
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.invasion.threshold import minor_reach

_NEAR_ONE = 0.15
_NOTICEABLE_CHANGE = 0.1


def small_scale(results: PointResults) -> Causes:
    """If chance outbreaks use up their susceptibles as the ODE's does, why that is.

    Feedback rules these causes out: the sizes assume that only depletion lowers the spread.
    """
    point, theory = results.point, invasion(results.point)
    if (
        (sizes := theory.sizes).R is None
        or not theory.free
        or point.importations
        or feedback(results)
    ):
        return {}
    if sizes.has_small_groups:
        return {"small_population": Evidence.SMALL_GROUPS(sizes.pool)}
    # Under seasons, at an endemic start or while immunity wanes, the first number does not last.
    stays = theory.R0 is not None and (
        abs(theory.R0 - sizes.R) <= _NEAR_ONE or theory.free.is_at_rest(theory.free.at_time_zero[1])
    )
    if not (stays and sizes.overlap and results.values("total_infections_ode") < 2 * sizes.minor):
        return {}
    if abs(sizes.R - 1) <= _NEAR_ONE:
        return {"near_critical": Evidence.NEAR_ONE(sizes.R, sizes.pool)}
    return bursts(point) or {"small_population": Evidence.OVERLAP(sizes.pool)}


def bursts(point: Point) -> Causes:
    """If infecting many at once makes minor outbreaks over twice as large as they would be."""
    sizes, burst = invasion(point).sizes, point.network.new_infections.max()
    if (
        burst > 1
        and sizes.R
        and sizes.R > 1
        and sizes.minor > 2 * minor_reach(sizes.R, 1 - 1 / sizes.R)
    ):
        return {"large_jumps": Evidence.BURSTS(burst, sizes.minor)}
    return {}


def feedback(results: PointResults) -> tuple[float, float, float] | None:
    """At a count of infected that the minor outbreaks reach."""
    peaks = results.values("peak_infected")[results.fates["minor"]]
    return feedback_at(results.point, float(max(np.quantile(peaks, 0.99) if len(peaks) else 0, 10)))


def feedback_at(point: Point, count: float) -> tuple[float, float, float] | None:
    """That count of infected, and the reproduction number before and there.

    None unless the infected themselves change it, by far more than the susceptibles that they use
    up would: through caution, say, or by swamping treatment.
    """
    theory = invasion(point)
    if not (free := theory.free) or not theory.R_initial or not free.first_cases.any():
        return None
    field, state = free.at_time_zero
    state, ways = state.copy(), field.structure(Linearisation)
    try:
        split = ways.split(ways.rates(field, state))
        mixture = split.time_spent(free.first_cases)
        mixture = split.time_spent(split.F @ mixture) + mixture
        hosts = mixture[free.network.is_infected_host[free.network.is_infected]].sum()
        state[free.network.is_infected] = count * mixture / (hosts or math.inf)
        there = ways.split(
            ways.rates_in_an_epidemic(field, state[:, None], 0.0)[:, 0]
        ).reproduction_number
    except NotApplicableError:
        return None
    allowance = _NOTICEABLE_CHANGE + 2 * count / (theory.sizes.pool or math.inf)
    return (
        (count, theory.R_initial, there) if abs(there / theory.R_initial - 1) > allowance else None
    )


def by_feedback(results: PointResults, *, spreads_more: bool) -> Causes:
    """If it works in the direction of the gap."""
    found = feedback(results)
    return (
        {"feedback": Evidence.FEEDBACK(*found)}
        if found and (found[2] > found[1]) == spreads_more
        else {}
    )
