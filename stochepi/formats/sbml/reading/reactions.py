"""Reactions to transitions. Those that are no jumps of whole individuals are marked as flows."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from stochepi.errors import InputError
from stochepi.expressions.tree import Expression, Name, Number, call, total
from stochepi.formats.sbml.reading.draft import Draft, Flow
from stochepi.formats.sbml.reading.quantities import stated
from stochepi.formats.sbml.reading.signs import Signs
from stochepi.formats.sbml.reading.symbols import Symbols, within

_LARGEST_MULTIPLE = 10**9 - 1  # that an arrow can hold


def read_rate_laws(symbols: Symbols, draft: Draft) -> dict[str, Expression]:
    """By reaction. A local parameter k of reaction r becomes the parameter r_k."""
    laws = {}
    for reaction in symbols.model.getListOfReactions():
        id, law = reaction.getId(), reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise InputError(f"the reaction {id!r} has no kinetic law", "Give it one.")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            name = local[parameter.getId()] = symbols.new_name(f"{id}_{parameter.getId()}")
            draft.parameters[name] = stated(parameter, "Value")
        with within(f"the kinetic law of {id!r}"):
            laws[id] = symbols.read(law.getMath(), local)
    return laws


def add_reactions(
    symbols: Symbols, draft: Draft, laws: dict[str, Expression], signs: Signs
) -> None:
    dormant = {}  # they come last, so that the others keep their numbers, and seeds their paths
    for reaction in symbols.model.getListOfReactions():
        id, name = reaction.getId(), symbols.name[reaction.getId()]
        with within(f"the stoichiometry of {id!r}"):
            changes = dict(_net_changes(symbols, reaction))
        whole = {
            species: int(change.value)
            for species, change in changes.items()
            if isinstance(change, Number)
            and change.value.is_integer()
            and abs(change.value) <= _LARGEST_MULTIPLE
        }
        if len(whole) < len(changes):
            for species, change in changes.items():
                label = f"{id}_scaled_stoichiometry_{species}"
                add_flow(symbols, draft, signs, label, {species: 1}, change * laws[id])
        elif whole and reaction.getReversible() and signs.of(laws[id]) < 1:
            # Only the difference of the two directions is given, and noise depends on their sum.
            add_flow(symbols, draft, signs, f"{id}_reversible", whole, laws[id])
        elif whole and reaction.getReversible() and not signs.is_never_negative(laws[id]):
            # It goes one way at the file's values. A run checks that it still does at its own.
            reverse = {species: -amount for species, amount in whole.items()}
            draft.flows[name] = Flow(whole, call("maximum", laws[id], 0))
            backward = Flow(reverse, call("maximum", 0, -laws[id]), ode_only=True)
            dormant[symbols.new_name(f"{id}_reversible_backward")] = backward
        elif whole:
            draft.flows[name] = Flow(whole, laws[id])
    draft.flows |= dormant


def add_flow(
    symbols: Symbols,
    draft: Draft,
    signs: Signs,
    label: str,
    change: dict[str, int],
    rate: Expression,
) -> None:
    """A flow of the ODE whose rate may have either sign, as one or two that are never negative."""
    reverse = {name: -amount for name, amount in change.items()}
    parts = zip(("forward", "backward"), (change, reverse), signs.parts(rate), strict=True)
    for direction, effect, part in parts:
        if part is not None:
            draft.flows[symbols.new_name(f"{label}_{direction}")] = Flow(effect, part, True)


def _net_changes(symbols: Symbols, reaction: Any) -> Iterator[tuple[str, Expression]]:
    """SBML gives no meaning to a species on both sides beyond the difference."""
    model = symbols.model
    amounts: dict[str, list[Expression]] = defaultdict(list)
    for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in side:
            if not model.getSpecies(reference.getSpecies()).getBoundaryCondition():
                amount = _stoichiometry(symbols, reference)
                signed = (
                    Number(sign * amount.value) if isinstance(amount, Number) else amount * sign
                )
                amounts[reference.getSpecies()].append(signed)
    for id, terms in amounts.items():
        numbers = [term.value for term in terms if isinstance(term, Number)]
        if len(numbers) == len(terms) and not sum(numbers):
            continue
        change = Number(sum(numbers)) if len(numbers) == len(terms) else total(terms)
        factor = model.getSpecies(id).getConversionFactor() or model.getConversionFactor()
        yield symbols.name[id], change * Name(symbols.name[factor]) if factor else change


def _stoichiometry(symbols: Symbols, reference: Any) -> Expression:
    if reference.isSetStoichiometryMath():
        return symbols.read(reference.getStoichiometryMath().getMath())
    id = reference.getId()
    if symbols.varies(id) or id in symbols.initial_assignments:
        return symbols.value(id)
    if reference.getLevel() > 2 and not reference.isSetStoichiometry():
        raise InputError(
            f"{reference.getSpecies()!r} has no value", "Give it one: Level 3 has no default."
        )
    return Number(reference.getStoichiometry() / reference.getDenominator())
