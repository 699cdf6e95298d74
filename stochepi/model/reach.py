"""Bounds on every name over a whole run, which show what can never happen."""

import math
from collections import defaultdict

import numpy as np

from stochepi.errors import InputError, at
from stochepi.expressions.ranges import ANY, NOT_NEGATIVE, Range, hull, range_of
from stochepi.expressions.tree import TIME, names
from stochepi.model.agenda import series_pieces
from stochepi.model.groups import base_name
from stochepi.model.point import BASELINE, Point

_ROUNDS_BEFORE_WIDENING = 3


def reach(point: Point) -> dict[str, Range]:
    network = point.network
    assigned = defaultdict(list)
    for event in network.events:
        for name, value in event.assignments.items():
            assigned[name].append(value)
    may_grow = (
        not assigned.keys().isdisjoint(network.index)
        or bool(point.varying)
        or any(sum(transition.change.values()) > 0 for transition in network.transitions)
    )
    most = math.inf if may_grow else float(point.initial.sum())
    ranges = {name: (value, value) for name, value in point.parameters.items()} | dict(
        point.varying
    )
    ranges |= {**dict.fromkeys(network.index, (0.0, most)), TIME: (0.0, point.end or math.inf)}
    ranges |= dict.fromkeys(network.counters, NOT_NEGATIVE)
    for series in network.series:
        pieces = [piece for _, piece in series_pieces(series, point.parameters)]
        for name in pieces[0]:
            is_drawn = not point.varying.keys().isdisjoint(names(*series.times, *series.values))
            ranges[name] = ANY if is_drawn else hull([(p[name], p[name]) for p in pieces])
    # What events set may feed back on itself, as in beta = beta / 2.
    rounds, changed = 0, True
    while changed:
        rounds, changed = rounds + 1, False
        for name in assigned.keys() - network.index.keys():
            found = hull([ranges[name], *(range_of(value, ranges) for value in assigned[name])])
            if found != ranges[name]:
                wide = NOT_NEGATIVE if found[0] >= 0 else ANY
                ranges[name], changed = wide if rounds > _ROUNDS_BEFORE_WIDENING else found, True
    return ranges


def ode_flows(point: Point) -> list[str]:
    """The transitions that have no stochastic meaning, unless their rates are always 0 here."""
    network = point.network
    ranges = reach(point) if network.ode_only else {}
    flows = (t for t in network.transitions if t.name in network.ode_only)
    return list(dict.fromkeys(t.name for t in flows if range_of(t.rate, ranges) != (0, 0)))


def require_whole_counts(point: Point) -> None:
    """A stochastic run needs individuals; only the ODE and the theory take fractions."""
    if flows := ode_flows(point):
        raise InputError(
            f"{', '.join(map(repr, flows[:5]))}{' and more' if flows[5:] else ''}: "
            "flows of the ODE, with no stochastic meaning",
            'Use method = "ode", or write them as jumps of whole individuals, one way each.',
            key=("model", "ode_only"),
        )
    for index in np.flatnonzero(point.initial % 1):
        name = point.network.compartments[index].removesuffix(" stage 1")
        with at(*(("sweep", name) if name in point.swept else ("initial", base_name(name)))):
            raise InputError(
                f"a stochastic run cannot start from {point.initial[index]:.12g} individuals"
                + f" under the policy {point.policy}" * (point.policy not in (None, BASELINE)),
                "If the model is in fractions or densities, set system_size under [run] to the "
                "individuals per unit. Otherwise give a whole number, as round() does, or use "
                'method = "ode".',
            )
