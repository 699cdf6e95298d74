"""The [policies] table. Each policy is read as a scenario of its own."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from stochepi.errors import InputError, at, unknown
from stochepi.expressions.naming import canonical
from stochepi.expressions.parser import QUOTED
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import ZERO, Call, Expression, Name, Number
from stochepi.expressions.values import known_values
from stochepi.model.draws import Uncertain
from stochepi.model.event import Event
from stochepi.model.groups import Quantity, base_name, flat_key
from stochepi.model.point import BASELINE, POLICY, Point
from stochepi.scenario.tables import is_table

_SECTIONS = ("parameters", "initial")


@dataclass(frozen=True)
class Variant:
    document: dict[str, Any]
    aliases: dict[str, str]  # for swept and uncertain values that the policy replaces or uses
    changed: dict[str, str]  # each name that it sets, and the name of the baseline's value if any


def check_labels(document: Mapping[str, Any]) -> None:
    for label in document.get("policies", {}):
        if label == BASELINE or not label.strip() or not label.isprintable():
            cause = "is the scenario as written" if label == BASELINE else "cannot be a label"
            raise InputError(
                f"{label!r} {cause}", "Give this policy another name.", key=("policies", label)
            )
        if POLICY in document.get("sweep", {}):
            raise InputError(
                "policies need this name for their dimension", "Rename it.", key=("sweep", POLICY)
            )


def under_policy(
    document: Mapping[str, Any],
    label: str,
    quantities: Mapping[str, Quantity],
    uncertain: Sequence[Uncertain],
) -> Variant:
    """In a policy's own value, the same name stands for the baseline's: beta = "beta / 2"."""
    policy = document["policies"][label]
    own = {key: value for key, value in document.items() if key != "policies"}
    own |= {section: dict(own.get(section, {})) for section in (*_SECTIONS, "sweep", "uncertain")}
    own["events"] = [*own.get("events", ()), *policy.get("events", ())]
    compartments = {canonical(base_name(text)) for text in document["model"]["compartments"]}
    parameters = {canonical(base_name(key)) for key in (*own["parameters"], *own["uncertain"])}
    aliases: dict[str, str] = {}
    changed, medians = {}, {each.name: each.median for each in uncertain}
    for section, known in zip(_SECTIONS, (parameters - compartments, compartments), strict=True):
        changes = policy.get(section, {})
        for name in dict.fromkeys(map(base_name, changes)):
            lines = {key: value for key, value in changes.items() if base_name(key) == name}
            with at("policies", label, section, next(iter(lines))):
                if canonical(name) not in known:
                    error = unknown(
                        "compartment" if section == "initial" else "parameter", name, sorted(known)
                    )
                    if name in parameters | compartments:
                        error.remedy = f"Move it under `{_SECTIONS[section == 'parameters']}`."
                    raise error
            quantity = quantities[canonical(name)]
            changed[quantity.name] = _change(
                own, section, quantity, lines, aliases, medians, quantities
            )
    return Variant(
        {key: value for key, value in own.items() if value or key in document}, aliases, changed
    )


def _change(
    document: dict[str, Any],
    section: str,
    quantity: Quantity,
    lines: Mapping[str, Any],
    aliases: dict[str, str],
    medians: Mapping[str, float],
    taken: Mapping[str, Quantity],
) -> str:
    """Returns the parameter that now holds the baseline's value, if there is one."""
    name, table = quantity.name, document[section]
    old = {key: value for key, value in table.items() if canonical(base_name(key)) == name}
    varied = [
        key
        for s in ("sweep", "uncertain")
        for key in document[s]
        if base_name(flat_key(key)) == name
    ]
    stand_in = f"{name}_{BASELINE}"
    while stand_in in taken:
        stand_in += "_"
    is_whole = any(not _names_members(key, quantity) for key in lines)
    if varied or _refers_to(list(lines.values()), name):
        for key in old:
            del table[key]
        is_formula = section == "initial" and not varied and isinstance(old.get(name), str)
        if is_formula and len(old) == 1:  # it may use other starts, which a parameter cannot
            stand_in = f"({old[name]})"
        else:
            groups = ", ".join(dict.fromkeys(group.name for group in quantity.axes))
            is_headed = bool(groups) and len(set(quantity.axes)) == len(quantity.axes)
            if all(_names_members(key, quantity) for key in old):  # the others have defaults
                given = set(map(flat_key, old))
                drawn = {
                    k: medians[flat_key(k)] for k in varied if flat_key(k) in medians.keys() - given
                }
                old = ({name: 0} if section == "initial" or not old else {}) | drawn | old
            for key, value in old.items():
                head = (
                    f"[{groups}]"
                    if key == name and is_headed and not isinstance(value, str)
                    else ""
                )
                document["parameters"][stand_in + key[len(name) :] + head] = value
        for other in ("sweep", "uncertain"):
            renamed = {key: stand_in + key[len(name) :] for key in varied if key in document[other]}
            document[other] = {renamed.get(key, key): v for key, v in document[other].items()}
            aliases |= {flat_key(key): flat_key(new) for key, new in renamed.items()}
        table |= {} if is_whole else {name: stand_in}
        lines = {key: _renamed(value, name, stand_in) for key, value in lines.items()}
    else:
        replaced = set(map(flat_key, lines))
        for key in (key for key in old if is_whole or flat_key(key) in replaced):
            del table[key]
    table |= lines
    return stand_in if stand_in in map(base_name, document["parameters"]) else ""


def _names_members(key: str, quantity: Quantity) -> bool:
    indices = re.findall(rf"{QUOTED}|[^,\s\]]+", key.partition("[")[2])
    pairs = zip(indices, quantity.axes, strict=False)
    return any(not index.isidentifier() or index in group.positions for index, group in pairs)


def _refers_to(value: Any, name: str) -> bool:
    if isinstance(value, dict | list) and not is_table(value):
        return any(
            _refers_to(v, name) for v in (value.values() if isinstance(value, dict) else value)
        )
    return isinstance(value, str) and _renamed(value, name, "") != value


def _renamed(value: Any, name: str, stand_in: str) -> Any:
    if isinstance(value, str):
        word = rf"{QUOTED}|(?<![\w.])({re.escape(name)})(?!\w)"
        return re.sub(word, lambda match: stand_in if match[1] else match[0], value)
    if isinstance(value, dict) and not is_table(value):
        return {
            k: v if k in ("interpolation", "read") else _renamed(v, name, stand_in)
            for k, v in value.items()
        }
    return [_renamed(item, name, stand_in) for item in value] if isinstance(value, list) else value


def keep_tables(document: dict[str, Any], label: str, variant: Variant) -> None:
    """What the policy's files held, so that the scenario stands alone."""
    for section in _SECTIONS:
        lines = document["policies"][label].get(section, {})
        lines |= {
            key: variant.document[section][key] for key, value in lines.items() if is_table(value)
        }


@contextmanager
def blaming_policy(document: Mapping[str, Any], label: str) -> Iterator[None]:
    """Errors in a variant point at the policy's own lines, where it has them."""
    try:
        yield
    except InputError as error:
        section, place = (*error.key, None, None)[:2]
        own_events = len(document.get("events", ()))
        if section == "events" and isinstance(place, int) and place >= own_events:
            error.key = ("policies", label, "events", place - own_events, *error.key[2:])
        elif place in document["policies"][label].get(section, {}) and section in _SECTIONS:
            error.key = ("policies", label, *error.key)
        elif section != "policies" and f"{POLICY} = " not in error.cause:
            error.cause += f" (under the policy {label})"
        raise


def unless_idle(point: Point, baseline: Point, policy: Mapping[str, Any], drawn: set[str]) -> Point:
    """The baseline itself, if the policy only has events that change nothing here.

    Merely stopping for one would shift the random numbers, and the pairs would drift apart.
    """
    if any(policy.get(section) for section in _SECTIONS):
        return point
    constants = {name: value for name, value in baseline.constants.items() if name not in drawn}
    added = point.network.events[len(baseline.network.events) :]
    if all(_is_idle(event, constants, point.end) for event in added):
        return replace(baseline, policy=point.policy)
    return point


def _is_idle(event: Event, constants: Mapping[str, float], end: float | None) -> bool:
    times = known_values(event.times, constants)
    if times and end is not None and all(time is not None and time > end for time in times):
        return True
    shares = known_values((move.probability for move in event.moves), constants)
    values = simplified(event.assignments.values(), constants)
    return all(share == 0 for share in shares) and all(
        _is_itself(name, value, constants)
        for name, value in zip(event.assignments, values, strict=True)
    )


def _is_itself(name: str, value: Expression, constants: Mapping[str, float]) -> bool:
    if isinstance(value, Call) and value.operation == "add":
        terms = [term for term in value.arguments if term is not ZERO]
        value = terms[0] if len(terms) == 1 else value
    if isinstance(value, Number):
        return constants.get(name) == value.value
    return isinstance(value, Name) and value.name == name
