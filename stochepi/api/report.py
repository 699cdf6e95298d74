"""`stochepi.report`."""

import os
from pathlib import Path

import xarray as xr

from stochepi.ensemble.results.archive import opened
from stochepi.ensemble.results.points import point_results
from stochepi.errors import InputError
from stochepi.files import check_writable, named, replacing
from stochepi.findings.comparison.compare import compared
from stochepi.presentation.page.document import page


def report(
    dataset: xr.Dataset | str | os.PathLike[str], output: str | os.PathLike[str] | None = None
) -> Path:
    """Write the verdict, figures, model and tables as one web page, and return its path.

    By default it goes beside the archive.
    """
    with opened(dataset) as results:
        points = list(point_results(results))
        archive = results.encoding.get("source") if results is dataset else dataset
        if output is None and isinstance(archive, str | os.PathLike):
            output = named(archive).with_suffix(".html")
        if output is None:
            raise InputError("these results have no file to put a page beside", "Give `output`.")
        path = named(output)
        if path.suffix.lower() not in (".html", ".htm"):  # so it cannot overwrite an archive
            raise InputError(f"{path} is no name for a web page", "End it with .html.")
        check_writable(path)
        text = page(points, compared(points))
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return path
