"""The ODE and the branching process, at each of many draws.

Where all of a run's draws would take too long, a few evenly spread ones stand for them. How many
depends on the model alone, so that the answer is the same on every machine.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stochepi.engines.ode.outcomes import ode_outcomes
from stochepi.engines.ode.solver import is_compiled, solve_odes
from stochepi.errors import InputError, NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.draws import even_draws
from stochepi.model.point import Point
from stochepi.model.variation import Variation
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.invasion.sweep import outlooks
from stochepi.theory.notes import Note

_FEWEST, _MOST = 32, 1024
_AT_ONCE = 256


@dataclass(frozen=True)
class BranchingOverDraws:
    extinction: float
    minor: float
    leeway: float  # by which the share of minor outbreaks may rightly differ
    draws: int


def ode_seconds(point: Point, end: float) -> float:
    """Roughly, for one draw."""
    network = point.network
    size = max(1, len(network.transitions) / 8)
    if not is_compiled(point, end):
        return 0.15 * math.sqrt(size) * (1 + bool(network.outcomes))
    return 3e-4 * size * (5 if network.uses_time else 1) * (15 if network.outcomes else 1)


def chosen_draws(
    variation: Variation, own: Array | None, seconds_each: float, seconds: float
) -> Array:
    """The run's `own`, if they can be afforded."""
    if own is not None and own.shape[1] <= max(seconds / seconds_each, _FEWEST):
        return own
    count = 2 ** int(math.log2(min(max(seconds / seconds_each, _FEWEST), _MOST)))
    return even_draws(variation.template.uncertain, count)


def odes_at(variation: Variation, draws: Array, end: float) -> dict[str, Array]:
    """Each of the ODE's measures, by draw."""
    network, rows = variation.centre.network, []
    names = ["total_infections", "peak_infected", "peak_time"] * bool(network.infected)
    try:
        for first in range(0, draws.shape[1], _AT_ONCE):
            points = list(map(variation.point, draws.T[first : first + _AT_ONCE]))
            for point, ode in zip(points, solve_odes(points, np.array([0.0, end])), strict=True):
                rows.append([*(getattr(ode, name) for name in names), *ode_outcomes(point, end)])
    except (InputError, SimulationError) as error:
        raise NotApplicableError(str(error).partition("\n")[0]) from None
    names += [outcome.name for outcome in network.outcomes]
    return dict(zip(names, np.array(rows).T, strict=True))


def branching_over(
    variation: Variation, own: Array | None, threshold: int | None, seconds: float
) -> BranchingOverDraws:
    centre = invasion(variation.centre)
    if centre.branching is None:
        raise NotApplicableError("there is none at the central values")
    is_steady = centre.branching.background.is_steady
    is_plain = not (variation.template.whole or variation.centre.network.events)
    size = max(1, len(variation.centre.network.infected) / 10)
    draws = chosen_draws(
        variation, own, size * (0.5 if not is_steady else 2e-4 if is_plain else 4e-3), seconds
    )
    try:
        points = list(map(variation.point, draws.T))
    except InputError as error:
        raise NotApplicableError(error.cause) from None
    rows = []
    for point, theory in zip(points, outlooks(points), strict=True):
        minor = whole = theory.extinction_probability
        if threshold and not is_steady:
            minor = invasion(point).minor_probability(threshold, [])
        if whole is None or minor is None:
            raise NotApplicableError(f"there is none at {point.label}")
        rows.append((whole, minor, theory.R_initial or 0))
    extinction, minors, R = np.array(rows).T
    leeway = 0.0 if draws is own else 2 * float(np.ptp(minors)) / len(minors)
    if threshold:
        leeway += _blur(points, R, extinction, threshold, centre.sizes.susceptibles)
    return BranchingOverDraws(float(extinction.mean()), float(minors.mean()), leeway, len(minors))


def _blur(
    points: Sequence[Point], R: Array, extinction: Array, threshold: int, susceptibles: float
) -> float:
    """Near R = 1 a minor outbreak can pass the threshold, and a major one can fall short of it."""
    cases = np.array([point.initial[point.network.is_infected].sum() for point in points])
    is_near = (4 / math.sqrt(threshold) > 1 - R) & (
        max(4 / math.sqrt(threshold), threshold / (susceptibles or math.inf)) > R - 1
    )
    by_chance = np.minimum(cases / math.sqrt(math.pi * threshold), 1)
    return float(np.mean(is_near * np.maximum(1 - extinction, by_chance)))


def off_centre(variation: Variation) -> Iterator[Note]:
    values = variation.centre.parameters
    if names := tuple(
        each.name
        for each in variation.template.uncertain
        if any(not each.support[0] <= values[name] <= each.support[1] for name in each.targets)
    ):
        yield Remark.OFF_CENTRE(names)
