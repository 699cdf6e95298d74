"""The deterministic limit of a model: its flows, their sum, and exact Jacobians."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.errors import SimulationError
from stochepi.model.derivative import gradients
from stochepi.model.evaluate import Array, known_values, numpy_function
from stochepi.model.expression import TIME, Expression, Name, call
from stochepi.model.network import Network
from stochepi.scenario.point import Point

# A flow that would not stop by itself is turned down linearly over this last sliver of its
# source. A sharp cut would make the solver chatter whenever an inflow refills the source.
NEARLY_EMPTY = 1e-9


class MeanField:
    """dx/dt = stoichiometry @ flows(x, t) at one point, with x in individuals.

    `flows` also takes many states at once, as an array with one row per compartment.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self.network = point.network
        self.values = np.array(list(point.parameters.values()), dtype=float)
        self.throttled = _unstoppable(point.network, point.parameters)
        self._code = _generate(point.network, tuple(point.parameters), self.throttled)

    @property
    def expressions(self) -> Sequence[Expression]:
        """The flows as trees: the rates, made to stop where a source is empty."""
        return self._code.expressions

    @property
    def may_hit_zero(self) -> NDArray[np.bool_]:
        """Which compartments can be drained in finite time."""
        return np.isin(self.network.compartments, [source for _, source in self.throttled])

    def flows(self, state: Array, time: float = 0.0) -> Array:
        with np.errstate(all="ignore"):
            values = self._code.flows(state, self.values, (np.float64(time),))
        if state.ndim > 1:
            values = [np.broadcast_to(value, state.shape[1:]) for value in values]
        flows = np.array(values)
        if not np.isfinite(flows).all():  # as in beta / N * S * I with nobody left
            flows[self.network.needs.T @ (state == 0) > 0] = 0
        return flows

    def flow_jacobian(self, state: Array, time: float = 0.0) -> Array:
        """The derivative of each flow (row) by each compartment (column)."""
        rows, columns, entries = self._code.jacobian
        jacobian = np.zeros(self.network.stoichiometry.shape[::-1])
        with np.errstate(all="ignore"):
            jacobian[rows, columns] = entries(state, self.values, (np.float64(time),))
        return jacobian

    def drift(self, state: Array, time: float = 0.0) -> Array:
        with np.errstate(all="ignore"):
            return self.network.stoichiometry @ self.flows(state, time)

    def jacobian(self, state: Array, time: float = 0.0) -> Array:
        with np.errstate(all="ignore"):
            return self.network.stoichiometry @ self.flow_jacobian(state, time)


def invalid_rate(
    point: Point, transition: int, rate: float, time: float, state: Array, where: str
) -> SimulationError:
    """The error for a negative, infinite or NaN rate, in any engine."""
    counts = [f"{n} = {x:.10g}" for n, x in zip(point.network.compartments, state, strict=True)]
    return SimulationError(
        f"the rate of {point.network.transitions[transition].name!r} is {rate:g} "
        f"at t = {time:.6g} in {where}{f' for {point.label}' if point.swept else ''}, "
        f"with {', '.join(counts[:30])}{', ...' if counts[30:] else ''}\n"
        "A rate must be finite and not negative. Check the parameters, and write a flow that can "
        "go either way as two transitions."
    )


Throttled = frozenset[tuple[int, str]]


def _unstoppable(network: Network, parameters: Mapping[str, float]) -> Throttled:
    """The pairs of transition and source where the rate does not vanish with the source."""
    return frozenset(
        (index, source)
        for index, transition in enumerate(network.transitions)
        for source in transition.sources
        # NaN, as from 0 * inf, is dealt with in `flows`.
        if (rate := known_values([transition.rate], {**parameters, source: 0})[0]) is None
        or abs(rate) > 0
    )


class _Code:
    def __init__(self, network: Network, parameters: Sequence[str], throttled: Throttled) -> None:
        self.network = network
        self.inputs = (network.compartments, parameters, [TIME])
        self.expressions = []
        for index, transition in enumerate(network.transitions):
            flow = transition.rate
            for source, needed in transition.sources.items():
                if needed > 1:  # P * (P - 1) dips below zero only between whole counts
                    too_few = call("less", Name(source), needed)
                    flow = call("where", too_few, call("maximum", flow, 0), flow)
                if (index, source) in throttled:
                    flow = flow * call("minimum", 1, Name(source) / NEARLY_EMPTY)
            self.expressions.append(flow)
        self.flows = numpy_function(self.expressions, *self.inputs)

    @cached_property
    def jacobian(self) -> tuple[list[int], list[int], Callable[..., list[Any]]]:
        by_flow = gradients(self.expressions, self.network.compartments)
        rows = [row for row, gradient in enumerate(by_flow) for _ in gradient]
        columns = [self.network.index[name] for gradient in by_flow for name in gradient]
        entries = [entry for gradient in by_flow for entry in gradient.values()]
        return rows, columns, numpy_function(entries, *self.inputs)


_generate = lru_cache(maxsize=32)(_Code)
