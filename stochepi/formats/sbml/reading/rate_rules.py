"""Rate rules: a formula of time where one can be found, and otherwise flows of the ODE."""

from dataclasses import replace

from stochepi.errors import unsupported
from stochepi.expressions.functions import initial_name
from stochepi.expressions.naming import inlined
from stochepi.expressions.tree import SYSTEM_SIZE, TIME, ZERO, Expression, Name, names, substitute
from stochepi.formats.sbml.reading.draft import Draft, Flow
from stochepi.formats.sbml.reading.events import SbmlEvent
from stochepi.formats.sbml.reading.integrals import NoClosedFormError, solution
from stochepi.formats.sbml.reading.reactions import add_flow
from stochepi.formats.sbml.reading.signs import Signs
from stochepi.formats.sbml.reading.symbols import Symbols, within


def read_rate_rules(symbols: Symbols) -> dict[str, Expression]:
    """By the scenario's names, and for species in amounts."""
    rates = {}
    for id, formula in symbols.rate_rules.items():
        if symbols.size(id) and symbols.varies(symbols.model.getSpecies(id).getCompartment()):
            raise unsupported(
                f"a rate rule for a concentration, {id!r}, in a compartment that changes size",
                "Write the rule for its amount, with hasOnlySubstanceUnits.",
            )
        with within(f"the rate rule for {id!r}"):
            rates[symbols.name[id]] = symbols.as_amount(id, symbols.read(formula))
    return rates


def place_rate_rules(
    symbols: Symbols, draft: Draft, rates: dict[str, Expression], *, solving: bool
) -> dict[str, Expression]:
    """Give each variable its form in the scenario. Returns the rates that still need flows."""
    remaining = dict(rates)
    while solving and (solved := [n for n in remaining if _solve(symbols, draft, n, remaining)]):
        remaining = {name: rate for name, rate in remaining.items() if name not in solved}
    for name in (name for name in remaining if name in draft.parameters):
        # A compartment could not be negative, and would start from a whole number of individuals.
        start, rise, fall = (
            symbols.new_name(f"{name}_{part}") for part in ("start", "rise", "fall")
        )
        draft.parameters[start] = draft.parameters.pop(name)
        draft.initial |= {rise: ZERO, fall: ZERO}
        draft.rules[name] = Name(start) + Name(rise) - Name(fall)
        draft.signed[name] = start, rise, fall
        draft.observed.append(name)
        if name in draft.set_by_events:
            draft.set_by_events ^= {name, start}
    return remaining


def add_rate_flows(
    symbols: Symbols, draft: Draft, rates: dict[str, Expression], signs: Signs
) -> None:
    for name, rate in rates.items():
        if name not in draft.signed:
            add_flow(symbols, draft, signs, f"{name}_rate_rule", {name: 1}, rate)
            continue
        for tally, part in zip(draft.signed[name][1:], signs.parts(rate), strict=True):
            if part is not None:
                label = symbols.new_name(f"{name}_rate_rule_{tally.removeprefix(f'{name}_')}")
                draft.flows[label] = Flow({tally: 1}, part, ode_only=True)


def report_in_individuals(
    symbols: Symbols, draft: Draft, events: list[SbmlEvent]
) -> list[SbmlEvent]:
    """A solved species keeps its name for the output, and formulas use its unscaled amount."""
    amounts = {name: Name(symbols.new_name(f"{name}_amount")) for name in draft.solved_species}

    def rewritten(formulas: dict[str, Expression]) -> dict[str, Expression]:
        return dict(zip(formulas, substitute(formulas.values(), amounts), strict=True))

    draft.rules, draft.initial, draft.parameters = map(
        rewritten, (draft.rules, draft.initial, draft.parameters)
    )
    for name, flow in draft.flows.items():
        draft.flows[name] = replace(flow, rate=substitute([flow.rate], amounts)[0])
    for name, amount in amounts.items():
        draft.rules |= {amount.name: draft.rules[name], name: Name(SYSTEM_SIZE) * amount}
    return [
        replace(
            e, trigger=substitute([e.trigger], amounts)[0], assignments=rewritten(e.assignments)
        )
        for e in events
    ]


def _solve(symbols: Symbols, draft: Draft, name: str, unsolved: dict[str, Expression]) -> bool:
    """Make it a rule of time, if no chance and no event has a say in it."""
    is_species, rate = name in draft.initial, unsolved[name]
    # A species that drives itself is a population, and it would be wrong to give it no noise.
    moving = {*draft.initial, *draft.set_by_events, *unsolved} - (set() if is_species else {name})
    if name in draft.set_by_events or not draft.inputs([rate]).isdisjoint(moving):
        return False
    (rate,) = substitute([rate], inlined(draft.rules_using({TIME, name}), lambda _: ()))
    try:
        change = solution(name, placeholder := Name("the start"), rate)
    except NoClosedFormError:
        return False
    start = symbols.new_name(f"{name}_start")
    draft.parameters[start] = (draft.initial if is_species else draft.parameters).pop(name)
    (change,) = substitute([change], {placeholder.name: Name(start)})
    # The formula holds for constants only. If one is given a series, initial() objects.
    for used in names(change):
        if used not in (TIME, *draft.held, *draft.held.values()):
            draft.held[used] = symbols.new_name(f"{used}_held")
            draft.parameters[draft.held[used]] = Name(initial_name(used))
    (draft.rules[name],) = substitute([change], {n: Name(held) for n, held in draft.held.items()})
    draft.observed.append(name)
    draft.not_overridable.add(name)
    if is_species:
        draft.solved_species.append(name)
    return True
