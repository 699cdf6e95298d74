"""One self-contained HTML page: the finding, figures, model, details and provenance."""

import base64
import html
from collections.abc import Callable, Iterator, Sequence
from importlib import resources

import xarray as xr

from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.findings.compared import Compared
from stochepi.model.network import Network
from stochepi.model.point import point_label
from stochepi.presentation.display import Block, Table, to_html
from stochepi.presentation.figures.panels import run_panels
from stochepi.presentation.figures.style import one_panel, rendered
from stochepi.presentation.findings import Comparison, comparison_tables
from stochepi.presentation.page.diagram import diagram
from stochepi.presentation.page.equations import equations
from stochepi.presentation.page.settings import setting_blocks
from stochepi.presentation.text.analysis import table_blocks
from stochepi.presentation.text.main_table import main_table
from stochepi.presentation.words.caveats import caveats
from stochepi.presentation.words.verdict import remarks
from stochepi.scenario.study import Study

# Should any text ever get through as markup, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'"
_MOST_POINTS_EXPLAINED = 100
_MOST_SCENARIO_CHARACTERS = 100_000


def page(points: Sequence[PointResults], found: Compared) -> str:
    comparison, study = Comparison(found), points[0].study
    sections = {
        "Finding": "".join(_finding(comparison, found)),
        "Figures": f'<div class="panels">{"".join(_figures(points, found))}</div>',
        "Model": "".join(_model(study)),
        "Details": "".join(_details(comparison, found)),
        "Provenance": _provenance(points[0].sweep.dataset),
    }
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    title = html.escape(found.heading or comparison["title"])
    body = "\n".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>\n{content}</section>'
        for name, content in sections.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{title}</h1><p>{html.escape(comparison["description"])}</p></header>
{body}
</body>
</html>
"""


def _finding(comparison: Comparison, found: Compared) -> Iterator[str]:
    yield f'<p class="summary">{html.escape(comparison["summary"])}</p>'
    yield to_html(main_table(found))
    yield _list([f"Warning: {text}" for text in comparison.warnings], "warnings")
    yield _list(caveats(found.points), "caveats")


def _figures(points: Sequence[PointResults], found: Compared) -> Iterator[str]:
    """A picture for each panel, so that a narrow screen can stack them."""
    for panel in run_panels(points, found):
        if not panel.on_request:
            image = base64.b64encode(rendered(one_panel([panel], None, None), "png", 200)).decode()
            yield f'<img alt="{html.escape(panel.title)}" src="data:image/png;base64,{image}">'


def _details(comparison: Comparison, found: Compared) -> Iterator[str]:
    yield _folded("The verdict on theory", _paragraphs(comparison.verdict))
    if len(points := comparison.points) > 1 and points[0]["realizations"]:
        each = [
            f"<h3>{html.escape(point_label(point['parameters']))}</h3>{_paragraphs(point['verdict'])}"
            for point in points[:_MOST_POINTS_EXPLAINED]
        ]
        if points[_MOST_POINTS_EXPLAINED:]:
            each.append(to_html(["`stochepi compare --json` has the other points."]))
        yield _folded("Point by point", "".join(each))
    yield _folded("All tables", to_html(comparison_tables(found)))
    yield _folded("All notes", _list(remarks(found.points, "notes"), "notes"))


def _folded(title: str, content: str) -> str:
    return content and f"<details><summary>{title}</summary>{content}</details>"


def _paragraphs(verdict: str) -> str:
    opening, *points = verdict.split("\n")
    return f"<p>{html.escape(opening)}</p>" + _list(
        [p.removeprefix("- ") for p in points], "causes"
    )


def _list(items: list[str], kind: str) -> str:
    entries = "".join(f"<li>{html.escape(item)}</li>" for item in items)
    return entries and f'<ul class="{kind}">{entries}</ul>'


def _model(study: Study) -> Iterator[str]:
    network = study.network
    drawings: dict[str, Callable[[Network], str]] = {"diagram": diagram, "equations": equations}
    for name, draw in drawings.items():
        try:
            yield f'<div class="{name}">{draw(network)}</div>'
        except NotApplicableError as reason:
            yield to_html([f"No {name}: {reason}. The scenario below holds the whole model."])
    yield to_html([*setting_blocks(study), *table_blocks(study.tables_read)])


def _provenance(dataset: xr.Dataset) -> str:
    rows = [[str(name), str(value)] for name, value in dataset.attrs.items() if name != "scenario"]
    text = dataset.attrs["scenario"]
    blocks: list[Block] = [
        Table(["Attribute", "Value"], rows, text_columns=2),
        "To repeat the run: stochepi run FILE.nc -o NEW.nc",
    ]
    if len(text) > _MOST_SCENARIO_CHARACTERS:
        blocks.append("The scenario is cut short here; the archive has all of it.")
    shown = html.escape(text[:_MOST_SCENARIO_CHARACTERS])
    return _folded("How it was run", to_html(blocks)) + _folded(
        "The scenario", f"<pre>{shown}</pre>"
    )
