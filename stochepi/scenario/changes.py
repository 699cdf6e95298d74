"""A study with some of its values changed, as `replace` and --set ask."""

import copy
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stochepi.errors import InputError, unknown
from stochepi.expressions.naming import canonical
from stochepi.model.groups import base_name, flat_key, scenario_key
from stochepi.model.point import BASELINE, POLICY, coordinate_text
from stochepi.scenario.catalogue import merge_run
from stochepi.scenario.plain import plain, plain_policies
from stochepi.scenario.questions.policies import under_policy
from stochepi.scenario.reading import read_study, with_numbers
from stochepi.scenario.schema import RunTable
from stochepi.scenario.study import Study


def changed(study: Study, changes: Mapping[str, Any]) -> Study:
    if POLICY in changes and study.policies and POLICY not in study.quantities:
        others = {name: value for name, value in changes.items() if name != POLICY}
        study = changed(study, others) if others else study
        overrides = {**study.overrides, POLICY: str(changes[POLICY])}
        return replace(_only_policy(study, changes[POLICY]), overrides=overrides)
    found = _with_values(study, changes)
    return replace(found, overrides=_overrides(study, found))


def _overrides(before: Study, after: Study) -> dict[str, str]:
    """A new title is taken to describe the new values."""
    if after.title != before.title:
        return {}
    was_varied, is_varied = (
        {key for table in ("sweep", "uncertain") for key in study.document.get(table, ())}
        for study in (before, after)
    )
    found = {key: text for key, text in before.overrides.items() if key not in is_varied}
    for section in ("parameters", "initial"):
        old, new = (study.document.get(section, {}) for study in (before, after))
        for key, value in new.items():
            if value != old.get(key) or key in was_varied - is_varied:
                found[key] = _brief(value)
    return found


def _brief(value: Any) -> str:
    if isinstance(value, int | float):
        return coordinate_text(value)
    return "other values" if isinstance(value, list | dict) else str(value)


def _with_values(study: Study, changes: Mapping[str, Any]) -> Study:
    document = copy.deepcopy(study.document)
    places = {_place(study, scenario_key(name)): value for name, value in changes.items()}
    for section in ("parameters", "initial"):  # as in the constructor, but added to what is there
        if not isinstance(table := places.pop(("scenario", section), {}), Mapping):
            raise InputError(f"`{section}` takes a dictionary", f"Write {section}={{NAME: VALUE}}.")
        places |= {
            (section, scenario_key(key)): value for key, value in table.items() if value is not None
        }
    places = {
        place: plain_policies(value)
        if place == ("scenario", "policies")
        else plain(value, keeps_labels=place[0] in ("parameters", "initial"))
        for place, value in places.items()
    }
    swept = places.get(("scenario", "sweep"))
    for key in {flat_key(key) for _, key in places}.intersection(
        map(flat_key, swept) if isinstance(swept, dict) else ()
    ):
        raise InputError(f"{key} is both given a value and swept", "Keep one of the two.")
    _refuse_undoing_a_policy(
        study, [*(key for _, key in places), *(swept if isinstance(swept, dict) else ())]
    )
    run = {}
    for (section, key), value in places.items():
        if section == "scenario":
            continue
        for table in (document.get(name, {}) for name in ("sweep", "uncertain", section)):
            for old in [k for k in table if flat_key(key) in (flat_key(k), base_name(flat_key(k)))]:
                del table[old]
        if section == "run":
            run[key] = value
        else:
            document.setdefault(section, {})[key] = value
    settings = merge_run(document.get("run", {}), run)
    document["run"] = {key: value for key, value in settings.items() if value is not None}
    document |= {key: value for (section, key), value in places.items() if section == "scenario"}
    document = {key: value for key, value in document.items() if value is not None}
    keys = (place[1:] if place[0] == "scenario" else place for place in places)
    source = study.source and study.source.overriding(keys)
    is_plain = not (study.policies or study.template.uncertain)
    if is_plain and all(
        _only_a_number_changes(study, *place, value) for place, value in places.items()
    ):
        numbers = {key: value for (section, key), value in places.items() if section != "run"}
        return with_numbers(study, document, source, numbers)
    _refuse_setting_the_held(study, document.get("events"))
    found = read_study(document, source, study.folder or Path.cwd(), study.ready_made)
    return replace(found, set_by_policy=study.set_by_policy)


def _only_policy(study: Study, label: Any) -> Study:
    if label not in list(study.policies):
        raise unknown(POLICY, str(label), study.policies)
    document = {key: value for key, value in study.document.items() if key != "policies"}
    set_by_policy = {}
    if label != BASELINE:
        variant = under_policy(study.document, label, study.quantities, study.template.uncertain)
        document, set_by_policy = variant.document, variant.changed
    found = read_study(
        copy.deepcopy(document),
        None,
        study.folder,
        study.ready_made.union(study.unused, document.get("parameters", ())),
    )
    return replace(found, set_by_policy=set_by_policy)


def _refuse_undoing_a_policy(study: Study, keys: Iterable[str]) -> None:
    for name in study.set_by_policy.keys() & {base_name(flat_key(key)) for key in keys}:
        stand_in = study.set_by_policy[name]
        raise InputError(
            f"the chosen policy sets {name}, so a new value would undo it",
            f"Change {stand_in}, which holds the baseline's value."
            if stand_in
            else "Choose the baseline, or change the policy itself.",
        )


def _refuse_setting_the_held(study: Study, events: Any) -> None:
    """An imported rate rule was solved on finding that no event sets its constants."""
    for event in events if isinstance(events, list) else ():
        assigned = event.get("set") if isinstance(event, dict) else None
        for name in assigned if isinstance(assigned, dict) else ():
            if f"{name}_held" in study.ready_made:
                raise InputError(
                    f"a rate rule of the SBML model was solved with {name!r} as a constant",
                    "Give this event together with `sbml`, so that the import knows of it.",
                )


def _only_a_number_changes(study: Study, section: str, key: str, value: Any) -> bool:
    if section == "run":
        return key in ("seed", "realizations", "method")
    old = study.document.get("parameters", {}).get(key) if section == "parameters" else None
    are_numbers = {type(old), type(value)} <= {int, float} and abs(value) < 1e300
    return are_numbers and key in study.template.parameters and key not in study.sweep


def _place(study: Study, name: str) -> tuple[str, str]:
    """Where a name belongs. `run.count` picks the [run] key if a parameter shares its name."""
    sections: dict[str, Iterable[str]] = {
        "initial": study.network.quantities,
        "parameters": [
            base_name(canonical(key))
            for s in ("parameters", "uncertain")
            for key in study.document.get(s, {})
        ],
        "run": RunTable.model_fields,
        "scenario": (
            "title",
            "events",
            "sweep",
            "parameters",
            "initial",
            "outcomes",
            "uncertain",
            "policies",
            "data",
        ),
    }
    for section, keys in sections.items():
        if base_name(key := name.removeprefix(f"{section}.")) in keys:
            return section, key
    raise unknown("parameter, compartment or [run] key", name, itertools.chain(*sections.values()))
