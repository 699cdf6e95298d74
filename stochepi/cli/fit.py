"""The fit command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from stochepi.cli.options import (
    AsJson,
    Assignments,
    Details,
    Method,
    NoPlot,
    Resume,
    ScenarioPath,
    Scheduler,
    Seed,
    Workers,
    archive_path,
    mentioning_what_is_kept,
    print_findings,
    read_scenario,
    write_figure,
)


def fit(
    scenario_path: ScenarioPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FIT.nc", help="Default: results/NAME-fit.nc."),
    ] = None,
    evaluate: Annotated[
        bool, typer.Option("--evaluate", help="Only the log-likelihoods, at the values as given.")
    ] = False,
    particles: Annotated[int | None, typer.Option(help="Default: chosen by a pilot.")] = None,
    iterations: Annotated[
        int | None, typer.Option(help="Steps of each chain. Default: until they have mixed.")
    ] = None,
    assignments: Assignments = None,
    method: Method = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    no_plot: NoPlot = False,
    as_json: AsJson = False,
    details: Details = False,
) -> None:
    """Fit the uncertain values to the data, with the ODE and with the stochastic model."""
    import stochepi

    scenario = read_scenario(scenario_path, assignments, method=method, seed=seed)
    if not evaluate:
        output = archive_path(output or Path("results", f"{scenario_path.stem}-fit.nc"), no_plot)
    with mentioning_what_is_kept():
        found = stochepi.fit(
            scenario,
            evaluate=evaluate,
            particles=particles,
            iterations=iterations,
            output=output,
            resume=resume,
            workers=workers,
            scheduler=scheduler,
        )
    print_findings(found, as_json, details)
    if output:
        print(f"Wrote {output}", file=sys.stderr)
        if not no_plot:
            write_figure(found, output.with_suffix(".png"))
