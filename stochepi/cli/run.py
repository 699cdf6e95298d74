"""The run command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from stochepi.cli.options import (
    Assignments,
    Details,
    Method,
    NoPlot,
    Realizations,
    Resume,
    ScenarioPath,
    Scheduler,
    Seed,
    Workers,
    archive_path,
    mentioning_what_is_kept,
    print_comparison,
    read_scenario,
)


def run(
    scenario_path: ScenarioPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.nc", help="Default: results/NAME.nc."),
    ] = None,
    assignments: Assignments = None,
    realizations: Realizations = None,
    method: Method = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    no_plot: NoPlot = False,
    details: Details = False,
) -> None:
    """Solve the ODE, run the ensemble, archive both, and compare them with theory."""
    import stochepi
    from stochepi.ensemble.results.points import point_results
    from stochepi.findings.comparison.compare import compared
    from stochepi.presentation.findings import Comparison
    from stochepi.scenario.scenario import study_of

    scenario = read_scenario(
        scenario_path, assignments, realizations=realizations, method=method, seed=seed
    )
    archive = archive_path(output or Path("results", f"{scenario_path.stem}.nc"), no_plot)
    with (
        mentioning_what_is_kept(),
        stochepi.run(
            scenario, output=archive, resume=resume, workers=workers, scheduler=scheduler
        ) as dataset,
    ):
        print(f"Wrote {archive}", file=sys.stderr)
        # The table and the figure share one comparison, and that shares the run's theory.
        study = study_of(scenario, "run").with_seed(int(dataset.attrs["seed"]))
        found = compared(points := list(point_results(dataset, study)))
        print_comparison(Comparison(found), as_json=False, details=details)
        if not no_plot:
            from stochepi.presentation.figures.panels import plot_run, run_panels
            from stochepi.presentation.figures.style import save_figure

            figure = plot_run(study.heading, run_panels(points, found))
            save_figure(figure, archive.with_suffix(".png"))
            print(f"Wrote {archive.with_suffix('.png')}", file=sys.stderr)
