"""The commands that read an archive."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import stochepi
from stochepi.cli.options import AsJson, Assignments, Details, print_comparison, read_scenario
from stochepi.errors import InputError
from stochepi.files import named

ArchivePath = Annotated[Path, typer.Argument(metavar="FILE.nc", help="An archive of a run.")]


def compare(archive: ArchivePath, as_json: AsJson = False, details: Details = False) -> None:
    """Compare an archived ensemble with R0, the branching process and the ODE."""
    print_comparison(stochepi.compare(archive), as_json, details)


def report(
    archive: ArchivePath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="Default: beside the archive."),
    ] = None,
) -> None:
    """Write the verdict, figures, model and tables as one page that needs no network."""
    print(f"Wrote {stochepi.report(archive, output)}", file=sys.stderr)


def export(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="An archive, or a scenario.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="OUT.csv, or OUT.xml for SBML.")
    ],
    table: Annotated[
        str | None,
        typer.Option(
            help="trajectories, curves, outcomes, theory, incidence, quantiles, hubverse or "
            "hubverse-quantiles. Default: the first one it has."
        ),
    ] = None,
    every: Annotated[
        float | None, typer.Option(help="The length of each interval, for the last four tables.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Write an archive as a tidy table, one value a row, or a scenario as SBML."""
    from stochepi.api.export import exported, is_sbml

    output = named(output)
    if is_sbml(output) and table is not None:
        raise InputError("--table chooses a CSV table", "Remove it, or write OUT.csv.")
    if assignments and output.suffix.lower() == ".csv":
        raise InputError("--set cannot change stored results", "Remove it, or run them again.")
    given = read_scenario(source, assignments) if is_sbml(output) else source
    details = (
        ": {}, {:,} rows".format(*rows) if (rows := exported(given, output, table, every)) else ""
    )
    print(f"Wrote {output}{details}", file=sys.stderr)
