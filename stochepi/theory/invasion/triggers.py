"""How large an outbreak must be for an event's condition to change."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from stochepi.expressions.tree import TIME, names
from stochepi.expressions.values import Array, numpy_function
from stochepi.model.event import Event
from stochepi.theory.invasion.background import Background, Stretch
from stochepi.theory.invasion.disease_free import DiseaseFree

_SIZES = np.unique(np.geomspace(1, 1e9, 400).round())
_TIMES = 17


def smallest_trigger(free: DiseaseFree, background: Background) -> tuple[float, Event] | None:
    """The fewest new infections that could make a condition turn, and its event.

    They are tried in each compartment that the condition uses, in all of them together, and at
    times throughout the run. A condition on the time or the uninfected alone turns at 0.
    """
    network, point = free.network, free.point
    if not network.triggered_events:
        return None
    if point.end is None:
        return 0.0, network.triggered_events[0]
    background.extend(point.end)
    stretches = [item for item in background.history if isinstance(item, Stretch)]
    moments = []
    for time in np.linspace(0, point.end, _TIMES):
        stretch = next(s for s in stretches if s.end >= time)
        state = stretch.state(time).copy()
        state[network.is_infected] = free.first_cases
        moments.append((state, stretch.field.values, time))
    sizes = {event: _turning_size(free, event, moments) for event in network.triggered_events}
    first = min(sizes, key=sizes.__getitem__)
    return sizes[first], first


def _turning_size(
    free: DiseaseFree, event: Event, moments: Sequence[tuple[Array, Array, float]]
) -> float:
    network, parameters = free.network, list(free.point.parameters)
    assert event.condition
    used = [name for name in names(event.condition) if name in network.index]
    counters = [name for name in names(event.condition) if name in network.counters]
    counted = {name for counter in counters for name in network.counters[counter]}
    anyway = itertools.compress(network.transitions, free.point.fires_without_infection)
    if not (used or counters) or any(transition.name in counted for transition in anyway):
        return 0.0
    # A counter grows with the outbreak, from a 0 that is put after the state.
    places = [*(network.index[name] for name in used), *[-1] * len(counters)]
    moments = [(np.append(state, 0), values, time) for state, values, time in moments]
    used += counters
    holds = numpy_function([event.condition], parameters, used, [TIME])
    signs = np.where(np.isin(used, network.susceptible), -1.0, 1.0)
    # Of very many groups, those most and least filled stand for the rest.
    some = np.argsort(moments[0][0][places])[
        np.unique(np.linspace(0, len(used) - 1, 40).astype(int))
    ]
    together = np.where(signs > 0, 1 / max((signs > 0).sum(), 1), 1 / max((signs < 0).sum(), 1))
    directions = np.vstack([np.eye(1, len(used), k) for k in some] + [together]) * signs
    sizes = np.append(0, _SIZES)
    turned = np.zeros(len(sizes), bool)
    at_start = None
    for state, values, time in moments:
        counts = np.maximum(state[places, None, None] + directions.T[:, :, None] * sizes, 0)
        with np.errstate(all="ignore"):
            truths = np.broadcast_to(
                holds(values, counts, (np.float64(time),))[0], counts.shape[1:]
            )
        at_start = truths[0, 0] if at_start is None else at_start
        turned |= (truths != at_start).any(axis=0)
    # An outbreak that is dying out passes through all the smaller counts.
    state, values, time = moments[0]
    cases = state[:-1][network.is_infected].sum()
    is_infected = np.isin(used, network.infected)[:, None]
    fewer = state[places, None] * np.where(
        is_infected, np.linspace(1 / max(cases, 1), 1, _TIMES), 1
    )
    with np.errstate(all="ignore"):
        turned[0] |= np.any(holds(values, fewer, (np.float64(time),))[0] != at_start)
    return float(sizes[turned.argmax()]) if turned.any() else math.inf
