"""The runs that take another course than the ODE: they fade out, or settle elsewhere."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.findings.comparison.endemic import established_by
from stochepi.findings.comparison.long_run import attractors, equilibria_and_caveats, level
from stochepi.findings.comparison.remarks import Evidence
from stochepi.theory.invasion.next_generation import next_generation
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Note

Runs = NDArray[np.bool_]

_GROWTH = 2  # the factor by which the ODE must rise for it to count as a wave
_MANY = 10
_MISSED = 0.2  # of what the ODE has
_MOST_STRAINS = 20
_STEADY = 0.1  # an effective reproduction number this near to 1


@dataclass(frozen=True)
class Departure:
    cause: str
    runs: Runs
    evidence: Note  # what share of the runs did what


def departures(results: PointResults) -> list[Departure]:
    """No run is in two of them."""
    kinds: list[tuple[str, Runs, Callable[[float], Note]]] = [
        ("second_stable_state", _settled_elsewhere(results), partial(_at_other_attractor, results))
    ]
    if results.has_outcomes:
        minor, major = results.fates["minor"], results.values("major_outbreak")
        takes_off = ode_takes_off(results)
        # Without a wave to miss, any extinction is the loss of an established infection.
        extinct = results.fates["major_extinct"] | (minor & (not takes_off))
        late = extinct & _ode_goes_on(results)
        if established_by(results) is not None:
            minor, late = minor & False, np.isfinite(results.values("extinction_time"))
        if results.point.importations:  # an infection that only they keep up is no one's to lose
            late = late & _sustains_itself(results)[len(results.times) // 2 :].any()
        kinds += [
            ("early_fade_out", minor & takes_off, Evidence.DIED_EARLY),
            *(
                ("strain_lost", major & runs, partial(Evidence.STRAIN_LOST, names))
                for names, runs in _lost_strain(results)
            ),
            ("late_fade_out", late, Evidence.DIED_LATE),
            ("wave_dies_out", major & _groups_missed(results), Evidence.GROUPS_MISSED),
        ]
    found, taken = [], np.zeros(results.realizations, bool)
    for cause, runs, evidence in kinds:
        if (runs := runs & ~taken).any():
            found.append(Departure(cause, runs, evidence(float(runs.mean()))))
            taken |= runs
    return found


def ode_takes_off(results: PointResults) -> bool:
    """Whether it grows from its start into a major outbreak."""
    is_major = results.values("total_infections_ode") >= results.values("outbreak_threshold")
    return bool(is_major and _rises(results))


def _rises(results: PointResults) -> bool:
    network, initial = results.point.network, results.point.initial
    start = initial[network.marked(network.listed)].sum()
    few_hosts = 20 * initial[network.is_infected_host].sum() < results.values("outbreak_threshold")
    return bool(results.values("peak_infected_ode") > _GROWTH * start or few_hosts)


def _lost_strain(results: PointResults) -> Iterator[tuple[tuple[str, ...], Runs]]:
    """The runs in which a strain that thrives in the ODE never does, or is gone at the end."""
    network, free = results.point.network, invasion(results.point).free
    if not free:
        return
    try:
        seeded = (free.first_cases > 0) | results.point.can_return
        field, state = free.at_time_zero
        strains = next_generation(field, state + 1).strains(seeded)  # a variant may need the immune
    except NotApplicableError:
        return
    lost = {}
    for members in strains if 1 < len(strains) <= _MOST_STRAINS else ():
        parts = np.array(network.infected_in_order)[members].tolist()
        ode = results.total(parts, "_ode")
        runs = (results.total(parts, "_final") == 0) & (ode[-1] >= _MANY)
        runs &= results.values("infected_at_end") > 0
        if ode.max() >= _MANY and results.study.settings.record == "trajectories":
            runs |= results.highest(parts) < _MISSED * ode.max()
        lost[network.declared(parts)] = runs
    if which := tuple(name for names, runs in lost.items() if runs.any() for name in names):
        yield which, np.any(list(lost.values()), axis=0)


def _groups_missed(results: PointResults) -> Runs:
    """The runs that lack the outbreak, or the lasting infection, of some groups but not of all.

    What the ODE has in those groups must make up at least half of what the run lacks.
    """
    network = results.point.network
    start, found = network.by_label(results.point.initial), np.zeros(results.realizations, bool)
    is_over = results.values("infected_at_end") == 0
    for parts, is_used_up in ((network.susceptible, True), (network.listed, False)):
        lacking, missed, reached = np.zeros((3, results.realizations))
        for name in dict.fromkeys(network.labels[part] for part in parts):
            ode, runs = results.total([name], "_ode")[-1], results.total([name], "_final")
            ode, runs = (start[name] - ode, start[name] - runs) if is_used_up else (ode, runs)
            if ode >= _MANY:
                lacking += ode - runs
                missed += np.where(runs < _MISSED * ode if is_used_up else runs == 0, ode - runs, 0)
                reached += runs > ode / 2
        found |= (missed > np.abs(lacking) / 2) & (reached > 0) & (is_over == is_used_up)
    return found


def _ode_goes_on(results: PointResults) -> Runs:
    """For each run, whether the ODE is endemic, or goes on after the run's extinction."""
    equilibria = equilibria_and_caveats(results.point)[0] or []
    ode = results.total(results.point.network.infected, "_ode")
    is_endemic = any(e.kind == "endemic" for e in equilibria)
    can_end = any(e.kind == "disease-free" for e in attractors(results.point))
    highest_later = np.maximum.accumulate(ode[::-1])[::-1]
    has_fallen = _GROWTH * ode < np.maximum.accumulate(ode)
    troughs = results.times[has_fallen & (highest_later > np.maximum(_GROWTH * ode, 1))]
    ends = results.values("extinction_time")
    # Where infection can return, the ODE's next wave may come from outside, as may the run's.
    before_a_wave = (ends <= troughs.max(initial=-1)) & (not results.point.can_return)
    on_a_plateau = (
        np.interp(ends, results.times, _sustains_itself(results) & (ode >= _MANY / 2)) == 1
    )
    is_short = results.values("total_infections") < 0.8 * results.values("total_infections_ode")
    found: Runs = before_a_wave | (on_a_plateau & is_short)
    return found | (is_endemic and not can_end)


def _sustains_itself(results: PointResults) -> Runs:
    """At each output time, whether the ODE's cases about replace themselves."""
    return np.asarray(np.abs(results.values("effective_reproduction_number") - 1) < _STEADY)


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
