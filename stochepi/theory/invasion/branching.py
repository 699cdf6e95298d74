"""Extinction in the multitype branching process: the infected while they are still few.

Each infected individual fires each transition at its per-capita rate, independently of the
others. Those rates follow the time and the uninfected background, so the chance of extinction
comes from the backward equations, solved from a horizon to the start.
"""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.integrate import solve_ivp

from stochepi.engines.ode.integrator import SHORTEST_SPAN
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import TIME, ZERO, Expression, Name, fold, names, rebuilt
from stochepi.expressions.values import Array
from stochepi.theory.invasion.background import Arrival, Background, Stretch
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.offspring import Offspring, log_extinction

_CONVERGED = 1e-7
_MOST_DOUBLINGS = 6
_LIFETIMES_TO_FIRST_HORIZON = 30


class Branching:
    def __init__(self, free: DiseaseFree) -> None:
        self.free = free
        self.background = Background(free)
        self.offspring = Offspring(free.field)
        if self._rates_settle():
            self.background.come_to_rest()

    def extinction_probability(self) -> float:
        """The chance that the lines of all the initial and seeded cases end, sooner or later."""
        return self._ultimately[0]

    def extinction_by_first_case(self) -> dict[str, float]:
        """The same for the line of one case at the start, in each infected compartment."""
        network = self.free.network
        chances = dict(zip(network.infected_in_order, 1 - self._ultimately[1], strict=True))
        return {
            name: chances[parts[0]]
            for name, parts in network.reported.items()
            if parts[0] in chances
        }

    def extinct_by(self, horizon: float) -> float:
        """The chance that nobody is infected at this time."""
        return self._by(horizon)[0]

    @cached_property
    def _ultimately(self) -> tuple[float, Array]:
        if math.isinf(self.background.time):
            last = self.background.history[-1]
            assert isinstance(last, Stretch)
            at_rest = self.offspring.ultimate_survival(self._rates(last, last.start))
            return self._back_from(last.start, at_rest)
        # Rates that never settle: extinction by a horizon, which recedes until that stops rising.
        horizon = self.background.time + self._first_horizon()
        probability, survival = self._by(horizon)
        for _ in range(_MOST_DOUBLINGS):
            horizon *= 2
            earlier = np.append(1 - survival, probability)
            probability, survival = self._by(horizon)
            if (np.append(1 - survival, probability) - earlier).max() <= _CONVERGED:
                break
        else:
            if not self._declines_for_good(horizon):
                raise NotApplicableError(
                    f"it is {probability:.4f} by t = {horizon:g}, and still rising"
                )
        # Lines that have grown huge take very long to end, and so pass for survivors.
        return (1.0, 0 * survival) if self._declines_for_good(horizon) else (probability, survival)

    def _declines_for_good(self, horizon: float) -> bool:
        """Whether the infected shrink at each of many irregular times far past the horizon."""
        last = next(item for item in reversed(self.background.history) if isinstance(item, Stretch))
        field, state = last.field.with_values(last.field.values), last.state(last.end)
        rates = (self.offspring.rates(field, state, t) for t in horizon * np.geomspace(3, 1e4, 200))
        try:
            return all(self.offspring.ways.split(each).growth_rate < 0 for each in rates)
        except NotApplicableError:  # a formula need not make sense long after the run
            return False

    def _by(self, horizon: float) -> tuple[float, Array]:
        self.background.extend(horizon)
        return self._back_from(horizon, np.ones(self.offspring.types))

    def _back_from(self, horizon: float, survival: Array) -> tuple[float, Array]:
        """The chance that all lines end, and that of a line at time 0 to survive, by type."""
        log_probability = 0.0
        for item in reversed(self.background.history):
            if isinstance(item, Arrival) and item.time <= horizon:
                log_probability += float(item.cases @ log_extinction(survival))
                after, survival = survival, survival.copy()
                for source, target, share in item.moves:
                    survival[source] += share * (
                        (0 if target is None else after[target]) - after[source]
                    )
            elif isinstance(item, Stretch) and item.start < horizon:
                survival = self._across(item, min(item.end, horizon), survival)
        return math.exp(log_probability) if log_probability > -700 else 0.0, survival

    def _across(self, stretch: Stretch, end: float, survival: Array) -> Array:
        if end - stretch.start < SHORTEST_SPAN:
            return survival
        steady = self._rates(stretch, stretch.start) if stretch.is_steady else None

        def rates(time_left: float) -> Array:
            return self._rates(stretch, end - time_left) if steady is None else steady

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure is reported below, in our own words
            solution = solve_ivp(
                lambda time_left, values: self.offspring.balance(rates(time_left), values),
                (0.0, end - stretch.start),
                survival,
                method="LSODA",
                jac=lambda time_left, values: self.offspring.balance_jacobian(
                    rates(time_left), values
                ),
                rtol=1e-9,
                atol=np.maximum(
                    1e-20 * survival.max(), 1e-290
                ),  # survival can be tiny, and recover
            )
        if not solution.success:
            raise NotApplicableError("the backward equations could not be solved")
        return np.array(solution.y[:, -1], dtype=float).clip(0, 1)

    def _rates(self, stretch: Stretch, time: float) -> Array:
        return self.offspring.rates(stretch.field, stretch.state(time), time)

    def _first_horizon(self) -> float:
        pace = self.offspring.rates(self.free.field, self.free.start).sum() / self.offspring.types
        end = self.free.field.point.end
        return max(end or 0, _LIFETIMES_TO_FIRST_HORIZON / pace if pace else 1.0)

    def _rates_settle(self) -> bool:
        """Whether no rate uses t, other than in a linear series, which ends level."""
        network = self.free.network
        slopes = {series.variables[1] for series in network.series}

        def without_slope(node: Expression, arguments: Sequence[Expression]) -> Expression:
            is_ramp = any(isinstance(a, Name) and a.name in slopes for a in arguments)
            return ZERO if is_ramp else rebuilt(node, arguments)

        return TIME not in names(*fold(network.rates, without_slope))
