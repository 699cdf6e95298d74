"""The equations of an equilibrium: for each compartment, log(inflow / outflow) = 0.

In the logarithms of the state these are nearly linear and have no scale, so one search serves
values of 1e-4 and of 1e9 alike. Conserved totals add equations of the same form.
"""

import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import Expression, names
from stochepi.expressions.values import Array
from stochepi.theory.equilibria.conservation import conserved_totals, have_just_these_totals
from stochepi.theory.equilibria.rate_forms import dilutions, signed_parts, switched_flows

Mask = NDArray[np.bool_]

MOST_COMPARTMENTS = 500


class Balance:
    """The equations at one point, for the counts or for the `proportions`.

    States here hold only the `core`: the compartments that some rate depends on. The others are
    tallies, such as deaths, which need not come to rest. A batch has one column per state.
    """

    def __init__(self, field: MeanField, *, proportions: bool = False) -> None:
        network, point = field.network, field.point
        self.field, self.proportions = field, proportions
        self.values = field.values  # or a column for each state of a batch
        used = names(*field.expressions)
        if not network.has_constant_rates:
            raise NotApplicableError("the rates change during the run")
        if network.events:
            raise NotApplicableError("events change the state during the run")
        self.core: Mask = network.marked(used) | network.is_infected
        self.names = tuple(name for name in network.compartments if self.core[network.index[name]])
        if not self.names:
            raise NotApplicableError("no rate depends on the state")
        if len(self.names) > MOST_COMPARTMENTS:
            raise NotApplicableError(
                f"the search takes up to {MOST_COMPARTMENTS} compartments, not {len(self.names)}"
            )
        self.infected: Mask = network.is_infected[self.core]
        self.initial: Array = point.initial[self.core]
        self.scale = float(self.initial.sum()) or point.system_size
        self.stoichiometry: Array = network.stoichiometry[self.core]
        self._needs = network.needs[self.core]
        self._use(tuple(field.expressions))
        self._split_signed_flows()
        self._find_totals()

    def with_values(self, values: Array) -> "Balance":
        changed = copy.copy(self)
        changed.values = values
        return changed

    def suits(self, values: Array) -> Mask:
        """For which columns of parameters these equations, and no further ones, hold too.

        The caller sees to it that the same parts of the rates are zero.
        """

        def sampled(states: Array, settings: Array | None = None) -> Array:
            every = self.with_values(np.repeat(values, states.shape[1], axis=1))
            settings = None if settings is None else np.tile(settings, values.shape[1])
            flows = every.flows(np.tile(states, values.shape[1]), settings)
            return flows.reshape(len(flows), values.shape[1], -1).transpose(1, 0, 2)

        is_signed = (sampled(*self._far_and_wide()) < 0).any(axis=2)
        suits = (is_signed == (self.flows(*self._far_and_wide()) < 0).any(axis=1)).all(axis=1)
        flows = sampled(self._samples_for_totals())
        suits &= np.isfinite(flows).all(axis=(1, 2))
        suits[suits] = have_just_these_totals(*self._conservation, flows[suits])
        if self.may_have_proportions:
            once, twice = (sampled(self._samples(-6, 6) * factor) for factor in (1, 2))
            scales = np.isclose(twice, 2 * once, rtol=1e-12, atol=0).all(axis=(1, 2))
            suits &= scales == self.is_homogeneous
        return np.asarray(suits)

    @property
    def may_have_proportions(self) -> bool:
        """Whether it is an epidemic in a population that can grow or shrink."""
        is_epidemic = self.infected.any() and not self.infected.all()
        return bool(is_epidemic and self.initial.any() and not len(self.totals))

    def flows(self, states: Array, settings: Array | None = None) -> Array:
        settings = self.code.free(states.shape[1]) if settings is None else settings
        flows = self.code.flows(states, self.values, settings)
        if not np.isfinite(flows).all():  # as in beta / N * S * I with nobody left
            flows[~np.isfinite(flows) & (self._needs.T @ (states == 0) > 0)] = 0
        return flows

    def sides(self, states: Array, flows: Array) -> tuple[Array, Array]:
        """What must be equal: inflows and outflows, then the two sides of each conserved total."""
        terms = np.vstack([flows, states, np.ones(states.shape[1])])
        up, down = np.maximum(terms, 0), np.maximum(-terms, 0)
        with np.errstate(all="ignore"):
            return self._gains @ up + self._losses @ down, self._losses @ up + self._gains @ down

    def linearised(self, states: Array, settings: Array) -> tuple[Array, Array]:
        """The residuals, and their derivatives by the logarithms of the state, case by case."""
        flows = self.flows(states, settings)
        left, right = (side.T for side in self.sides(states, flows))
        size, idle = len(states), (left == 0) & (right == 0)
        with np.errstate(all="ignore"):
            slopes = self.code.slopes(states, self.values, settings) * states.T[:, None]
            slopes = np.where((states.T > 0)[:, None] & (flows.T != 0)[:, :, None], slopes, 0)
            slopes = np.concatenate([slopes, np.eye(size) * states.T[:, None]], axis=1)
            rising = np.vstack([flows, states]).T[:, :, None] > 0
            up, down = np.where(rising, slopes, 0), np.where(rising, 0, -slopes)
            gains, losses = self._gains[:, :-1], self._losses[:, :-1]
            left, right = np.where(idle, 1, left), np.where(idle, 1, right)
            jacobians = (gains @ up + losses @ down) / left[:, :, None]
            jacobians -= (losses @ up + gains @ down) / right[:, :, None]
            return np.log(left / right), jacobians

    def is_at_rest(self, state: Array) -> bool:
        return bool(self.are_at_rest(state[:, None])[0])

    @np.errstate(all="ignore")
    def are_at_rest(self, states: Array) -> Mask:
        """Whether the model as written, with no switch held, stands still at valid rates."""
        flows, count = self.flows(states), len(self.field.expressions)
        turnover = np.abs(self.stoichiometry) @ np.abs(flows)
        losses = np.zeros((count, states.shape[1]))
        losses[self._signed] = flows[count : count + len(self._signed)]
        valid = flows[:count] - losses >= -1e-9 * np.abs(losses)
        is_still = (np.abs(self.stoichiometry @ flows) <= 1e-11 * turnover) & (turnover < np.inf)
        return np.asarray(valid.all(axis=0) & is_still.all(axis=0))

    def with_tallies(self, state: Array) -> Array:
        """All compartments. A tally is NaN unless a conserved total gives its value."""
        full = np.full(len(self.core), np.nan)
        full[self.core] = state
        start, tallies = self.field.point.initial, np.flatnonzero(~self.core)
        for weights in self._tally_totals:
            (counted,) = np.nonzero(weights[: len(tallies)])
            if len(counted) == 1:
                tally, of_core = tallies[counted[0]], weights[len(tallies) :]
                value = start[tally] + of_core @ (self.initial - state)
                full[tally] = 0 if abs(value) < 1e-11 * self.scale else value
        return full

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether a population twice the size has twice the flows."""
        states = self._samples(-6, 6)
        return bool(np.allclose(self.flows(2 * states), 2 * self.flows(states), rtol=1e-12, atol=0))

    def _use(self, expressions: tuple[Expression, ...]) -> None:
        self.code = switched_flows(expressions, self.names, tuple(self.field.point.parameters))

    def _samples(self, lowest: float, highest: float) -> Array:
        """States of every overall size between these powers of ten times the initial one."""
        size = len(self.names)
        spread = np.random.default_rng(0).uniform(-2, 0, (size, 40 + 3 * size))
        samples: Array = self.scale * 10 ** (spread + np.linspace(lowest, highest, 40 + 3 * size))
        return samples

    def _samples_for_totals(self) -> Array:
        return self._samples(-3 - max(np.log10(self.scale), 0), 3)

    def _far_and_wide(self) -> tuple[Array, Array]:
        """States, and settings of the switches, among which a flow shows if it can be negative."""
        states = self._samples(-12, 15)
        return states, np.random.default_rng(0).random(
            (self.code.switches, states.shape[1])
        ).round()

    def _split_signed_flows(self) -> None:
        """A rate such as r S (1 - S / k) comes to rest by itself, so it counts as two flows."""
        self._signed = np.flatnonzero((self.flows(*self._far_and_wide()) < 0).any(axis=1))
        gains, losses = list(self.field.expressions), []
        for index in self._signed:
            gains[index], loss = signed_parts(gains[index], self.names)
            losses.append(loss)
        expressions = (*gains, *losses)
        self.stoichiometry = np.hstack([self.stoichiometry, -self.stoichiometry[:, self._signed]])
        self._needs = np.hstack([self._needs, self._needs[:, self._signed]])
        if self.proportions:
            each = np.eye(len(self.names))
            expressions += dilutions(expressions, tuple(self.stoichiometry.sum(axis=0)), self.names)
            self.stoichiometry = np.hstack([self.stoichiometry, -each, each])
            self._needs = np.hstack([self._needs, each, each])
        self._use(expressions)

    def _find_totals(self) -> None:
        flows = self.flows(self._samples_for_totals())
        tallies = self.field.network.stoichiometry[~self.core]
        tallies = np.hstack([tallies, -tallies[:, self._signed]])
        if self.proportions:
            tallies = np.zeros((0, len(flows)))
        valid = np.isfinite(flows).all(axis=0)
        if not valid.any():
            raise NotApplicableError("the rates are not finite")
        changes = np.vstack([tallies, self.stoichiometry])
        totals = conserved_totals(changes, flows[:, valid])
        self._conservation = changes, totals
        of_tallies = totals[:, : len(tallies)].any(axis=1)
        self._tally_totals = totals[of_tallies]
        self.totals: Array = totals[~of_tallies, len(tallies) :]
        levels = self.totals @ self.initial
        levels[np.abs(levels) < 1e-12 * (np.abs(self.totals) @ self.initial)] = 0
        size, count = self.stoichiometry.shape
        equations = np.block(
            [
                [self.stoichiometry, np.zeros((size, size + 1))],
                [np.zeros((len(levels), count)), self.totals, -levels[:, None]],
            ]
        )
        self._gains, self._losses = np.maximum(equations, 0), np.maximum(-equations, 0)
