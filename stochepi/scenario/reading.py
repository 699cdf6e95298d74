"""From the tables of a scenario to a Study, pass by pass."""

import itertools
import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from stochepi import limits
from stochepi.expressions.naming import canonical
from stochepi.expressions.tree import Number
from stochepi.formats.calendar import Calendar
from stochepi.formats.dates import looks_like_a_date
from stochepi.model.expansion.stages import with_stages
from stochepi.model.groups import Quantity, base_name, flat_key
from stochepi.model.point import BASELINE, Dated, Point
from stochepi.model.template import Template
from stochepi.model.variation import Variation
from stochepi.scenario.passes.build_network import build_network
from stochepi.scenario.passes.declare_names import Declarations
from stochepi.scenario.passes.expand_model import expand_model
from stochepi.scenario.passes.find_uses import find_unused, find_uses, refuse_misspelt
from stochepi.scenario.passes.read_events import read_events, set_by
from stochepi.scenario.passes.read_figures import read_bifurcation, read_plot
from stochepi.scenario.passes.read_initial import read_initial
from stochepi.scenario.passes.read_parameters import read_parameters, repeated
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
from stochepi.scenario.questions.data import read_data
from stochepi.scenario.questions.outcomes import read_outcomes
from stochepi.scenario.questions.policies import (
    blaming_policy,
    check_labels,
    keep_tables,
    under_policy,
    unless_idle,
)
from stochepi.scenario.questions.uncertain import (
    in_its_units,
    read_uncertain,
    starts_that_follow,
    with_medians,
    with_targets,
)
from stochepi.scenario.schema import Document, RunTable, validate
from stochepi.scenario.source import Source, locating_errors
from stochepi.scenario.stored import scenario_text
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


def study_in(attributes: Mapping[Any, Any], name: str, label: str) -> Study:
    """The scenario of an archive, which errors call `name`, and its text `label`."""
    study = read_toml(scenario_text(attributes, name), label)
    try:
        overrides = {k: str(v) for k, v in json.loads(attributes.get("overrides", "{}")).items()}
    except (ValueError, TypeError, AttributeError):
        overrides = {}  # someone's own attribute of that name
    return replace(study, overrides=overrides)


@dataclass(frozen=True)
class _Reading:
    """Of the scenario as written, or as one policy changes it."""

    template: Template
    quantities: Mapping[str, Quantity]
    observed: tuple[Quantity, ...]
    outcomes: tuple[Quantity, ...]
    in_use: frozenset[str]
    unused: tuple[str, ...]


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
        files = Tables(folder, calendar, end)
        baseline = _read_model(tables, document, files, end)
        policies = _read_policies(document, baseline, files)

        template, network = baseline.template, baseline.template.network
        sweep = read_sweep(tables.sweep, network, template.parameters)
        check_run(tables.run, network)
        plot = read_plot(tables.plot, network)
        diagram = tables.bifurcation
        diagram = diagram and read_bifurcation(diagram, network, template.parameters)

        in_use = baseline.in_use.union(*(policy.in_use for policy in policies.values()))
        declared = {base_name(canonical(key)) for key in tables.parameters}
        refuse_misspelt(added, in_use, template.parameters)
        only_drawn = [
            u.name for u in template.uncertain if u.name in u.targets and u.name not in declared
        ]
        refuse_misspelt(only_drawn, in_use, template.parameters, "uncertain")
        templates = {label: policy.template for label, policy in policies.items()}
        points = tuple(
            _with_dates(_points(document, template, templates, sweep), document, calendar)
        )
    return Study(
        document=document,
        source=source,
        folder=folder,
        template=templates.get(BASELINE, template),
        policies=templates,
        quantities=baseline.quantities,
        settings=tables.run,
        output_times=times,
        observed=baseline.observed,
        outcomes=baseline.outcomes,
        sweep=sweep,
        points=points,
        plot=plot,
        bifurcation=diagram,
        names_in_use=in_use,
        calendar=calendar,
        ready_made=frozenset(ready_made).union(tables.parameters.keys() - set(own or ())),
        unused=tuple(k for k in baseline.unused if all(k in p.unused for p in policies.values())),
    )


def _read_model(
    tables: Document, document: dict[str, Any], files: Tables, end: float | None
) -> _Reading:
    distributions = read_uncertain(tables, document, files)
    tables = with_medians(tables, distributions)
    declared = Declarations(tables, document, files)
    lines = Unrolled(declared)

    given, starts = lines.entries("parameters"), lines.entries("initial")
    network = build_network(tables.model, lines, given)
    uncertain = with_targets(distributions, lines, given, starts)
    network = read_roles(tables.model, lines, network, starts)
    given |= resolve_initial_calls(given, starts, network)
    parameters = read_parameters(given, network, tables.sweep, set_by(tables.events, lines))
    events = read_events(tables.events, lines, network, parameters)
    observed, formulas = read_observed(tables.run.observe, lines, network)
    asked, outcomes = read_outcomes(tables, lines, network, parameters)
    data = read_data(tables, document, files, lines, network, parameters)
    initial = read_initial(starts, network, parameters)

    last = max([end or 0, *(float(stream.times[-1]) for stream in data)])  # a fit uses all data
    series = tuple(repeated(each, tables.run.period, last) for each in parameters.series)
    network = replace(
        network, events=events, series=series, observed=formulas, period=tables.run.period
    )
    counting = [
        *(o.formula for o in outcomes),
        *(formula for stream in data for formula in stream.formulas),
        *network.conditions,
        *(v for e in events for v in e.values),
    ]
    as_written = replace(
        network, outcomes=outcomes, data=data, counters=lines.counters.used_by(counting)
    )
    network = with_stages(as_written.substituted(parameters.moving), tables.model.stages)
    whole = starts_that_follow(uncertain, parameters, initial)
    template = Template(
        network, parameters.at_start, initial, tables.run.system_size, end, uncertain, whole
    )
    template = in_its_units(template, tables)
    in_use = find_uses(as_written, parameters, template, set(map(flat_key, tables.sweep)))
    return _Reading(
        template, lines.quantities, observed, asked, in_use, find_unused(declared, tables)
    )


def _read_policies(
    document: dict[str, Any], baseline: _Reading, files: Tables
) -> dict[str, _Reading]:
    """With the baseline first, if there are any."""
    check_labels(document)
    found = {}
    for label in document.get("policies", {}):
        with blaming_policy(document, label):
            variant = under_policy(
                document, label, baseline.quantities, baseline.template.uncertain
            )
            tables = validate(Document, without_dates(variant.document, files.calendar))
            own = _read_model(tables, variant.document, files, baseline.template.end)
        keep_tables(document, label, variant)
        # Its draws are the baseline's, whatever it calls them.
        pairs = zip(baseline.template.uncertain, own.template.uncertain, strict=True)
        uncertain = tuple(replace(ours, targets=its.targets) for ours, its in pairs)
        template = replace(own.template, policy=label, aliases=variant.aliases, uncertain=uncertain)
        used = {name for name, alias in variant.aliases.items() if alias in own.in_use}
        found[label] = replace(own, template=template, in_use=own.in_use | used)
    labelled = replace(baseline, template=replace(baseline.template, policy=BASELINE))
    return {BASELINE: labelled, **found} if found else {}


def _points(
    document: Mapping[str, Any],
    template: Template,
    policies: Mapping[str, Template],
    sweep: Mapping[str, Sequence[float]],
) -> Iterator[Point]:
    count = len(policies) * math.prod(map(len, sweep.values()))
    limits.enforce(count, limits.SWEEP_POINTS, "points", "Sweep fewer values.", key=("sweep",))
    columns = [list(swept_points(policies.get(BASELINE, template), sweep))]
    for label, own in list(policies.items())[1:]:
        with blaming_policy(document, label):
            drawn = set(Variation(template, columns[0][0]).ranges)
            pairs = zip(swept_points(own, sweep), columns[0], strict=True)
            columns.append(
                [unless_idle(*pair, document["policies"][label], drawn) for pair in pairs]
            )
    return itertools.chain(*zip(*columns, strict=True))


def _with_dates(
    points: Iterable[Point], document: Mapping[str, Any], calendar: Calendar
) -> Iterator[Point]:
    """Only their labels change."""

    def dated(time: float) -> Dated:
        value = Dated(time)
        value.text = calendar.day(time)
        return value

    def has_dates(given: Any) -> bool:
        values = (
            given.values() if isinstance(given, dict) else given if isinstance(given, list) else ()
        )
        return any(
            isinstance(value, date) or (isinstance(value, str) and looks_like_a_date(value))
            for value in values
        )

    keys = {flat_key(key) for key, given in document.get("sweep", {}).items() if has_dates(given)}
    for point in points:
        swept = {key: dated(x) if key in keys else x for key, x in point.swept.items()}
        yield replace(point, swept=swept) if keys else point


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
        fresh = _with_dates(swept_points(template, study.sweep), document, study.calendar)
        points = tuple(fresh) if numbers else study.points
    return replace(
        study, document=document, source=source, template=template, settings=settings, points=points
    )
