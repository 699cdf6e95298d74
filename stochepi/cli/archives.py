"""The commands that read an archive."""

from pathlib import Path
from typing import Annotated

import typer

from stochepi.cli.options import AsJson, print_comparison

ArchivePath = Annotated[Path, typer.Argument(metavar="FILE.nc", help="An archive of a run.")]


def compare(archive: ArchivePath, as_json: AsJson = False) -> None:
    """Compare an archived ensemble with R0, the branching process and the ODE."""
    import stochepi
    from stochepi.ensemble.archive import open_archive

    with open_archive(archive) as dataset:
        print_comparison(stochepi.compare(dataset), as_json)
