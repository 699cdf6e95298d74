"""The ODE of one point, a step of scipy's at a time: for all that is stiff or switches sharply."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stochepi.engines.failures import invalid_rate, unbalanced_books
from stochepi.engines.ode.events import OdeEvents
from stochepi.engines.ode.integrator import IntegrationError, Step, integrate
from stochepi.engines.ode.mean_field import NEARLY_EMPTY, MeanField
from stochepi.engines.ode.overdraft import Overdrafts
from stochepi.engines.ode.peaks import Peaks
from stochepi.engines.ode.softening import edges, softened
from stochepi.engines.ode.solution import (
    BOOKS_TOLERANCE,
    NEGATIVE_FLOW_ALLOWANCE,
    TALLIES,
    OdeSolution,
    changes_with_tallies,
)
from stochepi.expressions.tree import Expression
from stochepi.expressions.values import Array
from stochepi.model.point import Point

_CHATTER = 10  # crossings of an edge in next to no time


def solve_stepwise(
    point: Point,
    times: Array,
    counted: Sequence[str] = (),
    check_in: Callable[[], None] = lambda: None,
    kept: list[tuple[Step, Array]] | None = None,
) -> OdeSolution:
    """Each step is added to `kept`, with the parameters during it."""
    with suppress(IntegrationError):
        return _Solver(point, times, counted, edges(point.network), check_in, kept).solve()
    try:
        return _Solver(softened(point), times, counted, (), check_in, kept).solve()
    except IntegrationError as error:
        raise IntegrationError(error.time, error.state, point.label) from None


class _Solver:
    """Its variables: the compartments, the counted transitions, and the `TALLIES`."""

    def __init__(
        self,
        point: Point,
        times: Array,
        counted: Sequence[str],
        switches: Sequence[Expression],
        check_in: Callable[[], None],
        kept: list[tuple[Step, Array]] | None,
    ) -> None:
        self.kept = kept
        if kept:
            kept.clear()
        self.point, self.times, self.check_in = point, times, check_in
        self.field = MeanField(point)
        self.events = OdeEvents(point, switches)
        self.crossings: deque[float] = deque(maxlen=_CHATTER)
        self.overdrafts = Overdrafts(self.field) if point.network.forbids_overdrafts else None
        self.peaks = Peaks(point.network, point.initial)
        self.size, tallies = len(point.initial), len(counted) + TALLIES
        changes = changes_with_tallies(point.network, counted)
        self.changes = changes if point.network.is_large else changes.toarray()
        self.may_hit_zero = np.concatenate([self.field.may_hit_zero, np.ones(tallies, bool)])
        self.time = 0.0
        self.values = np.concatenate([point.initial, np.zeros(tallies)])
        self.curves = np.empty((len(self.values), len(times)))
        self.parameters = np.empty((len(point.parameters), len(times)))
        self.recorded = 0
        self.largest_flow = 0.0
        self.expected = self.largest_total = point.initial.sum()  # less the net arrivals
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
        self.peaks.finish(self.values, self.time)
        self.curves[:, -1], self.parameters[:, -1] = self.values, self.events.values
        return OdeSolution(
            self.curves,
            self.size,
            self.parameters,
            self.peaks.heights,
            self.peaks.times,
            self.events.triggered,
        )

    def _jump_to(self, state: Array) -> None:
        self.expected += state.sum() - self.values[: self.size].sum()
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
        """Or until a comparison in a rate or a condition changes sides."""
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
                self._check_books(step)
                self.check_in()
                self._record(step.end, step)
                if self.kept is not None:
                    step.at(step.end)  # which keeps its interpolant for good
                    self.kept.append((step, self.events.values))
                self.time, self.values = step.end, step.state
                if crossing is not None:
                    self._refuse_chatter(crossing)
                    return
        except IntegrationError:
            if self.last_invalid is not None:
                self._checked_flows(*self.last_invalid)
            raise

    def _check_books(self, step: Step) -> None:
        """Everyone is accounted for by the start, the events and the flows; no tally falls."""
        total, (added, removed) = step.state[: self.size].sum(), step.state[-TALLIES:][:2]
        self.largest_total = max(self.largest_total, total, added)
        surplus = total - (self.expected + added - removed)
        fallen = (self.values - step.state)[self.size :] - BOOKS_TOLERANCE * self.values[
            self.size :
        ]
        if (
            max(abs(surplus), fallen.max())
            > BOOKS_TOLERANCE * self.largest_total + 10 * NEARLY_EMPTY
        ):
            raise unbalanced_books(self.point, step.end, max(abs(surplus), fallen.max()))

    def _refuse_chatter(self, crossing: float) -> None:
        self.crossings.append(crossing)
        is_stuck = crossing - self.crossings[0] < 1e-6 * self.times[-1]
        if len(self.crossings) == _CHATTER and is_stuck and edges(self.point.network):
            raise IntegrationError(crossing, self.values)

    def _record(self, before: float, step: Step | None) -> None:
        if self.times[self.recorded] < before:
            due = slice(self.recorded, int(np.searchsorted(self.times, before)))
            self.curves[:, due] = step.at(self.times[due]) if step else self.values[:, None]
            self.parameters[:, due] = self.events.values[:, None]
            self.recorded = due.stop

    def _drift(self, values: Array, time: float) -> Array:
        flows = self.field.flows(values[: self.size], time)
        if not np.isfinite(flows).all() and np.isfinite(values).all():
            self.last_invalid = values[: self.size], time  # the likely cause, if the solver fails
        return np.asarray(self.changes @ flows)

    def _jacobian(self, values: Array, time: float) -> Any:
        by_flow = self.field.sparse_flow_jacobian(values[: self.size], time)
        by_flow.resize(by_flow.shape[0], len(values))
        return self.changes @ by_flow

    def _checked_flows(self, state: Array, time: float) -> Array:
        flows = self.field.flows(state, time)
        valid = (flows >= -NEGATIVE_FLOW_ALLOWANCE * self.largest_flow) & (flows < np.inf)
        if not valid.all():
            culprit = int(valid.argmin())
            raise invalid_rate(self.point, culprit, flows[culprit], time, state, "the ODE")
        if self.overdrafts:
            self.overdrafts.check(self.field, state, time)
        self.largest_flow = max(self.largest_flow, flows.max())
        return flows
