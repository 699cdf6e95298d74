"""The population without the disease, as it stands at the start and once it has come to rest."""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from stochepi.engines.ode.events import OdeEvents
from stochepi.engines.ode.integrator import IntegrationError, Step, integrate
from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import TIME, calls, names
from stochepi.expressions.values import Array, evaluate
from stochepi.model.point import Point
from stochepi.model.transition import Transition
from stochepi.theory.invasion.life_history import LifeHistory
from stochepi.theory.invasion.next_generation import NextGeneration, next_generation

MOST_INFECTED = 4_000
LONGEST_WAIT = 1e13
_UNBOUNDED = 1e30
_MOST_STEPS_TO_REST = 20_000


class DiseaseFree:
    """The infection-free dynamics of one point. Importations are switched off.

    Where the rates depend on proportions alone, a population that grows or shrinks is held at its
    size. That changes no rate per head, and lets the proportions come to rest.
    """

    def __init__(self, point: Point) -> None:
        self.point, self.field = point, (field := MeanField(point.local))
        self.network = network = field.network
        if not network.infected:
            raise NotApplicableError("the model lists no infected compartments")
        if len(network.infected) > MOST_INFECTED:
            raise NotApplicableError(f"there are more than {MOST_INFECTED:,} infected compartments")
        for flow in (t for t in network.transitions if t.name in network.ode_only):
            if not set(network.infected).isdisjoint(flow.change):
                raise NotApplicableError(
                    f"{flow.name!r} is only a flow of the ODE, so it does not say who infects whom"
                )
        _refuse_rounded_cases(point)
        self._active = point.fires_without_infection & (network.infected_change == 0)
        self._flows_use_time = TIME in names(*(t.rate for t in self._select(self._active)))
        self.history = LifeHistory(point, self._active, self._spread_among)
        self._stoichiometry = field.stoichiometry[:, self._active]
        self._sizes = abs(self._stoichiometry)

    @cached_property
    def start(self) -> Array:
        """The initial state, with the infected put back among the susceptible."""
        return self.history.put_back(self.point.initial, self.network.infected)

    @cached_property
    def state(self) -> Array:
        """The disease-free state. Tallies that grow for ever, such as deaths, are NaN."""
        network, later = self.network, self.point.later_events
        changing = {TIME, *(name for event in later for name in event.changed)} - {*network.index}
        changing.update(variable for series in network.series for variable in series.variables)
        if not changing.isdisjoint(names(*network.rates)):
            raise NotApplicableError(
                "the rates change during the run (R_initial holds at its start)"
            )
        for event in later:
            seeds = not event.moves and not event.changed.isdisjoint(network.infected)
            is_idle = event.changed <= set(network.mutable)  # as no rate uses what it sets
            if not is_idle and (event.period or event.condition or not seeds):
                raise NotApplicableError(f"{event.label} intervenes (R_initial holds at the start)")
        field, state = self.at_time_zero
        state = self.history.put_back(state, self.history.after_infection)
        return self.with_field(field).rest_from(state)

    @cached_property
    def next_generation(self) -> NextGeneration:
        """At the disease-free state."""
        return next_generation(self.at_time_zero[0], self.state)

    @cached_property
    def at_time_zero(self) -> tuple[MeanField, Array]:
        """As `field` and `start`, once the events at time 0 have fired."""
        values, state = self.after_first_events
        return self.field.with_values(values), self.history.put_back(state, self.network.infected)

    @property
    def first_cases(self) -> Array:
        """In each infected compartment: on average, if events at time 0 leave it to chance."""
        return self.after_first_events[1][self.network.is_infected]

    @cached_property
    def after_first_events(self) -> tuple[Array, Array]:
        if not self.network.events:
            return self.field.values, self.point.initial
        events, state = OdeEvents(self.point), self.point.initial
        for event in self.point.agenda(0.0)[0.0].events:
            state = events.fire(event, state, 0.0)
        state = events.settle(state, 0.0)
        return events.values, state

    def with_field(self, field: MeanField) -> "DiseaseFree":
        """With the parameters as they stand at another time."""
        changed = copy.copy(self)
        changed.field = field
        return changed

    def drift(self, state: Array, time: float = 0.0) -> Array:
        return self._drift_and_turnover(state, time)[0]

    def jacobian(self, state: Array, time: float = 0.0) -> Any:
        """Without the pull that holds a population at its size; a solver needs no more."""
        by_flow = self.field.sparse_flow_jacobian(state, time)[self._active]
        return self._stoichiometry @ by_flow.multiply(~self.network.is_infected)

    @cached_property
    def is_held(self) -> bool:
        """Whether its size can change, while twice the population has just twice the flows."""
        if not (self.influential @ self._stoichiometry).any():
            return False
        shares = np.random.default_rng(0).uniform(0.1, 1, len(self.point.initial))
        states = (shares * size * self.point.initial.mean() for size in (1e-3, 1, 1e3))
        flows = self.field.flows
        return all(np.allclose(flows(2 * x), 2 * flows(x), rtol=1e-12, atol=0) for x in states)

    def growth(self, state: Array, time: float = 0.0) -> float:
        """Of the population, per head, were it not held."""
        drift = self._stoichiometry @ self.field.flows(state, time)[self._active]
        return float(drift[self.influential].sum() / (state[self.influential].sum() or 1))

    @cached_property
    def held_growth(self) -> float:
        """The `growth` in the disease-free state, if the population is held; otherwise 0."""
        growth = self.growth(np.nan_to_num(self.state)) if self.is_held else 0.0
        return growth if abs(growth) > 1e-13 else 0.0

    def steps(self, state: Array, start: float, end: float) -> Iterator[Step]:
        hits_zero = self.field.may_hit_zero
        return integrate(self.drift, self.jacobian, state, start, end, may_hit_zero=hits_zero)

    def is_at_rest(self, state: Array, time: float = 0.0) -> bool:
        return not self._unbalanced(state, time)[self.influential].any()

    def stays_at_rest(self, state: Array, time: float = 0.0) -> bool:
        return not self._flows_use_time and self.is_at_rest(state, time)

    def rest_from(self, state: Array, time: float = 0.0) -> Array:
        """Where the infection-free dynamics take `state` in the end."""
        if not self.is_at_rest(state, time):
            state = self._run_to_rest(state, time)
        return np.where(self._unbalanced(state, time) & ~self.influential, np.nan, state)

    def _unbalanced(self, state: Array, time: float) -> np.typing.NDArray[np.bool_]:
        drift, turnover = self._drift_and_turnover(state, time)
        return np.where(np.abs(drift) <= 1e-12 * turnover, False, True)

    def _drift_and_turnover(self, state: Array, time: float) -> tuple[Array, Array]:
        flows = self.field.flows(state, time)[self._active]
        drift, turnover = self._stoichiometry @ flows, self._sizes @ np.abs(flows)
        if self.is_held and (living := np.where(self.influential, state, 0)).any():
            pull = living * drift[self.influential].sum() / living.sum()
            return drift - pull, turnover + np.abs(pull)
        return drift, turnover

    def _spread_among(self, state: Array) -> float:
        return next_generation(self.field, state).reproduction_number

    def _run_to_rest(self, state: Array, time: float) -> Array:
        scale = max(state.max(), 1e-300)
        try:
            for count, step in enumerate(self.steps(state, time, time + LONGEST_WAIT)):
                # What has decayed this far is on its way to zero.
                vanishing = (step.state < 1e-15 * scale) & (self.drift(step.state, time) <= 0)
                state = np.where(vanishing, 0, step.state)
                if self.is_at_rest(state, time):
                    return state
                if count > _MOST_STEPS_TO_REST or state[self.influential].max() > _UNBOUNDED:
                    break
        except IntegrationError:
            pass
        raise NotApplicableError("without infection the population does not come to rest")

    @cached_property
    def influential(self) -> np.typing.NDArray[np.bool_]:
        """Which compartments some flow depends on. The others only keep a tally."""
        return self.field.structure(_used_compartments)

    def _select(self, mask: Iterable[bool]) -> list[Transition]:
        return [t for t, kept in zip(self.network.transitions, mask, strict=True) if kept]


def _refuse_rounded_cases(point: Point) -> None:
    """round(I) is flat just above 0, so its slope says nothing about one case."""
    network = point.network
    values = {
        **point.parameters,
        **dict(zip(network.compartments, point.initial, strict=True)),
        TIME: 0,
    }
    for step in calls(network.rates, ["floor"]):
        if used := set(network.infected).intersection(names(step)):
            none, one = (values | dict.fromkeys(used, count / len(used)) for count in (1e-40, 1))
            if evaluate(step, none) != evaluate(step, one):
                raise NotApplicableError(
                    "a rate rounds the infected, and so has no slope at few cases"
                )


def _used_compartments(field: MeanField) -> np.typing.NDArray[np.bool_]:
    return field.network.marked(names(*field.expressions))
