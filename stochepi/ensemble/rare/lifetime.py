"""The mean time to extinction from an endemic state, however long.

Once the start is forgotten, extinction comes at a steady rate. So one short window is enough:
its first half is for forgetting, and the extinctions in its second half give that rate.
"""

import math
from dataclasses import replace

import numpy as np

from stochepi.ensemble.rare.climbing import Ascent
from stochepi.ensemble.rare.estimation import Quantity
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.linear_noise import stationary_covariance

_RELAXATION_TIMES = 20  # in the window


def settled(point: Point, equilibrium: Array) -> tuple[Point, float]:
    """The point as it starts from this stable state, and the length of its window."""
    noise = stationary_covariance(point, equilibrium)
    if noise.total_wanders:
        raise NotApplicableError("the population's total wanders, so there is no steady rate")
    # It gets there by whole firings, so that every total which they keep is kept.
    known, changes = np.isfinite(equilibrium), point.network.stoichiometry
    firings = np.linalg.lstsq(changes[known], (equilibrium - point.initial)[known], rcond=None)[0]
    state = np.where(known, point.initial + changes @ firings.round(), point.initial)
    if state.min() < 0 or not state[point.network.is_infected].any():
        raise NotApplicableError("the endemic state has too few individuals to start from")
    window = _RELAXATION_TIMES * noise.relaxation_time
    return replace(point, initial=state, end=window), window


def mean_lifetime(window: float) -> Quantity:
    def terms(ascent: Ascent) -> list[float]:
        each, times = ascent.chance / max(len(ascent.times), 1), ascent.times
        late = int(np.sum(times > window / 2))
        return [each * (len(times) - late), each * late, each * float((window - times).sum())]

    def from_means(means: Array) -> float:
        early, late, lost = map(float, means)
        if (left := 1 - early - late) < 1e-9:
            return window - lost
        rate = -math.log1p(-late / (1 - early)) / (window / 2)
        return window - lost + left / rate if rate else math.inf

    return Quantity(terms, from_means)
