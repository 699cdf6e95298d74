"""The jump process of a model, reduced to what the course of the infection depends on."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.failures import invalid_rate
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import names
from stochepi.expressions.values import Array, known_values, numpy_function
from stochepi.model.point import Point

States = NDArray[np.int64]  # one row per compartment, one column per state

MOST_COMPARTMENTS = 30
SMALLEST = 1e-280  # below this, doubles lose digits in the sums that lead to a result


class Process:
    """Compartments that cannot affect the infected are left out, with their own transitions."""

    def __init__(self, point: Point) -> None:
        self.point, network = point, point.network
        _check_applies(point)
        self.kept, self.transitions = _influential(point)
        self.names = [network.compartments[index] for index in self.kept]
        block = np.ix_(self.kept, self.transitions)
        self.changes: States = network.stoichiometry[block].astype(np.int64)
        self.infections = network.new_infections[self.transitions].astype(np.int64)
        self.infected = network.is_infected[self.kept]
        self.initial: States = point.initial[self.kept].astype(np.int64)
        self._needs = network.needs[block]
        self._values = point.parameter_values
        rates = [network.transitions[index].rate for index in self.transitions]
        self._rates = numpy_function(rates, self.names, list(point.parameters))

    def rates(self, states: States) -> Array:
        """One row per transition. They are unchecked, since a state may be out of reach."""
        rates = np.empty((len(self.transitions), states.shape[1]))
        with np.errstate(all="ignore"):
            for row, rate in enumerate(self._rates(states.astype(float), self._values)):
                rates[row] = rate
        for compartment, row in zip(*self._needs.nonzero(), strict=True):
            rates[row, states[compartment] < self._needs[compartment, row]] = 0
        return rates

    def drift(self, counts: Array) -> Array:
        """The mean field. A rate that is not finite between whole numbers counts as 0."""
        rates = np.array(self._rates(counts.clip(0), self._values), float)
        return np.array(self.changes @ np.where(np.isfinite(rates), rates, 0), float)

    def check(self, rates: Array, states: States) -> None:
        if rates.size and not (rates.min() >= 0 and rates.max() < np.inf):
            row, column = np.argwhere(~((rates >= 0) & (rates < np.inf)))[0]
            state = self.point.initial.copy()
            state[self.kept] = states[:, column]
            transition, where = int(self.transitions[row]), "a state that can be reached from there"
            raise invalid_rate(self.point, transition, rates[row, column], 0.0, state, where)

    def most(self, weights: NDArray[np.int64]) -> float:
        """The highest weighted sum of firings that the arrows allow; infinite if there is none."""
        from scipy.optimize import linprog

        if not (weights > 0).any():
            return 0.0
        best = linprog(-weights, A_ub=-self.changes, b_ub=self.initial)
        return float(math.floor(1e-6 - best.fun)) if best.status == 0 else math.inf

    @cached_property
    def most_jumps(self) -> float:
        """Finite if no state can be visited twice, as in a closed SIR."""
        return self.most(np.ones_like(self.infections))


def state_keys(states: States) -> NDArray[np.int64]:
    """One integer per state, equal only for equal states."""
    keys, span = np.zeros(states.shape[1], np.int64), 1
    for row in states:
        low = int(row.min())
        width = int(row.max()) - low + 1
        if span * width >= 2**63:  # close the gaps between the keys so far, and between the counts
            keys, row = (np.unique(part, return_inverse=True)[1] for part in (keys, row))
            span, low, width = int(keys.max()) + 1, 0, int(row.max()) + 1
        keys = keys * width + (row - low)
        span *= width
    return keys


def _check_applies(point: Point) -> None:
    network = point.network
    if not network.infected:
        raise NotApplicableError("the model lists no infected compartments")
    if network.ode_only:
        raise NotApplicableError(f"{network.ode_only[0]!r} is only a flow of the ODE")
    if network.events:
        raise NotApplicableError("the master equation here does not follow events")
    if not network.has_constant_rates:
        raise NotApplicableError("the master equation here does not follow time-dependent rates")
    if point.importations:
        raise NotApplicableError(
            f"{point.importations[0]!r} brings in new cases, so no extinction is final"
        )
    if (point.initial % 1).any():
        raise NotApplicableError("the initial values are not whole individuals; set system_size")


def _influential(point: Point) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The compartments and the transitions that matter to the infected."""
    network = point.network
    kept = network.is_infected.copy()
    can_fire = np.array([rate != 0 for rate in known_values(network.rates, point.constants)], bool)
    while kept.sum() <= MOST_COMPARTMENTS:
        acting = np.flatnonzero(can_fire & network.stoichiometry[kept].any(axis=0))
        used = names(*(network.transitions[index].rate for index in acting))
        wider = kept | network.marked(used) | network.needs[:, acting].any(axis=1)
        if (wider == kept).all():
            return np.flatnonzero(kept), acting
        kept = wider
    raise NotApplicableError(f"over {MOST_COMPARTMENTS} compartments affect the infection")
