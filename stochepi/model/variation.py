"""What follows from the draws at one point: its parameters, its start and its times."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, Key
from stochepi.expressions.ranges import Range, range_of
from stochepi.expressions.tree import names
from stochepi.expressions.values import Array, array_values
from stochepi.model.groups import base_name
from stochepi.model.point import Point, point_label
from stochepi.model.template import Template, in_whole_individuals


@dataclass(frozen=True, eq=False)
class Variation:
    """Draws come as a table with a row for each of the template's `uncertain`."""

    template: Template
    centre: Point

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """Of each parameter that follows a draw."""
        found = {name: each.support for each in self.template.uncertain for name in each.targets}
        known = {name: (value, value) for name, value in self.centre.parameters.items()} | found
        for name, formula in self.template.parameters.items():
            if name not in {*found, *self._swept} and not found.keys().isdisjoint(names(formula)):
                known[name] = found[name] = range_of(formula, known)
        return found

    def point(self, draw: Array) -> Point:
        """The model at one draw."""
        pairs = zip(self.template.uncertain, draw.tolist(), strict=True)
        values = {name: value for each, value in pairs for name in each.targets}
        try:
            found = self.template.point(self.centre.swept, drawn=values)
            found.agenda(found.end or 0.0)  # checks its times
        except InputError as error:
            error.cause += f" (for the draw {self.label(draw)})"
            raise
        return replace(found, draw=self.label(draw))

    def label(self, draw: Array) -> str:
        pairs = zip(self.template.uncertain, draw.tolist(), strict=True)
        return point_label({each.name: value for each, value in pairs})

    def values(self, draws: Array) -> dict[str, Any]:
        """Each parameter, and each compartment's start in individuals: a number, or a row."""
        template, centre = self.template, self.centre
        found: dict[str, Any] = dict(centre.parameters)
        drawn = {
            n: row
            for each, row in zip(template.uncertain, draws, strict=True)
            for n in each.targets
        }
        for name, formula in template.parameters.items():
            if name in self.ranges:
                found[name] = drawn[name] if name in drawn else array_values([formula], found)[0]
        checks = [(np.isfinite(found[n]), n, ("parameters", base_name(n))) for n in self.ranges]
        counts: dict[str, Any] = dict(zip(centre.network.compartments, centre.initial, strict=True))
        starts, size = dict(found), centre.system_size
        for name, formula in template.initial.items():
            first = centre.network.reported[name][0]
            starts[name] = counts[first] / size
            if name in template.whole and name not in self._swept:
                starts[name] = in_whole_individuals(array_values([formula], starts)[0], size)
                counts[first] = np.round(starts[name] * size)
                is_count = (counts[first] >= 0) & (counts[first] <= limits.COUNT)
                checks.append((is_count, f"the initial {name}", ("initial", base_name(name))))
        for is_valid, what, key in [*checks, *self._time_checks(found)]:
            for place in np.flatnonzero(~np.broadcast_to(is_valid, draws.shape[1]))[:1]:
                raise InputError(
                    f"{what} has no valid value for the draw {self.label(draws[:, place])}",
                    "Narrow the distribution: a normal one takes `low` and `high`.",
                    key=key,
                )
        return found | counts

    @cached_property
    def _swept(self) -> set[str]:
        return set(self.template.own_names(self.centre.swept))

    def _time_checks(self, values: Mapping[str, Any]) -> Iterator[tuple[Any, str, Key]]:
        network, end = self.centre.network, self.centre.end or 0.0
        for event in network.events:
            for time in self._following(event.times, values):
                yield (
                    time >= 0,
                    f"the time of {event.label}, which cannot be negative,",
                    ("uncertain",),
                )
            for period in self._following([event.period] if event.period else [], values):
                yield (
                    period * limits.EVENT_TIMES > end,
                    f"the period of {event.label}",
                    ("uncertain",),
                )
        for series in network.series:
            key = "parameters", base_name(series.name)
            for value in self._following(series.values, values):
                yield np.isfinite(value), f"the series {series.name}", key
            if self._following(series.times, values):
                for earlier, later in itertools.pairwise(array_values(series.times, values)):
                    yield earlier < later, f"the order of the times of {series.name}", key

    def _following(self, formulas: Sequence[Any], values: Mapping[str, Any]) -> list[Any]:
        return array_values(
            [f for f in formulas if not self.ranges.keys().isdisjoint(names(f))], values
        )
