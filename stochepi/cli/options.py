"""Options that several commands share."""

from __future__ import annotations

import re
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stochepi.errors import InputError
from stochepi.files import check_writable, named
from stochepi.presentation.display import show

if TYPE_CHECKING:
    from stochepi.presentation.findings import Comparison, Findings
    from stochepi.scenario.scenario import Scenario

ScenarioPath = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="A scenario file, or an archive that holds one.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, an initial value or a run key. Repeatable.",
    ),
]
Realizations = Annotated[int | None, typer.Option(help="Runs per sweep point.")]
Method = Annotated[str | None, typer.Option(help="gillespie, tau-leap, split-step or ode.")]
Seed = Annotated[int | None, typer.Option(help="Drawn and recorded if there is none.")]
Workers = Annotated[int | None, typer.Option(help="Threads. Default: all cores.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from where it was broken off.")]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Write no figure.")]
Details = Annotated[bool, typer.Option("--details", help="Print all that was found.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def read_scenario(path: Path, assignments: list[str] | None, **run: Any) -> Scenario:
    """The scenario at `path`, changed by --set and by the options that name a [run] key."""
    from stochepi.scenario.scenario import loaded

    changes = dict(map(_assignment, assignments or []))
    changes |= {f"run.{key}": value for key, value in run.items() if value is not None}
    keys = {name.removeprefix("run."): value for name, value in changes.items()}
    scenario = loaded(path, {key: keys[key] for key in ("start_date", "time_unit") if key in keys})
    try:
        return scenario.replace(**changes) if changes else scenario
    except InputError as error:
        if not error.key:
            error.place = "  on the command line"
        raise


def archive_path(path: Path, no_plot: bool) -> Path:
    if (path := named(path)).suffix.lower() not in (".nc", ".nc4"):  # or -o could name a scenario
        raise InputError(f"{path} is no name for a netCDF archive", "End it with .nc.")
    if not no_plot:
        check_writable(path.with_suffix(".png"))
    return path


@contextmanager
def mentioning_what_is_kept() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        for note in getattr(error, "__notes__", []):
            print(note.replace("resume the run", "add --resume to go on"), file=sys.stderr)
        raise


def figure_path(path: Path) -> Path:
    """Checked before the work that it is to show."""
    if (path := named(path)).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path} is no name for a figure", "End it with .png, .pdf or .svg.")
    check_writable(path)
    return path


def write_figure(findings: Any, path: Path) -> None:
    import stochepi
    from stochepi.presentation.figures.style import save_figure

    save_figure(stochepi.plot(findings), path)
    print(f"Wrote {path}", file=sys.stderr)


def print_findings(findings: Findings, as_json: bool, details: bool | None = None) -> None:
    if as_json:
        print(findings.to_json())
    else:
        show(findings._blocks(bool(details)), sys.stdout)
        _mention_the_details(details)


def print_comparison(comparison: Comparison, as_json: bool, details: bool) -> None:
    for warning in comparison.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print(comparison.to_json())
    else:
        show(comparison._blocks(details, with_warnings=False), sys.stdout)
        _mention_the_details(details)


def _mention_the_details(details: bool | None) -> None:
    """None if the command has no such option."""
    if details is False:
        print("Add --details for more.")


def _assignment(text: str) -> tuple[str, Any]:
    name = re.split(r"=(?![^\[]*'\s*\])", text)[0]  # a label, such as '>=65', may hold one
    name, equals, value = name.strip(), text[len(name) :][:1], text[len(name) + 1 :].strip()
    if not (name and equals and value):
        raise InputError(f"--set {text} is not NAME=VALUE", "Write it as in --set beta=0.3.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        pass
    if name.removeprefix("run.") in ("count", "observe"):  # a shell has eaten any inner quotes
        return name, value.strip("[]").replace(",", " ").split()
    try:
        return name, float(value)  # such as .5, which TOML does not allow
    except ValueError:
        return name, value  # an expression or a word, needing no quotes
