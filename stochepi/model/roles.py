"""What each compartment and transition is for, worked out once for the engines and all theory.

docs/methods/theory.md states the rules.
"""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import replace

from stochepi.expressions.tree import depend_on, names
from stochepi.expressions.values import known_values
from stochepi.model.dependence import rises_with, subtracts
from stochepi.model.network import Network
from stochepi.model.transition import Transition

Graph = Mapping[str, set[str]]


def with_roles(
    network: Network,
    infections: Collection[str] | None,
    importations: Collection[str],
    inhabited: Container[str],
) -> Network:
    """`infections` and `importations` are the user's word. The `inhabited` do not start empty."""
    if not network.infected:
        return network
    unlisted = _carriers(network, importations, inhabited)
    network = replace(network, infected=(*network.infected, *unlisted), unlisted=unlisted)
    infected, moves = set(network.infected), host_moves(network)
    catches = [[(a, b) for a, b in each if a not in infected and b in infected] for each in moves]
    exposed = {source for each in catches for source, _ in each}
    doors = set(network.openings)
    spreading = [
        (t, caught)
        for t, caught, depends in zip(
            network.transitions, catches, depend_on(network.rates, infected), strict=True
        )
        if t.name not in importations
        and _gains(t, infected)
        and (depends or infected.intersection(t.sources))
        and (t not in doors or rises_with(t.rate, network.index, exposed) & infected)
    ]
    stated = [t for t in network.transitions if t.name in (infections or ())]
    pathogens = _pathogens(network, moves, spreading, stated)
    hosts = infected - pathogens
    found = [t for t, caught in spreading if caught or _net_gain(t, hosts) > 0]
    found = found if infections is None else stated
    chosen = {t.name for t in found}
    pairs = zip(network.transitions, catches, strict=True)
    return replace(
        network,
        pathogens=tuple(name for name in network.infected if name in pathogens),
        susceptible=tuple({a: None for t, caught in pairs if t.name in chosen for a, _ in caught}),
        infections=tuple(t.name for t in found),
        shedding=tuple(t.name for t, _ in spreading if _net_gain(t, pathogens) > 0),
        states_infections=infections is not None,
    )


def host_moves(
    network: Network, sizes: Mapping[str, float] | None = None
) -> list[list[tuple[str, str]]]:
    """For each transition, from where to where it moves an individual.

    In S -> I + cases one target gets the individual, and the other only counts. A target that
    gains more than the source loses, as in I -> 50 W, gets its progeny.
    """
    infected, free = set(network.infected), set(network.pathogens)
    sources = {name for t in network.transitions for name in t.sources}

    def rank(name: str) -> tuple[bool, bool, float]:
        return name in infected, name in sources, sizes[name] if sizes else 0

    found = []
    for transition in network.transitions:
        change = {name: n for name, n in transition.change.items() if name not in free}
        leaving = [name for name in transition.sources if change.get(name, 0) < 0]
        leaving.sort(key=infected.__contains__)
        most = -min((change[name] for name in leaving), default=0)
        arriving = [name for name in transition.targets if 0 < change.get(name, 0) <= most]
        found.append(list(zip(leaving, sorted(arriving, key=rank, reverse=True), strict=False)))
    return found


def graph(links: Iterable[tuple[str, str]]) -> Graph:
    found = defaultdict(set)
    for source, target in links:
        found[source].add(target)
    return found


def reachable(starts: Iterable[str], links: Graph) -> set[str]:
    found = set(starts)
    pending = list(found)
    while pending:
        new = links.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


def _pathogens(
    network: Network,
    moves: Sequence[Sequence[tuple[str, str]]],
    spreading: Sequence[tuple[Transition, Sequence[tuple[str, str]]]],
    stated: Sequence[Transition],
) -> set[str]:
    """The infected compartments that no host moves into or out of."""
    infected = set(network.infected)
    links = graph(pair for each in moves for a, b in each for pair in ((a, b), (b, a)))
    hosts = reachable((target for _, caught in spreading for _, target in caught), links)
    for transition in (t for t, caught in spreading if not caught):
        if (gains := _gains(transition, infected)) <= hosts:
            continue
        kin, causes = reachable(gains, links), infected.intersection(names(transition.rate))
        # In -> V : b * (M - V) * I the susceptible are there, though they have no compartment.
        if subtracts(transition.rate, kin) and (causes - kin or not hosts):
            hosts |= kin
    for transition in stated:
        if hosts.isdisjoint(gains := _gains(transition, infected)):
            hosts |= reachable(gains, links)
    return infected - hosts if hosts else set()


def _carriers(
    network: Network, importations: Collection[str], inhabited: Container[str]
) -> tuple[str, ...]:
    """The compartments that infection fills, and that bring it back with nobody infected."""

    def openings(carrying: Collection[str]) -> list[Transition]:
        doors = replace(network, infected=tuple(carrying)).openings
        return [t for t in doors if t.name not in importations]

    if not openings(carrying := set(network.infected)):
        return ()
    exposed, naive = _exposed_and_naive(network, inhabited)
    drivers = {
        t: rises_with(t.rate, network.index, naive).union(t.sources) for t in network.transitions
    }
    fills = graph(
        (cause, name)
        for t, causes in drivers.items()
        for cause in causes
        for name, amount in t.change.items()
        if amount > 0 and name not in naive
    )
    candidates = reachable(carrying, fills)
    if openings(candidates):  # cases do come from outside, and may reach any susceptible class
        candidates -= exposed
    while new := {name for t in openings(carrying) for name in drivers[t] & candidates} - carrying:
        carrying |= new
    return tuple(n for n in network.compartments if n in carrying and n not in network.infected)


def _exposed_and_naive(network: Network, inhabited: Container[str]) -> tuple[set[str], set[str]]:
    """Who is moved on by contact with others, and which of them have had no infection before."""
    infected = set(network.infected)
    links = [pair for each in host_moves(network) for pair in each]
    forward, backward = graph(links), graph((b, a) for a, b in links)
    # In S + W -> I both are used up, but only the infected make W.
    spared = known_values(network.rates, dict.fromkeys(infected, 0.0))
    rows = list(zip(network.transitions, spared, strict=True))
    made = {n for t, rate in rows if rate == 0 for n in _gains(t, network.index)}
    made -= {n for t, rate in rows if rate != 0 for n in _gains(t, network.index)} | {*backward}
    exposed = {
        name
        for t in network.transitions
        for name, amount in t.change.items()
        if amount < 0 < max(t.change.values())
        and name not in made
        and name not in infected
        and rises_with(t.rate, network.index, {name}).union(t.sources) - {name}
    }

    def comes_later(name: str) -> bool:
        later = reachable([name], forward)
        return any(
            other not in later or (other in inhabited and name not in inhabited)
            for other in reachable([name], backward) & exposed
        )

    return exposed, {name for name in exposed if not comes_later(name)}


def _gains(transition: Transition, among: Container[str]) -> set[str]:
    return {name for name, amount in transition.change.items() if amount > 0 and name in among}


def _net_gain(transition: Transition, among: Container[str]) -> int:
    return sum(amount for name, amount in transition.change.items() if name in among)
