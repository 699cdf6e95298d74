"""A model whose values are still formulas. Each choice of some of them gives a Point."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.functions import initial_name
from stochepi.expressions.tree import SYSTEM_SIZE, Expression
from stochepi.expressions.values import evaluate
from stochepi.model.agenda import series_pieces
from stochepi.model.draws import Uncertain
from stochepi.model.groups import base_name
from stochepi.model.network import Network
from stochepi.model.point import Point


@dataclass(frozen=True, eq=False)
class Template:
    network: Network  # as written, in its own units; points hold it in individuals
    parameters: Mapping[str, Expression]  # each after those that it uses
    initial: Mapping[str, Expression]  # likewise, and in the model's own units
    system_size: float
    end: float | None
    uncertain: tuple[Uncertain, ...] = ()
    whole: frozenset[str] = frozenset()  # the starts that follow a draw, and so are rounded
    has_individuals: bool = True  # if not, a point keeps the fractions of those starts
    policy: str | None = None
    # Where a policy has its own value, a sweep gives the baseline's to another name.
    aliases: Mapping[str, str] = field(default_factory=dict)

    def own_names(self, values: Mapping[str, float]) -> dict[str, float]:
        return {self.aliases.get(name, name): value for name, value in values.items()}

    def point(
        self,
        swept: Mapping[str, float],
        *,
        rounded: bool = True,
        drawn: Mapping[str, float] | None = None,
    ) -> Point:
        """The numbers when these parameters, initial values or system_size take these values.

        Unless `rounded` to individuals, the initial state varies smoothly with them.
        """
        shown, swept = dict(swept), {**self.own_names(swept), **(drawn or {})}
        size = swept.get(SYSTEM_SIZE, self.system_size)
        if size <= 0:
            raise InputError(f"a size is {size:g}", "Keep it above 0.", key=("sweep", SYSTEM_SIZE))
        compartments = self.network.reported
        fixed = {name: value for name, value in swept.items() if name not in compartments}
        starts = {initial_name(name): swept[name] for name in swept if name in compartments}
        fixed |= {name: value for name, value in starts.items() if name in self.parameters}
        parameters = _resolved(self.parameters, {SYSTEM_SIZE: size, **fixed}, "parameters")
        # In one order whatever is fixed, so that a row means the same at every point.
        parameters = {name: parameters[name] for name in (SYSTEM_SIZE, *self.parameters, *fixed)}
        for series in self.network.series:
            for start, piece in series_pieces(series, parameters):
                parameters |= piece if start <= 0 else {}
        parameters |= dict.fromkeys(self.network.watched_counters, 0.0)
        whole = self.whole if rounded and self.has_individuals else ()
        values = _resolved(self.initial, {**parameters, **swept}, "initial", whole)
        initial = np.zeros(len(self.network.compartments))
        for name, (first_stage, *_) in compartments.items():
            if values[name]:
                with at(*(("sweep", name) if name in swept else ("initial", base_name(name)))):
                    count = _initial_count(values[name], size, rounded=rounded)
                    initial[self.network.index[first_stage]] = count
        initial.flags.writeable = False
        network = self.network if size == 1 else self.network.in_individuals
        return Point(
            network,
            MappingProxyType(parameters),
            initial,
            MappingProxyType(shown),
            self.end,
            self.policy,
        )


def _resolved(
    expressions: Mapping[str, Expression],
    fixed: Mapping[str, float],
    section: str,
    whole: Container[str] = (),
) -> dict[str, float]:
    """`fixed`, and the value of every other expression. They come in dependency order."""
    values = dict(fixed)
    for name, expression in expressions.items():
        if name not in fixed:
            values[name] = evaluate(expression, values)
        if name in whole:  # at once, so that a start which is "the rest" keeps the total
            values[name] = float(in_whole_individuals(values[name], values[SYSTEM_SIZE]))
        if not math.isfinite(values[name]):
            raise InputError(
                f"the value is {values[name]}",
                "Look for a division by zero, an overflow, or a root or log of a negative number.",
                key=(section, name),
            )
    return values


def in_whole_individuals(value: Any, size: float) -> Any:
    return np.floor(value * size + 0.5) / size


def _initial_count(value: float, size: float, *, rounded: bool = True) -> float:
    """The individuals that `value` stands for."""
    if value < 0:
        raise InputError(f"the initial value is {value:g}", "It must not be negative.")
    count = value * size
    limits.enforce(count, limits.COUNT, "individuals", "Lower it, or lower system_size.")
    nearest = float(math.floor(count + 0.5))
    if size == 1 or not rounded:  # only rounding noise goes: 0.29 * 100 is 29
        return nearest if math.isclose(count, nearest, rel_tol=1e-13) else count
    if value and not nearest:
        raise InputError(
            f"{value:g} rounds to no individuals at system_size {size:g}",
            f"Raise system_size to {math.ceil(min(1 / value, 1e300)):g} or more, or start from 0.",
        )
    return nearest
