"""One point of a sweep: the numbers that an engine or an analysis starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stochepi.expressions.tree import SYSTEM_SIZE, TIME
from stochepi.expressions.values import Array, evaluate, known_values
from stochepi.model.agenda import Appointment, agenda
from stochepi.model.event import Event
from stochepi.model.network import Network


@dataclass(frozen=True, eq=False)
class Point:
    network: Network  # its rates are propensities: functions of counts, in events per unit time
    parameters: Mapping[str, float]  # at the start, with system_size
    initial: Array  # in individuals
    swept: Mapping[str, float]
    end: float | None  # t_end, if the scenario has one

    @property
    def system_size(self) -> float:
        return self.parameters[SYSTEM_SIZE]

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters that keep their values for the whole run."""
        return {n: value for n, value in self.parameters.items() if n not in self.network.mutable}

    @cached_property
    def nonnegative(self) -> set[str]:
        """The names that are known never to be negative."""
        return {*self.network.index, *(n for n, value in self.constants.items() if value >= 0)}

    @property
    def parameter_values(self) -> Array:
        """A new array, in the order of `parameters`."""
        return np.array(list(self.parameters.values()), dtype=float)

    def agenda(self, end: float) -> dict[float, Appointment]:
        return agenda(self.network, self.parameters, end)

    def starts_as_true(self, event: Event) -> bool:
        """Whether its condition counts as having held before time 0."""
        if event.fire_at_start or event.condition is None:
            return False
        state = dict(zip(self.network.compartments, self.initial, strict=True))
        return bool(evaluate(event.condition, {**self.parameters, **state, TIME: 0.0}))

    @cached_property
    def fires_without_infection(self) -> NDArray[np.bool_]:
        """Which transitions can fire while nobody is infected."""
        network, fires = self.network, np.zeros(len(self.network.transitions), bool)
        if places := network.may_fire_without_infection:
            values = {**self.constants, **dict.fromkeys(network.infected, 0.0)}
            rates = known_values((network.transitions[place].rate for place in places), values)
            fires[places] = [rate != 0 for rate in rates]
        return fires

    @cached_property
    def importations(self) -> list[str]:
        """The transitions that can bring in infection while nobody is infected."""
        network = self.network
        return [
            network.transitions[place].name
            for place in network.may_fire_without_infection
            if network.infected_change[place] > 0 and self.fires_without_infection[place]
        ]

    @cached_property
    def can_be_reseeded(self) -> bool:
        """Whether infection can arrive from outside, so that having none need not be final."""
        return bool(self.importations) or any(map(self._seeds, self.network.events))

    @cached_property
    def can_return(self) -> bool:
        """Whether it can arrive after time 0."""
        return bool(self.importations) or any(map(self._seeds, self.later_events))

    @cached_property
    def later_events(self) -> list[Event]:
        """Those that can fire after time 0."""
        return [
            event
            for event in self.network.events
            if event.period or event.condition or any(known_values(event.times, self.parameters))
        ]

    def _seeds(self, event: Event) -> bool:
        infected = set(self.network.infected)
        nobody_infected = {**self.constants, **dict.fromkeys(infected, 0.0)}
        return any(m.target in infected and m.source not in infected for m in event.moves) or any(
            known_values([value], nobody_infected) != [0]
            for name, value in event.assignments.items()
            if name in infected
        )

    @cached_property
    def local(self) -> "Point":
        """Without importations."""
        return replace(self, network=self.network.local) if self.importations else self

    @property
    def label(self) -> str:
        return point_label(self.swept)


def point_label(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
