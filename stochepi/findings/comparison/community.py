"""The critical community size, over whichever swept value sets the population."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stochepi.ensemble.intervals import Estimate
from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.comparison.endemic import Endemic
from stochepi.findings.comparison.scaling import half_persistence
from stochepi.model.point import Coordinates
from stochepi.theory.notes import Note, attempt

_WIDER_BY = 1.5  # at least, from the smallest population of a sweep to the largest

Member = tuple[PointResults, Endemic]


@dataclass(frozen=True)
class Community:
    parameters: Coordinates  # the other swept values
    key: str
    values: Array  # of the key, by rising population
    population: Array
    critical_community_size: (
        Estimate | None
    )  # the population in which half of the runs never fade out
    critical_value: Estimate | None  # of the key, there
    notes: list[Note] = field(default_factory=list)


def communities(
    points: Sequence[PointResults], regimes: Sequence[Endemic | None]
) -> list[Community]:
    members = [(results, regime) for results, regime in zip(points, regimes, strict=True) if regime]
    found = []
    for key in points[0].point.swept if members else ():
        series = defaultdict(list)
        for member in sorted(members, key=lambda member: member[0].point.swept[key]):
            others = tuple(item for item in member[0].point.coordinates.items() if item[0] != key)
            series[others].append(member)
        for others, own in series.items():
            own = own if _population(own[0]) < _population(own[-1]) else own[::-1]
            sizes = np.array(list(map(_population, own)))
            first, last = (_susceptible(member) for member in (own[0], own[-1]))
            all_grow = (last > first)[first > 0].all()  # and not only the vectors, say
            if all_grow and (np.diff(sizes) > 0).all() and sizes[-1] >= _WIDER_BY * sizes[0]:
                found.append(_community(dict(others), key, own, sizes))
    return found


def _population(member: Member) -> float:
    point = member[0].point
    return float(point.initial[~point.network.marked(point.network.pathogens)].sum())


def _susceptible(member: Member) -> Array:
    point = member[0].point
    return point.initial[point.network.marked(point.network.susceptible)]


def _community(others: Coordinates, key: str, members: list[Member], sizes: Array) -> Community:
    notes, values = list[Note](), np.array([results.point.swept[key] for results, _ in members])
    runs = min(len(regime.persists) for _, regime in members)
    persists = np.array([regime.persists[:runs] for _, regime in members])
    size = attempt("critical community size", lambda: half_persistence(sizes, persists), notes)
    value = size and Estimate(*np.interp(list(vars(size).values()), sizes, values).tolist())
    return Community(others, key, values, sizes, size, value, notes)
