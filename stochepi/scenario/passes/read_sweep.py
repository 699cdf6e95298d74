"""The [sweep] table, and the point that each combination of its values gives."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at, unknown
from stochepi.expressions.functions import initial_of
from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.model.agenda import tidy
from stochepi.model.groups import flat_key
from stochepi.model.network import Network
from stochepi.model.point import Point, point_label
from stochepi.model.template import Template
from stochepi.scenario.schema import SweepList, SweepRange, validate


def read_sweep(
    table: Mapping[str, Any], network: Network, parameters: Iterable[str]
) -> dict[str, tuple[float, ...]]:
    sweepable = [name for name in parameters if not initial_of(name)]
    sweepable += [*network.reported, SYSTEM_SIZE]
    sweep = {}
    for name, given in table.items():
        with at("sweep", name):
            if flat_key(name) not in sweepable:
                raise unknown("parameter, compartment or size", name, sweepable)
            sweep[flat_key(name)] = _values(name, given)
    count = math.prod(map(len, sweep.values()))
    limits.enforce(count, limits.SWEEP_POINTS, "points", "Sweep fewer values.", key=("sweep",))
    return sweep


def swept_points(template: Template, sweep: Mapping[str, Sequence[float]]) -> Iterator[Point]:
    for values in itertools.product(*sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        try:
            point = template.point(swept)
            point.agenda(point.end or 0.0)  # checks its times
        except InputError as error:
            if swept:
                error.cause += f" (at {point_label(swept)})"
            raise
        yield point


def _values(name: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, dict):
        values = _spaced(validate(SweepRange, given, "sweep", name))
    elif isinstance(given, list):
        values = validate(SweepList, {"values": given}, "sweep", name).values
    else:
        raise InputError(
            "a sweep needs several values", "Write [1, 2, 3] or { from = 1, to = 3, count = 3 }."
        )
    if len(set(values)) < len(values):
        raise InputError("a value is swept twice", "Give each value once.")
    return tuple(values)


def _spaced(spacing: SweepRange) -> list[float]:
    if spacing.log and min(spacing.start, spacing.to) <= 0:
        raise InputError("log spacing needs positive ends", "Change them, or remove log = true.")
    space = np.geomspace if spacing.log else np.linspace
    return [float(value) for value in tidy(space(spacing.start, spacing.to, spacing.count))]
