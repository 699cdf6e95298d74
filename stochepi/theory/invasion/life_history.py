"""Where the individuals in a compartment have come from, read off the transitions."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.groups import base_name
from stochepi.model.point import Point
from stochepi.model.roles import graph, host_moves, reachable


class LifeHistory:
    """`healthy` marks the transitions that go on without infection.

    `spread` gives the reproduction number among a state's uninfected.
    """

    def __init__(
        self, point: Point, healthy: Iterable[bool], spread: Callable[[Array], float]
    ) -> None:
        self._point, self._spread = point, spread
        self._network = network = point.network
        moves = host_moves(network, dict(zip(network.compartments, point.initial, strict=True)))
        self._forward = graph(pair for each in moves for pair in each)
        self._backward = graph((b, a) for each in moves for a, b in each)
        kept = list(itertools.compress(zip(network.transitions, moves, strict=True), healthy))
        self._healthy = graph(pair for _, each in kept for pair in each)
        born = {n for t, _ in kept if min(t.change.values(), default=0) > 0 for n in t.change}
        infected = set(network.infected)
        self._downstream = reachable(infected, self._forward) - infected
        self._untouched = reachable(
            set(network.index) - infected - self._downstream | born, self._healthy
        )

    @cached_property
    def undecided(self) -> dict[str, bool]:
        """The susceptible classes that infection leads to, beside others that people start from.

        The arrows cannot tell whether they bear its mark, as after a first infection, or are as
        new, as in SIRS beside a vaccinated class. Undoing an infection should not lower the
        spread, so a class is marked (True) only if it spreads less than those others.
        """
        network, starting = self._network, self._untouched.intersection(self._network.susceptible)
        classes = defaultdict(list)
        for name in network.susceptible if starting else ():
            if name not in self._untouched and reachable([name], self._backward) & starting:
                classes[base_name(name)].append(name)
        found: dict[str, bool] = {}
        for members in classes.values():
            in_class = np.where(network.is_infected, 0, self._point.initial)
            for name in members:
                homes = self._nearest(name, starting, in_class)
                in_class[network.index[name]] += max(in_class[homes].sum(), 1)
            at_home = self._returned(in_class, members, starting)
            try:
                is_marked = self._spread(at_home) > self._spread(in_class) * (1 + 1e-9)
            except NotApplicableError:
                is_marked = False
            found |= dict.fromkeys(members, is_marked)
        return found

    @cached_property
    def after_infection(self) -> set[str]:
        """The uninfected compartments that are reached only through infection."""
        as_new = (name for name in self._network.susceptible if not self.undecided.get(name))
        return self._downstream - self._untouched - reachable(as_new, self._healthy)

    def put_back(self, state: Array, compartments: Iterable[str]) -> Array:
        """Return each to the nearest susceptible compartments upstream, in their proportions.

        A pathogen has none, and is just removed.
        """
        homes = set(self._network.susceptible) - self.after_infection
        return self._returned(state, compartments, homes)

    def _returned(self, state: Array, compartments: Iterable[str], homes: set[str]) -> Array:
        result = state.copy()
        for name in sorted(compartments):
            if individuals := state[place := self._network.index[name]]:
                nearest = self._nearest(name, homes, state)
                weights = state[nearest] if state[nearest].any() else np.ones(len(nearest))
                result[place] = 0
                result[nearest] += individuals * weights / weights.sum()
        return result

    def _nearest(self, name: str, homes: set[str], state: Array) -> list[int]:
        """An empty one, such as a vaccinated class before any dose, only if all are empty."""
        seen, level, empty = {name}, {name}, []
        while level:
            level = {up for below in level - homes for up in self._backward.get(below, ())} - seen
            seen |= level
            places = sorted(self._network.index[home] for home in level & homes)
            if state[places].any():
                return places
            empty.append(places)
        return next(filter(None, empty), [])
