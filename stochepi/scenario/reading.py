"""From the tables of a scenario to a Study, pass by pass."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stochepi.expressions.tree import Number
from stochepi.model.stages import with_stages
from stochepi.model.template import Template
from stochepi.scenario.passes.build_network import build_network
from stochepi.scenario.passes.declare_names import Declarations
from stochepi.scenario.passes.expand_model import expand_model
from stochepi.scenario.passes.find_uses import find_unused, find_uses, refuse_misspelt
from stochepi.scenario.passes.read_events import read_events, set_by
from stochepi.scenario.passes.read_figures import read_bifurcation, read_plot
from stochepi.scenario.passes.read_initial import read_initial
from stochepi.scenario.passes.read_parameters import read_parameters
from stochepi.scenario.passes.read_roles import read_roles
from stochepi.scenario.passes.read_run import check_run, read_observed, read_times
from stochepi.scenario.passes.read_sweep import read_sweep, swept_points
from stochepi.scenario.passes.resolve_dates import (
    check_end,
    read_calendar,
    without_dates,
    without_durations,
)
from stochepi.scenario.passes.resolve_initial_calls import resolve_initial_calls
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.schema import Document, RunTable, validate
from stochepi.scenario.source import Source, locating_errors
from stochepi.scenario.study import Study
from stochepi.scenario.tables import Tables


def read_toml(
    text: str, name: str, folder: Path | None = None, run: Mapping[str, Any] | None = None
) -> Study:
    """Errors call the text `name`, and its paths start at `folder`. Without one it may name none.

    The keys in `run` replace its own, since files may need them to be read.
    """
    source = Source(name, text)
    document = source.parse()
    if run and isinstance(own := document.get("run", {}), dict):
        parameters = document.get("parameters")
        run = {
            k: v for k, v in run.items() if not isinstance(parameters, dict) or k not in parameters
        }
        document["run"], source = own | run, source.overriding(("run", key) for key in run)
    return read_study(document, source, folder)


def read_study(
    document: dict[str, Any],
    source: Source | None,
    folder: Path | None,
    ready_made: Collection[str] = (),
) -> Study:
    """The `ready_made` parameters came with the model, and not from the user."""
    with locating_errors(source):
        own = document.get("parameters")
        document, added = expand_model(document, folder)
        calendar = read_calendar(document)
        document = without_durations(document, calendar)
        tables = validate(Document, without_dates(document, calendar))
        times = read_times(tables.run)
        end = None if times is None else float(times[-1])
        check_end(calendar, end)
        declared = Declarations(tables, document, Tables(folder, calendar, end))
        lines = Unrolled(declared)

        given, starts = lines.entries("parameters"), lines.entries("initial")
        network = build_network(tables.model, lines, given)
        network = read_roles(tables.model, lines, network, starts)
        given |= resolve_initial_calls(given, starts, network)
        parameters = read_parameters(given, network, tables.sweep, set_by(tables.events, lines))
        events = read_events(tables.events, lines, network, parameters)
        observed, formulas = read_observed(tables.run.observe, lines, network)
        initial = read_initial(starts, network, parameters)
        as_written = replace(network, events=events, series=parameters.series, observed=formulas)
        network = with_stages(as_written.substituted(parameters.moving), tables.model.stages)

        sweep = read_sweep(tables.sweep, network, parameters.at_start)
        check_run(tables.run, network)
        plot = read_plot(tables.plot, network)
        diagram = tables.bifurcation
        diagram = diagram and read_bifurcation(diagram, network, parameters.at_start)

        template = Template(network, parameters.at_start, initial, tables.run.system_size, end)
        in_use = find_uses(as_written, parameters, template, sweep)
        refuse_misspelt(added, in_use, parameters.at_start)
        points = tuple(swept_points(template, sweep))
    return Study(
        document=document,
        source=source,
        folder=folder,
        template=template,
        settings=tables.run,
        output_times=times,
        observed=observed,
        sweep=sweep,
        points=points,
        plot=plot,
        bifurcation=diagram,
        names_in_use=in_use,
        calendar=calendar,
        ready_made=frozenset(ready_made).union(tables.parameters.keys() - set(own or ())),
        unused=find_unused(declared, tables),
    )


def with_numbers(
    study: Study, document: dict[str, Any], source: Source | None, numbers: Mapping[str, float]
) -> Study:
    """As `read_study`, if only these parameters and the ensemble's settings differ.

    The network stays, and so does all that has been worked out from it.
    """
    with locating_errors(source):
        run = without_dates({"run": document["run"]}, study.calendar)["run"]
        settings = validate(RunTable, run, "run")
        check_run(settings, study.network)
        parameters = {
            **study.template.parameters,
            **{n: Number(float(x)) for n, x in numbers.items()},
        }
        template = replace(study.template, parameters=parameters)
        points = tuple(swept_points(template, study.sweep)) if numbers else study.points
    return replace(
        study, document=document, source=source, template=template, settings=settings, points=points
    )
