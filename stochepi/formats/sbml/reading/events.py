"""SBML events to [[events]].

Ours fire one at a time, each seeing what the last one left. In SBML, events that are triggered
together may keep the values and the truth of that moment. Where that could make a difference, a
first event notes them in parameters, and a second one, placed after all the first, acts on them.
"""

from dataclasses import dataclass
from typing import Any

from stochepi.errors import unsupported
from stochepi.expressions.printing import to_text, to_value
from stochepi.expressions.tree import ONE, TIME, ZERO, Call, Expression, Name, Number, call, names
from stochepi.expressions.values import known_values
from stochepi.formats.sbml.reading.draft import Draft
from stochepi.formats.sbml.reading.symbols import Symbols, within


@dataclass(frozen=True, eq=False)
class SbmlEvent:
    id: str
    trigger: Expression
    assignments: dict[str, Expression]
    priority: float | None
    fire_at_start: bool
    is_persistent: bool
    keeps_values: bool  # useValuesFromTriggerTime


def read_events(symbols: Symbols) -> list[SbmlEvent]:
    """Without those that Level 3 says do nothing: that have no trigger, or no assignment."""
    events = []
    for number, event in enumerate(symbols.model.getListOfEvents(), 1):
        id, trigger = event.getId() or f"event_{number}", event.getTrigger()
        with within(f"the event {id!r}"):
            if _fixed_number(symbols, event.getDelay(), "delay"):
                raise unsupported("a delay other than 0", "Add it to the trigger's time instead.")
            assignments = _assignments(symbols, event)
            if assignments and trigger is not None and trigger.isSetMath():
                events.append(
                    SbmlEvent(
                        id,
                        symbols.read(trigger.getMath()),
                        assignments,
                        _fixed_number(symbols, event.getPriority(), "priority"),
                        fire_at_start=not trigger.getInitialValue(),
                        is_persistent=trigger.getPersistent(),
                        keeps_values=event.getUseValuesFromTriggerTime(),
                    )
                )
    _refuse_ties(events)
    return sorted(events, key=lambda event: (event.priority is None, -(event.priority or 0)))


def add_events(symbols: Symbols, draft: Draft, events: list[SbmlEvent]) -> None:
    notes, actions = [], []
    for event in events:
        others = [other for other in events if other is not event and _may_meet(event, other)]
        values = event.assignments
        if (time := _appointed_time(event, others, draft)) is not None:
            actions.append({"at": to_value(time), "set": _written(values, draft)})
            continue
        changed = {name for other in others for name in other.assignments}
        own: dict[str, Any] = {"when": to_text(event.trigger)}
        own |= {} if event.fire_at_start else {"fire_at_start": False}
        noted: dict[str, Expression] = {}
        trigger = own
        for name, value in event.assignments.items():
            if event.keeps_values and changed & draft.inputs([value]):
                noted[note := symbols.new_name(f"{event.id}_{name}")] = value
                values = values | {name: Name(note)}
        if event.is_persistent and changed & draft.inputs([event.trigger]):
            noted[due := symbols.new_name(f"{event.id}_due")] = ONE
            values, trigger = values | {due: ZERO}, {"when": to_text(call("less", 0, Name(due)))}
        draft.parameters |= dict.fromkeys(noted, ZERO)
        notes += [own | {"set": _written(noted, draft)}] if noted else []
        actions.append(trigger | {"set": _written(values, draft)})
    draft.events = notes + actions


def _assignments(symbols: Symbols, event: Any) -> dict[str, Expression]:
    formulas = {
        a.getVariable(): a.getMath() for a in event.getListOfEventAssignments() if a.isSetMath()
    }
    for id in filter(symbols.size, formulas):
        size = symbols.model.getSpecies(id).getCompartment()
        if size in formulas or size in symbols.assignment_rules:
            raise unsupported(
                f"setting a concentration, {id!r}, when its compartment may change size too",
                "Set its amount, with hasOnlySubstanceUnits.",
            )
    return {symbols.name[id]: symbols.as_amount(id, symbols.read(f)) for id, f in formulas.items()}


def _fixed_number(symbols: Symbols, element: Any, what: str) -> float | None:
    if element is None or not element.isSetMath():
        return None
    formula = symbols.read(element.getMath())
    if names(formula):
        raise unsupported(f"a {what} that is not a plain number", "Write the number itself.")
    return known_values([formula], {})[0]


def _refuse_ties(events: list[SbmlEvent]) -> None:
    for index, event in enumerate(events):
        for other in events[:index] if event.priority is not None else []:
            if other.priority == event.priority and to_text(other.trigger) == to_text(
                event.trigger
            ):
                raise unsupported(
                    f"the random order of {other.id!r} and {event.id!r}, which have the same "
                    "trigger and priority",
                    "Give them different priorities.",
                )


def _threshold(event: SbmlEvent) -> tuple[Expression, bool] | None:
    """For a trigger t >= T, t == T or t > T: T, and whether it is the last of these."""
    if isinstance(test := event.trigger, Call):
        match test.operation, test.arguments:
            case "less" | "less_equal" | "equal", (time, Name(name)) if name == TIME:
                return time, test.operation == "less"
            case "equal", (Name(name), time) if name == TIME:
                return time, False
    return None


def _may_meet(first: SbmlEvent, second: SbmlEvent) -> bool:
    match _threshold(first), _threshold(second):
        case (Number(one), _), (Number(other), _):
            return one == other
    return True


def _appointed_time(event: SbmlEvent, others: list[SbmlEvent], draft: Draft) -> Expression | None:
    """The time for `at`, where that means the same. The theory can follow such an event."""
    threshold = _threshold(event)
    if threshold is None or any(TIME in draft.inputs([other.trigger]) for other in others):
        return None
    time, is_strict = threshold
    if not isinstance(time, Number) or not 0 < time.value < float("inf"):
        return None  # a parameter could be given a value at or before the start
    # t > 25 is false at 25, so the output for 25 must not show the event yet.
    shown = {*draft.initial, *draft.inputs(map(Name, draft.observed))}
    return None if is_strict and not shown.isdisjoint(event.assignments) else time


def _written(assignments: dict[str, Expression], draft: Draft) -> dict[str, float | str]:
    written: dict[str, float | str] = {}
    for name, value in assignments.items():
        start, *tallies = draft.signed.get(name, (name,))
        written |= {start: to_value(value), **dict.fromkeys(tallies, 0)}
    return written
