"""The effective reproduction number along the ODE."""

from collections.abc import Sequence

import numpy as np

from stochepi.engines.ode.mean_field import MeanField, by_code
from stochepi.engines.ode.solution import OdeSolution
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.next_generation import Linearisation

# Each output time costs an eigenvalue problem, and this keeps them all to some seconds.
_MOST_WORK = 5e9
_WORK_PER_TIME = 2e3
_VALUES_PER_PASS = 2**17


def is_affordable(point: Point, times: Array) -> bool:
    return len(times) * (len(point.network.infected) ** 3 + _WORK_PER_TIME) <= _MOST_WORK


def effective_reproduction_numbers(
    points: Sequence[Point], times: Array, odes: Sequence[OdeSolution]
) -> Array:
    """The infections that a new case would cause if conditions stayed as they are at each time.

    There is a row for each point.
    """
    numbers = np.full((len(points), len(times)), np.nan)
    if not points[0].network.infections or not is_affordable(points[0], times):
        return numbers
    for field, places in by_code(MeanField(point.local) for point in points):
        ways, clock = field.structure(Linearisation), np.tile(times, len(places))
        states = np.hstack([odes[place].states for place in places])
        values = np.hstack([odes[place].parameters for place in places])
        step = _VALUES_PER_PASS // (len(field.network.infected) ** 2 + len(states) + 8) + 8
        found = []
        for part in (slice(first, first + step) for first in range(0, len(clock), step)):
            then = field.with_values(values[:, part])
            rates = ways.rates_in_an_epidemic(then, states[:, part], clock[part])
            found.append(ways.reproduction_numbers(rates))
        numbers[places] = np.concatenate(found).reshape(len(places), -1)
    return numbers
