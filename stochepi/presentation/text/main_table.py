"""The one table that goes with the answer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.comparison.attack_rates import AttackRate
from stochepi.findings.comparison.compare import Compared, ComparedPoint
from stochepi.findings.comparison.means import Means
from stochepi.model.point import POLICY
from stochepi.presentation.display import (
    Block,
    Table,
    coordinate_cell,
    count,
    filled,
    number,
    percent,
)
from stochepi.presentation.frames import comparison_frame
from stochepi.presentation.text.long_run import fade_out_blocks
from stochepi.presentation.text.overview import MOST_POINTS_LISTED, overview_blocks
from stochepi.presentation.text.questions import ode_cell
from stochepi.presentation.text.sweep import scaling_blocks
from stochepi.presentation.words.phrases import Format, span
from stochepi.presentation.words.policies import averted

_MOST_ROWS, _MOST_MEMBERS, _MOST_OUTCOMES = 12, 16, 2
_WIDEST = 100
_LEEWAY = 3  # rows that take no more room than saying that they are left out
_HEADER = ["", "Runs", "95% interval", "90% of runs", "Branching", "ODE"]

T = TypeVar("T")
Column = tuple[str, str, Callable[[ComparedPoint], str]]  # its group, its title and its cells


def main_table(found: Compared) -> list[Block]:
    first, *others = points = found.points
    if len(points) > MOST_POINTS_LISTED:
        return overview_blocks(comparison_frame(found), [p.parameters for p in points])[1:]
    if others:
        return _of_many(found)
    if rates := first.attack_rates:
        own = [each for each in rates if each.group == rates[0].group]
        blocks = _some(own, _MOST_MEMBERS, attack_table)
        return blocks + _some(list(_outcome_rows(first)), _MOST_ROWS, _beside_theory)
    return _some(
        [*_usual_rows(first, found), *_outcome_rows(first)],
        _MOST_ROWS,
        _beside_theory,
        evenly=False,
    )


def attack_table(rates: Sequence[AttackRate]) -> Table:
    has_major = any(each.major for each in rates)
    rows = [
        [
            each.member,
            each.hosts * (len({other.hosts for other in rates}) > 1),
            count(each.population),
            *_with_interval(each.major if has_major else each.all, percent),
            percent(each.ode),
        ]
        for each in rates
    ]
    header = [
        rates[0].group,
        "Hosts",
        "Population",
        "major runs" if has_major else "all runs",
        "95% interval",
        "ODE",
    ]
    title = "Attack rate" if all(each.ode <= 1 for each in rates) else "Infections per head"
    return filled(Table(header, rows, 2, ["", "", "", *[title] * 3]))


def _some(
    rows: Sequence[T], most: int, table: Callable[[Sequence[T]], Table], evenly: bool = True
) -> list[Block]:
    if len(rows) <= most + _LEEWAY:
        return [table(rows)] if rows else []
    places = np.linspace(0, len(rows) - 1, most).round().astype(int) if evenly else range(most)
    return [table([rows[k] for k in places]), f"These are {most} of {len(rows):,} rows."]


def _beside_theory(rows: Sequence[Sequence[str]]) -> Table:
    if sum(max(map(len, column)) + 2 for column in zip(_HEADER, *rows, strict=True)) > _WIDEST:
        rows = [[*row[:2], "", *row[3:]] for row in rows]  # dates or millions
    return filled(Table(_HEADER, rows))


def _with_interval(mean: Estimate | None, shown: Format) -> list[str]:
    return [shown(mean.estimate) if mean else "-", span(mean, shown)]


def _most(quantiles: Mapping[str, float] | None, shown: Format) -> str:
    return f"{shown(quantiles['0.05'])} to {shown(quantiles['0.95'])}" if quantiles else ""


def _usual_rows(point: ComparedPoint, found: Compared) -> Iterator[list[str]]:
    fates, people = point.fates, partial(count, individuals=point.individuals)
    if not (sizes := point.total_infections):
        for name, means in point.state_at_end.items():
            yield [
                f"{name} at the end",
                *_with_interval(means.all, people),
                "",
                "",
                people(means.ode),
            ]
        return
    drawn = point.uncertainty.ode if point.uncertainty else {}
    if regime := point.endemic:
        yield ["Fades out", *_with_interval(regime.fade_out_probability, percent), "", "", ""]
    elif fates.major_outbreak_probability or fates.branching_minor_outbreak_probability is not None:
        major = _with_interval(fates.major_outbreak_probability, percent)
        yield ["Major outbreak", *major, "", _by_branching(point), ""]
    if (lasting := fates.major_persisting_probability) and lasting.estimate and not regime:
        yield ["Major and not over", *_with_interval(lasting, percent), "", "", ""]
    if point.realizations and not sizes.all:
        return
    is_all = bool(sizes.major and sizes.all and sizes.major.estimate == sizes.all.estimate)
    is_split = bool(sizes.major) and not is_all and not regime
    if is_split:
        ode = people(drawn["total_infections"].mean) if "total_infections" in drawn else ""
        yield ["Infections, all runs", *_with_interval(sizes.all, people), "", "", ode]
    time: Format = found.calendar.day if found.calendar.start else count
    measures: dict[str, tuple[str, Means | None, Format]] = {
        "total_infections": ("Infections", sizes, people),
        "peak_infected": ("Peak infected", point.peak_infected, people),
        "peak_time": ("Peak time", None if regime else point.peak_time, time),
    }
    for name, (title, own, shown) in measures.items():
        if own and own.ode is not None:
            spread = _most((point.major_quantiles or {}).get(name), shown) * (is_split or is_all)
            ode = (
                shown(own.ode)
                if not point.uncertainty
                else shown(drawn[name].mean)
                if name in drawn and not is_split
                else ""
            )
            cells = _with_interval(own.major if is_split else own.all, shown)
            yield [title + ", if major" * is_split, *cells, spread, "", ode]
    if (end := point.infected_at_end) and end.persisting and (regime or end.equilibrium):
        yield [
            "Infected at the end, if any",
            *_with_interval(end.persisting, people),
            "",
            "",
            people(end.ode),
        ]


def _outcome_rows(point: ComparedPoint) -> Iterator[list[str]]:
    for name, own in point.outcomes.items():
        shown: Format = percent if own.kind == "ever" else count
        spread = "" if own.kind == "ever" else _most(own.quantiles, count)
        is_optional = own.share and own.share.estimate < 1
        title = f"{name} (in {_mean(own.share, percent)})" if is_optional else name
        yield [title, *_with_interval(own.mean, shown), spread, "", _in_the_ode(point, name)]


def _in_the_ode(point: ComparedPoint, name: str) -> str:
    own = point.outcomes[name]
    if not point.uncertainty:
        return ode_cell(own)
    drawn = point.uncertainty.ode.get(name)
    return (percent if own.kind == "ever" else count)(drawn.mean if drawn else None)


def _by_branching(point: ComparedPoint) -> str:
    minor = point.fates.branching_minor_outbreak_probability
    return percent(None if minor is None else 1 - minor)


def _of_many(found: Compared) -> list[Block]:
    points = found.points
    if (
        any(each.convergence_exponent for each in found.size_scaling[:1])
        and not found.size_scaling[1:]
    ):
        return [block for block in scaling_blocks(found.size_scaling) if isinstance(block, Table)]
    has_policies = any(point.theory_difference_from_baseline for point in points)
    if all(point.endemic for point in points) and not has_policies and not points[0].outcomes:
        return _some(
            points,
            _MOST_ROWS,
            lambda shown: next(b for b in fade_out_blocks(shown) if isinstance(b, Table)),
        )
    keys = [key for key in points[0].parameters if len({p.parameters[key] for p in points}) > 1]
    columns = [*(_policy_columns if has_policies else _sweep_columns)(points)]
    kinds = {name: own.kind for name, own in points[0].outcomes.items()}
    columns += [
        column
        for name in sorted(kinds, key=lambda name: kinds[name] != "ever")[:_MOST_OUTCOMES]
        for column in _outcome_columns(name)
    ]

    def table(shown: Sequence[ComparedPoint]) -> Table:
        rows = [
            [
                *(coordinate_cell(p.parameters[key]) for key in keys),
                *(cell(p) for *_, cell in columns),
            ]
            for p in shown
        ]
        groups, titles, _ = zip(*columns, strict=True)
        return filled(
            Table(
                [*keys, *titles], rows, len(keys) * (POLICY in keys), [*[""] * len(keys), *groups]
            )
        )

    blocks = _some(points, _MOST_ROWS, table)
    if shares := [share for p in points if (share := p.fates.major_outbreak_probability)]:
        margin = max(max(s.high - s.estimate, s.estimate - s.low) for s in shares)
        line = f"Each share of major outbreaks is within {100 * margin:.1f} points (95% interval)."
        blocks[1:] = [" ".join([*map(str, blocks[1:]), line])]
    return blocks


def _mean(estimate: Estimate | None, shown: Format = count) -> str:
    return shown(estimate.estimate) if estimate else "-"


def _beside_the_ode(
    group: str, means: Callable[[ComparedPoint], Means | None], runs: str
) -> Iterator[Column]:
    def of_runs(point: ComparedPoint) -> str:
        return _mean(getattr(means(point), runs, None))

    def of_the_ode(point: ComparedPoint) -> str:
        own = means(point)
        return (
            count(own.ode, point.individuals)
            if own and not (point.uncertainty and point.realizations)
            else "-"
        )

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
    yield "Major outbreak", "runs", lambda p: _mean(p.fates.major_outbreak_probability, percent)
    yield "Major outbreak", "branching", _by_branching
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
    yield "", "Major outbreak", lambda p: _mean(p.fates.major_outbreak_probability, percent)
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


def _outcome_columns(name: str) -> Iterator[Column]:
    def of_runs(point: ComparedPoint) -> str:
        own = point.outcomes[name]
        return _mean(own.mean, percent if own.kind == "ever" else count)

    yield from ((name, "runs", of_runs), (name, "ODE", partial(_in_the_ode, name=name)))
