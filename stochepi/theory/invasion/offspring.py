"""The backward equation of the branching process, and its resting point.

The unknown is each type's chance that its line survives. That keeps its digits near R0 = 1,
where the chance of extinction is within rounding of 1.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.theory.invasion.next_generation import Linearisation

Marked = NDArray[np.complexfloating[Any, Any]]  # a column for each z


class Offspring:
    """Who is left after each way in which an infected individual fires a transition."""

    def __init__(self, field: MeanField) -> None:
        self.ways = ways = field.structure(Linearisation)
        self.types = ways.change.shape[0]
        type_of = {name: k for k, name in enumerate(field.network.infected_in_order)}
        changed = [
            {type_of[name]: amount for name, amount in transition.change.items() if name in type_of}
            for transition in field.network.transitions
        ]
        width = 1 + max(map(len, changed), default=0)
        # One row for each way: the types that are there afterwards, and how many of each.
        self._types = np.tile(ways.parent[:, None], width)
        self._counts = np.zeros(self._types.shape)
        for way, (transition, parent) in enumerate(zip(ways.transition, ways.parent, strict=True)):
            after = {parent: 0} | changed[transition]
            after[parent] += 1
            self._types[way, : len(after)] = list(after)
            self._counts[way, : len(after)] = list(after.values())
        self._takes_another = (self._counts < 0).any(axis=1)
        self._counts = np.maximum(self._counts, 0)
        each = np.arange(len(ways.parent))
        places = np.repeat(each, width), self._types.ravel()
        self._after: Any = csr_array((self._counts.ravel(), places), (len(each), self.types))
        self._by_parent: Any = csr_array(
            (np.ones(len(each)), (ways.parent, each)), (self.types, len(each))
        )
        if not field.network.is_large:
            self._after, self._by_parent = self._after.toarray(), self._by_parent.toarray()
        self.infections = field.network.new_infections[ways.transition]

    @property
    def left(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """By way: the types that are there afterwards, and how many of each."""
        return self._types.astype(np.int64), self._counts.astype(np.int64)

    def rates(self, field: MeanField, state: Array, time: float = 0.0) -> Array:
        rates = self.ways.rates(field, state, time)
        for way in np.flatnonzero(self._takes_another & (rates > 0)):
            name = field.network.transitions[self.ways.transition[way]].name
            raise NotApplicableError(f"in {name!r} the infected do not act independently")
        return rates

    def are_independent(self, rates: Array) -> NDArray[np.bool_]:
        """For each column of rates, whether `rates` would accept it."""
        return np.asarray(~(rates[self._takes_another] > 0).any(axis=0))

    def balance(self, rates: Array, survival: Array) -> Array:
        """How fast each chance of survival grows as its horizon recedes. Cases may be in rows."""
        all_die = (self._counts * log_extinction(survival)[..., self._types]).sum(axis=-1)
        gain = -np.expm1(all_die) - survival[..., self.ways.parent]
        return _summed(rates * gain, self.ways.parent, self.types)

    def marked_balance(self, rates: Array, ending: Marked, marks: Marked) -> Marked:
        """The same for E[z^infections; the line ends]. `marks` is z^infections for each way."""
        with np.errstate(all="ignore"):
            logs = np.log(np.where(ending == 0, 1e-300, ending))
            gain = marks * np.exp(self._after @ logs) - ending[self.ways.parent]
        return np.asarray(self._by_parent @ (rates[:, None] * gain))

    def ultimate_survival(self, rates: Array) -> Array:
        return np.asarray(self.ultimate_survivals(rates[None])[0])

    def ultimate_survivals(self, rates: Array) -> Array:
        """For each row, the largest root of `balance`, which Newton's method nears from above."""
        survival, mortal = np.ones((len(rates), self.types)), self._can_die_out(rates)
        going = np.flatnonzero(mortal.any(axis=1))
        for _ in range(200):
            if not len(going):
                break
            now, own, moves = survival[going], rates[going], mortal[going]
            jacobians = np.where(moves[:, :, None], self.jacobians(own, now), np.eye(self.types))
            steps = _solved(jacobians, np.where(moves, self.balance(own, now), 0))
            survival[going] = np.clip(now - steps * moves, 0, now)
            going = going[steps.max(axis=1) >= 1e-15]
        return np.where(survival < 1e-13, 0, survival)

    def jacobians(self, rates: Array, survival: Array) -> Array:
        logs, parent = log_extinction(survival)[:, self._types], self.ways.parent
        others_die = np.exp(np.minimum((self._counts * logs).sum(axis=2, keepdims=True) - logs, 0))
        slopes = (rates[:, :, None] * self._counts * others_die).reshape(len(rates), -1)
        places = np.append(parent * (self.types + 1), parent[:, None] * self.types + self._types)
        flat = _summed(np.hstack([-rates, slopes]), places, self.types**2)
        return flat.reshape(-1, self.types, self.types)

    def _can_die_out(self, rates: Array) -> NDArray[np.bool_]:
        mortal = np.zeros((len(rates), self.types), dtype=bool)
        while True:
            leaves_only_mortals = (mortal[:, self._types] | (self._counts == 0)).all(axis=2)
            found = _summed(rates * leaves_only_mortals, self.ways.parent, self.types) > 0
            if (found == mortal).all():
                return mortal
            mortal = found


def log_extinction(survival: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log1p(-np.minimum(survival, 1)), -700)


def _summed(values: Array, places: NDArray[np.intp], size: int) -> Array:
    """Along the last axis, the values added up at their places."""
    rows = math.prod(values.shape[:-1])
    flat = (np.arange(rows)[:, None] * size + places).ravel()
    sums = np.bincount(flat, values.ravel(), rows * size).astype(float)
    return sums.reshape(*values.shape[:-1], size)


def _solved(matrices: Array, sides: Array) -> Array:
    """With 0 where the matrix is singular, as only at the double root of a critical process."""
    try:
        return np.linalg.solve(matrices, sides[:, :, None])[:, :, 0].astype(float)
    except np.linalg.LinAlgError:
        if len(sides) == 1:
            return np.zeros_like(sides)
        halves = slice(len(sides) // 2), slice(len(sides) // 2, None)
        return np.vstack([_solved(matrices[half], sides[half]) for half in halves])
