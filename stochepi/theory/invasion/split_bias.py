"""How far split steps move the branching process's chance of extinction.

The exact chances are a fixed point of the backward equations. One split step, taken backwards,
moves them a little, and Newton's rule finds the fixed point that it has instead.
"""

from collections import defaultdict

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.offspring import Offspring
from stochepi.theory.invasion.summary import invasion

_MOST_ROUNDS, _CLOSE_ENOUGH = 12, 0.01


def extinction_bias(point: Point, step: float) -> float:
    """At the rates of the start: for the initial cases or, if others can arrive, for any one."""
    if not point.network.infected or (branching := invasion(point).branching) is None:
        raise NotApplicableError("there is no branching process")
    offspring, rates = branching.offspring, branching.first_rates
    ending = 1 - offspring.ultimate_survival(rates)
    if ending.min() == 1:  # the steps' own process cannot be far above the threshold either
        return 0.0
    (slopes,) = offspring.jacobians(rates[None], 1 - ending[None])
    slopes[~slopes.any(axis=1)] = np.eye(len(ending))[
        ~slopes.any(axis=1)
    ]  # types that never change
    try:
        inverse = np.linalg.inv(slopes)
    except np.linalg.LinAlgError:
        raise NotApplicableError("the chance of extinction is not a simple root") from None
    shift = np.zeros(len(ending))
    for _ in range(_MOST_ROUNDS):
        now = (ending + shift).clip(0, 1)
        change = inverse @ (now - _one_step_back(point, offspring, rates, now, step)) / step
        shift = now + change - ending
        if abs(change).max() <= _CLOSE_ENOUGH * abs(shift).max():
            break
    cases = point.initial[point.network.is_infected]
    if point.can_be_reseeded or not cases.any():
        return float(shift[abs(shift).argmax()])
    return float(np.prod((ending + shift).clip(0, 1) ** cases) - np.prod(ending**cases))


def _one_step_back(
    point: Point, offspring: Offspring, rates: Array, ending: Array, step: float
) -> Array:
    """The chance that the line of one case of each type ends, from that a step later."""
    from stochepi.engines.jumps.splitting.stages import Half, scheme  # numba is slow to import

    network, ending = point.network, ending.copy()
    type_of = {name: k for k, name in enumerate(network.infected_in_order)}
    ways: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for transition, parent, rate in zip(
        offspring.ways.transition, offspring.ways.parent, rates, strict=True
    ):
        ways[transition] += [(parent, rate)] * bool(rate)

    def lines_end(transition: int, without: int | None = None) -> float:
        """Those that it starts, leaving aside the case of that type which it uses up."""
        change = network.transitions[transition].change
        counts = {type_of[name]: n for name, n in change.items() if name in type_of}
        return float(np.prod([ending[k] ** (n + (k == without)) for k, n in counts.items()]))

    # Births are Poisson, at the hazards of a pass's start, so each parent there gains a factor.
    counted_twice: dict[int, Array] = defaultdict(lambda: np.zeros(len(ending)))
    for each in reversed(scheme(network).passes):
        births = np.zeros(len(ending))
        if each.half is not Half.SECOND:
            births += counted_twice[each.stage] * (1 if each.half is Half.MEASURING else -1)
        for operator, share in reversed(each.operators):
            leaving, leads_to = np.zeros(len(ending)), np.zeros(len(ending))
            for transition in operator.transitions if share else ():
                for parent, rate in ways[transition]:
                    if network.infected_in_order[parent] in operator.takes:
                        leaving[parent] += rate
                        leads_to[parent] += rate * lines_end(transition, parent)
                        continue
                    gain = rate * share * step * (lines_end(transition) - 1)
                    births[parent] += gain
                    if operator.feeds_back and each.half is Half.SECOND:
                        counted_twice[each.stage][parent] += gain
            for parent in np.flatnonzero(leaving):
                leaves = -np.expm1(-leaving[parent] * share * step)
                ending[parent] += leaves * (leads_to[parent] / leaving[parent] - ending[parent])
        ending *= np.exp(births)
    return ending
