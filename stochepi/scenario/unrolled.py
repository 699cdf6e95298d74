"""The lines of a scenario, parsed, with one copy of each for every group that it covers.

Past this module a grouped model is an ordinary one whose names look like `S[child]`.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, Key, at, unknown
from stochepi.model.expression import Call, Expression, Name, names, nodes
from stochepi.model.groups import Group, Quantity, base_name
from stochepi.model.indexing import Reference, Statement, infer_groups
from stochepi.model.naming import canonical, checked_name, dependency_order
from stochepi.model.parser import parse_value
from stochepi.model.transition import Side, Transition, parse_arrow, parse_reference
from stochepi.model.unrolling import Binding, Formula, Unroller
from stochepi.scenario import arrays
from stochepi.scenario.csv_tables import CsvReader
from stochepi.scenario.schema import Document, SeriesTable, validate

# Up to this size each value of an array is a parameter of its own, with a sensitivity index.
MOST_NAMED_VALUES = 64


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
    """`document` is changed so that it holds what its files held."""

    def __init__(self, tables: Document, document: dict[str, Any], folder: Path) -> None:
        self.groups = {canonical(n): _group(n, given) for n, given in tables.groups.items()}
        self.compartments = [self._compartment(text) for text in tables.model.compartments]
        self._document, self._reader = document, CsvReader(folder)
        self._lines: dict[Key, Statement] = {}
        self._sides: dict[Key, tuple[Side, Side]] = {}
        self._values: dict[Key, Any] = {}
        self._collect(tables)

        axes: dict[str, list[Group | None]] = {q.name: list(q.axes) for q in self.compartments}
        infer_groups(list(self._lines.values()), self.groups, axes)
        quantities = {quantity.name: quantity for quantity in self.compartments}
        sections = {quantity.name: "compartments" for quantity in self.compartments}
        for key in self._keys("model", "definitions") + self._keys("parameters"):
            name = self._lines[key].heads[0].name
            if sections.setdefault(name, str(key[-2])) != key[-2]:
                raise InputError(
                    f"{name!r} is already among the {sections[name]}",
                    "Rename one of them. Starting values go under [initial].",
                    key=key,
                )
            with at(*key):
                quantities[name] = Quantity(
                    name, self._axes(name, axes.get(name), self._values[key])
                )
        totals = [name for name, section in sections.items() if section != "parameters"]
        self._unroller = Unroller(quantities, totals)
        self._read_arrays()
        self._choose_formulas({base_name(canonical(name)) for name in tables.sweep})

    @property
    def quantities(self) -> Mapping[str, Quantity]:
        return self._unroller.quantities

    def entries(self, *section: str | int) -> dict[str, Entry]:
        """Each flat name that the section gives a value. A line about fewer groups overrides."""
        found: dict[str, Entry] = {}
        specific: Counter[tuple[str, int]] = Counter()
        for key in sorted(self._keys(*section), key=self._labels_in_head):
            head = self._lines[key].heads[0]
            if head.name in self._unroller.formulas and section[0] != "events":
                continue
            with self._blaming(key):
                for name, value in self._assignments(key):
                    specific[name, self._labels_in_head(key)] += 1
                    if specific[name, self._labels_in_head(key)] > 1:
                        raise InputError(f"{name} is given twice", "Remove one of the lines.")
                    found[name] = Entry(value, key)
        return found

    def arrows(self, key: Key) -> tuple[Quantity, list[Transition]]:
        """The instances of a transition or a move, named by the values of its indices."""
        statement, rate = self._lines[key], self._lines[key].bodies[0]
        with self._blaming(key):
            first = self._quantity(statement.heads[0], "compartment")
            if key[0] == "events" and first.axes and not any(h.indices for h in statement.heads):
                bindings = [self._elementwise(statement, first, place) for place in first.places()]
            else:
                bindings = list(self._unroller.instances(statement, rate))
            family = Quantity(
                canonical(str(key[-1])), tuple(statement.groups[v] for v in statement.free)
            )
            arrows = []
            for binding in bindings:
                sources, targets = (self._side(side, binding) for side in self._sides[key])
                # The oldest cannot age, and nobody travels from a patch to itself.
                if sources is None or targets is None or (statement.free and sources == targets):
                    continue
                name = family.element([binding.positions[index] for index in statement.free])
                arrows.append(Transition(name, sources, targets, self._unroll(rate, binding)))
            return family, arrows

    def expression(self, key: Key) -> Expression:
        with self._blaming(key):
            statement = self._lines[key]
            return self._unroll(statement.bodies[0], Binding(statement, {}))

    def values(self, quantity: Quantity) -> dict[str, Expression]:
        """What each element of a parameter or a definition stands for in an expression."""
        return {quantity.element(p): self._unroller.element(quantity, p) for p in quantity.places()}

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

    def _collect(self, tables: Document) -> None:
        assigned: list[tuple[Key, Mapping[str, Any]]] = [
            (("model", "definitions"), tables.model.definitions),
            (("parameters",), tables.parameters),
            (("initial",), tables.initial),
        ]
        arrows: dict[Key, str] = {
            ("model", "transitions", n): t for n, t in tables.model.transitions.items()
        }
        key: Key
        for index, event in enumerate(tables.events):
            assigned.append((("events", index, "set"), event.set))
            arrows |= {("events", index, "move", k): text for k, text in enumerate(event.move)}
            if event.when is not None:
                with at(*(key := ("events", index, "when"))):
                    self._lines[key] = Statement(key, [], [parse_value(event.when)])
        for key, text in arrows.items():
            with at(*key):
                sources, targets, rate = parse_arrow(text)
                self._sides[key] = sources, targets
                self._lines[key] = Statement(key, [head for _, head in sources + targets], [rate])
        for section, table in assigned:
            for name, value in table.items():
                with at(*(key := (*section, name))):
                    bodies = [] if isinstance(value, list | dict) else [parse_value(value)]
                    if arrays.is_series(value) and isinstance(value.get("values"), list):
                        bodies = [parse_value(v) for v in value["values"] if isinstance(v, str)]
                    head = parse_reference(name)
                    self._lines[key], self._values[key] = Statement(key, [head], bodies), value

    def _compartment(self, text: str) -> Quantity:
        with at("model", "compartments"):
            reference = parse_reference(text)
            wanted = [
                index.name if isinstance(index, Name) else text for index in reference.indices
            ]
            for name in (name for name in wanted if name not in self.groups):
                raise unknown("group", name, self.groups)
            return Quantity(reference.name, tuple(self.groups[name] for name in wanted))

    def _axes(
        self, name: str, slots: Sequence[Group | None] | None, value: Any
    ) -> tuple[Group, ...]:
        """Where use does not show an array's groups, its lengths may."""
        lengths: list[int] = []
        while isinstance(value, list) and value:
            lengths, value = [*lengths, len(value)], value[0]
        axes = []
        for k, slot in enumerate(slots or [None] * len(lengths)):
            fitting = [g for g in self.groups.values() if lengths[k : k + 1] == [len(g)]]
            fitting = list(self.groups.values()) if len(self.groups) == 1 else fitting
            if not slot and len(fitting) != 1:
                raise InputError(
                    f"nothing shows which groups {name} is indexed by",
                    f'Declare them under [groups], and name them in the key: "{name}[age]" = ...',
                )
            axes.append(slot or fitting[0])
        return tuple(axes)

    def _read_arrays(self) -> None:
        for key in self._keys("parameters") + self._keys("initial"):
            with at(*key):
                head, value = self._lines[key].heads[0], self._values[key]
                quantity = self._quantity(head, "compartment" if key[0] == "initial" else "name")
                if arrays.is_file(value):
                    value = arrays.with_file_read(value, quantity, key, self._reader)
                self._values[key] = value
                if arrays.is_array(value):
                    if not quantity.axes or self._labels_in_head(key):
                        raise InputError(
                            "one value is wanted here", "Give a number or an expression."
                        )
                    self._values[key] = arrays.to_array(value, quantity)
                    value = arrays.compacted(value, self._values[key])
                self._document[str(key[0])][key[1]] = value

    def _choose_formulas(self, swept: set[str]) -> None:
        """Large arrays get no names, so that their zeros drop out and their values cost nothing."""
        keys = defaultdict(list)
        for key in self._keys("model", "definitions") + self._keys("parameters"):
            keys[self._lines[key].heads[0].name].append(key)
        changed = {
            line.heads[0].name
            for k, line in self._lines.items()
            if k[2:3] == ("set",) and k[0] == "events"
        }
        bodies = {}
        for name, (key, *more) in keys.items():
            quantity, statement, value = self.quantities[name], self._lines[key], self._values[key]
            if quantity.size <= MOST_NAMED_VALUES:
                continue
            is_plain = not more and name not in swept | changed
            head = statement.heads[0]
            if is_plain and isinstance(value, np.ndarray) and value.dtype == float:
                self._unroller.formulas[name] = Formula(table=value)
            elif (
                is_plain
                and isinstance(value, str)
                and len(statement.free) == len(head.indices) > 0
                and all(isinstance(i, Name) for i in head.indices)
            ):
                self._unroller.formulas[name] = Formula(statement=statement)
                bodies[name] = statement.bodies[0]
            else:
                remedy = "Change a factor of it instead, or give it in one line."
                limits.enforce(
                    quantity.size, limits.NAMED_VALUES, "separate values", remedy, key=key
                )
        dependency_order(bodies, lambda name: keys[name][0])

    def _assignments(self, key: Key) -> Iterator[tuple[str, Expression | Knots]]:
        statement, value = self._lines[key], self._values[key]
        (head,) = statement.heads
        quantity = self._quantity(head, "compartment or parameter")
        if head.indices:
            bindings = self._unroller.instances(statement)
            placed = [(self._unroller.place(head, binding), binding) for binding in bindings]
        else:
            placed = [(p, self._elementwise(statement, quantity, p)) for p in quantity.places()]
        series = validate(SeriesTable, value, *key) if arrays.is_series(value) else None
        for place, binding in placed:
            if place is None:
                continue
            if series:
                yield quantity.element(place), self._knots(series, quantity, place, binding)
            else:
                body = (
                    parse_value(value[place])
                    if isinstance(value, np.ndarray)
                    else statement.bodies[0]
                )
                yield quantity.element(place), self._unroll(body, binding)

    def _knots(
        self, series: SeriesTable, quantity: Quantity, place: tuple[int, ...], binding: Binding
    ) -> Knots:
        if len(series.times) != len(series.values):
            raise InputError(
                f"there are {len(series.times)} times but {len(series.values)} values",
                "Give one value for each time.",
            )
        if not quantity.axes and any(isinstance(value, list) for value in series.values):
            raise InputError(f"{quantity.name} has no groups", "Give one value for each time.")
        values = [
            arrays.to_array(v, quantity)[place] if isinstance(v, list) else v for v in series.values
        ]
        times, levels = (
            [self._unroll(parse_value(v), binding) for v in column]
            for column in (series.times, values)
        )
        return Knots(times, levels, series.interpolation == "linear")

    def _side(self, side: Side, binding: Binding) -> dict[str, int] | None:
        amounts: Counter[str] = Counter()
        for amount, reference in side:
            quantity = self._quantity(reference, "compartment")
            if quantity.axes and not reference.indices:  # refused, unless the indices are implied
                implied = replace(binding, positions={**binding.positions, "": 0})
                amounts[names(self._unroller.unroll(Name(quantity.name), implied))[0]] += amount
            elif (place := self._unroller.place(reference, binding)) is not None:
                amounts[quantity.element(place)] += amount
            else:
                return None
        return dict(amounts)

    def _quantity(self, reference: Reference, kind: str) -> Quantity:
        choices = (
            {q.name: q for q in self.compartments} if kind == "compartment" else self.quantities
        )
        if reference.name not in choices:
            raise unknown(kind, reference.name, choices)
        return choices[reference.name]

    def _unroll(self, expression: Expression, binding: Binding) -> Expression:
        if self.groups or any(
            isinstance(n, Call) and n.operation in ("index", "sum") for n in nodes(expression)
        ):
            return self._unroller.unroll(expression, binding)
        return expression

    @staticmethod
    def _elementwise(statement: Statement, quantity: Quantity, place: tuple[int, ...]) -> Binding:
        """In a line about a bare grouped name, other bare names mean the same group's value."""
        positions = {f"axis {k}": position for k, position in enumerate(place)}
        implied = dict(zip(quantity.axes, place, strict=True))
        return Binding(statement, positions, implied or None)

    def _keys(self, *section: str | int) -> list[Key]:
        return [key for key in self._values if key[:-1] == section]

    def _labels_in_head(self, key: Key) -> int:
        statement = self._lines[key]
        return sum(set(names(i)).isdisjoint(statement.free) for i in statement.heads[0].indices)

    @contextmanager
    def _blaming(self, key: Key) -> Iterator[None]:
        with at(*key):
            try:
                yield
            except RecursionError:
                raise InputError("the expression is too deep", "Split it into parts.") from None


def _group(name: str, given: int | list[str | int]) -> Group:
    with at("groups", name):
        size = given if isinstance(given, int) else len(given)
        limits.enforce(size, limits.COMPARTMENTS, "members", "Merge some.")
        labels = tuple(
            canonical(str(label)) for label in (range(given) if isinstance(given, int) else given)
        )
        for label, count in Counter(labels).items():
            if (
                count > 1
                or not label.strip()
                or not label.isprintable()
                or set(label) & set("[],'")
            ):
                raise InputError(
                    f"{label!r} cannot be a label",
                    "Give each label once, and use none of [ ] , ' in it.",
                    culprit=label,
                )
        return Group(checked_name(name), labels, isinstance(given, int))
