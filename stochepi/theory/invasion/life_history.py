"""Where the individuals in a compartment have come from, read off the transitions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.expressions.values import Array
from stochepi.model.transition import Transition

Graph = Mapping[str, set[str]]


class LifeHistory:
    """`healthy` are the transitions that go on without infection."""

    def __init__(self, field: MeanField, healthy: Sequence[Transition]) -> None:
        self._field, self._network, self._healthy = field, field.network, healthy
        self._sources = {name for t in self._network.transitions for name in t.sources}
        self._forward, self._backward = self._moves(self._network.transitions)

    @cached_property
    def susceptibility(self) -> dict[str, float]:
        """For each uninfected compartment that infections take from, how readily they do."""
        network = self._network
        flows = np.nan_to_num(self._field.flows(np.where(network.is_infected, 1e-3, 1.0)))
        found: dict[str, float] = defaultdict(float)
        for index in np.flatnonzero(network.new_infections):
            for name, amount in network.transitions[index].change.items():
                if amount < 0 and not network.is_infected[network.index[name]]:
                    found[name] += flows[index]
        return dict(found)

    @cached_property
    def after_infection(self) -> set[str]:
        """The uninfected compartments that are reached only through infection."""
        infected, susceptible = set(self._network.infected), self.susceptibility
        downstream = _reachable(infected, self._forward) - infected
        healthy_moves, _ = self._moves(self._healthy)
        born = {
            name
            for t in self._healthy
            if min(t.change.values(), default=0) > 0
            for name in t.change
        }
        untouched = _reachable(
            set(self._network.index) - infected - downstream | born, healthy_moves
        )
        # In a loop such as SIRS the susceptible are downstream of infection too. Those who come
        # back less susceptible than others began, as after a first infection, still bear its mark.
        starting = susceptible.keys() & untouched

        def is_as_new(name: str) -> bool:
            origins = _reachable([name], self._backward) & starting if starting else ()
            return all(susceptible[name] > susceptible[origin] for origin in origins)

        as_new = filter(is_as_new, susceptible.keys() - untouched)
        return downstream - untouched - _reachable(as_new, healthy_moves)

    def put_back(self, state: Array, compartments: Iterable[str]) -> Array:
        """Return each to the nearest susceptible compartments upstream, in their proportions."""
        result = state.copy()
        for name in sorted(compartments):
            if individuals := state[place := self._network.index[name]]:
                homes = self._nearest_homes(name, state)
                weights = state[homes] if state[homes].any() else np.ones(len(homes))
                result[place] = 0
                result[homes] += individuals * weights / weights.sum()
        return result

    def _nearest_homes(self, name: str, state: Array) -> list[int]:
        """An empty one, such as a vaccinated class before any dose, only if all are empty."""
        homes = self.susceptibility.keys() - self.after_infection
        seen, level, empty = {name}, {name}, []
        while level:
            level = {up for below in level - homes for up in self._backward.get(below, ())} - seen
            seen |= level
            places = sorted(self._network.index[home] for home in level & homes)
            if state[places].any():
                return places
            empty.append(places)
        return next(filter(None, empty), [])

    def _moves(self, transitions: Iterable[Transition]) -> tuple[Graph, Graph]:
        """Where individuals can go from each compartment, and where they can come from."""
        forward, backward = defaultdict(set), defaultdict(set)
        for transition in transitions:
            change = transition.change
            leaving = [name for name in transition.sources if change.get(name, 0) < 0]
            arriving = [name for name in transition.targets if change.get(name, 0) > 0]
            arriving.sort(key=self._is_no_tally, reverse=True)
            for source, target in zip(leaving, arriving, strict=False):
                forward[source].add(target)
                backward[target].add(source)
        return forward, backward

    def _is_no_tally(self, name: str) -> tuple[bool, bool, float]:
        """A rank: in S -> I + cases one target gets the individual, and the other only counts."""
        index = self._network.index[name]
        return (
            self._network.is_infected[index],
            name in self._sources,
            self._field.point.initial[index],
        )


def _reachable(starts: Iterable[str], graph: Graph) -> set[str]:
    found = set(starts)
    pending = list(found)
    while pending:
        new = graph.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found
