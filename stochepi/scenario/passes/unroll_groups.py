"""The lines of a scenario, parsed, with one copy of each for every group that it covers.

Past this module a grouped model is an ordinary one whose names look like `S[child]`.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, Key, at, unknown
from stochepi.expressions.functions import OVER_INDICES
from stochepi.expressions.naming import canonical
from stochepi.expressions.parser import parse_value
from stochepi.expressions.tree import Expression, Name, calls, names
from stochepi.model.expansion.indexing import Statement, infer_groups
from stochepi.model.expansion.unrolling import Binding, Unroller
from stochepi.model.groups import Quantity, base_name
from stochepi.model.transition import Side, Transition, parse_reference
from stochepi.scenario import arrays
from stochepi.scenario.passes.declare_names import Declarations
from stochepi.scenario.schema import SeriesTable, validate


@dataclass(frozen=True)
class Knots:
    times: list[Expression]
    values: list[Expression]
    linear: bool


@dataclass(frozen=True)
class Entry:
    """One flat name's value, and the key of the line that it comes from."""

    value: Expression | Knots
    key: Key


class Unrolled:
    def __init__(self, declared: Declarations) -> None:
        self._declared, self.groups = declared, declared.groups
        self.compartments, self.quantities = declared.compartments, declared.quantities
        self.counters = declared.counters

    def entries(self, *section: str | int) -> dict[str, Entry]:
        """Each flat name that the section gives a value. A line about fewer groups overrides."""
        found: dict[str, Entry] = {}
        specific: Counter[tuple[str, int]] = Counter()
        for key in sorted(self._declared.keys(*section), key=self._declared.labels_in_head):
            head = self._declared.lines[key].heads[0]
            if head.name in self._declared.unroller.formulas and section[0] != "events":
                continue
            with self._blaming(key):
                for name, value in self._assignments(key):
                    specific[name, self._declared.labels_in_head(key)] += 1
                    if specific[name, self._declared.labels_in_head(key)] > 1:
                        raise InputError(f"{name} is given twice", "Remove one of the lines.")
                    found[name] = Entry(value, key)
        return found

    def arrows(self, key: Key) -> tuple[Quantity, list[Transition]]:
        """The instances of a transition or a move, named by the values of its indices."""
        statement, rate = self._declared.lines[key], self._declared.lines[key].bodies[0]
        with self._blaming(key):
            first = self._declared.quantity(statement.heads[0], "compartment")
            if key[0] == "events" and first.axes and not any(h.indices for h in statement.heads):
                bindings = [self._elementwise(statement, first, place) for place in first.places()]
            else:
                bindings = list(self._declared.unroller.instances(statement, rate))
            family = Quantity(
                canonical(str(key[-1])), tuple(statement.groups[v] for v in statement.free)
            )
            arrows = []
            for binding in bindings:
                sources, targets = (self._side(side, binding) for side in self._declared.sides[key])
                # The oldest cannot age, and nobody travels from a patch to itself.
                if sources is None or targets is None or (statement.free and sources == targets):
                    continue
                name = family.element([binding.positions[index] for index in statement.free])
                arrows.append(Transition(name, sources, targets, self._unroll(rate, binding)))
            return family, arrows

    def expression(self, key: Key) -> Expression:
        with self._blaming(key):
            statement = self._declared.lines[key]
            return self._unroll(statement.bodies[0], Binding(statement, {}))

    def family(self, key: Key, body: int = 0) -> tuple[Quantity, list[Expression]]:
        """What a line defines, by the groups of its indices, and its formula for each member."""
        statement = self._declared.lines[key]
        with self._blaming(key):
            if len(statement.free) < len(statement.heads[0].indices):
                raise InputError("only indices can stand in this name", 'Write it as in "peak[a]".')
            bindings = list(self._declared.unroller.instances(statement))
            axes = tuple(statement.groups[index] for index in statement.free)
            formulas = [self._unroll(statement.bodies[body], binding) for binding in bindings]
            return Quantity(canonical(base_name(str(key[-1]))), axes), formulas

    def values(self, quantity: Quantity) -> dict[str, Expression]:
        """What each element of a parameter or a definition stands for in an expression."""
        return {
            quantity.element(p): self._declared.unroller.element(quantity, p)
            for p in quantity.places()
        }

    def elements(self, text: str, kind: str, choices: Mapping[str, Quantity]) -> list[str]:
        """The flat names that a name in a list such as `infected` stands for."""
        reference = parse_reference(text)
        if reference.name not in choices:
            raise unknown(kind, reference.name, choices)
        if not reference.indices:
            return list(choices[reference.name].elements)
        quantity, statement = choices[reference.name], Statement((), [reference], [])
        infer_groups([statement], self.groups, {quantity.name: list(quantity.axes)})
        unroller = Unroller(choices, ())
        places = (unroller.place(reference, b) for b in unroller.instances(statement))
        return [quantity.element(place) for place in places if place is not None]

    def _assignments(self, key: Key) -> Iterator[tuple[str, Expression | Knots]]:
        statement, value = self._declared.lines[key], self._declared.values[key]
        (head,) = statement.heads
        quantity = self._declared.quantity(head, "compartment or parameter")
        if head.indices:
            bindings = self._declared.unroller.instances(statement)
            placed = [
                (self._declared.unroller.place(head, binding), binding) for binding in bindings
            ]
        else:
            placed = [(p, self._elementwise(statement, quantity, p)) for p in quantity.places()]
        series = validate(SeriesTable, value, *key) if arrays.is_series(value) else None
        levels = self._levels(series, quantity) if series else []
        for place, binding in placed:
            if place is None:
                continue
            if series:
                yield quantity.element(place), self._knots(series, levels, place, binding)
            else:
                body = (
                    parse_value(value[place])
                    if isinstance(value, np.ndarray)
                    else statement.bodies[0]
                )
                yield quantity.element(place), self._unroll(body, binding)

    @staticmethod
    def _levels(series: SeriesTable, quantity: Quantity) -> list[Any]:
        """At each time, one value for all members or an array."""
        if len(series.times) != len(series.values):
            raise InputError(
                f"there are {len(series.times)} times but {len(series.values)} values",
                "Give one value for each time.",
            )
        if not quantity.axes and any(isinstance(value, list) for value in series.values):
            raise InputError(f"{quantity.name} has no groups", "Give one value for each time.")
        count = len(series.times) * quantity.size
        limits.enforce(count, limits.TERMS, "values in one series", "Give fewer times.")
        return [arrays.to_array(v, quantity) if isinstance(v, list) else v for v in series.values]

    def _knots(
        self, series: SeriesTable, levels: list[Any], place: tuple[int, ...], binding: Binding
    ) -> Knots:
        own = [level[place] if isinstance(level, np.ndarray) else level for level in levels]
        times, values = (
            [self._unroll(parse_value(v), binding) for v in column]
            for column in (series.times, own)
        )
        return Knots(times, values, series.interpolation == "linear")

    def _side(self, side: Side, binding: Binding) -> dict[str, int] | None:
        amounts: Counter[str] = Counter()
        for amount, reference in side:
            quantity = self._declared.quantity(reference, "compartment")
            if quantity.axes and not reference.indices:  # refused, unless the indices are implied
                implied = replace(binding, positions={**binding.positions, "": 0})
                amounts[names(self._declared.unroller.unroll(Name(quantity.name), implied))[0]] += (
                    amount
                )
            elif (place := self._declared.unroller.place(reference, binding)) is not None:
                amounts[quantity.element(place)] += amount
            else:
                return None
        return dict(amounts)

    def _unroll(self, expression: Expression, binding: Binding) -> Expression:
        if self.groups or calls([expression], ("index", *OVER_INDICES)):
            return self._declared.unroller.unroll(expression, binding)
        return expression

    @staticmethod
    def _elementwise(statement: Statement, quantity: Quantity, place: tuple[int, ...]) -> Binding:
        """In a line about a bare grouped name, other bare names mean the same group's value."""
        positions = {f"axis {k}": position for k, position in enumerate(place)}
        implied = dict(zip(quantity.axes, place, strict=True))
        return Binding(statement, positions, implied or None)

    @contextmanager
    def _blaming(self, key: Key) -> Iterator[None]:
        with at(*key):
            try:
                yield
            except RecursionError:
                raise InputError("the expression is too deep", "Split it into parts.") from None
