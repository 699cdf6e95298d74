"""The effective reproduction number along the ODE."""

from contextlib import suppress

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solver import OdeSolution
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.next_generation import Linearisation

# Each output time costs an eigenvalue problem, and this keeps them all to some seconds.
_MOST_WORK = 5e9
_WORK_PER_TIME = 2e5


def is_affordable(point: Point, times: Array) -> bool:
    return len(times) * (len(point.network.infected) ** 3 + _WORK_PER_TIME) <= _MOST_WORK


def effective_reproduction_number(point: Point, times: Array, ode: OdeSolution) -> Array:
    """The infections that a new case would cause if conditions stayed as they are at each time."""
    numbers = np.full(len(times), np.nan)
    if not point.network.infections or not is_affordable(point, times):
        return numbers
    field = MeanField(point.local)
    linearisation = Linearisation(field)
    for index, time in enumerate(times):
        then = field.with_values(ode.parameters[:, index])
        with suppress(NotApplicableError, ValueError), np.errstate(all="ignore"):
            rates = linearisation.rates_in_an_epidemic(then, ode.states[:, index], time)
            numbers[index] = linearisation.split(rates).reproduction_number
    return numbers
