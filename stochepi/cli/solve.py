"""The solve command."""

from typing import Annotated

import typer

from stochepi.cli.options import (
    AsJson,
    Assignments,
    Method,
    Realizations,
    ScenarioPath,
    Scheduler,
    Seed,
    Workers,
    print_findings,
    read_scenario,
)


def solve(
    scenario_path: ScenarioPath,
    vary: Annotated[
        str, typer.Option(metavar="NAME=FROM:TO", help="The parameter, and its range.")
    ],
    target: Annotated[
        str, typer.Option(metavar="OUTCOME=MEAN", help="Such as major_outbreak=0.05.")
    ],
    assignments: Assignments = None,
    realizations: Realizations = None,
    method: Method = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Find the value of a parameter at which the mean of an outcome meets a target."""
    import stochepi

    scenario = read_scenario(
        scenario_path, assignments, realizations=realizations, method=method, seed=seed
    )
    found = stochepi.solve(scenario, vary=vary, target=target, workers=workers, scheduler=scheduler)
    print_findings(found, as_json)
