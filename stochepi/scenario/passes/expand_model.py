"""`[model] use` and `sbml`, written out so that the scenario stands alone."""

import warnings
from pathlib import Path
from typing import Any

from stochepi.errors import InputError, StochepiWarning, at
from stochepi.expressions.naming import canonical
from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.files import resolved
from stochepi.scenario.catalogue import builtin_document, merge_run

_FAR_LARGER = 20
_FROM_THE_FILE = ("use", "compartments", "transitions")


def expand_model(document: dict[str, Any], folder: Path | None) -> tuple[dict[str, Any], list[str]]:
    """The document with the model written out, and the parameters that it adds to the model."""
    model = document.get("model")
    if not isinstance(model, dict) or not model.keys() & {"sbml", "use"}:
        return document, []
    return _from_sbml(document, folder) if "sbml" in model else _from_builtin(document)


def _from_sbml(document: dict[str, Any], folder: Path | None) -> tuple[dict[str, Any], list[str]]:
    if folder is None:
        raise InputError(
            "cannot read a file for a stored scenario, which must hold its own model",
            "The archive has been altered: run the scenario's own file again.",
            key=("model", "sbml"),
        )
    own = dict(document["model"])
    for key in (key for key in _FROM_THE_FILE if key in own):
        raise InputError(
            f"`{key}` cannot go with `sbml`, as the file brings the model",
            "Remove one of the two.",
            key=("model", key),
        )
    with at("model", "sbml"):
        if not isinstance(path := own.pop("sbml"), str):
            raise InputError(f"{path!r:.60} is no path", 'Write sbml = "file.xml".')
        from stochepi.formats.sbml.reading.translation import translate  # needs libsbml

        supplied = {
            *_keys(document, "parameters"),
            *_keys(document, "initial"),
            *_keys(document, "uncertain"),
        }
        events = document["events"] if isinstance(document.get("events"), list) else []
        policies = [document["policies"][name] for name in _keys(document, "policies")]
        more = [p.get("events") for p in policies if isinstance(p, dict)]
        every = [
            *events,
            *(event for listed in more if isinstance(listed, list) for event in listed),
        ]
        changed = {name for e in every if isinstance(e, dict) for name in _keys(e, "set")}
        base = translate(resolved(path, folder), supplied, changed)

    for name in (n for n in _keys(own, "definitions") if n in base["model"]["definitions"]):
        place = ("model", "definitions", name)
        raise InputError(f"the SBML model already defines {name!r}", "Rename it.", key=place)
    for section in ("parameters", "initial", "sweep"):
        for name in (n for n in _keys(document, section) if n in base["model"]["definitions"]):
            has_start = f"{name}_start" in base["parameters"]
            raise InputError(
                f"{name!r} follows a rule of the SBML model",
                f"Its start is the parameter {name}_start." if has_start else "Change its inputs.",
                key=(section, name),
            )
    if isinstance(own.get("definitions"), dict):
        own["definitions"] = base["model"]["definitions"] | own["definitions"]
    expanded, added = _over_defaults(base, document, own)
    if events:
        # The scenario's own come first, so that an error's "event 2" is the user's second.
        expanded["events"] = [*events, *base.get("events", [])]
    return expanded, added


def _keys(table: dict[str, Any], key: str) -> list[str]:
    """A value that is no table is left for the schema to report."""
    return list(table[key]) if isinstance(table.get(key), dict) else []


def _from_builtin(document: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    model = document["model"]
    with at("model", "use"):
        base = builtin_document(str(model["use"]))
    own = {key: value for key, value in model.items() if key != "use"}
    for key in own.keys() & {"compartments", "definitions", "transitions"}:
        raise InputError(
            f"a built-in model brings its own {key}",
            f"To change them, start from `stochepi new {model['use']}`.",
            key=("model", key),
        )
    _check_units(base, document)
    return _over_defaults(base, document, own)


def _check_units(base: dict[str, Any], document: dict[str, Any]) -> None:
    """Counts given to a model that is written in fractions would be scaled up unnoticed."""

    def largest(table: Any) -> float:
        values = table.values() if isinstance(table, dict) else ()
        return max((value for value in values if isinstance(value, int | float)), default=0)

    size = base["run"].get(SYSTEM_SIZE, 1)
    is_stated = SYSTEM_SIZE in (*_keys(document, "run"), *_keys(document, "sweep"))
    given = largest(document.get("initial"))
    if size != 1 and not is_stated and given > _FAR_LARGER * max(largest(base["initial"]), 1):
        warnings.warn(
            f"This built-in model has system_size = {size:,}, so an initial value of {given:g} "
            f"means {given * size:,.0f} individuals. To give counts, set "
            "system_size = 1 under [run].",
            StochepiWarning,
            stacklevel=2,
        )


def _over_defaults(
    base: dict[str, Any], document: dict[str, Any], own: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """A scenario and its `own` [model] keys over a base, and the parameters that it adds."""
    expanded = {**base, **document, "model": base["model"] | own}
    for section in ("parameters", "initial", "run"):
        if isinstance(given := document.get(section), dict):
            merge = merge_run if section == "run" else dict.__or__
            expanded[section] = merge(base.get(section, {}), given)
    # A value that is only given a distribution is centred on its median, not on the default.
    for section in ("parameters", "initial"):
        for name in set(_keys(document, "uncertain")).difference(_keys(document, section)):
            if isinstance(expanded.get(section), dict):
                expanded[section] = {k: v for k, v in expanded[section].items() if k != name}
    parameters = expanded["parameters"] if isinstance(expanded["parameters"], dict) else {}
    return expanded, [canonical(name) for name in parameters if name not in base["parameters"]]
