"""Extinction in the multitype branching process: the infected while they are still few.

Each infected individual fires each transition at its per-capita rate, independently of the
others. Where those rates are constant, the chance of extinction is a root. Where they follow the
time or the uninfected, any line may end some day, long after it has outgrown the population. So
there it is the chance of ending before a number of infections, from the backward equations.
"""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import comb

from stochepi.engines.ode.integrator import SHORTEST_SPAN
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.theory.invasion.background import Background, Stretch
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.offspring import Marked, Offspring

_CONVERGED, _GOOD_ENOUGH, _NEGLIGIBLE = 1e-7, 1e-4, 1e-280
_MOST_HORIZONS, _RECEDES_BY = 6, 3
_MOST_TYPES_IN_A_BAND = 150
# For inverting a generating function: what aliases into the result, and the terms of its series.
_ALIASING, _TERMS, _AVERAGED_TERMS = 1e-8, 22, 11


@dataclass(frozen=True)
class Extinction:
    probability: float  # for all the initial and seeded cases together
    by_type: Array  # for one case at the start


class Branching:
    def __init__(self, free: DiseaseFree) -> None:
        self.free, self.background = free, Background(free)
        self.offspring = free.field.structure(Offspring)

    def at_all(self) -> Extinction:
        """With the rates of the start. It holds where the background `is_steady`."""
        survival = self.offspring.ultimate_survival(self.first_rates)
        probability, ending = self._back_from(0.0, 1 - survival[:, None] + 0j, np.ones(1) + 0j)
        return Extinction(float(probability[0].real), ending[:, 0].real.astype(float))

    def before(self, infections: int) -> Extinction:
        """The chance of ending with fewer new infections than this."""
        points, weights = inversion(infections)
        # Two more columns, which differ by the lines that are neither over nor large.
        points = np.append(points, [math.exp(-1 / infections)] * 2)
        at_horizon = np.zeros((self.offspring.types, len(points)), complex)
        at_horizon[:, -1] = 1
        span, earlier, found = self._first_span(infections), np.array(math.inf), None
        for _ in range(_MOST_HORIZONS):
            horizon = self.background.last_arrival + span
            try:
                together, ending = self._back_from(horizon, at_horizon, points)
            except (NotApplicableError, SimulationError) as error:
                if found:  # a formula need not make sense long after the run
                    break
                raise NotApplicableError(str(error).partition("\n")[0]) from None
            values = np.vstack([together, ending])
            chances, scale = (values[:, :-2] @ weights).real.clip(0, 1), abs(values[:, -1])
            # Someone who stays infected for ever, and infects nobody, keeps the columns apart.
            doubt = np.minimum(abs(values[:, -1] - values[:, -2]), abs(chances - earlier))
            if (doubt <= _GOOD_ENOUGH * np.maximum(scale, _NEGLIGIBLE)).all():
                digits = np.array([float(f"{c:.7g}") for c in chances]) * (
                    chances > _CONVERGED * scale
                )
                found = Extinction(float(digits[0]), digits[1:])
            if (doubt <= _CONVERGED * np.maximum(scale, _NEGLIGIBLE)).all():
                break
            span, earlier = _RECEDES_BY * span, chances
        if found is None:
            raise NotApplicableError(f"it is {chances[0]:.4f} by t = {horizon:g}, and still rising")
        return found

    def extinct_by(self, times: Array) -> Array:
        """The chance that nobody is infected at each of these times."""
        types = self.offspring.types
        if not self.background.is_steady:
            nobody, one = np.zeros((types, 1), complex), np.ones(1, complex)
            return np.array([self._back_from(time, nobody, one)[0][0].real for time in times])
        # With constant rates, one backward solution serves every horizon.
        solution = solve_ivp(
            lambda _, survival: self.offspring.balance(self.first_rates, survival),
            (0.0, times[-1]),
            np.ones(types),
            method="LSODA",
            t_eval=times,
            rtol=1e-9,
            atol=1e-14,
        )
        if not solution.success:
            raise NotApplicableError("the backward equations could not be solved")
        return self._back_from(0.0, 1 - solution.y.clip(0, 1) + 0j, np.ones(1) + 0j)[0].real.astype(
            float
        )

    def _back_from(self, horizon: float, ending: Marked, points: Marked) -> tuple[Marked, Marked]:
        """E[z^infections; extinction] at these points: of all lines, and of one at time 0."""
        self.background.extend(horizon)
        marks = points ** self.offspring.infections[:, None]
        together = np.ones(ending.shape[1], complex)
        for item in reversed(self.background.history):
            if isinstance(item, Stretch):
                ending = self._across(item, min(item.end, horizon), ending, marks)
            elif item.time <= horizon:
                present = item.cases > 0
                with np.errstate(under="ignore"):
                    together *= (ending[present] ** item.cases[present, None]).prod(axis=0)
                    for count, shares in item.draws:
                        together *= (1 - shares @ (1 - ending)) ** count
                after, ending = ending, ending.copy()
                for source, target, share in item.moves:
                    ending[source] += share * (
                        (1 if target is None else after[target]) - after[source]
                    )
        return together, ending

    def _across(self, stretch: Stretch, end: float, ending: Marked, marks: Marked) -> Marked:
        if end - stretch.start < SHORTEST_SPAN:
            return ending
        types = len(ending)

        @lru_cache(maxsize=2)  # a solver asks again at the same time, and for a steady stretch
        def rates(time: float) -> Array:
            return self.offspring.rates(stretch.field, stretch.state(time), time)

        def slope(time_left: float, flat: Array) -> Array:
            now = rates(stretch.start if stretch.is_steady else end - time_left)
            return _flat(self.offspring.marked_balance(now, _columns(flat, types), marks))

        options: dict[str, Any] = {"method": "DOP853"}
        if types <= _MOST_TYPES_IN_A_BAND:  # the columns are independent
            options = {"method": "LSODA", "lband": 2 * types - 1, "uband": 2 * types - 1}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure is reported below, in our own words
            span = 0.0, end - stretch.start
            solution = solve_ivp(
                slope, span, _flat(ending), t_eval=span[1:], rtol=1e-9, atol=1e-13, **options
            )
        if not (solution.success and np.isfinite(solution.y).all()):
            raise NotApplicableError("the backward equations could not be solved")
        return _columns(solution.y[:, -1], types)

    @cached_property
    def first_rates(self) -> Array:
        return self.offspring.rates(*self.background.start)

    def _first_span(self, infections: int) -> float:
        """About the time in which the first rates would end a line, or take it past that size."""
        split, lengths = (
            self.offspring.ways.split(self.first_rates),
            math.log(infections / _CONVERGED),
        )
        leaving = split.V.diagonal()
        stay = 1 / leaving[leaving > 0].min(initial=math.inf) or 1.0
        pace = abs(split.growth_rate) if len(leaving) <= _MOST_TYPES_IN_A_BAND else 1 / stay
        span = lengths * min(max(stay, 1.2 / (pace or 1e-300)), 30 * stay)
        end = self.free.point.end or span
        return float(
            np.clip(span, end / _RECEDES_BY ** (_MOST_HORIZONS - 2), max(2 * end, span / 9))
        )


def inversion(size: int) -> tuple[Marked, Marked]:
    """Points z and weights, such that the weighted sum of E[z^T] is the chance of T < size.

    It is Cauchy's integral on a circle, whose terms alternate. Euler's averaging lets the series
    stop early (Abate and Whitt 1992).
    """
    terms = np.arange(min(size, _TERMS) + 1)
    points = _ALIASING ** (0.5 / size) * np.exp(1j * np.pi * terms / size)
    weights = np.ones(len(terms))
    if size > _TERMS:
        tail = comb(_AVERAGED_TERMS, np.arange(_AVERAGED_TERMS + 1)) / 2**_AVERAGED_TERMS
        weights[-len(tail) :] = tail[::-1].cumsum()[::-1]
    weights[(terms == 0) | (terms == size)] = 0.5
    return points, weights * (-1) ** terms * points / (1 - points) / size / _ALIASING**0.5


def _flat(columns: Marked) -> Array:
    return np.ascontiguousarray(columns.T).view(float).ravel()


def _columns(flat: Array, types: int) -> Marked:
    return np.ascontiguousarray(flat).view(complex).reshape(-1, types).T
