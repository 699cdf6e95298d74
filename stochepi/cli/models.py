"""The commands about built-in models."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import stochepi
from stochepi.presentation.display import Table, show


def models() -> None:
    """List the built-in models."""
    table = Table(["Model", "Description"], list(stochepi.models().items()), text_columns=2)
    show([table, "Start from one with: stochepi new MODEL"], sys.stdout)


def new(
    model: Annotated[str, typer.Argument(help="A name from `stochepi models`.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: MODEL.toml.")
    ] = None,
) -> None:
    """Write a commented scenario to start from."""
    path = stochepi.new(model, output)
    print(f"Wrote {path}. Edit it, then: stochepi run {path}")
