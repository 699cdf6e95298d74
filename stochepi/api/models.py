"""`stochepi.models` and `stochepi.new`."""

import os
from pathlib import Path

from stochepi.errors import InputError
from stochepi.files import named, replacing
from stochepi.scenario.catalogue import builtin_document, builtin_names, builtin_text


def models() -> dict[str, str]:
    """The title of each built-in model, by its name."""
    return {name: builtin_document(name)["title"] for name in builtin_names()}


def new(model: str, output: str | os.PathLike[str] | None = None) -> Path:
    """Write a built-in model as a commented scenario to start from, by default MODEL.toml."""
    text = builtin_text(model)
    path = named(output or f"{model}.toml")
    if path.exists():
        raise InputError(f"{path} already exists", "Choose another output name, or remove it.")
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return path
