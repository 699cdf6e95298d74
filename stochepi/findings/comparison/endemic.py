"""Whether the run is about an infection that is there to stay, and not about one outbreak."""

from dataclasses import dataclass

import numpy as np

from stochepi.ensemble.intervals import Estimate, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.theory.invasion.summary import invasion

_FEWEST_ESTABLISHED = 10


@dataclass(frozen=True)
class Endemic:
    fade_out_probability: Estimate  # that the infected fall to 0 at least once


def endemic(results: PointResults) -> Endemic | None:
    """The ODE keeps the infection, turns its susceptibles over, and has no invasion to wait for."""
    point = results.point
    if not results.has_outcomes or not results.has_curves or len(results.times) < 4:
        return None
    infected = results.total(point.network.infected, "_ode")
    later = infected[results.times > results.times[-1] / 2].mean()
    start = point.initial[point.network.is_infected].sum()
    turnover = results.values("total_infections_ode") / (
        invasion(point).sizes.susceptibles or np.inf
    )
    is_established = start >= max(later / 4, _FEWEST_ESTABLISHED) or point.can_return
    if later < max(infected.mean() / 4, 1) or turnover < 2 or not is_established:
        return None
    faded = np.isfinite(results.values("extinction_time"))
    return Endemic(proportion(int(faded.sum()), len(faded)))
