"""The ODE of a scenario: its curves, and the outcomes that the ensemble is compared with."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from stochepi.engines.integrator import IntegrationError, Step, integrate
from stochepi.engines.mean_field import MeanField, invalid_rate
from stochepi.model.evaluate import Array
from stochepi.scenario.point import Point

# A flow such as beta * (N - I) * I may dip below zero by the solver's own error.
_NEGATIVE_FLOW_ALLOWANCE = 1e-7


@dataclass(frozen=True)
class OdeSolution:
    states: Array  # compartment, time
    firings: Array  # transition, time: the integral of each flow
    total_infections: float
    peak_infected: float
    peak_time: float
    peak_heights: Array  # of each compartment
    peak_times: Array


def solve_ode(point: Point, times: Array) -> OdeSolution:
    """Solve from time 0 to the last of `times`. Peaks are found between them, too."""
    system = _WithFirings(MeanField(point))
    size = len(point.initial)
    start = np.concatenate([point.initial, np.zeros(len(point.network.transitions))])
    curves = np.empty((len(start), len(times)))
    curves[:, times == 0] = start[:, None]
    done = int(times[0] == 0)
    peaks = _Peaks(system.field)
    system.check(point.initial, 0.0)
    try:
        for step in integrate(
            system.drift, system.jacobian, start, 0.0, times[-1], may_hit_zero=system.may_hit_zero
        ):
            peaks.follow(step, system.check(step.state[:size], step.end))
            if done < len(times) and times[done] <= step.end:
                reached = int(np.searchsorted(times, step.end, side="right"))
                curves[:, done:reached] = step.at(times[done:reached])
                done = reached
    except IntegrationError as failure:
        if system.last_invalid is not None:
            system.check(*system.last_invalid)
        raise failure from None
    states, firings = curves[:size], curves[size:]
    infections = float(point.network.new_infections @ firings[:, -1])
    heights, when = peaks.heights, peaks.times
    return OdeSolution(states, firings, infections, heights[-1], when[-1], heights[:-1], when[:-1])


class _WithFirings:
    """The mean field, with one more variable for each transition that adds up its flow."""

    def __init__(self, field: MeanField) -> None:
        self.field = field
        self.size, transitions = field.network.stoichiometry.shape
        self.may_hit_zero = np.concatenate([field.may_hit_zero, np.ones(transitions, dtype=bool)])
        self.largest_flow = 0.0
        self.last_invalid: tuple[Array, float] | None = None

    def drift(self, values: Array, time: float) -> Array:
        flows = self.field.flows(values[: self.size], time)
        if not np.isfinite(flows.sum()) and np.isfinite(values).all():
            self.last_invalid = values[: self.size], time  # the likely cause, if the solver fails
        return np.concatenate([self.field.network.stoichiometry @ flows, flows])

    def jacobian(self, values: Array, time: float) -> Array:
        by_flow = np.nan_to_num(
            self.field.flow_jacobian(values[: self.size], time), posinf=0, neginf=0
        )
        jacobian = np.zeros((len(values), len(values)))
        jacobian[: self.size, : self.size] = self.field.network.stoichiometry @ by_flow
        jacobian[self.size :, : self.size] = by_flow
        return jacobian

    def check(self, state: Array, time: float) -> Array:
        """The flows in this state, if they are all valid."""
        flows = self.field.flows(state, time)
        valid = (flows >= -_NEGATIVE_FLOW_ALLOWANCE * self.largest_flow) & (flows < np.inf)
        if not valid.all():
            culprit = int(valid.argmin())
            raise invalid_rate(self.field.point, culprit, flows[culprit], time, state, "the ODE")
        self.largest_flow = max(self.largest_flow, flows.max())
        return flows


class _Peaks:
    """The highest value so far of each compartment and, last, of the infected total."""

    def __init__(self, field: MeanField) -> None:
        self.field = field
        self.size = len(field.network.compartments)
        self.heights = self._with_total(field.point.initial)
        self.times = np.zeros_like(self.heights)
        self.rising = np.ones_like(self.heights, dtype=bool)

    def follow(self, step: Step, flows: Array) -> None:
        heights = self._with_total(step.state)
        was_rising, self.rising = self.rising, self._slopes(flows) > 0
        for index in np.flatnonzero(was_rising & ~self.rising & (heights > 0.9 * self.heights)):
            self._refine(step, int(index))
        higher = heights > self.heights
        self.heights[higher], self.times[higher] = heights[higher], step.end

    def _refine(self, step: Step, index: int) -> None:
        def slope(time: float) -> float:
            return float(self._slopes(self.field.flows(step.at(time)[: self.size], time))[index])

        if slope(step.start) > 0 > slope(step.end):
            summit = brentq(slope, step.start, step.end, disp=False)
            if (height := self._with_total(step.at(summit))[index]) > self.heights[index]:
                self.heights[index], self.times[index] = height, summit

    def _slopes(self, flows: Array) -> Array:
        return self._with_total(self.field.network.stoichiometry @ flows)

    def _with_total(self, values: Array) -> Array:
        values = values[: self.size]
        return np.concatenate([values, [values @ self.field.network.is_infected]])
