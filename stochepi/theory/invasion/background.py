"""The uninfected population that the first cases live in, as time and events change it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from stochepi.engines.ode.events import OdeEvents
from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.tree import TIME, ZERO
from stochepi.expressions.values import Array, known_values
from stochepi.model.agenda import Appointment, agenda
from stochepi.model.event import Event
from stochepi.theory.invasion.disease_free import LONGEST_WAIT, DiseaseFree


@dataclass(frozen=True)
class Stretch:
    """A span of time without a jump. The last may have no end, with the background at rest."""

    start: float
    end: float
    field: MeanField
    state: Callable[[float], Array]
    is_steady: bool


@dataclass(frozen=True)
class Arrival:
    """What the start, or an event, does to the infected."""

    time: float
    cases: Array  # new ones, of each type
    moves: list[tuple[int, int | None, float]]  # type, its new type if still infected, probability


class Background:
    """`history` lists stretches and arrivals in order, and grows on demand."""

    def __init__(self, free: DiseaseFree) -> None:
        self.free, self.point = free, free.field.point
        network = free.network
        if free.importations:
            raise NotApplicableError(
                f"{free.importations[0]!r} brings in new cases, so no extinction is final"
            )
        if network.triggered_events:
            raise NotApplicableError(f"{network.triggered_events[0].label} fires on a condition")
        if self.point.end is None and any(event.period for event in network.events):
            raise NotApplicableError("a repeating event needs a t_end")
        self._type = {name: k for k, name in enumerate(network.infected_in_order)}
        self._events, self._state, self.time = OdeEvents(self.point), free.start, 0.0
        self.history: list[Stretch | Arrival] = [self._arrival(self.point.initial, [])]
        # Series go on for ever, as expressions of t do, but no event fires after the run's end.
        pending = agenda(network, self.point.parameters, math.inf, self.point.end or math.inf)
        for time, appointment in list(pending.items())[:-1]:
            self.extend(time)
            self._keep(appointment)

    def extend(self, end: float) -> None:
        if end <= self.time:
            return
        field = self.free.field.with_values(self._events.values)
        for start, stop in itertools.pairwise(field.cells(self.time, end)):
            self._follow(
                self.free.with_field(field.with_values(field.values, before=stop)), start, stop
            )
        self.time = end

    def come_to_rest(self) -> None:
        """For rates that no longer change: add the way to rest, and a stretch without end."""
        free = self.free.with_field(self.free.field.with_values(self._events.values))
        rest = free.rest_from(self._state, self.time)
        self._follow(free, self.time, self.time + LONGEST_WAIT, rest)
        self.history.append(Stretch(self.time, math.inf, free.field, lambda _: rest, True))
        self.time = math.inf

    def _follow(
        self, free: DiseaseFree, start: float, end: float, rest: Array | None = None
    ) -> None:
        state = self._state
        if free.stays_at_rest(state, start):
            if rest is None:
                steady = not free.network.uses_time
                self.history.append(Stretch(start, end, free.field, lambda _: state, steady))
            return
        times, states = [start], [state]
        try:
            for step in free.steps(state, start, end):
                if step.end > times[-1]:
                    times.append(step.end)
                    states.append(step.state)
                if (
                    rest is not None
                    and not (abs(step.state - rest) > 1e-9 * np.fmax(rest, state) + 1e-12).any()
                ):
                    break
        except SimulationError:
            raise NotApplicableError("the infection-free dynamics cannot be solved") from None
        path = CubicHermiteSpline(times, states, list(map(free.drift, states, times)))
        self.history.append(
            Stretch(start, times[-1], free.field, lambda t: np.maximum(path(t), 0), False)
        )
        self._state, self.time = states[-1], times[-1]

    def _keep(self, appointment: Appointment) -> None:
        for name, value in appointment.values.items():
            self._events.assign(name, value)
        for event in appointment.events:
            moves = self._moves_of_the_infected(event)
            try:
                after = self._events.fire(event, self._state, self.time)
            except SimulationError:
                raise NotApplicableError(f"{event.label} cannot happen without infection") from None
            self.history.append(self._arrival(after, moves))
            self._state = np.where(self.free.network.is_infected, 0, after)

    def _moves_of_the_infected(self, event: Event) -> list[tuple[int, int | None, float]]:
        """Refuses an event that does more to the infected than add some, or move each by chance."""
        now = dict(zip(self.point.parameters, self._events.values, strict=True))
        now |= {
            **dict(zip(self.free.network.compartments, self._state, strict=True)),
            TIME: self.time,
        }
        anyone_infected = any(
            isinstance(item, Arrival) and item.cases.any() for item in self.history
        )
        set_infected = {n: value for n, value in event.assignments.items() if n in self._type}
        for name, gradient in zip(
            set_infected, gradients(set_infected.values(), self._type), strict=True
        ):
            slopes = known_values([gradient.get(other, ZERO) for other in self._type], now)
            if anyone_infected and not np.allclose(
                np.array(slopes, float), np.equal(list(self._type), name)
            ):
                raise NotApplicableError(f"{event.label} sets {name}, where it could add or move")
        moves = []
        for move in event.moves:
            if move.source in self._type:
                probability = known_values([move.probability], now)[0] or 0.0
                moves.append(
                    (self._type[move.source], self._type.get(move.target or ""), probability)
                )
            elif move.target in self._type:
                raise NotApplicableError(f"{event.label} infects a random number of individuals")
        return moves

    def _arrival(self, state: Array, moves: list[tuple[int, int | None, float]]) -> Arrival:
        cases = state[self.free.network.is_infected]
        if (abs(cases - cases.round()) > 1e-9).any():
            raise NotApplicableError("the first cases are not whole individuals; set system_size")
        return Arrival(self.time, cases.round(), moves)
