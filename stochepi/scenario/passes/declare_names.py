"""The lines of a scenario, parsed: what each name is, and which groups index it."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, Key, at, unknown
from stochepi.expressions.naming import canonical, checked_name, dependency_order
from stochepi.expressions.parser import parse_value
from stochepi.expressions.tree import Name, Number, names
from stochepi.formats.tables.sources.objects import is_labelled, is_over_time
from stochepi.model.expansion.indexing import Reference, Statement, factors, infer_groups
from stochepi.model.expansion.unrolling import Binding, Formula, Unroller
from stochepi.model.groups import Group, Quantity, base_name
from stochepi.model.transition import Side, parse_arrow, parse_reference
from stochepi.scenario import arrays
from stochepi.scenario.passes.resolve_dates import series_without_dates
from stochepi.scenario.questions.counters import FUNCTIONS_OF_DATA, SUFFIX, Counters
from stochepi.scenario.schema import Document
from stochepi.scenario.tables import Tables, Wanted, is_table, is_unread

# Up to this size each value of an array is a parameter of its own, with a sensitivity index.
MOST_NAMED_VALUES = 64


class Declarations:
    """`document` is changed so that it holds what its files held."""

    def __init__(self, tables: Document, document: dict[str, Any], files: Tables) -> None:
        self._document, self._files = document, files
        self.groups = {canonical(n): self._group(n, given) for n, given in tables.groups.items()}
        self.compartments = [self._compartment(text) for text in tables.model.compartments]
        count = sum(quantity.size for quantity in self.compartments)
        key: Key = ("model", "compartments")
        limits.enforce(count, limits.COMPARTMENTS, "compartments", "Merge some.", key=key)
        self.lines: dict[Key, Statement] = {}
        self.sides: dict[Key, tuple[Side, Side]] = {}
        self.values: dict[Key, Any] = {}
        self._collect(tables)

        axes: dict[str, list[Group | None]] = {q.name: list(q.axes) for q in self.compartments}
        infer_groups(list(self.lines.values()), self.groups, axes)
        counters = self._counters()
        if any(counter.axes for counter in counters):
            axes |= {counter.name: list(counter.axes) for counter in counters}
            infer_groups(list(self.lines.values()), self.groups, axes)
        self.counters = Counters(counters)
        axes = self._axes_of_starting_values(axes) | axes
        quantities = {quantity.name: quantity for quantity in self.compartments}
        sections = {quantity.name: "compartments" for quantity in self.compartments}
        for key in self.keys("model", "definitions") + self.keys("parameters"):
            name = self.lines[key].heads[0].name
            if sections.setdefault(name, str(key[-2])) != key[-2]:
                raise InputError(
                    f"{name!r} is already among the {sections[name]}",
                    "Rename one of them. Starting values go under [initial].",
                    key=key,
                )
            with at(*key):
                quantities[name] = Quantity(
                    name, self._axes(name, axes.get(name), self.values[key])
                )
        totals = [name for name, section in sections.items() if section != "parameters"]
        self.quantities = quantities
        counted = {counter.name: counter for counter in counters}
        self.unroller = Unroller(quantities | counted, [*totals, *counted])
        self._read_arrays()
        self._choose_formulas(
            {base_name(canonical(name)) for name in (*tables.sweep, *tables.uncertain)}
        )
        for key, line in self.lines.items() if self.groups else ():
            with at(*key):
                for body in line.bodies:
                    self.unroller.check_size(line, body)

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
                    self.lines[key] = Statement(key, [], [parse_value(event.when)])
        for key, text in arrows.items():
            with at(*key):
                sources, targets, rate = parse_arrow(text)
                self.sides[key] = sources, targets
                self.lines[key] = Statement(key, [head for _, head in sources + targets], [rate])
        for name, outcome in tables.outcomes.items():
            with at(*(key := ("outcomes", name))):
                head, body = parse_reference(name), parse_value(getattr(outcome, outcome.kind))
                # An outcome may share its name with a parameter, and not its groups.
                self.lines[key] = Statement(
                    key, [replace(head, name=f"{head.name} outcome")], [body]
                )
        for name, stream in tables.data.items():
            with at(*(key := ("data", name))):
                head, bodies = parse_reference(name), []
                for argument, given in stream.arguments.items():
                    with at(*key, argument):
                        bodies.append(parse_value(given, FUNCTIONS_OF_DATA))
                self.lines[key] = Statement(key, [replace(head, name=f"{head.name} data")], bodies)
        for section, table in assigned:
            for name, value in table.items():
                with at(*(key := (*section, name))):
                    bodies = [parse_value(value)] if isinstance(value, str | int | float) else []
                    if arrays.is_series(value) and isinstance(value.get("values"), list):
                        bodies = [parse_value(v) for v in value["values"] if isinstance(v, str)]
                    head = parse_reference(name)
                    self.lines[key], self.values[key] = Statement(key, [head], bodies), value

    def _counters(self) -> list[Quantity]:
        """Those that events, outcomes and data name. A scenario's own name comes first."""
        asking = (
            line for key, line in self.lines.items() if key[0] in ("events", "outcomes", "data")
        )
        used = set(names(*(body for line in asking for body in line.bodies)))
        used -= {quantity.name for quantity in self.compartments}
        used -= {
            self.lines[k].heads[0].name
            for k in self.keys("model", "definitions") + self.keys("parameters")
        }
        return [
            Quantity(name, tuple(line.groups[index] for index in line.free if index in line.groups))
            for key, line in self.lines.items()
            if key[:2] == ("model", "transitions")
            and (name := canonical(f"{key[2]}{SUFFIX}")) in used
        ]

    def _axes_of_starting_values(
        self, axes: Mapping[str, list[Group | None]]
    ) -> dict[str, list[Group | None]]:
        """In S = "population - I", a file named population is read by the groups of S."""
        files = {
            self.lines[k].heads[0].name for k in self.keys("parameters") if is_table(self.values[k])
        }
        return {
            name: axes[line.heads[0].name]
            for line in map(self.lines.__getitem__, self.keys("initial"))
            for name in files.intersection(names(*line.bodies))
            if line.heads[0].name in axes
        }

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
        if is_labelled(value) and not is_over_time(value):
            sizes = {len(group) for group in self.groups.values()}
            lengths = list(value.shape) if sizes.issuperset(value.shape) else []
        value = arrays.as_lists(value) if arrays.has_rows(value) and not slots else value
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
        rates = [line for key, line in self.lines.items() if key[:2] == ("model", "transitions")]
        defining = [
            self.lines[k] for k in self.keys("model", "definitions") + self.keys("parameters")
        ]
        scaling = factors(rates, defining)
        for key in self.keys("parameters") + self.keys("initial"):
            with at(*key):
                head, value = self.lines[key].heads[0], self.values[key]
                quantity = self.quantity(head, "compartment" if key[0] == "initial" else "name")
                written = self._document.get(str(key[0]), {})
                if is_unread(value):
                    is_start = key[0] == "initial"
                    is_signed = not is_start and head.name not in scaling
                    members = self._labels_named(key, quantity)
                    wanted = Wanted(head.name, quantity.axes, members, is_start, is_signed)
                    value = written[key[1]] = self._files.values(value, wanted, key)
                    if arrays.is_series(value):
                        value = series_without_dates(value, self._files.calendar, key)
                is_one = not quantity.axes or self.labels_in_head(key)
                if is_one and arrays.has_rows(value):
                    value = arrays.only_value(value)
                    self.lines[key].bodies = [Number(value)]
                self.values[key] = value
                if arrays.is_array(value):
                    if is_one:
                        raise InputError(
                            "one value is wanted here", "Give a number or an expression."
                        )
                    self.values[key] = arrays.to_array(value, quantity)
                    written[key[1]] = arrays.compacted(written[key[1]], self.values[key])

    def _labels_named(self, key: Key, quantity: Quantity) -> list[str] | None:
        """For a line about one element."""
        statement = self.lines[key]
        if not quantity.axes or self.labels_in_head(key) < len(quantity.axes):
            return None
        place = self.unroller.place(statement.heads[0], Binding(statement, {})) or ()
        return [axis.labels[k] for axis, k in zip(quantity.axes, place, strict=False)]

    def _group(self, name: str, given: Any) -> Group:
        with at("groups", name):
            if is_unread(given):
                given = self._document["groups"][name] = self._files.group(name, given)
            if isinstance(given, dict) and not isinstance(given := given["rows"], list):
                raise InputError("`rows` is damaged", "Give `file` alone, or a list.")
            size = given if isinstance(given, int) else len(given)
            limits.enforce(size, limits.COMPARTMENTS, "members", "Merge some.")
            labels = tuple(
                canonical(str(label))
                for label in (range(given) if isinstance(given, int) else given)
            )
            for label, count in Counter(labels).items():
                if count > 1 or not label.strip() or not label.isprintable():
                    raise InputError(
                        f"{label!r} cannot be a label",
                        "Give each label once, in printable characters.",
                        culprit=label,
                    )
            return Group(checked_name(name), labels, isinstance(given, int))

    def _choose_formulas(self, swept: set[str]) -> None:
        """Large arrays get no names, so that their zeros drop out and their values cost nothing."""
        keys = defaultdict(list)
        for key in self.keys("model", "definitions") + self.keys("parameters"):
            keys[self.lines[key].heads[0].name].append(key)
        changed = {
            line.heads[0].name
            for k, line in self.lines.items()
            if k[2:3] == ("set",) and k[0] == "events"
        }
        bodies = {}
        for name, (key, *more) in keys.items():
            quantity, statement, value = self.quantities[name], self.lines[key], self.values[key]
            if quantity.size <= MOST_NAMED_VALUES:
                continue
            is_plain = not more and name not in swept | changed
            head = statement.heads[0]
            if is_plain and isinstance(value, np.ndarray) and value.dtype == float:
                self.unroller.formulas[name] = Formula(table=value)
            elif (
                is_plain
                and isinstance(value, str)
                and len(statement.free) == len(head.indices) > 0
                and all(isinstance(i, Name) for i in head.indices)
            ):
                self.unroller.formulas[name] = Formula(statement=statement)
                bodies[name] = statement.bodies[0]
            else:
                remedy = "Change a factor of it instead, or give it in one line."
                limits.enforce(
                    quantity.size, limits.NAMED_VALUES, "separate values", remedy, key=key
                )
        dependency_order(bodies, lambda name: keys[name][0])

    def quantity(self, reference: Reference, kind: str) -> Quantity:
        choices = (
            {q.name: q for q in self.compartments} if kind == "compartment" else self.quantities
        )
        if reference.name not in choices:
            raise unknown(kind, reference.name, choices)
        return choices[reference.name]

    def keys(self, *section: str | int) -> list[Key]:
        return [key for key in self.values if key[:-1] == section]

    def labels_in_head(self, key: Key) -> int:
        statement = self.lines[key]
        return sum(set(names(i)).isdisjoint(statement.free) for i in statement.heads[0].indices)
