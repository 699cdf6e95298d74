"""How the model was read, by the names that its author gave."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from stochepi.expressions.tree import names
from stochepi.model.groups import base_name
from stochepi.model.point import Point


@dataclass(frozen=True)
class Roles:
    susceptible: tuple[str, ...]
    infected_hosts: tuple[str, ...]
    pathogens: tuple[str, ...]
    unlisted: tuple[str, ...]  # they carry the infection, though `infected` leaves them out
    tallies: tuple[str, ...]  # nothing depends on them
    infections: tuple[str, ...]
    without_a_susceptible: tuple[str, ...]  # the infections that take nobody, as infected births
    shedding: tuple[str, ...]
    importations: tuple[str, ...]


def roles(points: Sequence[Point]) -> Roles | None:
    network = points[0].network
    if not network.infected:
        return None
    used = {*names(*network.rates, *network.conditions), *network.infected}
    used.update(name for t in network.transitions for name in t.sources)
    infections, susceptible = set(network.infections), set(network.susceptible)
    pathogens = set(network.pathogens)

    def families(transitions: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(base_name, transitions)))

    return Roles(
        susceptible=network.declared(network.susceptible),
        infected_hosts=network.declared(n for n in network.infected if n not in pathogens),
        pathogens=network.declared(network.pathogens),
        unlisted=network.declared(network.unlisted),
        tallies=network.declared(n for n in network.compartments if n not in used),
        infections=families(network.infections),
        without_a_susceptible=families(
            t.name
            for t in network.transitions
            if t.name in infections and susceptible.isdisjoint(t.change)
        ),
        shedding=families(network.shedding),
        importations=families(name for point in points for name in point.importations),
    )
