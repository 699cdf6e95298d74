"""The runs that take another course than the ODE: they fade out, or settle somewhere else."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.comparison.long_run import attractors, equilibria_and_caveats, level
from stochepi.findings.comparison.remarks import Evidence
from stochepi.theory.notes import Note

Runs = NDArray[np.bool_]

_GROWTH = 2  # the factor by which the ODE must rise for it to count as a wave


@dataclass(frozen=True)
class Departure:
    cause: str
    runs: Runs
    evidence: Note  # what share of the runs did what


def departures(results: PointResults) -> list[Departure]:
    """No run is in two of them."""
    early = late = np.zeros(results.realizations, bool)
    if results.has_outcomes:
        ode = results.total(results.point.network.infected, "_ode")
        early = results.fates["minor"] & ode_takes_off(results)
        # Without a wave to miss, any extinction is the loss of an established infection.
        extinct = results.fates["major_extinct"] | (results.fates["minor"] & ~_rises(results))
        late = extinct & _ode_goes_on(results, ode)
    elsewhere = _settled_elsewhere(results)
    early, late = early & ~elsewhere, late & ~elsewhere
    found = [
        Departure("second_stable_state", elsewhere, _at_other_attractor(results, elsewhere.mean())),
        Departure("early_fade_out", early, Evidence.DIED_EARLY(early.mean())),
        Departure("late_fade_out", late, Evidence.DIED_LATE(late.mean())),
    ]
    return [departure for departure in found if departure.runs.any()]


def ode_takes_off(results: PointResults) -> bool:
    """Whether it grows from its start into a major outbreak."""
    is_major = results.values("total_infections_ode") >= results.values("outbreak_threshold")
    return bool(is_major and _rises(results))


def _rises(results: PointResults) -> np.bool_:
    start = results.point.initial[results.point.network.is_infected].sum()
    return np.bool_(results.values("peak_infected_ode") > _GROWTH * start)


def _ode_goes_on(results: PointResults, ode: Array) -> Runs:
    """For each run, whether the ODE is endemic, or has another wave after the run's extinction."""
    equilibria = equilibria_and_caveats(results.point)[0] or []
    is_endemic = any(e.kind == "endemic" for e in equilibria)
    can_end = any(e.kind == "disease-free" for e in attractors(results.point))
    highest_later = np.maximum.accumulate(ode[::-1])[::-1]
    has_fallen = _GROWTH * ode < np.maximum.accumulate(ode)
    troughs = results.times[has_fallen & (highest_later > np.maximum(_GROWTH * ode, 1))]
    before_a_wave: Runs = results.values("extinction_time") <= troughs.max(initial=-1)
    return before_a_wave | (is_endemic and not can_end)


def _settled_elsewhere(results: PointResults) -> Runs:
    """Distances are between square roots, which evens out the noise of small and large counts."""
    if len(stable := attractors(results.point)) < 2:
        return np.zeros(results.realizations, bool)
    network = results.point.network
    distances = np.zeros((len(stable), 1 + results.realizations))  # the ODE comes first
    for parts in [network.infected] if network.infected else network.reported.values():
        levels = np.array([level(results.point, e, parts) for e in stable], dtype=float)
        if not np.isnan(levels).any():
            ends = np.append(results.total(parts, "_ode")[-1], results.total(parts, "_final"))
            distances += (np.sqrt(ends) - np.sqrt(levels)[:, None]) ** 2
    nearest = distances.argmin(axis=0)
    return np.array(nearest[1:] != nearest[0])


def _at_other_attractor(results: PointResults, share: float) -> Note:
    if not (infected := results.point.network.infected):
        return Evidence.SETTLED_ELSEWHERE(share)
    levels = tuple(level(results.point, e, infected) for e in attractors(results.point))
    return Evidence.SETTLED_AMONG(share, levels)
