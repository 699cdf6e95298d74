"""Whether the run is about an infection that is there to stay, and not about one outbreak."""

from dataclasses import dataclass

import numpy as np

from stochepi.ensemble.intervals import Estimate, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.long_run import attractors
from stochepi.theory.invasion.summary import invasion

_MANY = 10


@dataclass(frozen=True)
class Endemic:
    fade_out_probability: Estimate  # that the infected fall to 0 at least once


def endemic(results: PointResults) -> Endemic | None:
    """It starts established and the ODE keeps it: at an equilibrium, or by new susceptibles."""
    point = results.point
    if not results.has_outcomes or not results.has_curves or len(results.times) < 4:
        return None
    infected = results.total(point.network.infected, "_ode")
    later = infected[results.times > results.times[-1] / 2].mean()
    start = point.initial[point.network.is_infected].sum()
    if later < max(infected.mean() / 4, 1) or start < max(
        later / 4, 1 if point.can_return else _MANY
    ):
        return None
    susceptibles = invasion(point).sizes.susceptibles or np.inf
    if results.values("total_infections_ode") < 2 * susceptibles and not any(
        equilibrium.kind == "endemic" for equilibrium in attractors(point)
    ):
        return None
    faded = np.isfinite(results.values("extinction_time"))
    return Endemic(proportion(int(faded.sum()), len(faded)))
