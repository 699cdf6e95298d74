"""The reachable states in which somebody is infected, and the rates between them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from stochepi.expressions.values import Array
from stochepi.theory.exact.process import States, state_keys
from stochepi.theory.exact.region import Region

_EXTINCT, _LOST = -1, -2


class Chain:
    """State 0 is the initial one. A path ends in extinction, or is lost by leaving the region."""

    def __init__(self, region: Region) -> None:
        self.region, self.process = region, region.process
        process, states = region.process, region.states()
        states = states[:, states[process.infected].any(axis=0)]
        self._rates, self._targets = process.rates(states), self._destinations(states)
        self.size = states.shape[1]
        start = int((states == process.initial[:, None]).all(axis=0).argmax())
        reached = breadth_first_order(self.moves(), start, return_predecessors=False)

        places = np.full(self.size, _LOST)
        places[reached] = np.arange(len(reached))
        self.states: States = states[:, reached]
        self.size, self._rates = len(reached), self._rates[:, reached]
        targets = self._targets[:, reached]
        self._targets = np.where(targets >= 0, places[targets], targets)
        process.check(self._rates, self.states)
        self.extinction: Array = (self._rates * (self._targets == _EXTINCT)).sum(axis=0)
        self.loss: Array = (self._rates * (self._targets == _LOST)).sum(axis=0)

    @property
    def start(self) -> Array:
        return np.eye(1, self.size).ravel()

    def moves(self, transitions: NDArray[np.bool_] | None = None) -> sparse.csr_array:
        """The rate from each state (row) to each other (column), by these transitions or all."""
        chosen = (self._targets >= 0) & (self._rates > 0)
        if transitions is not None:
            chosen &= transitions[:, None]
        places = chosen.nonzero()[1], self._targets[chosen]
        return sparse.csr_array((self._rates[chosen], places), shape=(self.size, self.size))

    def loss_by_compartment(self) -> Array:
        """The rate of leaving past each upper bound (row), from each state."""
        losses = np.zeros(self.states.shape)
        leaving = self._rates * (self._targets == _LOST)
        for change, rates in zip(self.process.changes.T, leaving, strict=True):
            losses += (self.states + change[:, None] > self.region.high[:, None]) * rates
        return losses

    @cached_property
    def always_ends(self) -> bool:
        """Whether there is a way out from every state."""
        exits = sparse.csr_array((self.extinction + self.loss)[None, :])
        backwards = sparse.vstack([self.moves().T, exits], format="csr")
        backwards.resize(self.size + 1, self.size + 1)
        reached = breadth_first_order(backwards, self.size, return_predecessors=False)
        return bool(len(reached) > self.size)

    def _destinations(self, states: States) -> NDArray[np.intp]:
        count = states.shape[1]
        targets = np.empty((len(self.process.transitions), count), np.intp)
        for row, change in enumerate(self.process.changes.T):
            after = states + change[:, None]
            keys, wanted = np.split(state_keys(np.hstack([states, after])), 2)
            order = keys.argsort(kind="stable")
            found = order[np.searchsorted(keys[order], wanted).clip(max=count - 1)]
            targets[row] = np.where(keys[found] == wanted, found, _LOST)
            targets[row, ~after[self.process.infected].any(axis=0)] = _EXTINCT
        return targets
