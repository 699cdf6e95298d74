"""The population without the disease, as it stands at the start and once it has come to rest."""

import copy
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from stochepi.engines.ode.events import OdeEvents
from stochepi.engines.ode.integrator import IntegrationError, Step, integrate
from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import TIME, names
from stochepi.expressions.values import Array
from stochepi.model.transition import Transition
from stochepi.theory.invasion.life_history import LifeHistory

MOST_INFECTED = 4_000
LONGEST_WAIT = 1e13
_UNBOUNDED = 1e30
_MOST_STEPS_TO_REST = 20_000


class DiseaseFree:
    """The infection-free dynamics of one point. Importations are switched off."""

    def __init__(self, field: MeanField) -> None:
        self.field = field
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
        self._active = field.point.fires_without_infection & (network.infected_change == 0)
        self._flows_use_time = TIME in names(*(t.rate for t in self._select(self._active)))
        self.history = LifeHistory(field, self._select(self._active))
        self._stoichiometry = field.stoichiometry[:, self._active]

    @property
    def importations(self) -> list[str]:
        """The transitions that can bring in infection while nobody is infected."""
        return self.field.point.importations

    @property
    def susceptible(self) -> Collection[str]:
        """The uninfected compartments that infections take from."""
        return self.history.susceptibility

    @cached_property
    def start(self) -> Array:
        """The initial state, with the infected put back among the susceptible."""
        return self.history.put_back(self.field.point.initial, self.network.infected)

    @cached_property
    def state(self) -> Array:
        """The disease-free state. Tallies that grow for ever, such as deaths, are NaN."""
        infected = self.network.infected
        if not self.network.has_constant_rates:
            raise NotApplicableError(
                "the rates change during the run (R_initial holds at its start)"
            )
        for event in self.network.events:
            seeds = not event.moves and not event.changed.isdisjoint(infected)
            is_idle = event.changed <= set(self.network.mutable)  # as no rate uses what it sets
            if not is_idle and (event.period or event.condition or not seeds):
                raise NotApplicableError(f"{event.label} intervenes (R_initial holds at the start)")
        initial, history = self.field.point.initial, self.history
        return self.rest_from(history.put_back(initial, [*infected, *history.after_infection]))

    @cached_property
    def at_time_zero(self) -> tuple[MeanField, Array]:
        """As `field` and `start`, once the events at time 0 have fired."""
        point, events = self.field.point, OdeEvents(self.field.point)
        state = point.initial
        for event in point.agenda(0.0)[0.0].events:
            state = events.fire(event, state, 0.0)
        state = self.history.put_back(events.settle(state, 0.0), self.network.infected)
        return self.field.with_values(events.values), state

    def with_field(self, field: MeanField) -> "DiseaseFree":
        """With the parameters as they stand at another time."""
        changed = copy.copy(self)
        changed.field = field
        return changed

    def drift(self, state: Array, time: float = 0.0) -> Array:
        drift: Array = self._stoichiometry @ self.field.flows(state, time)[self._active]
        return drift

    def jacobian(self, state: Array, time: float = 0.0) -> Any:
        by_flow = self.field.sparse_flow_jacobian(state, time)[self._active]
        return self._stoichiometry @ by_flow.multiply(~self.network.is_infected)

    def steps(self, state: Array, start: float, end: float) -> Iterator[Step]:
        hits_zero = self.field.may_hit_zero
        return integrate(self.drift, self.jacobian, state, start, end, may_hit_zero=hits_zero)

    def is_at_rest(self, state: Array, time: float = 0.0) -> bool:
        return not self._unbalanced(state, time)[self._influential].any()

    def stays_at_rest(self, state: Array, time: float = 0.0) -> bool:
        return not self._flows_use_time and self.is_at_rest(state, time)

    def rest_from(self, state: Array, time: float = 0.0) -> Array:
        """Where the infection-free dynamics take `state` in the end."""
        if not self.is_at_rest(state, time):
            state = self._run_to_rest(state, time)
        return np.where(self._unbalanced(state, time) & ~self._influential, np.nan, state)

    def _unbalanced(self, state: Array, time: float) -> np.typing.NDArray[np.bool_]:
        flows = self.field.flows(state, time)[self._active]
        turnover = abs(self._stoichiometry) @ np.abs(flows)
        return np.where(np.abs(self._stoichiometry @ flows) <= 1e-12 * turnover, False, True)

    def _run_to_rest(self, state: Array, time: float) -> Array:
        scale = max(state.max(), 1e-300)
        try:
            for count, step in enumerate(self.steps(state, time, time + LONGEST_WAIT)):
                # What has decayed this far is on its way to zero.
                vanishing = (step.state < 1e-15 * scale) & (self.drift(step.state, time) <= 0)
                state = np.where(vanishing, 0, step.state)
                if self.is_at_rest(state, time):
                    return state
                if count > _MOST_STEPS_TO_REST or state[self._influential].max() > _UNBOUNDED:
                    break
        except IntegrationError:
            pass
        raise NotApplicableError("without infection the population does not come to rest")

    @cached_property
    def _influential(self) -> np.typing.NDArray[np.bool_]:
        """Which compartments some flow depends on. The others only keep a tally."""
        return np.isin(self.network.compartments, names(*self.field.expressions))

    def _select(self, mask: Iterable[bool]) -> list[Transition]:
        return [t for t, kept in zip(self.network.transitions, mask, strict=True) if kept]
