"""Which states to keep, and how many they are, known before any is listed."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from stochepi.expressions.values import Array
from stochepi.theory.exact.process import Process, States

_MARGIN_IN_SD = 6
_MOST_STORED_STATES = 1_000_000
_MOST_STORED_RATES = 16_000_000


def room_above(level: Array) -> Array:
    return np.array(np.ceil(level + _MARGIN_IN_SD * np.sqrt(level) + 10))


@dataclass(frozen=True)
class Region:
    """Bounds on each compartment, which hold every reachable state unless some are `truncated`."""

    process: Process
    low: Array
    high: Array
    truncated: NDArray[np.bool_]

    @classmethod
    def around(cls, process: Process, levels: Iterable[Array] = ()) -> Self:
        """Where the arrows set no bound, there is room above the start and these full states."""
        low = process.initial - np.array([process.most(-row) for row in process.changes])
        high = process.initial + np.array([process.most(row) for row in process.changes])
        level = np.nanmax([process.initial, *(state[process.kept] for state in levels)], axis=0)
        room, truncated = room_above(level), np.isinf(high)
        return cls(process, np.maximum(low, 0), np.where(truncated, room, high), truncated)

    def raised_to(self, high: Array) -> Self:
        """Only the truncated bounds move, and none down."""
        return replace(self, high=np.maximum(self.high, np.ceil(high) * self.truncated))

    @property
    def size(self) -> int:
        """An upper bound on the number of states."""
        size = 1
        for members, spare, is_conserved in self._populations():
            free = members[:-1] if is_conserved else members
            box = math.prod(int(width) + 1 for width in (self.high - self.low)[free])
            if spare is not None:
                box = min(box, math.comb(spare + len(free), len(free)))
            size *= box
        return size

    @property
    def most_stored(self) -> int:
        """The most states that a chain may have."""
        return min(_MOST_STORED_STATES, _MOST_STORED_RATES // max(len(self.process.transitions), 1))

    @property
    def can_be_stored(self) -> bool:
        return self.size <= self.most_stored

    def states(self) -> States:
        """Those that the bounds and the totals allow. Some may be out of reach."""
        widths = (self.high - self.low).astype(np.int64)
        states = np.zeros((len(widths), 1), np.int64)
        for members, spare, is_conserved in self._populations():
            for member in members:
                room = np.full(states.shape[1], widths[member])
                left = room if spare is None else spare - states[members].sum(axis=0)
                if is_conserved and member == members[-1]:
                    states[member] = left
                    states = states[:, left <= room]
                else:
                    counts = np.minimum(room, left) + 1
                    states = np.repeat(states, counts, axis=1)
                    starts = np.repeat(counts.cumsum() - counts, counts)
                    states[member] = np.arange(len(starts)) - starts
        return states + self.low.astype(np.int64)[:, None]

    def _populations(self) -> Iterator[tuple[NDArray[np.intp], int | None, bool]]:
        """Compartments that exchange individuals, the widest last; how many individuals they share
        above their lower bounds, unless that can grow; and whether it is constant.
        """
        changes = self.process.changes
        count, labels = connected_components((changes < 0) @ (changes > 0).T, directed=False)
        for label in range(count):
            members = np.flatnonzero(labels == label)
            members = members[np.argsort((self.high - self.low)[members], kind="stable")]
            growth = changes[members].sum(axis=0)
            spare = int((self.process.initial - self.low)[members].sum())
            yield members, None if (growth > 0).any() else spare, not growth.any()
