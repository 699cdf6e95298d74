"""An SBML file as a scenario document."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from stochepi.errors import InputError
from stochepi.expressions.printing import to_text, to_value
from stochepi.expressions.tree import Expression, names
from stochepi.formats.sbml.reading.document import read_document
from stochepi.formats.sbml.reading.draft import Draft, Flow
from stochepi.formats.sbml.reading.events import add_events, read_events
from stochepi.formats.sbml.reading.quantities import UNSET, add_quantities, freeze_starts
from stochepi.formats.sbml.reading.rate_rules import (
    add_rate_flows,
    place_rate_rules,
    read_rate_rules,
    report_in_individuals,
)
from stochepi.formats.sbml.reading.reactions import add_reactions, read_rate_laws
from stochepi.formats.sbml.reading.signs import Signs
from stochepi.formats.sbml.reading.symbols import Symbols, within
from stochepi.formats.sbml.units import time_unit


def translate(path: Path, supplied: Collection[str], changed: Collection[str]) -> dict[str, Any]:
    """The scenario gives values to the `supplied` names, and its own events set the `changed`."""
    document = read_document(path)
    try:
        return _translated(document.getModel(), supplied, changed)
    except RecursionError:
        raise InputError(f"a formula in {path} is nested too deeply", "Split it.") from None


def _translated(model: Any, supplied: Collection[str], changed: Collection[str]) -> dict[str, Any]:
    symbols, draft = Symbols(model), Draft()
    add_quantities(symbols, draft)
    draft.set_by_events.update(changed)
    laws = read_rate_laws(symbols, draft)
    rates, events = read_rate_rules(symbols), read_events(symbols)
    # In a formula, a reaction's id stands for its rate.
    draft.rules |= {symbols.name[id]: law for id, law in laws.items() if id in symbols.mentioned}
    rates = place_rate_rules(symbols, draft, rates, solving=bool(laws))
    freeze_starts(draft)
    signs = Signs(draft, (item for event in events for item in event.assignments.items()))
    add_reactions(symbols, draft, laws, signs)
    add_rate_flows(symbols, draft, rates, signs)
    events = report_in_individuals(symbols, draft, events)
    add_events(symbols, draft, events)
    if not draft.flows:
        raise InputError(
            "no reaction or rate rule changes anything in this model", "Check the SBML file."
        )
    formulas = [e for event in events for e in (event.trigger, *event.assignments.values())]
    _settle_unset(draft, formulas, supplied)
    return _document(draft, model)


def _settle_unset(draft: Draft, of_events: list[Expression], supplied: Collection[str]) -> None:
    """A value that the file leaves out is an error only if something needs it."""
    needed = {*draft.initial, *draft.set_by_events, *supplied}
    needed.update(names(*of_events, *(flow.rate for flow in draft.flows.values())))
    needed.update(names(*draft.initial.values(), *draft.parameters.values(), *draft.rules.values()))
    for section, values in (("initial", draft.initial), ("parameters", draft.parameters)):
        for name in [name for name, value in values.items() if value is UNSET]:
            if name not in needed:
                del values[name]
            elif name not in supplied:
                raise InputError(
                    f"the SBML model gives {name!r} no value", f"Give it one under [{section}]."
                )


def _document(draft: Draft, model: Any) -> dict[str, Any]:
    # As parameters they can be overridden and swept, which for a species or a solved rate rule
    # would not do what it seems to.
    fixed = {*draft.initial, *draft.not_overridable}
    definitions = draft.rules_using(fixed) | {n: r for n, r in draft.rules.items() if n in fixed}
    parameters = draft.parameters | {n: r for n, r in draft.rules.items() if n not in definitions}
    table = {
        "compartments": list(draft.initial),
        "ode_only": [name for name, flow in draft.flows.items() if flow.ode_only],
        "empty_source": "error",
        "definitions": _values(definitions),
        "transitions": {name: _arrow(name, flow) for name, flow in draft.flows.items()},
    }
    unit = time_unit(model)
    return {
        "title": model.getName() or model.getId(),
        "model": table,
        "parameters": _values(parameters),
        "initial": _values(draft.initial),
        "run": {"observe": draft.observed, **({"time_unit": unit} if unit else {})},
        **({"events": draft.events} if draft.events else {}),
    }


def _values(formulas: Mapping[str, Expression]) -> dict[str, float | str]:
    values = {}
    for name, formula in formulas.items():
        with within(f"the value of {name!r}"):
            values[name] = to_value(formula)
    return values


def _arrow(name: str, flow: Flow) -> str:
    sources, targets = (
        " + ".join(
            f"{abs(amount)} {species}".removeprefix("1 ")
            for species, amount in flow.change.items()
            if amount * sign > 0
        )
        for sign in (-1, 1)
    )
    with within(f"the rate of {name!r}"):
        return f"{sources} -> {targets}".strip() + f" : {to_text(flow.rate)}"
