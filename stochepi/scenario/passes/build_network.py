"""The [model] table as a Network."""

from collections.abc import Collection
from dataclasses import replace

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.naming import check_known, inlined
from stochepi.expressions.tree import SYSTEM_SIZE, TIME, Expression
from stochepi.model.groups import Quantity
from stochepi.model.network import Network, distinct, selection
from stochepi.model.transition import Transition
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.schema import ModelTable


def build_network(table: ModelTable, lines: Unrolled, parameters: Collection[str]) -> Network:
    """Definitions are written out in its rates, which may also use the `parameters`."""
    with at("model", "compartments"):
        declared = {quantity.name: quantity for quantity in lines.compartments}
        distinct([quantity.name for quantity in lines.compartments])
        compartments = tuple(name for quantity in lines.compartments for name in quantity.elements)
    with at("model", "infected"):
        infected = distinct(
            [n for text in table.infected for n in lines.elements(text, "compartment", declared)]
        )

    entries = lines.entries("model", "definitions")
    known = dict.fromkeys([*compartments, *entries, *parameters, SYSTEM_SIZE, TIME])
    definitions = {name: e.value for name, e in entries.items() if isinstance(e.value, Expression)}
    for name, definition in definitions.items():
        with at(*entries[name].key):
            check_known(known, definition)
    definitions = inlined(definitions, lambda name: entries[name].key)

    families: dict[str, Quantity] = {}
    transitions: list[Transition] = []
    for name in table.transitions:
        with at(*(key := ("model", "transitions", name))):
            if "[" in name:
                raise InputError(
                    "a transition's name takes no index", "Its arrow gives the indices."
                )
            family, arrows = lines.arrows(key)
            check_known(known, *(arrow.rate for arrow in arrows))
            families[family.name] = family
            transitions += arrows
            limits.enforce(len(transitions), limits.TRANSITIONS, "transitions", "Merge some.")
    if not transitions:
        raise InputError(
            "no transition can ever happen",
            "Check the indices and the matrices.",
            key=("model", "transitions"),
        )

    network = Network(
        compartments, tuple(transitions), definitions, tuple(infected), (), declared, families
    )
    with at("model", "ode_only"):
        flows = selection(table.ode_only, list(families), "transition")
    return replace(
        network.substituted(definitions),
        ode_only=tuple(name for flow in flows for name in families[flow].elements),
        forbids_overdrafts=table.empty_source == "error",
    )
