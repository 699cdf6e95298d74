"""The distribution of the number of new infections."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.elimination import Dissection, Elimination
from stochepi.theory.exact.process import Process, state_keys

TOLERATED_LOSS = 1e-6
_NEGLIGIBLE = 1e-15
_UNDERFLOW = 1e-305
_MOST_WORK_AT_ONCE = 40_000_000  # which bounds the memory
_WORK_PER_STEP = 8_000  # the interpreter's share
_LONGEST_OPEN_LIST = 10_000


@dataclass(frozen=True)
class FinalSize:
    extinct: Array  # the chance of extinction after 0, 1, 2, ... new infections
    stuck: Array  # the same for coming to a halt with somebody infected
    tail: float  # the chance of all that is not listed
    mean_duration: float | None = None


def jump_by_jump(process: Process, most_work: float, *, below: float = math.inf) -> FinalSize:
    """Carry the probability forward one jump at a time, holding only the states that have it.

    With `below`, only smaller sizes are followed. `most_work` counts the numbers worked out: for
    each state visited, those of all the states one jump away.
    """
    fewest_steps = below / max(process.infections.max(initial=0), 1)
    if most_work < _WORK_PER_STEP * fewest_steps < math.inf:
        raise NotApplicableError("there are too many states")
    changes = np.vstack([process.infections, process.changes])  # a state starts with its count
    states, mass = np.concatenate([[0], process.initial])[:, None], np.ones(1)
    length = int(below) if below < math.inf else int(process.most(process.infections)) + 1
    extinct, stuck = np.zeros((2, length))
    tail = duration = work = 0.0
    revisits = math.isinf(process.most_jumps)
    while len(mass):
        work += len(mass) * changes.size + _WORK_PER_STEP
        if work > most_work or len(mass) * changes.size > _MOST_WORK_AT_ONCE:
            raise NotApplicableError("there are too many states")
        if revisits and mass.sum() < _NEGLIGIBLE * extinct.sum():
            tail += mass.sum()
            break
        infected = states[1:][process.infected].any(axis=0)
        rates = process.rates(states[1:])
        rates[:, ~infected] = 0
        process.check(rates, states[1:])
        total = rates.sum(axis=0)
        if (ended := total == 0).any():
            np.add.at(extinct, states[0, ~infected], mass[~infected])
            np.add.at(stuck, states[0, ended & infected], mass[ended & infected])
            total[ended] = np.inf
        stays = mass / total
        duration += stays.sum()
        mass = (rates * stays).ravel()
        states = (states[:, None, :] + changes[:, :, None]).reshape(len(states), -1)
        beyond = states[0] >= length
        tail += mass[beyond].sum()
        if not len(going := np.flatnonzero((mass > _UNDERFLOW) & ~beyond)):
            break
        keys = state_keys(states.take(going, axis=1))
        order = keys.argsort(kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        mass = np.add.reduceat(mass[going[order]], firsts)
        states = states.take(going[order[firsts]], axis=1)
    is_whole = not (tail or stuck.any())
    return FinalSize(extinct, stuck, float(tail), float(duration) if is_whole else None)


def states_visited(process: Process, states: int) -> float:
    """Roughly: a state is visited once for each count of infections and jumps that leads to it."""
    if not process.changes.size:
        return states
    counts = np.vstack([process.changes, process.infections, np.ones_like(process.infections)])
    rank = int(np.linalg.matrix_rank(process.changes))
    hidden = int(np.linalg.matrix_rank(counts)) - rank
    visits = min(states, 1e200) * (1 + process.most_jumps / (2 * rank + 2)) ** hidden
    return visits + _WORK_PER_STEP / counts.size * process.most_jumps


def infection_by_infection(chain: Chain, order: Dissection, most_sizes: int) -> FinalSize:
    """For a chain that can revisit states: one linear solution for each further infection.

    The list stops at `most_sizes`, once it is complete, or before truncation spoils it.
    """
    counts = chain.process.infections
    infecting = {int(n): chain.moves(counts == n).T.tocsr() for n in np.unique(counts[counts > 0])}
    exits = chain.extinction + chain.loss + chain.moves(counts > 0).sum(axis=1)
    between_infections = Elimination(order, chain.moves(counts == 0), exits)
    arriving: dict[int, Array] = defaultdict(lambda: np.zeros(chain.size), {0: chain.start})
    extinct: list[float] = []
    lost, left = 0.0, 1.0
    while len(extinct) < most_sizes and left > _NEGLIGIBLE:
        size = len(extinct)
        occupation = between_infections.occupation(arriving[size])
        if not np.isfinite(occupation).all():
            raise NotApplicableError("the wait between two infections is beyond floating point")
        if (lost_by_now := lost + float(occupation @ chain.loss)) > TOLERATED_LOSS:
            break
        del arriving[size]
        extinct.append(float(occupation @ chain.extinction))
        for count, moves in infecting.items():
            arriving[size + count] += moves @ occupation
        lost, left = lost_by_now, sum(float(mass.sum()) for mass in arriving.values())
    return FinalSize(np.array(extinct), np.zeros(len(extinct)), float(lost + left))


def affordable_sizes(order: Dissection, most_work: float) -> int:
    return min(int(most_work / order.work_per_solution), _LONGEST_OPEN_LIST)
