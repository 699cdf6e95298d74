"""What a run started from, and what was done to it: values, events and policies, as tables."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from stochepi.model.groups import base_name
from stochepi.model.point import BASELINE
from stochepi.presentation.display import Block, Heading, Table, coordinate_cell, filled
from stochepi.scenario.study import Study

_MOST_ROWS, _LONGEST_VALUE = 40, 80
_TIMING = {"at": "at", "every": "then every", "when": "when"}


def setting_blocks(study: Study) -> Iterator[Block]:
    network, document = study.network, study.document
    points = [point for point in study.points if point.policy in (None, BASELINE)]
    if any(point.system_size != 1 for point in points):
        yield "The equations are in the model's units; system_size converts to individuals."
    if drawn := ", ".join(each.name for each in study.template.uncertain):
        yield f"Each run has its own draw of {drawn}; the tables have the central values."
    if network.series:
        changing = ", ".join(dict.fromkeys(base_name(series.name) for series in network.series))
        yield f"A series over time sets {changing}: see the scenario below."
    names = network.reported if len(network.reported) <= _MOST_ROWS else network.quantities
    places = {n: network.marked(network.reported.get(n) or network.parts(n)) for n in names}
    starts = [[name, _range(p.initial[own].sum() for p in points)] for name, own in places.items()]
    yield from _table("Initial values", ["Compartment", "Individuals"], starts, 1)
    values = [
        [n, _range(p.parameters[n] for p in points)]
        for n in list(study.template.parameters)[: _MOST_ROWS + 1]
    ]
    yield from _table("Parameters", ["Parameter", "At the start"], values, 1)
    changes = [["", *_event(event)] for event in document.get("events", ())]
    for label, policy in document.get("policies", {}).items():
        if own := {**policy.get("parameters", {}), **policy.get("initial", {})}:
            changes.append([label, "from the start", _assignments(own)])
        changes += [[label, *_event(event)] for event in policy.get("events", ())]
    for row in changes if study.policies else ():
        row[0] = row[0] or "(all)"
    yield from _table(
        "Events and policies" if study.policies else "Events",
        ["Policy", "When", "What"],
        changes,
        3,
    )


def _table(
    title: str, header: list[str], rows: list[list[str]], text_columns: int
) -> Iterator[Block]:
    if rows:
        yield from (Heading(title), filled(Table(header, rows[:_MOST_ROWS], text_columns)))
    if rows[_MOST_ROWS:]:
        yield "The scenario below has the others."


def _range(values: Iterable[float]) -> str:
    found = set(values)
    return " to ".join(dict.fromkeys(coordinate_cell(end(found)) for end in (min, max)))


def _event(event: Mapping[str, Any]) -> list[str]:
    when = [f"{word} {_brief(event[key])}" for key, word in _TIMING.items() if key in event]
    what = [_assignments(event.get("set", {})), _brief(event.get("move", ""))]
    return [", ".join(when) + ", once" * bool(event.get("once")), "; ".join(filter(None, what))]


def _assignments(values: Mapping[str, Any]) -> str:
    return "; ".join(f"{name} = {_brief(value)}" for name, value in values.items())


def _brief(value: Any) -> str:
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return (
        "a table"
        if isinstance(value, dict)
        else textwrap.shorten(text, _LONGEST_VALUE, placeholder=" ...")
    )
