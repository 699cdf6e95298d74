"""`stochepi.export`."""

import os
from pathlib import Path

import xarray as xr

from stochepi.ensemble.results.archive import opened
from stochepi.ensemble.results.points import point_results, stored_study
from stochepi.errors import InputError
from stochepi.files import named
from stochepi.presentation.tidy_csv import write_csv
from stochepi.scenario.changes import changed
from stochepi.scenario.scenario import Scenario, load, study_of


def export(
    source: Scenario | xr.Dataset | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    table: str | None = None,
    every: float | None = None,
) -> Path:
    """Write results as a tidy `.csv` table, or a scenario as SBML in an `.xml` file.

    `source` may be the path of an archive or a scenario. `table` is "trajectories", "curves",
    "outcomes" or "theory"; by default, the first of these that the results hold. The tables
    "incidence", "quantiles", "hubverse" and "hubverse-quantiles" take intervals of `every`.
    """
    exported(source, path := named(output), table, every)
    return path


def exported(
    source: Scenario | xr.Dataset | str | os.PathLike[str],
    path: Path,
    table: str | None,
    every: float | None,
) -> tuple[str, int] | None:
    """For a CSV file, which table was written and its number of rows."""
    if is_sbml(path):
        if table is not None or every is not None:
            raise InputError("`table` chooses a CSV table", "Remove it, or write OUT.csv.")
        _write_sbml(source, path)
        return None
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path} is no name for an export", "End it with .csv, or .xml for SBML.")
    if isinstance(source, Scenario):
        raise InputError("a scenario has no results to write", "Run it first, or write OUT.xml.")
    with opened(source) as dataset:
        return write_csv(dataset, path, table, every)


def is_sbml(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".sbml")


def _write_sbml(source: Scenario | xr.Dataset | str | os.PathLike[str], path: Path) -> None:
    from stochepi.formats.sbml.writing.document import write_sbml  # needs libsbml

    source = load(source) if isinstance(source, str | os.PathLike) else source
    study = stored_study(source) if isinstance(source, xr.Dataset) else study_of(source, "export")
    if isinstance(source, xr.Dataset) and len(points := list(point_results(source, study))) == 1:
        study = changed(study, points[0].point.coordinates)
    for name in (each.name for each in study.template.uncertain):
        raise InputError(
            f"an SBML file holds one set of values, but {name} is uncertain",
            "Choose a value for it, with --set NAME=VALUE or `replace`.",
        )
    if study.axes:
        raise InputError(
            f"an SBML file holds one set of values, but this sweeps {', '.join(study.axes)}",
            "Choose a value for each, with --set NAME=VALUE, `replace` or `sel`.",
        )
    write_sbml(study.template, study.title, study.settings.time_unit, path)
