"""The definitions and parameters that `observe` records, worked out from the recorded counts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.ode.solver import solve_ode
from stochepi.errors import StochepiWarning
from stochepi.expressions.tree import TIME, names, nodes
from stochepi.expressions.values import Array, numpy_function
from stochepi.model.groups import Quantity
from stochepi.model.network import Network
from stochepi.model.point import Point
from stochepi.scenario.study import Study

_VALUES_PER_PASS = 2**22  # every step of a formula keeps its own array


def by_realization(study: Study) -> list[Quantity]:
    """Those that differ between realizations, and that the counts, draws and time determine."""
    network = study.network
    unknown, varying = _left_to_chance(study), set(network.index)
    for point in study.points[: max(len(study.policies), 1)]:
        varying.update(variation.ranges if (variation := study.variation_at(point)) else ())
    return [
        quantity
        for quantity in study.observed
        if not (used := _inputs(network, quantity)).isdisjoint(varying) and used.isdisjoint(unknown)
    ]


def warn_if_only_in_ode(study: Study) -> None:
    unknown = _left_to_chance(study)
    for quantity in study.observed if study.settings.method != "ode" else ():
        if causes := sorted(_inputs(study.network, quantity) & unknown):
            warnings.warn(
                f"{quantity.name} is recorded for the ODE only: events set {causes[0]} differently "
                "in each realization, and realizations keep only their counts.",
                StochepiWarning,
                stacklevel=5,
            )


class Observer:
    """`parameters` holds a row over the times for each of the point's, as the ODE has them."""

    def __init__(
        self,
        point: Point,
        quantities: Sequence[Quantity],
        times: Array,
        parameters: Array | None = None,
    ) -> None:
        network = point.network
        formulas = [network.observed[name] for q in quantities for name in q.elements]
        if parameters is None and set(network.mutable).isdisjoint(names(*formulas)):
            parameters = point.parameter_values
        elif parameters is None:
            parameters = solve_ode(point, times).parameters
        self._names, self._parameters, self._times = list(point.parameters), parameters, times
        self._function = numpy_function(
            formulas, network.compartments, list(point.parameters), [TIME]
        )
        self._size, self._compartments = len(formulas), len(network.compartments)
        self._block = max(1, _VALUES_PER_PASS // (len(times) * max(len(nodes(*formulas)), 1)))

    def __call__(self, paths: NDArray[np.int64] | Array, drawn: Mapping[str, Any] = {}) -> Array:
        """From [compartment, realization, time] to [observed value, realization, time].

        The parameters that follow a draw have a row over the realizations in `drawn`.
        """
        result = np.empty((self._size, *paths.shape[1:]))
        for first in range(0, paths.shape[1], self._block):
            part = slice(first, first + self._block)
            counts = paths[: self._compartments, part].astype(float)
            parameters = [
                drawn[name][part, None] if np.ndim(drawn.get(name, 0)) else value
                for name, value in zip(self._names, self._parameters, strict=True)
            ]
            with np.errstate(all="ignore"):
                values = self._function(counts, parameters, (self._times,))
            for row, value in zip(result, values, strict=True):
                row[part] = value
        return result


def _inputs(network: Network, quantity: Quantity) -> set[str]:
    return set(names(*(network.observed[name] for name in quantity.elements)))


def _left_to_chance(study: Study) -> set[str]:
    """The parameters that change at times, or to values, that depend on the counts or a draw."""
    found = set()
    for point in study.points[: max(len(study.policies), 1)]:
        template = study.policies.get(point.policy or "", study.template)
        network, variation = template.network, study.variation_at(point)
        drawn = set(variation.ranges if variation else ())
        random, before = {*network.index, *network.counters, *drawn}, -1
        for series in network.series:
            random.update(
                series.variables if drawn & {*names(*series.times, *series.values)} else ()
            )
        while len(random) > before:
            before = len(random)
            for event in network.events:
                deciding = names(*event.times, *filter(None, (event.period, event.condition)))
                random.update(
                    name
                    for name, value in event.assignments.items()
                    if not random.isdisjoint([*deciding, *names(value)])
                )
        found |= random.intersection(network.mutable)
    return found
