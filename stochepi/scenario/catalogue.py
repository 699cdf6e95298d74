"""The built-in models: commented scenario files, kept as package data."""

import tomllib
from importlib import resources
from typing import Any

from stochepi.errors import unknown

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
