"""The peaks of an ODE solution, found between its output times."""

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from stochepi.engines.ode.integrator import Step
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solution import PLATEAU
from stochepi.expressions.values import Array
from stochepi.model.network import Network

_MOST_REFINED = 8  # in one step; past that the groups' peaks are those at the ends of steps


def peaked_sums(network: Network) -> list[list[int]]:
    """The compartments of each reported count and, last, of the infected total."""
    sums = *network.reported.values(), network.listed
    return [[network.index[name] for name in names] for names in sums]


class Peaks:
    """The highest value so far of each of the `peaked_sums`."""

    def __init__(self, network: Network, initial: Array) -> None:
        self._size = len(initial)
        members = peaked_sums(network)
        starts, columns = np.cumsum([0, *map(len, members)]), np.concatenate(members).astype(int)
        sums = csr_array((np.ones(len(columns)), columns, starts), (len(members), self._size))
        self._sums, self._changes = sums, sums @ network.sparse_stoichiometry
        if not network.is_large:
            self._sums, self._changes = sums.toarray(), self._changes.toarray()
        self.heights: Array = self._sums @ initial
        self.times = np.zeros_like(self.heights)
        self.restart()

    def restart(self) -> None:
        self._rising = np.ones_like(self.heights, dtype=bool)

    def consider(self, state: Array, time: float) -> None:
        heights = self._sums @ state[: self._size]
        higher = heights > self.heights
        self.heights[higher], self.times[higher] = heights[higher], time

    def finish(self, state: Array, time: float) -> None:
        is_level = self._sums @ state[: self._size] >= PLATEAU * self.heights
        self.times[is_level & (self.times > 0)] = time

    def follow(self, step: Step, field: MeanField, flows: Array) -> None:
        """`flows` are those at the end of the step."""
        was_rising, self._rising = self._rising, self._changes @ flows > 0
        if (turned := was_rising & ~self._rising).any():
            turned &= self._sums @ step.state[: self._size] > 0.9 * self.heights
            for index in np.flatnonzero(turned)[-_MOST_REFINED:]:
                self._refine(step, field, int(index))
        self.consider(step.state, step.end)

    def _refine(self, step: Step, field: MeanField, index: int) -> None:
        def slope(time: float) -> float:
            return float((self._changes @ field.flows(step.at(time)[: self._size], time))[index])

        if slope(step.start) > 0 > slope(step.end):
            summit = brentq(slope, step.start, step.end, disp=False)
            self.consider(step.at(summit), summit)
