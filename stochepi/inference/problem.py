"""What is fitted to what: the data on one line of times, and the unknowns with their priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochepi.errors import InputError
from stochepi.expressions.tree import TIME, names
from stochepi.expressions.values import Array, numpy_function
from stochepi.inference.priors import Priors
from stochepi.model.data import Stream
from stochepi.model.draws import Uncertain
from stochepi.model.groups import base_name
from stochepi.model.point import Point
from stochepi.model.variation import Variation
from stochepi.scenario.study import Study


class Observed:
    """A stream, ready to be set against states."""

    def __init__(self, stream: Stream, times: Array, first: int) -> None:
        self.stream, self.distribution = stream, stream.distribution
        self.places = np.searchsorted(times, stream.times)  # of its rows, among all the times
        self.span = slice(first, first + len(stream.times))  # among all the data
        self.inputs = [name for name in names(*stream.formulas) if name not in stream.windows]
        self._counts = numpy_function(list(stream.windows.values()), self.inputs)
        self._arguments = numpy_function(stream.arguments, self.inputs, list(stream.windows))

    def counts(self, values: Mapping[str, Any]) -> list[Any]:
        """The firings so far, for each incidence."""
        return self._counts([values[name] for name in self.inputs])

    def arguments(self, values: Mapping[str, Any], incidences: list[Any]) -> list[Any]:
        return self._arguments([values[name] for name in self.inputs], incidences)

    def invalid(self, row: int, arguments: list[float], where: str) -> InputError:
        pairs = zip(self.distribution.keys, arguments, strict=True)
        given = ", ".join(f"{key} = {value:g}" for key, value in pairs)
        return InputError(
            f"{self.stream.name} has {given} at t = {self.stream.times[row]:g}{where}",
            f"It needs {self.distribution.rule}. Check its formulas, and the values that they use.",
            key=("data", base_name(self.stream.name)),
        )


@dataclass(frozen=True)
class Impossible:
    """A datum that nothing simulated could have given."""

    stream: str
    time: float
    value: float
    low: float  # of what was expected
    high: float


class Problem:
    """The baseline of a scenario, which runs to its last datum whatever its t_end."""

    def __init__(self, study: Study, point: Point | None = None) -> None:
        point = point or study.points[0]
        self.study, streams = study, point.network.data
        self.times = np.unique(np.concatenate([stream.times for stream in streams]))
        self.point = replace(point, end=float(self.times[-1]))
        firsts = np.cumsum([0, *(len(stream.times) for stream in streams)])
        self.observed = [Observed(s, self.times, k) for s, k in zip(streams, firsts, strict=False)]
        self.size = int(firsts[-1])
        template = replace(study.template_of(point), end=self.point.end)
        self.variation = Variation(template, self.point) if template.uncertain else None

    @property
    def unknowns(self) -> tuple[Uncertain, ...]:
        return self.study.template.uncertain

    @cached_property
    def priors(self) -> Priors:
        return Priors(self.unknowns)

    def at(self, draw: Array | None) -> Point:
        return self.point if draw is None or not self.variation else self.variation.point(draw)

    def constants(self, draws: Array | None) -> dict[str, Any]:
        """The parameters at the start: numbers, or a row for those that follow the draws."""
        values = self.variation.values(draws) if self.variation and draws is not None else {}
        numbers = {name: np.float64(value) for name, value in self.point.parameters.items()}
        return (
            numbers
            | {name: value for name, value in values.items() if np.ndim(value)}
            | {TIME: np.float64(0)}
        )
