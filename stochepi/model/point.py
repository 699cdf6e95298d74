"""One point of a sweep: the numbers that an engine or an analysis starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stochepi.expressions.ranges import Range
from stochepi.expressions.tree import SYSTEM_SIZE, TIME
from stochepi.expressions.values import Array, evaluate, known_values
from stochepi.model.agenda import Appointment, agenda
from stochepi.model.event import Event
from stochepi.model.network import Network

POLICY, BASELINE = "policy", "baseline"
Coordinates = dict[str, float | str]


@dataclass(frozen=True, eq=False)
class Point:
    network: Network  # its rates are propensities: functions of counts, in events per unit time
    parameters: Mapping[str, float]  # at the start, with system_size
    initial: Array  # in individuals
    swept: Mapping[str, float]
    end: float | None  # t_end, if the scenario has one
    policy: str | None = None
    draw: str = ""  # the uncertain values that it was made with
    # For an ensemble: the parameters that differ between realizations, and their ranges.
    varying: Mapping[str, Range] = field(default_factory=dict)

    @property
    def system_size(self) -> float:
        return self.parameters[SYSTEM_SIZE]

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters that keep their values for the whole run."""
        changing = {*self.network.mutable, *self.varying}
        return {n: value for n, value in self.parameters.items() if n not in changing}

    @cached_property
    def nonnegative(self) -> set[str]:
        """The names that are known never to be negative."""
        lowest = {n: low for n, (low, _) in self.varying.items() if n not in self.network.mutable}
        return {
            *self.network.index,
            *(n for n, low in (self.constants | lowest).items() if low >= 0),
        }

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
        return bool(self.importations) or any(map(self.is_seeding, self.network.events))

    @cached_property
    def can_return(self) -> bool:
        """Whether it can arrive after time 0."""
        return bool(self.importations) or any(map(self.is_seeding, self.later_events))

    @cached_property
    def later_events(self) -> list[Event]:
        """Those that can fire after time 0."""
        return [
            event
            for event in self.network.events
            if event.period or event.condition or any(known_values(event.times, self.parameters))
        ]

    def is_seeding(self, event: Event) -> bool:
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

    @cached_property
    def counting(self) -> "Point":
        """With each counter as a compartment, after the others."""
        if not (counters := self.network.counters):
            return self
        return replace(
            self,
            network=self.network.counting,
            parameters={
                name: value for name, value in self.parameters.items() if name not in counters
            },
            initial=np.append(self.initial, np.zeros(len(counters))),
        )

    @property
    def coordinates(self) -> Coordinates:
        """What tells it from the other points."""
        return {**self.swept, **({} if self.policy is None else {POLICY: self.policy})}

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [point_label(self.coordinates), self.draw]))


class Dated(float):
    """A swept time that was written as a date, and is shown as one."""

    text: str


def point_label(parameters: Mapping[str, float | str]) -> str:
    return ", ".join(f"{name} = {coordinate_text(value)}" for name, value in parameters.items())


def coordinate_text(value: float | str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Dated):
        return value.text
    return f"{value:.0f}" if 1e6 <= value < 1e10 else f"{value:g}"
