"""New infections, and those per head, for each member of each group and each kind of host."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.intervals import mean
from stochepi.ensemble.replay import affordable_runs, simulated_again
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.means import Means
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.contradictions import closed_pool
from stochepi.model.groups import Group, base_name
from stochepi.model.network import Network
from stochepi.model.point import Point
from stochepi.model.roles import graph, host_moves, reachable
from stochepi.theory.notes import Note

_SECONDS = 3.0  # roughly, for all the points together
_MOST_COMPARTMENTS = 1_000
_MOST_JOINING = 0.05  # of a member's size, for its infections per head to be an attack rate


@dataclass(frozen=True)
class AttackRate:
    group: str | None  # None for all the hosts of one kind, where there are several
    member: str | None
    hosts: str  # their first compartment, which tells people from vectors
    population: float  # after the events at time 0
    infections: Means
    rate: Means | None  # per head; None if the group's members do not stay the same people
    runs: int


@dataclass(frozen=True)
class _Cohort:
    group: str | None
    member: str | None
    hosts: str
    compartments: list[str]
    infections: dict[int, str]  # the places of the transitions, each with whom it infects


@dataclass(frozen=True)
class _Counted:
    by_run: Array  # by cohort and run
    is_major: NDArray[np.bool_]
    ode: Array
    sizes: Array
    joined: Array  # in the ODE, by transitions


def attack_rates(results: PointResults) -> list[AttackRate] | None:
    point, network = results.point, results.point.network
    if not (cohorts := list(_cohorts(point))) or results.study.settings.stop_at_threshold:
        return None
    joins = np.array(
        [network.marked(c.compartments) @ network.sparse_stoichiometry for c in cohorts]
    ).clip(0)
    is_plain = not results.study.template.uncertain and all(
        _only_infection_moves(network, c) for c in cohorts
    )
    if is_plain:
        counted = _from_the_susceptible(results, cohorts)
    else:
        counted = _by_counting(results, cohorts, joins)
    moving = {
        (cohort.group, cohort.hosts)
        for cohort, size, joined in zip(cohorts, counted.sizes, counted.joined, strict=True)
        if joined > _MOST_JOINING * size or _is_joined_in_an_event(point, cohort)
    }
    found = []
    for cohort, sample, ode, size in zip(
        cohorts, counted.by_run, counted.ode, counted.sizes.tolist(), strict=True
    ):
        per = partial(_per, sample, counted.is_major, float(ode))
        is_fixed = (cohort.group, cohort.hosts) not in moving
        if size or not is_fixed:
            names = cohort.group, cohort.member, cohort.hosts
            found.append(
                AttackRate(*names, size, per(1), per(size) if is_fixed else None, len(sample))
            )
    return found


def mixed_total(network: Network) -> Iterator[Note]:
    """If the infected that are added up include a pathogen, or both people and vectors."""
    if len(_populations(network)) > 1 or set(network.pathogens).intersection(network.listed):
        yield Remark.MIXED_TOTAL(network.declared(network.listed))


def closed_population(point: Point) -> float | None:
    """Its size, if it has one kind of host and nobody can be born or infected twice."""
    network = point.network
    if not closed_pool(network) or len(populations := _populations(network)) != 1:
        return None
    return float(point.initial[network.marked(populations[0])].sum()) or None


@lru_cache(maxsize=32)
def _populations(network: Network) -> list[list[str]]:
    """The compartments of each kind of host that can be infected."""
    kind = {name: base_name(label) for name, label in network.labels.items()}
    moves = [(kind[a], kind[b]) for each in host_moves(network) for a, b in each]
    links = graph([*moves, *((b, a) for a, b in moves)])
    kinds = dict.fromkeys(
        frozenset(reachable([name], links))
        for name in dict.fromkeys(map(kind.__getitem__, network.susceptible))
    )
    return [[name for name in network.compartments if kind[name] in each] for each in kinds]


def _cohorts(point: Point) -> Iterator[_Cohort]:
    """For the groups by which all hosts are split before they are infected, so not for strains."""
    network, susceptible = point.network, set(point.network.susceptible)
    takers = {
        int(place): [
            name
            for name, by in network.transitions[place].change.items()
            if by < 0 and name in susceptible
        ]
        for place in np.flatnonzero(network.new_infections)
    }
    groups = dict.fromkeys(group for q in network.quantities.values() for group in q.axes)
    populations = _populations(network)
    if not (groups or populations[1:]) or any(len(taken) != 1 for taken in takers.values()):
        return
    for hosts in populations:
        first, own = base_name(network.labels[hosts[0]]), set(hosts)
        if populations[1:]:
            yield _Cohort(
                None, None, first, hosts, {k: name for k, (name,) in takers.items() if name in own}
            )
        for group in groups:
            members: dict[str | None, list[str]] = defaultdict(list)
            for name in hosts:
                members[_member(network, name, group)].append(name)
            unsplit = members.pop(None, [])
            if point.initial[network.marked(unsplit)].any() or susceptible.intersection(unsplit):
                continue
            for label, names in members.items():
                own = set(names)
                infections = {place: name for place, (name,) in takers.items() if name in own}
                yield _Cohort(group.name, str(label), first, names, infections)


def _member(network: Network, compartment: str, group: Group) -> str | None:
    quantity = network.quantities[base_name(label := network.labels[compartment])]
    if group not in quantity.axes:
        return None
    place = np.unravel_index(quantity.positions[label], quantity.shape)
    return group.labels[place[quantity.axes.index(group)]]


def _per(sample: Array, is_major: NDArray[np.bool_], ode: float, heads: float) -> Means:
    return Means(mean(sample / heads), mean(sample[is_major] / heads), None, ode / heads)


def _is_joined_in_an_event(point: Point, cohort: _Cohort) -> bool:
    own = set(cohort.compartments)
    return any(
        any(move.target in own and move.source not in own for move in event.moves)
        for event in point.later_events
    )


def _only_infection_moves(network: Network, cohort: _Cohort) -> bool:
    """Whether the cohort's susceptibles fall by exactly its new infections."""
    pool, expected = set(cohort.infections.values()), np.zeros(len(network.transitions))
    expected[list(cohort.infections)] = -network.new_infections[list(cohort.infections)]
    return (
        all(network.labels[name] == name for name in pool)
        and not any(pool & event.changed for event in network.events)
        and np.array_equal(network.marked(pool) @ network.sparse_stoichiometry, expected)
    )


def _from_the_susceptible(results: PointResults, cohorts: Sequence[_Cohort]) -> _Counted:
    point, runs = results.point, results.realizations
    by_run, ode = np.zeros((len(cohorts), runs)), np.zeros(len(cohorts))
    for row, cohort in enumerate(cohorts):
        if pool := list(dict.fromkeys(cohort.infections.values())):
            start = point.initial[point.network.marked(pool)].sum()
            ode[row] = start - results.total(pool, "_ode")[-1]
            by_run[row] = start - results.total(pool, "_final") if runs else 0
    sizes = np.array([point.initial[point.network.marked(c.compartments)].sum() for c in cohorts])
    is_major = results.values("major_outbreak") if runs else np.zeros(0, bool)
    return _Counted(by_run, is_major, ode, sizes, np.zeros(len(cohorts)))


def _by_counting(results: PointResults, cohorts: Sequence[_Cohort], joins: Array) -> _Counted:
    point, network = results.point, results.point.network
    if len(network.compartments) > _MOST_COMPARTMENTS:
        raise NotApplicableError(f"they are counted for up to {_MOST_COMPARTMENTS:,} compartments")
    places = np.flatnonzero(network.new_infections)
    names = [network.transitions[place].name for place in places]
    weights = network.new_infections[places] * [np.isin(places, [*c.infections]) for c in cohorts]
    ways_in = np.flatnonzero(joins.any(axis=0))
    followed = list(dict.fromkeys([*names, *(network.transitions[k].name for k in ways_in)]))
    ode = solve_ode(point, np.union1d(0, results.times), followed)
    fired = dict(zip(followed, ode.states_and_counts[-len(followed) :, -1], strict=True))
    joined = joins[:, ways_in] @ np.array([fired[network.transitions[k].name] for k in ways_in])
    sizes = np.array([ode.states[network.marked(c.compartments), 0].sum() for c in cohorts])
    counts, majors = [np.zeros((len(cohorts), 0))], [np.zeros(0, bool)]
    if results.realizations:
        runs = affordable_runs(results, ode, 0, _SECONDS / max(len(results.study.policies), 1))
        for batch in simulated_again(results, results.times, runs, names):
            counts.append(weights @ batch.finals[-len(names) :])
            majors.append(np.isfinite(batch.threshold_time))
    in_the_ode = weights @ [fired[name] for name in names]
    return _Counted(np.hstack(counts), np.hstack(majors), in_the_ode, sizes, joined)
