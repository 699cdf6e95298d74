"""The uninfected population that the first cases live in, as time and events change it."""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, replace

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
from stochepi.model.point import Point
from stochepi.theory.invasion.disease_free import DiseaseFree

_MOST_CELLS_PAST_THE_END = 1_000


@dataclass(frozen=True)
class Stretch:
    """A span of time without a jump."""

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
    draws: list[tuple[float, Array]]  # so many individuals, each a case of each type by chance


class Background:
    """`history` lists stretches and arrivals in order, and grows on demand.

    An event that waits for a condition is left out, unless that holds at the start.
    """

    def __init__(self, free: DiseaseFree) -> None:
        self.free, self.point = free, free.point
        network = free.network
        refuse_importations(self.point)
        if self.point.end is None and any(event.period for event in network.events):
            raise NotApplicableError("a repeating event needs a t_end")
        self._type = {name: k for k, name in enumerate(network.infected_in_order)}
        self._events, self.state, self.time = OdeEvents(self.point), free.start, 0.0
        self.history: list[Stretch | Arrival] = [self._arrival(self.point.initial)]
        # Series go on for ever, as expressions of t do, but no event fires after the run's end.
        pending = agenda(network, self.point.parameters, math.inf, self.point.end or math.inf)
        self._pending = deque(list(pending.items())[:-1])
        self._keep(self._pending.popleft()[1])
        self._settle()
        self.start = self.field, self.state
        self.last_arrival = max(
            (t for t, due in self._pending if any(e.changed & {*self._type} for e in due.events)),
            default=0.0,
        )
        self.is_steady = not (self._pending or network.uses_time) and free.with_field(
            self.field
        ).stays_at_rest(self.state)

    @property
    def field(self) -> MeanField:
        """With the parameters as they stand at `time`."""
        return self.free.field.with_values(self._events.values)

    def cases(self) -> float:
        """How many there are at the start, and are seeded later, on average."""
        self.extend(self.last_arrival)
        arrivals = [item for item in self.history if isinstance(item, Arrival)]
        return float(sum((a.cases + sum(n * p for n, p in a.draws)).sum() for a in arrivals))

    def extend(self, end: float) -> None:
        while self._pending and self._pending[0][0] <= end:
            time, appointment = self._pending.popleft()
            self._flow(time)
            self._keep(appointment)
        self._flow(end)

    def _flow(self, end: float) -> None:
        if end <= self.time:
            return
        field = self.field
        cells = field.cells(self.time, end)
        if sum(edge > (self.point.end or 0) for edge in cells) > _MOST_CELLS_PAST_THE_END:
            raise NotApplicableError("the rates change course too often before it is decided")
        for start, stop in itertools.pairwise(cells):
            self._follow(
                self.free.with_field(field.with_values(field.values, before=stop)), start, stop
            )
        self.time = end

    def _follow(self, free: DiseaseFree, start: float, end: float) -> None:
        state = self.state
        if free.stays_at_rest(state, start):
            steady = not free.network.uses_time
            self.history.append(Stretch(start, end, free.field, lambda _: state, steady))
            return
        times, states = [start], [state]
        try:
            for step in free.steps(state, start, end):
                if step.end > times[-1]:
                    times.append(step.end)
                    states.append(step.state)
        except SimulationError:
            raise NotApplicableError("the infection-free dynamics cannot be solved") from None
        path = CubicHermiteSpline(times, states, list(map(free.drift, states, times)))
        self.history.append(
            Stretch(start, end, free.field, lambda t: np.maximum(path(t), 0), False)
        )
        self.state = states[-1]

    def _keep(self, appointment: Appointment) -> None:
        for name, value in appointment.values.items():
            self._events.assign(name, value)
        for event in appointment.events:
            if (
                (known := self._known_state()) is not None
                and self._type.keys() & event.assignments
                and not any(move.source in self._type for move in event.moves)
            ):
                self.history.clear()  # so that it can set the infected to anything
                self.state = known
            self._fire(event)

    def _known_state(self) -> Array | None:
        """With the infected in it, while they are not yet left to chance."""
        arrivals = [item for item in self.history if isinstance(item, Arrival)]
        if self.time or any(item.moves or item.draws for item in arrivals):
            return None
        state = self.state.copy()
        state[self.free.network.is_infected] = sum(item.cases for item in arrivals)
        return state

    def _settle(self) -> None:
        infected, state = self.free.network.is_infected, self.state.copy()
        state[infected] = self.free.first_cases
        after = self._events.settle(state, 0.0)
        if (after != state)[infected].any():
            raise NotApplicableError("an event on a condition changes the infected at the start")
        self.state = np.where(infected, 0, after)

    def _fire(self, event: Event) -> None:
        """Refuses one that does more to the infected than add some, or move each by chance."""
        network = self.free.network
        now = dict(zip(self.point.parameters, self._events.values, strict=True))
        now |= {**dict(zip(network.compartments, self.state, strict=True)), TIME: self.time}
        has_lines = any(
            isinstance(item, Arrival) and (item.cases.any() or item.draws) for item in self.history
        )
        assigned = {n: value for n, value in event.assignments.items() if n in self._type}
        for name, gradient in zip(assigned, gradients(assigned.values(), self._type), strict=True):
            slopes = known_values([gradient.get(other, ZERO) for other in self._type], now)
            only_adds = np.allclose(np.array(slopes, float), np.equal(list(self._type), name))
            if has_lines and not only_adds:
                raise NotApplicableError(f"{event.label} sets {name}, where it could add or move")
        try:
            after = self._events.fire(event, self.state, self.time)
        except SimulationError:
            raise NotApplicableError(f"{event.label} cannot happen without infection") from None
        moves, shares = [], defaultdict[str, Array](lambda: np.zeros(len(self._type)))
        for move in event.moves:
            share = known_values([move.probability], now)[0] or 0.0
            if move.source in self._type:
                moves.append((self._type[move.source], self._type.get(move.target or ""), share))
            elif move.target in self._type:
                shares[move.source][self._type[move.target]] += share
        draws = [(now[source], each) for source, each in shares.items()]
        drawn = np.zeros(len(after))
        drawn[network.is_infected] = sum(count * each for count, each in draws)
        self.history.append(replace(self._arrival(after, drawn), moves=moves, draws=draws))
        self.state = np.where(network.is_infected, 0, after)

    def _arrival(self, state: Array, drawn: Array | float = 0.0) -> Arrival:
        infected = self.free.network.is_infected
        cases = (state - drawn)[infected]
        if (abs(cases - cases.round()) > 1e-9 * state[infected]).any():
            raise NotApplicableError("the first cases are not whole individuals; set system_size")
        return Arrival(self.time, cases.round(), [], [])


def refuse_importations(point: Point) -> None:
    if imports := point.importations:
        raise NotApplicableError(f"{imports[0]!r} brings in new cases, so no extinction is final")
