"""Compartments, species and parameters: where they start, and the rules that they follow."""

import math
from typing import Any

from stochepi.errors import unsupported
from stochepi.expressions.functions import initial_name
from stochepi.expressions.naming import inlined
from stochepi.expressions.tree import SYSTEM_SIZE, TIME, ZERO, Expression, Name, Number, substitute
from stochepi.formats.sbml.reading.draft import Draft
from stochepi.formats.sbml.reading.symbols import Symbols, within

UNSET = Number(math.nan)


def add_quantities(symbols: Symbols, draft: Draft) -> None:
    model = symbols.model
    for species in model.getListOfSpecies():
        if (id := species.getId()) in symbols.assignment_rules:
            symbols.meanings[id] = Name(symbols.new_name(f"{id}_value"))
    given = {c.getId(): stated(c, "Size") for c in model.getListOfCompartments()}
    given |= {p.getId(): stated(p, "Value") for p in model.getListOfParameters()}
    given |= {
        id: stated(reference, "Stoichiometry")
        for id, reference in symbols.references.items()
        if symbols.varies(id) or id in symbols.initial_assignments
    }
    for id, value in given.items():
        if id not in symbols.assignment_rules:
            draft.parameters[symbols.name[id]] = _assigned_start(symbols, id) or value
    for species in model.getListOfSpecies():
        if (id := species.getId()) not in symbols.assignment_rules:
            draft.initial[symbols.name[id]] = _starting_amount(symbols, species)
    for id, formula in symbols.assignment_rules.items():
        with within(f"the rule for {id!r}"):
            rule = symbols.read(formula)
        if isinstance(value := symbols.meanings.get(id, ZERO), Name):
            draft.rules[value.name] = rule
            # Observed values are not scaled, but a species is reported in individuals.
            rule = Name(SYSTEM_SIZE) * symbols.as_amount(id, value)
            draft.not_overridable.add(symbols.name[id])
        draft.rules[symbols.name[id]] = rule
        draft.observed.append(symbols.name[id])
    draft.set_by_events = {symbols.name[id] for id in symbols.set_by_events}


def freeze_starts(draft: Draft) -> None:
    """An initial assignment holds at time 0 only, whereas a scenario's parameter would follow."""
    changing = {TIME, *draft.initial, *draft.set_by_events}
    rules = inlined(draft.rules_using(changing), lambda _: ())

    def at_zero(value: Expression) -> Expression:
        return substitute(substitute([value], rules), {TIME: ZERO})[0]

    starts = {name: Name(initial_name(name)) for name in changing}
    draft.initial = {name: at_zero(value) for name, value in draft.initial.items()}
    for name, value in draft.parameters.items():
        (draft.parameters[name],) = substitute([at_zero(value)], starts)


def stated(element: Any, attribute: str) -> Expression:
    is_set = getattr(element, f"isSet{attribute}")()
    return Number(getattr(element, f"get{attribute}")()) if is_set else UNSET


def _assigned_start(symbols: Symbols, id: str) -> Expression | None:
    if id not in symbols.initial_assignments:
        return None
    with within(f"the initial assignment to {id!r}"):
        return symbols.read(symbols.initial_assignments[id])


def _starting_amount(symbols: Symbols, species: Any) -> Expression:
    id, compartment = species.getId(), species.getCompartment()
    if species.getConstant() and symbols.varies(compartment) and symbols.size(id):
        raise unsupported(
            f"a constant concentration, {id!r}, in a compartment that changes size",
            "Make it a parameter, or a boundary species.",
        )
    if assigned := _assigned_start(symbols, id):
        return symbols.as_amount(id, assigned)
    if species.isSetInitialConcentration():
        concentration = species.getInitialConcentration()
        return Number(concentration) * symbols.value(compartment) if concentration else ZERO
    return stated(species, "InitialAmount")
