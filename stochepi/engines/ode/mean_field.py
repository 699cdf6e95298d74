"""The deterministic limit of a model: its flows, their sum, and exact Jacobians."""

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from stochepi.engines.time_mesh import TimeMesh, separate_time_parts
from stochepi.expressions.derivatives import Gradient, gradients
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import TIME, ZERO, Expression, Name, call, is_factor
from stochepi.expressions.values import Array, known_values, numpy_function, stacked_rows
from stochepi.model.network import Network
from stochepi.model.point import Point

# A flow that would not stop by itself is turned down linearly over this last sliver of its
# source. A sharp cut would make the solver chatter whenever an inflow refills the source.
NEARLY_EMPTY = 1e-9

T = TypeVar("T")


class MeanField:
    """dx/dt = stoichiometry @ flows(x, t) at one point, with x in individuals.

    `flows` and `slopes` also take many states at once, as columns. The values and the time may
    then have a column for each, too.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self.network = point.network
        self.values = point.parameter_values
        self.throttled = _unstoppable(point)
        self._last_instant = math.inf
        network = self.network  # a dense product is quicker while the matrix is small
        self.stoichiometry = (
            network.sparse_stoichiometry if network.is_large else network.stoichiometry
        )
        self.code = _generate(point.network, tuple(point.parameters), self.throttled)

    @property
    def expressions(self) -> Sequence[Expression]:
        """The flows as trees: the rates, made to stop where a source is empty."""
        return self.code.expressions

    @property
    def may_hit_zero(self) -> NDArray[np.bool_]:
        """Which compartments can be drained in finite time."""
        return self.network.marked(source for _, source in self.throttled)

    def structure(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """`build(self, *arguments)`, made once for all fields that differ only in their numbers."""
        if (key := (build, *arguments)) not in self.code.structures:
            self.code.structures[key] = build(self, *arguments)
        return cast(T, self.code.structures[key])

    def with_values(self, values: Array, *, before: float = math.inf) -> "MeanField":
        """With the parameters as events have left them, for the times `before` a rate may jump."""
        changed = copy.copy(self)
        changed.values, changed._last_instant = values, math.nextafter(before, 0)
        return changed

    def cells(self, start: float, end: float) -> list[float]:
        """Times from `start` to `end`, between which a solver can step over nothing."""
        return list(map(float, self.code.mesh.cut(np.array([start, end]), self.values)))

    def flows(self, state: Array, time: float | Array = 0.0) -> Array:
        flows = self._evaluated(self.code.flows, state, time)
        if not np.isfinite(flows).all():  # as in beta / N * S * I with nobody left
            is_empty = (state == 0).reshape(len(state), -1)
            is_idle = (self.network.sparse_needs.T @ is_empty > 0).reshape(flows.shape)
            flows[is_idle & ~np.isfinite(flows).all(axis=0)] = 0
        return flows

    @property
    def slope_places(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The flow and the compartment of each entry of `slopes`."""
        return self.code.places

    def slopes(
        self, state: Array, time: float | Array = 0.0, *, given_denominators: bool = False
    ) -> Array:
        """The entries of `flow_jacobian` that need not be zero."""
        function = self.code.numerator_slopes if given_denominators else self.code.slopes
        return self._evaluated(function, state, time)

    def flow_jacobian(self, state: Array, time: float = 0.0) -> Array:
        """The derivative of each flow (row) by each compartment (column)."""
        jacobian = np.zeros(self.network.stoichiometry.shape[::-1])
        jacobian[self.slope_places] = self.slopes(state, time)
        return jacobian

    def sparse_flow_jacobian(self, state: Array, time: float = 0.0) -> csr_array:
        """With 0 for a slope that is not finite, as a solver needs it."""
        slopes = np.nan_to_num(self.slopes(state, time), posinf=0, neginf=0)
        return csr_array((slopes, self.slope_places), self.network.sparse_stoichiometry.shape[::-1])

    def drift(self, state: Array, time: float = 0.0) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.stoichiometry @ self.flows(state, time))

    def jacobian(self, state: Array, time: float = 0.0) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.stoichiometry @ self.flow_jacobian(state, time))

    def _evaluated(self, function: Callable[..., Any], state: Array, time: float | Array) -> Array:
        columns = state.reshape(len(state), -1) if state.ndim > 2 else state
        with np.errstate(all="ignore"):
            values = function(columns, self.values, (np.minimum(time, self._last_instant),))
        if state.ndim == 1 or isinstance(values, np.ndarray):
            return np.asarray(values, dtype=float).reshape(len(values), *state.shape[1:])
        return stacked_rows(values, columns.shape[1]).reshape(len(values), *state.shape[1:])


def by_code(fields: Iterable[MeanField]) -> list[tuple[MeanField, list[int]]]:
    """One field for each set that differ only in their numbers, and the places of that set."""
    groups: dict[Code, tuple[MeanField, list[int]]] = {}
    for place, field in enumerate(fields):
        groups.setdefault(field.code, (field, []))[1].append(place)
    return list(groups.values())


Throttled = frozenset[tuple[int, str]]


def _unstoppable(point: Point) -> Throttled:
    """The pairs of transition and source where the rate does not vanish with the source."""
    return frozenset(
        (index, source)
        for index, source, rate in _sources_in_doubt(point.network)
        # NaN, as from 0 * inf, is dealt with in `flows`.
        if (left := known_values([rate], {**point.constants, source: 0})[0]) is None
        or abs(left) > 0
    )


@lru_cache(maxsize=32)
def _sources_in_doubt(network: Network) -> list[tuple[int, str, Expression]]:
    return [
        (index, source, transition.rate)
        for index, transition in enumerate(network.transitions)
        for source in transition.sources
        if not is_factor(source, transition.rate)
    ]


class Code:
    def __init__(self, network: Network, parameters: Sequence[str], throttled: Throttled) -> None:
        self.network = network
        self.inputs = (network.compartments, parameters, [TIME])
        self.structures: dict[Hashable, object] = {}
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
        self.flows = self._function(self.expressions)

    def _function(self, outputs: Sequence[Expression]) -> Callable[..., Any]:
        if not self.network.is_large:
            return numpy_function(outputs, *self.inputs)
        from stochepi.engines.compiled.assembler import table_function  # numba is slow to import

        return table_function(outputs, *self.inputs)

    @cached_property
    def mesh(self) -> TimeMesh:
        parameters = self.inputs[1]
        _, parts = separate_time_parts([*self.network.rates, *self.network.conditions], parameters)
        return TimeMesh(parts.values(), parameters)

    @cached_property
    def shared(self) -> Sequence[Expression]:
        return simplified(self.expressions, {}) if self.network.is_large else self.expressions

    @cached_property
    def _gradients(self) -> list[Gradient]:
        return gradients(self.shared, self.network.compartments)

    @cached_property
    def places(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        rows = [row for row, gradient in enumerate(self._gradients) for _ in gradient]
        columns = [self.network.index[name] for gradient in self._gradients for name in gradient]
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    @cached_property
    def slopes(self) -> Callable[..., Any]:
        entries = [entry for gradient in self._gradients for entry in gradient.values()]
        return self._function(entries)

    @cached_property
    def numerator_slopes(self) -> Callable[..., Any]:
        partial = gradients(self.shared, self.network.infected, given_denominators=True)
        pairs = zip(self._gradients, partial, strict=True)
        entries = [some.get(name, ZERO) for every, some in pairs for name in every]
        return self._function(entries)


_generate = lru_cache(maxsize=32)(Code)
