"""Checks of one part of the results against another. Where one fails, there is no verdict."""

import math
from collections.abc import Iterable, Iterator
from enum import auto
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from stochepi.model.network import Network
from stochepi.model.point import Point
from stochepi.model.roles import graph, host_moves, reachable
from stochepi.theory.equilibria.search import Equilibrium
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.summary import Outlook
from stochepi.theory.notes import Kind, Note


class Contradiction(Kind):
    STABILITY = auto()
    MORE_THAN_EVERYONE = auto()
    THRESHOLD_TOO_HIGH = auto()
    OLD_READING = auto()


def theory_contradictions(
    point: Point, theory: Outlook, equilibria: Iterable[Equilibrium], infections: float | None
) -> Iterator[Note]:
    """`infections` is the most that the ODE or a run has had."""
    if (
        theory.disease_free_state is not None
        and theory.R0 is not None
        and abs(theory.R0 - 1) > 1e-6
    ):
        state = np.fmax(theory.disease_free_state, 0)  # a tally is NaN
        for found in equilibria:
            gaps = np.abs(np.fmax(found.state, 0) - state)
            if found.stability and (gaps <= 1e-9 + 1e-6 * state).all():
                is_unstable = found.stability == "unstable"
                if is_unstable != (theory.R0 > 1) and not (
                    is_unstable and _wobbles(DiseaseFree(point))
                ):
                    yield Contradiction.STABILITY(theory.R0, found.stability)
    if infections and infections > (hosts := _most_infections(point)) * (1 + 1e-6):
        yield Contradiction.MORE_THAN_EVERYONE(infections, hosts)


def _wobbles(free: DiseaseFree) -> bool:
    """Whether the disease-free state is unstable without any infection."""
    jacobian = csr_array(free.jacobian(np.nan_to_num(free.state))).toarray()
    return bool(np.linalg.eigvals(jacobian).real.max() > 1e-12 * np.abs(jacobian).max())


def _most_infections(point: Point) -> float:
    """Everyone who can become susceptible, if nobody is born or can be infected twice."""
    waiting = closed_pool(point.network)
    return float(point.initial[waiting].sum()) if waiting else math.inf


@lru_cache(maxsize=32)
def closed_pool(network: Network) -> list[int]:
    links = [(b, a) for each in host_moves(network) for a, b in each]
    waiting = reachable(network.susceptible, graph(links))
    changes = network.marked(waiting) @ network.sparse_stoichiometry
    is_open = (changes > 0).any() or not waiting.isdisjoint(network.infected)
    is_refilled = any(waiting & event.changed for event in network.events)
    # The susceptible of a transition such as -> V : b * (M - V) * I have no compartment to count.
    uncounted = not network.states_infections and (network.new_infections > -changes).any()
    return [] if is_open or is_refilled or uncounted else [network.index[n] for n in waiting]
