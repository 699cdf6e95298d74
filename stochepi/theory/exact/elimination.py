"""The time that a chain spends in each state before it leaves, found without subtracting.

Ordinary elimination gets each pivot as a difference of rates, and so loses an exit rate below
1e-16 of the others: the very number that sets a long extinction time. Here a pivot is the sum of
the rates out of its state (the method of Grassmann, Taksar and Heyman), and every result keeps its
relative accuracy. States are eliminated in dense blocks, ordered by nested dissection.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.theory.exact.process import States

Indices = NDArray[np.intp]

MOST_BYTES = 1_400_000_000
_SMALLEST_SPLIT = 96
_MOST_PIVOTS_IN_TURN = 48
_WORK_PER_BLOCK = 20_000  # the interpreter's share, in multiplications


@dataclass(frozen=True)
class _Block:
    own: Indices
    border: Indices  # the later states that it is joined to, once the earlier ones are gone
    children: int


class Dissection:
    """An order of elimination: both halves of the states, then the layer that separates them."""

    def __init__(self, states: States, moves: sparse.csr_array) -> None:
        self.blocks: list[_Block] = []
        self._states, self._links = states, (moves + moves.T).tocsr()
        self._marked = np.zeros(states.shape[1], bool)
        self._stored = self._widest = 0
        self._split(np.arange(states.shape[1]))
        self.work_per_solution = self._stored + _WORK_PER_BLOCK * len(self.blocks)

    def _split(self, members: Indices) -> None:
        links = self._links[members]
        own, halves = members, []
        if len(members) > _SMALLEST_SPLIT:
            cuts = [self._cut(members, links, row) for row in self._states[:, members]]
            own, *halves = min(filter(None, cuts), key=_cost)
            halves = [half for half in halves if len(half)]
        border = np.setdiff1d(links.indices, members)
        self._stored += len(own) * (len(own) + 2 * len(border))
        self._widest = max(self._widest, len(own) + len(border))
        if 8 * (self._stored + 3 * self._widest**2) > MOST_BYTES:
            raise NotApplicableError(
                f"solving for {len(self._marked):,} states would take more than "
                f"the limit of {MOST_BYTES / 1e9:g} GB"
            )
        for half in halves:
            self._split(half)
        self.blocks.append(_Block(own, border, len(halves)))

    def _cut(self, members: Indices, links: sparse.csr_array, counts: Indices) -> list[Indices]:
        """The layer at the median of one compartment, and the states on either side of it."""
        upper = counts >= max(np.median(counts), counts.min() + 1)
        if not upper.any():
            return []
        self._marked[members[~upper]] = True
        layer = upper & (links @ self._marked > 0)
        self._marked[members] = False
        return [members[layer], members[~upper], members[upper & ~layer]]


def _cost(cut: list[Indices]) -> float:
    layer, lower, upper = map(len, cut)
    return (layer + 1) / (min(lower, upper) + layer)


class Elimination:
    """For the rates `moves` between states, and the rates `exits` out of them all."""

    def __init__(self, order: Dissection, moves: sparse.csr_array, exits: Array) -> None:
        self._factors: list[tuple[_Block, Array, Array, Array]] = []
        exits, arrivals = exits.copy(), moves.T.tocsr()
        places = np.full(len(exits), -1)
        detours: list[tuple[Indices, Array]] = []  # rates by way of the states now gone
        for block in order.blocks:
            members, own = np.concatenate([block.own, block.border]), len(block.own)
            places[members] = np.arange(len(members))
            rates = np.zeros((len(members), len(members)))
            for source, side in ((moves, rates), (arrivals, rates.T)):
                entries = source[block.own].tocoo()
                present = places[entries.col] >= 0
                side[entries.row[present], places[entries.col[present]]] = entries.data[present]
            for _ in range(block.children):
                border, detour = detours.pop()
                rates[np.ix_(places[border], places[border])] += detour
            places[members] = -1
            with np.errstate(all="ignore"):  # an overflow shows in the results
                outward = rates[:own, own:].copy()
                stays = _stays(rates[:own, :own], exits[block.own] + outward.sum(axis=1))
                inward = rates[own:, :own] @ stays
                exits[block.border] += inward @ exits[block.own]
                detours.append((block.border, rates[own:, own:] + inward @ outward))
            self._factors.append((block, stays, outward, inward))

    def occupation(self, start: Array) -> Array:
        """The mean time in each state, from one starting distribution or from a row of each."""
        times = start.copy()
        with np.errstate(all="ignore"):
            for block, stays, outward, _ in self._factors:
                times[..., block.own] = inside = times[..., block.own] @ stays
                times[..., block.border] += inside @ outward
            for block, _, _, inward in reversed(self._factors):
                times[..., block.own] += times[..., block.border] @ inward
        return times


def _stays(rates: Array, exits: Array) -> Array:
    """The mean time in each state (column) from each (row). The diagonal of `rates` is unused."""
    if (count := len(exits)) <= _MOST_PIVOTS_IN_TURN:
        table = np.hstack([rates, exits[:, None], np.eye(count)])
        for state, row in enumerate(table):
            onward = row / row[state + 1 : count + 1].sum()
            table += table[:, state, None] * onward
            row[:] = onward
        return table[:, count + 1 :].copy()
    half = len(exits) // 2
    forth, back = rates[:half, half:], rates[half:, :half]
    first = _stays(rates[:half, :half], exits[:half] + forth.sum(axis=1))
    onward, returning = first @ forth, back @ first
    second = _stays(rates[half:, half:] + back @ onward, exits[half:] + returning @ exits[:half])
    stays = np.empty(rates.shape)
    stays[half:, half:] = second
    stays[:half, half:] = across = onward @ second
    stays[half:, :half] = second @ returning
    stays[:half, :half] = first + across @ returning
    return stays
