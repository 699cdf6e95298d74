"""The commands about built-in models."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from stochepi.errors import InputError
from stochepi.files import replacing
from stochepi.presentation.display import Table, show
from stochepi.scenario.catalogue import builtin_document, builtin_names, builtin_text


def models() -> None:
    """List the built-in models."""
    titles = {name: builtin_document(name)["title"] for name in builtin_names()}
    table = Table(["Model", "Description"], list(titles.items()), text_columns=2)
    show([table, "Start from one with: stochepi new MODEL"], sys.stdout)


def new(
    model: Annotated[str, typer.Argument(help="A name from `stochepi models`.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: MODEL.toml.")
    ] = None,
) -> None:
    """Write a commented scenario to start from."""
    text = builtin_text(model)
    path = output or Path(f"{model}.toml")
    if path.exists():
        raise InputError(f"{path} already exists", "Choose another name with -o, or remove it.")
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"Wrote {path}. Edit it, then: stochepi run {path}")
