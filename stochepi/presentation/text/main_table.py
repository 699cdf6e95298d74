"""The one table that goes with the answer."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.means import Means
from stochepi.formats.calendar import Calendar
from stochepi.model.point import POLICY
from stochepi.presentation.display import (
    WIDTH,
    Block,
    Table,
    coordinate_cell,
    count,
    filled,
    number,
    percent,
    width,
)
from stochepi.presentation.frames import comparison_frame
from stochepi.presentation.text.groups import attack_table, by_group
from stochepi.presentation.text.long_run import fade_out_blocks
from stochepi.presentation.text.overview import MOST_POINTS_LISTED, overview_blocks
from stochepi.presentation.text.sweep import scaling_blocks
from stochepi.presentation.words.endemic import on_recurrence
from stochepi.presentation.words.phrases import (
    Format,
    interval_cells,
    listed,
    of_the_ode,
    outcome_format,
    span,
)
from stochepi.presentation.words.policies import asks_for_major, averted
from stochepi.presentation.words.questions import leading_outcomes

_MOST_ROWS, _MOST_MEMBERS, _MOST_OUTCOMES = 12, 16, 2
_FEWEST_FOR_A_RANGE = 20
_LEEWAY = 3  # rows that take no more room than saying that they are left out
_HEADER = ["", "Mean", "95% interval", "90% of runs", "Branching", "ODE"]

T = TypeVar("T")
Column = tuple[str, str, Callable[[ComparedPoint], str]]  # its group, its title and its cells


def main_table(found: Compared) -> list[Block]:
    first, *others = points = found.points
    if len(points) > MOST_POINTS_LISTED:
        return overview_blocks(comparison_frame(found), [p.parameters for p in points])[1:]
    if others:
        return _of_many(found)
    outcomes = list(_outcome_rows(first, found))
    table = partial(_beside_theory, is_drawn=bool(first.uncertainty))
    groups = [group for group in by_group(first) if group]
    if not groups:
        return _some([*_usual_rows(first, found), *outcomes], _MOST_ROWS, table, evenly=False)
    blocks = _some(by_group(first)[groups[0]], _MOST_MEMBERS, partial(attack_table, point=first))
    if groups[1:]:
        blocks.append(f"The details have the same by {listed(groups[1:])}.")
    return blocks + _some(outcomes, _LEEWAY, table, evenly=False)


def _some(
    rows: Sequence[T], most: int, table: Callable[[Sequence[T]], Table], evenly: bool = True
) -> list[Block]:
    if len(rows) <= most + _LEEWAY:
        return [table(rows)] if rows else []
    places = np.linspace(0, len(rows) - 1, most).round().astype(int) if evenly else range(most)
    return [table([rows[k] for k in places]), f"These are {most} of {len(rows):,} rows."]


def _beside_theory(rows: Sequence[Sequence[str]], is_drawn: bool) -> Table:
    header = [*_HEADER[:-1], "ODE over draws" if is_drawn else "ODE"]
    if width(table := filled(Table(header, rows))) <= WIDTH:
        return table
    return filled(Table(header, [[*row[:2], "", *row[3:]] for row in rows]))


def _most(quantiles: Mapping[str, float] | None, shown: Format, point: ComparedPoint) -> str:
    if not quantiles or point.realizations < _FEWEST_FOR_A_RANGE:
        return ""
    return f"{shown(quantiles['0.05'])} to {shown(quantiles['0.95'])}"


def _usual_rows(point: ComparedPoint, found: Compared) -> Iterator[list[str]]:
    fates, people = point.fates, partial(count, individuals=point.individuals)
    if not (sizes := point.total_infections):
        for name, means in point.state_at_end.items():
            yield [
                f"{name} at the end",
                *interval_cells(means.all, people),
                "",
                "",
                people(means.ode),
            ]
        return
    drawn = point.uncertainty.ode if point.uncertainty else {}
    is_invasion = not (point.endemic or point.is_under_way)
    if regime := point.endemic:
        yield ["Fades out", *interval_cells(regime.fade_out_probability, percent), "", "", ""]
    elif point.is_under_way:
        yield [
            "Over by the end",
            *interval_cells(fates.extinct_by_end_probability, percent),
            "",
            "",
            "",
        ]
    elif fates.major_outbreak_probability or fates.branching_minor_outbreak_probability is not None:
        major = interval_cells(fates.major_outbreak_probability, percent)
        yield [
            "Major outbreak" if point.realizations else "Takes off",
            *major,
            "",
            percent(point.major_by_branching),
            "",
        ]
    if (lasting := fates.major_persisting_probability) and lasting.estimate and is_invasion:
        yield ["Major and not over", *interval_cells(lasting, percent), "", "", ""]
    if point.realizations and not sizes.all:
        return
    is_all = bool(sizes.major and sizes.all and sizes.major.estimate == sizes.all.estimate)
    is_split = bool(sizes.major) and not is_all and is_invasion
    levels = point.quantiles or (point.major_quantiles if is_split or is_all else None) or {}
    if is_split:
        ode = people(drawn["total_infections"].mean) if "total_infections" in drawn else ""
        yield ["Infections, all runs", *interval_cells(sizes.all, people), "", "", ode]
    time: Format = found.calendar.day if found.calendar.start else count
    measures: dict[str, tuple[str, Means | None, Format]] = {
        "total_infections": ("Infections", sizes, people),
        "peak_infected": ("Peak infected", point.peak_infected, people),
        "peak_time": ("Peak time", None if regime else point.peak_time, time),
    }
    for name, (title, own, shown) in measures.items():
        if own and own.ode is not None:
            spread = _most(levels.get(name), shown, point)
            ode = (
                shown(own.ode)
                if not point.uncertainty
                else shown(drawn[name].mean)
                if name in drawn and not is_split
                else ""
            )
            cells = interval_cells(own.major if is_split else own.all, shown)
            cells[1] *= not (name == "peak_time" and found.calendar.start)  # two dates are wide
            yield [title + ", if major" * is_split, *cells, spread, "", ode]
        if name == "total_infections":
            for each in by_group(point).get(None, ()):
                mean = each.infections.major if is_split else each.infections.all
                ode = people(each.infections.ode) * (not point.uncertainty)
                yield [f"  among {each.hosts}", *interval_cells(mean, people), "", "", ode]
    if (end := point.infected_at_end) and end.persisting and (regime or end.equilibrium):
        yield [
            "Infected at the end, if any",
            *interval_cells(end.persisting, people),
            "",
            "",
            people(end.ode),
        ]


def _outcome_rows(point: ComparedPoint, found: Compared) -> Iterator[list[str]]:
    for name in leading_outcomes([point]):
        own = point.outcomes[name]
        is_date = own.kind == "first" and found.calendar.start
        shown = outcome_format(own.kind, found.calendar)
        spread = "" if own.kind == "ever" else _most(own.quantiles, shown, point)
        is_optional = own.share and own.share.estimate < 1
        title = f"{name} (in {_mean(own.share, percent)})" if is_optional else name
        mean, margin = interval_cells(own.mean, shown)
        yield [
            title,
            mean,
            margin * (not is_date),
            spread,
            "",
            _in_the_ode(point, name, found.calendar),
        ]


def _in_the_ode(point: ComparedPoint, name: str, calendar: Calendar) -> str:
    own = point.outcomes[name]
    if not point.uncertainty:
        return "-" if own.ode is None else of_the_ode(own.kind, own.ode, calendar)
    drawn = point.ode_over_draws(name)
    is_known = drawn and drawn.mean is not None and math.isfinite(drawn.mean)
    return outcome_format(own.kind, calendar)(drawn.mean) if drawn and is_known else "-"


def _of_many(found: Compared) -> list[Block]:
    points = found.points
    if (
        any(each.convergence_exponent for each in found.size_scaling[:1])
        and not found.size_scaling[1:]
    ):
        return [block for block in scaling_blocks(found.size_scaling) if isinstance(block, Table)]
    has_policies = any(point.theory_difference_from_baseline for point in points)
    recurs = found.community_size or any(on_recurrence(point) for point in points)
    if all(p.endemic for p in points) and recurs and not has_policies and not points[0].outcomes:
        return _some(
            points,
            _MOST_ROWS,
            lambda shown: next(b for b in fade_out_blocks(shown) if isinstance(b, Table)),
        )
    keys = [key for key in points[0].parameters if len({p.parameters[key] for p in points}) > 1]
    columns = [*(_policy_columns if has_policies else _sweep_columns)(points)]
    outcomes = leading_outcomes(points)

    def table(shown: Sequence[ComparedPoint], names: Sequence[str]) -> Table:
        own = [*columns, *(c for name in names for c in _outcome_columns(name, found.calendar))]
        rows = [
            [*(coordinate_cell(p.parameters[key]) for key in keys), *(cell(p) for *_, cell in own)]
            for p in shown
        ]
        groups, titles, _ = zip(*own, strict=True)
        return filled(
            Table(
                [*keys, *titles], rows, len(keys) * (POLICY in keys), [*[""] * len(keys), *groups]
            )
        )

    names = outcomes[:_MOST_OUTCOMES]
    while names and width(table(points, names)) > WIDTH:
        names.pop()
    first, *lines = _some(points, _MOST_ROWS, partial(table, names=names))
    if left := len(outcomes) - len(names):
        lines.append(f"The details have {left:,} more outcome{'s' * (left > 1)}.")
    has_major = any(group.startswith("Major") for group, *_ in columns)
    text = " ".join([*map(str, lines), *(_on_the_shares(points) if has_major else ())])
    return [first, text] if text else [first]


def _on_the_shares(points: Sequence[ComparedPoint]) -> Iterator[str]:
    if shares := [share for p in points if (share := p.fates.major_outbreak_probability)]:
        margin = max(max(s.high - s.estimate, s.estimate - s.low) for s in shares)
        sizes = [p.fates.outbreak_threshold or 0 for p in points]
        least, most = min(sizes), max(sizes)
        yield (
            f"A major outbreak has {least:,} or more infections."
            if least == most
            else f"The threshold for a major outbreak varies from {least:,} to {most:,} infections."
        )
        yield f"The 95% margin of its chance is at most {100 * margin:.1f} percentage points."


def _mean(estimate: Estimate | None, shown: Format = count) -> str:
    return shown(estimate.estimate) if estimate else "-"


def _beside_the_ode(
    group: str, means: Callable[[ComparedPoint], Means | None], runs: str
) -> Iterator[Column]:
    def of_runs(point: ComparedPoint) -> str:
        return _mean(getattr(means(point), runs, None))

    def of_the_ode(point: ComparedPoint) -> str:
        own = means(point)
        is_beside_draws = point.uncertainty and point.realizations
        return count(own.ode, point.individuals) if own and not is_beside_draws else "-"

    yield from (
        (group, "if major" if runs == "major" else "runs", of_runs),
        (group, "ODE", of_the_ode),
    )


def _sweep_columns(points: Sequence[ComparedPoint]) -> Iterator[Column]:
    first = points[0]
    if not first.total_infections:
        for name in list(first.state_at_end)[:3]:
            yield from _beside_the_ode(
                f"{name} at the end",
                partial(lambda p, name: p.state_at_end[name], name=name),
                "all",
            )
        return
    if "R0" not in first.parameters and len({number(p.R0, 3) for p in points}) > 1:
        yield "", "R0", lambda p: number(p.R0, 3)
    if all(point.is_under_way or point.endemic for point in points):
        yield "Over by", "the end", lambda p: _mean(p.fates.extinct_by_end_probability, percent)
        yield from _beside_the_ode("Infections", lambda p: p.total_infections, "all")
        if any(point.endemic for point in points):
            yield from _beside_the_ode("Infected at the end", lambda p: p.infected_at_end, "all")
        elif not first.outcomes:
            yield from _beside_the_ode("Peak", lambda p: p.peak_infected, "all")
        return
    title = "Major outbreak" if first.realizations else "Takes off"
    yield title, "runs", lambda p: _mean(p.fates.major_outbreak_probability, percent)
    yield title, "branching", lambda p: percent(p.major_by_branching)
    if first.total_infections.all or not first.realizations:
        yield from _beside_the_ode("Infections", lambda p: p.total_infections, "major")
        if not first.outcomes:
            yield from _beside_the_ode("Peak", lambda p: p.peak_infected, "major")


def _policy_columns(points: Sequence[ComparedPoint]) -> Iterator[Column]:
    def saved(point: ComparedPoint, part: str) -> str:
        if not (own := averted(point)):
            return "-"
        if not point.realizations:
            return count(own.value.estimate) if part == "ODE" else "-"
        return {
            "runs": _mean(own.value),
            "95% interval": span(own.value, count),
            "ODE": count(own.theory),
        }[part]

    if not any(map(averted, points)):
        yield from _sweep_columns(points)
        return
    if asks_for_major(points):
        yield "Major", "outbreak", lambda p: _mean(p.fates.major_outbreak_probability, percent)
    if points[0].realizations:
        yield (
            "",
            "Infections",
            lambda p: _mean(p.total_infections.all if p.total_infections else None),
        )
    else:
        yield from _beside_the_ode("Infections", lambda p: p.total_infections, "all")
    for part in ("runs", "95% interval", "ODE"):
        yield "Averted", part, partial(saved, part=part)


def _outcome_columns(name: str, calendar: Calendar) -> list[Column]:
    def of_runs(point: ComparedPoint) -> str:
        own = point.outcomes[name]
        return _mean(own.mean, outcome_format(own.kind, calendar))

    return [
        (name, "comes in", lambda point: _mean(point.outcomes[name].share, percent)),
        (name, "runs", of_runs),
        (name, "ODE", partial(_in_the_ode, name=name, calendar=calendar)),
    ]
