"""The model: a list of transitions, from which everything else derives."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at, unknown
from stochepi.model.evaluate import Array
from stochepi.model.event import Event, Series
from stochepi.model.expression import SYSTEM_SIZE, TIME, Expression, Name, names, substitute
from stochepi.model.naming import canonical, check_known, checked_name, inlined
from stochepi.model.parser import parse_value
from stochepi.model.transition import Transition, parse_transition


@dataclass(frozen=True, eq=False)
class Network:
    """A parsed model. Definitions are written out in the rates."""

    compartments: tuple[str, ...]
    transitions: tuple[Transition, ...]
    definitions: Mapping[str, Expression]
    infected: tuple[str, ...]
    infections: tuple[str, ...]  # the transitions that are new infections
    events: tuple[Event, ...] = ()
    series: tuple[Series, ...] = ()

    @cached_property
    def index(self) -> dict[str, int]:
        return {compartment: i for i, compartment in enumerate(self.compartments)}

    @cached_property
    def reported(self) -> dict[str, tuple[str, ...]]:
        """The counts that results hold, each with the compartments that it is the sum of."""
        return {name: (name,) for name in self.compartments}

    @cached_property
    def is_infected(self) -> np.typing.NDArray[np.bool_]:
        return np.isin(self.compartments, self.infected)

    @cached_property
    def stoichiometry(self) -> Array:
        """The change of each compartment (row) by each transition (column)."""
        return self._matrix(transition.change for transition in self.transitions)

    @cached_property
    def needs(self) -> Array:
        """How many of each compartment (row) each transition (column) needs in order to fire."""
        return self._matrix(transition.sources for transition in self.transitions)

    @cached_property
    def infected_change(self) -> Array:
        """The change of the infected total by each transition."""
        change: Array = self.stoichiometry[self.is_infected].sum(axis=0)
        return change

    @cached_property
    def new_infections(self) -> Array:
        """The number of new infections in one firing of each transition."""
        is_infection = [transition.name in self.infections for transition in self.transitions]
        return np.where(is_infection, np.maximum(self.infected_change, 1), 0.0)

    @cached_property
    def mutable(self) -> tuple[str, ...]:
        """The parameters that events and series change during a run."""
        assigned = [name for event in self.events for name in event.assignments]
        held = [name for s in self.series for name in s.variables[: 3 if s.linear else 1]]
        return tuple(name for name in dict.fromkeys([*assigned, *held]) if name not in self.index)

    @cached_property
    def triggered_events(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.condition)

    @property
    def conditions(self) -> list[Expression]:
        return [event.condition for event in self.events if event.condition]

    @cached_property
    def uses_time(self) -> bool:
        """Whether a rate changes between one event and the next."""
        return TIME in names(*self.rates)

    @cached_property
    def has_constant_rates(self) -> bool:
        return {TIME, *self.mutable}.isdisjoint(names(*self.rates))

    def with_rates(self, rates: Iterable[Expression]) -> "Network":
        pairs = zip(self.transitions, rates, strict=True)
        return replace(self, transitions=tuple(replace(old, rate=rate) for old, rate in pairs))

    def substituted(self, values: Mapping[str, Expression]) -> "Network":
        """With these names replaced in the rates and in the events."""
        events = tuple(e.rewritten(lambda old: substitute([old], values)[0]) for e in self.events)
        return replace(self.with_rates(substitute(self.rates, values)), events=events)

    @cached_property
    def in_individuals(self) -> "Network":
        """For counts X = system_size * x, where the model is written in terms of x."""
        size = Name(SYSTEM_SIZE)
        scaled = self.substituted({name: Name(name) / size for name in self.compartments})

        def scale(event: Event) -> Event:
            counts = {n: size * value for n, value in event.assignments.items() if n in self.index}
            return replace(event, assignments={**event.assignments, **counts})

        scaled = replace(scaled, events=tuple(map(scale, scaled.events)))
        return scaled.with_rates(size * rate for rate in scaled.rates)

    @property
    def rates(self) -> list[Expression]:
        return [transition.rate for transition in self.transitions]

    def _matrix(self, columns: Iterable[Mapping[str, int]]) -> Array:
        matrix = np.zeros((len(self.compartments), len(self.transitions)))
        for column, amounts in enumerate(columns):
            for compartment, amount in amounts.items():
                matrix[self.index[compartment], column] = amount
        matrix.flags.writeable = False
        return matrix


def build_network(
    *,
    compartments: Sequence[str],
    transitions: Mapping[str, str],
    definitions: Mapping[str, float | str],
    infected: Sequence[str],
    infections: Sequence[str] | None,
    outside_names: Collection[str],
) -> Network:
    """Parse and check a [model] table. Its expressions may also use the `outside_names`."""
    with at("model", "compartments"):
        limits.enforce(len(compartments), limits.COMPARTMENTS, "compartments", "Merge some.")
        compartments = _distinct([checked_name(name) for name in compartments])
    with at("model", "infected"):
        infected = selection(infected, compartments, "compartment")
    known = dict.fromkeys([*compartments, *map(canonical, definitions), *outside_names])

    parsed_definitions = {}
    for name, text in definitions.items():
        with at("model", "definitions", name):
            _distinct([checked_name(name), *compartments])
            parsed_definitions[canonical(name)] = expression = parse_value(text)
            check_known(expression, known)
    written_out = inlined(parsed_definitions, "model", "definitions")

    with at("model", "transitions"):
        limits.enforce(len(transitions), limits.TRANSITIONS, "transitions", "Merge some.")
    parsed = []
    for name, text in transitions.items():
        with at("model", "transitions", name):
            parsed.append(parse_transition(canonical(name), text, compartments))
            check_known(parsed[-1].rate, known)

    network = Network(tuple(compartments), tuple(parsed), written_out, tuple(infected), ())
    network = network.substituted(written_out)
    with at("model", "infections"):
        return replace(network, infections=_infections(network, infections))


def _infections(network: Network, stated: Sequence[str] | None) -> tuple[str, ...]:
    infected = set(network.infected)
    if stated is None:
        return tuple(
            transition.name
            for transition, change in zip(network.transitions, network.infected_change, strict=True)
            if change > 0 and infected.intersection(names(transition.rate))
        )
    by_name = {transition.name: transition for transition in network.transitions}
    chosen = selection(stated, list(by_name), "transition")
    for name in chosen:
        if not any(by_name[name].change.get(compartment, 0) > 0 for compartment in infected):
            raise InputError(
                f"{name!r} adds to no infected compartment, so it is no infection",
                "Remove it here, or list its target under `infected`.",
                culprit=name,
            )
    return tuple(chosen)


def selection(chosen: Sequence[str], valid: Sequence[str], kind: str) -> list[str]:
    picked = _distinct([canonical(name) for name in chosen])
    for name in picked:
        if name not in valid:
            raise unknown(kind, name, valid)
    return picked


def _distinct(listed: list[str]) -> list[str]:
    seen = set()
    for name in listed:
        if name in seen:
            raise InputError(f"{name!r} is given twice", "Remove or rename one.", culprit=name)
        seen.add(name)
    return listed
