"""The ODE of a scenario: its curves, and the outcomes that the ensemble is compared with."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from stochepi.engines.failures import invalid_rate
from stochepi.engines.integrator import IntegrationError, Step, integrate
from stochepi.engines.mean_field import MeanField
from stochepi.engines.ode_events import OdeEvents
from stochepi.model.evaluate import Array
from stochepi.scenario.point import Point

# A flow such as beta * (N - I) * I may dip below zero by the solver's own error.
_NEGATIVE_FLOW_ALLOWANCE = 1e-7


@dataclass(frozen=True)
class OdeSolution:
    states: Array  # compartment, time
    firings: Array  # transition, time: the integral of each flow
    parameters: Array  # parameter, time: as events and series leave them
    total_infections: float
    peak_infected: float
    peak_time: float
    peak_heights: Array  # of each compartment
    peak_times: Array


def solve_ode(point: Point, times: Array) -> OdeSolution:
    """Solve from time 0 to the last of `times`. Peaks are found between them, too."""
    return _Solver(point, times).solve()


class _Solver:
    """Its variables are the compartments and, for each transition, the integral of its flow."""

    def __init__(self, point: Point, times: Array) -> None:
        self.point, self.times = point, times
        self.field = MeanField(point)
        self.events = OdeEvents(point)
        self.peaks = _Peaks(point)
        self.size, transitions = len(point.initial), len(point.network.transitions)
        self.may_hit_zero = np.concatenate([self.field.may_hit_zero, np.ones(transitions, bool)])
        self.time = 0.0
        self.values = np.concatenate([point.initial, np.zeros(transitions)])
        self.curves = np.empty((len(self.values), len(times)))
        self.parameters = np.empty((len(point.parameters), len(times)))
        self.recorded = 0
        self.largest_flow = 0.0
        self.last_invalid: tuple[Array, float] | None = None

    def solve(self) -> OdeSolution:
        for time, appointment in self.point.agenda(float(self.times[-1])).items():
            while self.time < time:
                self._flow_until(time)
            for name, value in appointment.values.items():
                self.events.assign(name, value)
            for event in appointment.events:
                self._jump_to(self.events.fire(event, self.values[: self.size], time))
            self._jump_to(self.events.settle(self.values[: self.size], time))
        self.curves[:, -1], self.parameters[:, -1] = self.values, self.events.values
        states, firings = self.curves[: self.size], self.curves[self.size :]
        infections = float(self.point.network.new_infections @ firings[:, -1])
        heights, when = self.peaks.heights, self.peaks.times
        return OdeSolution(
            states,
            firings,
            self.parameters,
            infections,
            heights[-1],
            when[-1],
            heights[:-1],
            when[:-1],
        )

    def _jump_to(self, state: Array) -> None:
        self.values = np.concatenate([state, self.values[self.size :]])
        self.peaks.consider(state, self.time)

    def _flow_until(self, end: float) -> None:
        """Or until events change the parameters, on which the cells of time depend."""
        parameters = self.events.values
        cells = self.field.with_values(parameters).cells(self.time, end)
        for _, cell_end in itertools.pairwise(cells):
            self.field = self.field.with_values(parameters, before=cell_end)
            while self.time < cell_end:
                self._flow_within_cell(cell_end)
                if self.time < end:  # at `end` the timed events go first
                    self._jump_to(self.events.settle(self.values[: self.size], self.time))
                if self.events.values is not parameters:
                    return

    def _flow_within_cell(self, end: float) -> None:
        """Or until a comparison in an event's condition changes sides."""
        self._checked_flows(self.values[: self.size], self.time)
        self._record(np.nextafter(self.time, np.inf), None)
        self.peaks.restart()
        steps = integrate(
            self._drift, self._jacobian, self.values, self.time, end, may_hit_zero=self.may_hit_zero
        )
        try:
            for step in steps:
                if (crossing := self.events.first_crossing(step, self.values)) is not None:
                    step = replace(step, end=crossing, state=step.at(crossing))
                self.peaks.follow(
                    step, self.field, self._checked_flows(step.state[: self.size], step.end)
                )
                self._record(step.end, step)
                self.time, self.values = step.end, step.state
                if crossing is not None:
                    return
        except IntegrationError:
            if self.last_invalid is not None:
                self._checked_flows(*self.last_invalid)
            raise

    def _record(self, before: float, step: Step | None) -> None:
        if self.times[self.recorded] < before:
            due = slice(self.recorded, int(np.searchsorted(self.times, before)))
            self.curves[:, due] = step.at(self.times[due]) if step else self.values[:, None]
            self.parameters[:, due] = self.events.values[:, None]
            self.recorded = due.stop

    def _drift(self, values: Array, time: float) -> Array:
        flows = self.field.flows(values[: self.size], time)
        if not np.isfinite(flows.sum()) and np.isfinite(values).all():
            self.last_invalid = values[: self.size], time  # the likely cause, if the solver fails
        return np.concatenate([self.point.network.stoichiometry @ flows, flows])

    def _jacobian(self, values: Array, time: float) -> Array:
        by_flow = self.field.flow_jacobian(values[: self.size], time)
        by_flow = np.nan_to_num(by_flow, posinf=0, neginf=0)
        jacobian = np.zeros((len(values), len(values)))
        jacobian[: self.size, : self.size] = self.point.network.stoichiometry @ by_flow
        jacobian[self.size :, : self.size] = by_flow
        return jacobian

    def _checked_flows(self, state: Array, time: float) -> Array:
        flows = self.field.flows(state, time)
        valid = (flows >= -_NEGATIVE_FLOW_ALLOWANCE * self.largest_flow) & (flows < np.inf)
        if not valid.all():
            culprit = int(valid.argmin())
            raise invalid_rate(self.point, culprit, flows[culprit], time, state, "the ODE")
        self.largest_flow = max(self.largest_flow, flows.max())
        return flows


class _Peaks:
    """The highest value so far of each compartment and, last, of the infected total."""

    def __init__(self, point: Point) -> None:
        self.network = point.network
        self.size = len(point.initial)
        self.heights = self._with_total(point.initial)
        self.times = np.zeros_like(self.heights)
        self.restart()

    def restart(self) -> None:
        self.rising = np.ones_like(self.heights, dtype=bool)

    def consider(self, state: Array, time: float) -> None:
        heights = self._with_total(state)
        higher = heights > self.heights
        self.heights[higher], self.times[higher] = heights[higher], time

    def follow(self, step: Step, field: MeanField, flows: Array) -> None:
        was_rising, self.rising = self.rising, self._slopes(flows) > 0
        near_record = self._with_total(step.state) > 0.9 * self.heights
        for index in np.flatnonzero(was_rising & ~self.rising & near_record):

            def slope(time: float, index: int = int(index)) -> float:
                return float(self._slopes(field.flows(step.at(time)[: self.size], time))[index])

            if slope(step.start) > 0 > slope(step.end):
                summit = brentq(slope, step.start, step.end, disp=False)
                self.consider(step.at(summit), summit)
        self.consider(step.state, step.end)

    def _slopes(self, flows: Array) -> Array:
        return self._with_total(self.network.stoichiometry @ flows)

    def _with_total(self, values: Array) -> Array:
        values = values[: self.size]
        return np.concatenate([values, [values @ self.network.is_infected]])
