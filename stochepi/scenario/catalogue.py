"""The built-in models: commented scenario files, kept as package data."""

import tomllib
from importlib import resources
from typing import Any

from stochepi.errors import InputError, at, unknown
from stochepi.expressions.naming import canonical

_FOLDER = resources.files(__package__) / "builtin"


def builtin_names() -> list[str]:
    files = (entry.name for entry in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def builtin_text(name: str) -> str:
    if name not in builtin_names():
        raise unknown("built-in model", name, builtin_names())
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def builtin_document(name: str) -> dict[str, Any]:
    return tomllib.loads(builtin_text(name))


def expand_builtin(document: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The document with `[model] use` written out, and the parameters that it adds to the model."""
    model = document.get("model")
    if not isinstance(model, dict) or "use" not in model:
        return document, []
    with at("model", "use"):
        base = builtin_document(str(model["use"]))
    own = {key: value for key, value in model.items() if key != "use"}
    for key in own.keys() & {"compartments", "definitions", "transitions"}:
        raise InputError(
            f"a built-in model brings its own {key}",
            f"To change them, start from `stochepi new {model['use']}`.",
            key=("model", key),
        )
    return over_defaults(base, document, own)


def over_defaults(
    base: dict[str, Any], document: dict[str, Any], own: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """A scenario and its `own` [model] keys over a base, and the parameters that it adds."""
    expanded = {**base, **document, "model": base["model"] | own}
    for section in ("parameters", "initial", "run"):
        if isinstance(given := document.get(section), dict):
            merge = merge_run if section == "run" else dict.__or__
            expanded[section] = merge(base.get(section, {}), given)
    parameters = expanded["parameters"] if isinstance(expanded["parameters"], dict) else {}
    return expanded, [canonical(name) for name in parameters if name not in base["parameters"]]


def merge_run(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """[run] keys over their defaults. A new kind of output grid replaces the old kind whole."""
    merged = dict(defaults)
    if given.get("interval_width"):
        merged.pop("realizations", None)  # it would become a cap that nobody asked for
    if "times" in given:
        merged.pop("t_end", None)
        merged.pop("output_step", None)
    elif "times" in defaults and "output_step" in given:
        merged.setdefault("t_end", merged.pop("times")[-1])
    return merged | given
