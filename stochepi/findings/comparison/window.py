"""Where in the epidemic the runs begin and end: after its take-off, or before its peak."""

import math

import numpy as np

from stochepi.ensemble.results.points import PointResults
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.start import is_common, is_past_taking_off

_RISING = 1.02  # over the last tenth of the run
_IN_DOUBT = 0.01


def is_under_way(results: PointResults) -> bool:
    """Whether so many start infected that nobody would ask whether they start an outbreak."""
    if (
        not (results.has_curves and results.has_outcomes)
        or results.study.settings.outbreak_threshold
    ):
        return False
    start = first_cases(results), results.point.initial.sum()
    if is_common(*start):
        return True
    if not is_past_taking_off(*start):
        return False
    # Near R = 1, or with superspreading, even hundreds of cases may or may not die out.
    return not _IN_DOUBT < (invasion(results.point).extinction_probability or 0) < 1 - _IN_DOUBT


def first_cases(results: PointResults) -> float:
    """The infected hosts: on average over any draws, and after the events at time 0."""
    point, network = results.point, results.point.network
    is_plain = not (network.events or results.study.template.uncertain)
    hosts = [] if is_plain else [name for name in network.infected if name not in network.pathogens]
    if not hosts or results.times[0]:
        return float(point.initial[network.is_infected_host].sum())
    return float(results.total(hosts, "_mean" if results.has_curves else "_ode")[0])


def first_effective_number(results: PointResults) -> float | None:
    if results.times[0] or "effective_reproduction_number" not in results:
        return None
    R = float(results.values("effective_reproduction_number")[0])
    return R if math.isfinite(R) else None


def is_still_rising(results: PointResults) -> bool:
    """A count that creeps up to a plateau is at its highest at the end too."""
    network, times = results.point.network, results.times
    if not (network.infected and results.has_curves and times[1:].any()):
        return False
    ode = results.total(network.listed, "_ode")
    earlier = ode[np.searchsorted(times, 0.9 * times[-1], "right") - 1]
    return bool(results.values("peak_time_ode") >= times[-1] and ode[-1] > _RISING * earlier)
