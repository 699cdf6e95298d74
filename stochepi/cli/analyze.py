"""The analyze command."""

from pathlib import Path
from typing import Annotated

import typer

from stochepi.cli.options import (
    AsJson,
    Assignments,
    Details,
    ScenarioPath,
    figure_path,
    print_findings,
    read_scenario,
    write_figure,
)
from stochepi.errors import InputError


def analyze(
    scenario_path: ScenarioPath,
    assignments: Assignments = None,
    bifurcation: Annotated[
        str | None,
        typer.Option(metavar="NAME=FROM:TO", help="Follow the equilibria along a parameter."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the sensitivities and bifurcations."),
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Solve the master equation of the finite population.")
    ] = False,
    as_json: AsJson = False,
    details: Details = False,
) -> None:
    """R0, equilibria, stability, sensitivity and the ODE's outcomes, without simulating."""
    import stochepi

    along = None if bifurcation is None else _parameter_range(bifurcation)
    scenario = read_scenario(scenario_path, assignments)
    path = plot and figure_path(plot)
    analysis = stochepi.analyze(scenario, bifurcation=along, exact=exact)
    if path:
        write_figure(analysis, path)
    print_findings(analysis, as_json, details)


def _parameter_range(text: str) -> tuple[str, float, float]:
    name, _, ends = text.partition("=")
    try:
        start, end = map(float, ends.split(":"))
    except ValueError:
        raise InputError(
            f"--bifurcation {text} is not NAME=FROM:TO", "Write it as in --bifurcation beta=0.1:2."
        ) from None
    return name.strip(), start, end
