"""One self-contained HTML page: the verdict, the figures, the model, the tables, the provenance."""

import base64
import html
from collections.abc import Callable, Iterator, Sequence
from importlib import resources

import xarray as xr

from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.findings.comparison.compare import Compared
from stochepi.model.network import Network
from stochepi.model.point import BASELINE, point_label
from stochepi.presentation.display import Block, Table, number, to_html
from stochepi.presentation.figures.panels import plot_run, run_panels
from stochepi.presentation.figures.style import rendered
from stochepi.presentation.findings import Comparison, comparison_tables
from stochepi.presentation.page.diagram import diagram
from stochepi.presentation.page.equations import equations
from stochepi.presentation.text.analysis import table_blocks
from stochepi.presentation.words.verdict import remarks
from stochepi.scenario.study import Study

# Should any text ever get through as markup, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'"
_MOST_POINTS_EXPLAINED = 100
_MOST_PARAMETERS = 60
_MOST_SCENARIO_CHARACTERS = 100_000


def page(points: Sequence[PointResults], found: Compared) -> str:
    comparison, study = Comparison(found), points[0].study
    figure = plot_run(study.title, run_panels(points, found))
    image = base64.b64encode(rendered(figure, "png")).decode()
    sections = {
        "Verdict": "".join(_verdict(comparison)),
        "Figures": f'<img alt="The ensemble beside theory" src="data:image/png;base64,{image}">',
        "Model": "".join(_model(study)),
        "Tables": to_html(comparison_tables(found))
        + _list(remarks(found.points, "notes"), "notes"),
        "Provenance": _provenance(points[0].sweep.dataset),
    }
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    title = html.escape(comparison["title"])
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


def _verdict(comparison: Comparison) -> Iterator[str]:
    yield _paragraphs(comparison.verdict)
    yield _list([f"Warning: {text}" for text in comparison.warnings], "warnings")
    if len(points := comparison.points) > 1 and points[0]["realizations"]:
        yield "<details><summary>Point by point</summary>"
        for point in points[:_MOST_POINTS_EXPLAINED]:
            yield f"<h3>{html.escape(point_label(point['parameters']))}</h3>"
            yield _paragraphs(point["verdict"])
        if points[_MOST_POINTS_EXPLAINED:]:
            yield to_html(["`stochepi compare --json` has the other points."])
        yield "</details>"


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
    blocks: list[Block] = []
    if network.events or network.series:
        blocks.append("Events or parameter series also act on the model: see the scenario below.")
    if study.policies:
        blocks.append("This is the baseline. The scenario below says what each policy changes.")
    if drawn := ", ".join(each.name for each in study.template.uncertain):
        blocks.append(f"Each run has its own draw of {drawn}; the table has the central values.")
    if any(point.system_size != 1 for point in study.points):
        blocks.append(
            "The equations are in the model's units; system_size converts to individuals."
        )
    rows = []
    for name in list(study.template.parameters)[:_MOST_PARAMETERS]:
        values = {
            other.parameters[name] for other in study.points if other.policy in (None, BASELINE)
        }
        ends = dict.fromkeys(number(end(values), 6) for end in (min, max))
        rows.append([name, " to ".join(ends)])
    blocks += [Table(["Parameter", "At the start"], rows)] if rows else []
    if len(study.template.parameters) > _MOST_PARAMETERS:
        blocks.append("The scenario below has the other parameters.")
    yield to_html(blocks + table_blocks(study.tables_read))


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
    return f"{to_html(blocks)}<details><summary>The scenario</summary><pre>{shown}</pre></details>"
