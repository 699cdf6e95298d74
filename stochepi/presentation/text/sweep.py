"""The tables of a comparison over a sweep: one row per point."""

from collections.abc import Mapping, Sequence

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import ComparedPoint
from stochepi.findings.comparison.scaling import Scaling
from stochepi.model.point import coordinate_text, point_label
from stochepi.presentation.display import Block, Heading, Table, count, filled, number, percent
from stochepi.presentation.text.comparison import fate_shares, mean_cell
from stochepi.presentation.words.notes import sentences
from stochepi.presentation.words.phrases import span

Columns = dict[tuple[str, str], list[str]]  # the cells under each group and title
_MOST_COMPARTMENTS_LISTED = 4


def sweep_blocks(points: Sequence[ComparedPoint]) -> list[Block]:
    swept = [point.parameters for point in points]
    if not (infections := points[0].total_infections):
        columns: Columns = {}
        for name in list(points[0].state_at_end)[:_MOST_COMPARTMENTS_LISTED]:
            columns[name, "mean"] = [mean_cell(p.state_at_end[name].all) for p in points]
            columns[name, "ODE"] = [count(p.state_at_end[name].ode, p.individuals) for p in points]
        return [Heading("State at the end"), _table(swept, columns)]
    has_runs = points[0].fates.minor_outbreak_probability
    tables = {
        "Share of runs (95% interval)" if has_runs else "Early extinction": _fates,
        "Means beside the ODE" if infections.all else "The ODE": _means,
    }
    if all(point.endemic for point in points):  # which have no one outbreak
        tables = {title: of for title, of in tables.items() if of is not _fates}
    if any(p.infected_at_end and p.infected_at_end.equilibrium for p in points):
        tables["Infected at the end"] = _long_run
    return [b for title, of in tables.items() for b in (Heading(title), _table(swept, of(points)))]


def scaling_blocks(scaling: Sequence[Scaling]) -> list[Block]:
    blocks: list[Block] = []
    for series in scaling:
        sizes = [{"system_size": size} for size in series.system_size]
        columns: Columns = {}
        if (
            distances := series.distance_from_ode
        ) is not None and series.local_exponent is not None:
            columns["Distance from ODE", "per unit of size"] = list(map(number, distances))
            columns["", "Local exponent"] = ["", *(number(v, 3) for v in series.local_exponent)]
        if shares := series.persistence:
            columns[f"Persist to t = {series.horizon:g}", "share of runs"] = list(
                map(_share, shares)
            )
        at = f" at {point_label(series.parameters)}" if series.parameters else ""
        blocks += [Heading(f"Population size{at}"), _table(sizes, columns)] if columns else []
        blocks += [f"Note: {note}" for note in sentences(series.notes)]
    return blocks


def _fates(points: Sequence[ComparedPoint]) -> Columns:
    columns: Columns = {}
    # A swept R0 that is the reproduction number needs no second column.
    if any(number(float(p.parameters.get("R0", "nan"))) != number(p.R0) for p in points):
        group = "Computed" if "R0" in points[0].parameters else ""
        columns[group, "R0"] = [number(p.R0) for p in points]
    if any(number(p.R0) != number(p.R_initial) for p in points):
        columns["", "R_initial"] = [number(p.R_initial) for p in points]
    fates = [point.fates for point in points]
    columns["", "Branching"] = [percent(f.branching_minor_outbreak_probability) for f in fates]
    columns["", "Exact"] = [percent(f.exact_minor_outbreak_probability) for f in fates]
    shares = list(map(fate_shares, fates))
    for place, title in enumerate(shares[0]):
        if place == 0 or any(each[title].estimate for each in shares):
            columns["", title] = [_share(each[title]) for each in shares]
    return columns


def _means(points: Sequence[ComparedPoint]) -> Columns:
    infections = [p.total_infections for p in points if p.total_infections]
    columns: Columns = {
        ("", "Major from"): [number(p.fates.outbreak_threshold) for p in points],
        ("Infections", "all runs"): [mean_cell(means.all) for means in infections],
    }
    for group, rows in {
        "Infections": infections,
        "Peak": [p.peak_infected for p in points if p.peak_infected],
        "Peak time": [p.peak_time for p in points if p.peak_time],
    }.items():
        columns[group, "major runs"] = [mean_cell(means.major) for means in rows]
        columns[group, "ODE"] = [count(means.ode, points[0].individuals) for means in rows]
    return columns


def _long_run(points: Sequence[ComparedPoint]) -> Columns:
    ends = [p.infected_at_end for p in points if p.infected_at_end]
    rows = [p.long_run.infected if p.long_run else None for p in points]
    return {
        ("Mean", "survivors"): [mean_cell(row.mean if row else None) for row in rows],
        ("Mean", "ODE"): [count(end.ode, points[0].individuals) for end in ends],
        ("Mean", "equilibrium"): [count(end.equilibrium) for end in ends],
        ("SD", "survivors"): [mean_cell(row.sd if row else None) for row in rows],
        ("SD", "linear noise"): [count(row.linear_noise_sd if row else None) for row in rows],
    }


def _table(swept: Sequence[Mapping[str, float | str]], columns: Columns) -> Table:
    keys = [(("", key), [coordinate_text(values[key]) for values in swept]) for key in swept[0]]
    titles, cells = zip(*keys, *columns.items(), strict=True)
    groups, header = zip(*titles, strict=True)
    return filled(Table(header, list(zip(*cells, strict=True)), text_columns=0, groups=groups))


def _share(share: Estimate) -> str:
    return f"{percent(share.estimate)} ({span(share, percent)})"
