"""The probability command."""

from pathlib import Path
from typing import Annotated

import typer

from stochepi.cli.options import (
    AsJson,
    Assignments,
    Method,
    Realizations,
    ScenarioPath,
    Seed,
    Workers,
    figure_path,
    print_findings,
    read_scenario,
    write_figure,
)


def probability(
    scenario_path: ScenarioPath,
    of: Annotated[
        str,
        typer.Option(metavar="CONDITION", help='Such as "I >= 60", extinction or major_outbreak.'),
    ],
    assignments: Assignments = None,
    realizations: Realizations = None,
    method: Method = None,
    seed: Seed = None,
    workers: Workers = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw how the chance falls.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """The chance that a condition ever holds, however small."""
    import stochepi

    scenario = read_scenario(
        scenario_path, assignments, realizations=realizations, method=method, seed=seed
    )
    path = plot and figure_path(plot)
    found = stochepi.probability(scenario, of, workers=workers)
    print_findings(found, as_json)
    if path:
        write_figure(found, path)
