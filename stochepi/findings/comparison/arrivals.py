"""Where the points of a sweep lie on one curve by date of arrival."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import ComparedPoint
from stochepi.theory.periodic.seasons import Seasons

# A swept value may shift the season in units of time, or in these parts of the period.
_PARTS = 1, 2 * math.pi, 12, 52, 360, 365
_ALIKE = 0.03


@dataclass(frozen=True)
class Arrival:
    time: float
    major: Estimate
    by_branching: float  # at the point's own threshold, which may not be the curve's


def on_one_curve(
    points: Sequence[ComparedPoint],
) -> tuple[Seasons, list[Arrival]] | None:
    """None unless they differ only in when the cases arrive, or in a shift of the season."""
    if not all(point.periodic and point.periodic.by_arrival for point in points):
        return None
    values = [[x for x in point.parameters.values() if not isinstance(x, str)] for point in points]
    nearest = min(range(len(points)), key=lambda k: sum(map(abs, values[k])))
    first, placed = points[nearest].periodic, []
    assert first
    for point, own in zip(points, values, strict=True):
        assert point.periodic
        moves = np.subtract(own, values[nearest])
        if (shift := _shift(first, point.periodic, float(moves.sum()))) is None:
            return None
        share, arrival = point.fates.major_outbreak_probability, point.periodic.arrival
        minor = point.fates.branching_minor_outbreak_probability
        placed += (
            [
                Arrival(
                    (arrival + shift) % first.period,
                    share,
                    math.nan if minor is None else 1 - minor,
                )
            ]
            if share and arrival is not None
            else []
        )
    return first, sorted(placed, key=lambda each: each.time)


def _shift(first: Seasons, other: Seasons, move: float) -> float | None:
    """By how much the other's season is ahead, as its reproduction numbers by date confirm."""
    ours, its = first.by_arrival, other.by_arrival
    assert ours and its
    if (
        not np.allclose([first.R0, first.period], [other.R0, other.period], 1e-3)
        or ours.first_cases != its.first_cases
    ):
        return None

    def misfit(shift: float) -> float:
        numbers = np.nan_to_num(ours.reproduction_number)
        expected = np.interp(its.time + shift, ours.time, numbers, period=first.period)
        return float(
            abs(expected - np.nan_to_num(its.reproduction_number)).mean() / (numbers.mean() or 1)
        )

    units = 0, 1, *(first.period / parts for parts in _PARTS)
    best = min(
        (sign * move * unit for unit in units for sign in (1, -1)),
        key=lambda s: round(misfit(s), 6),
    )
    return best if misfit(best) < _ALIKE else None
