"""Infections by group, and by kind of host."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from stochepi.findings.compared import ComparedPoint
from stochepi.findings.comparison.attack_rates import AttackRate
from stochepi.model.point import point_label
from stochepi.presentation.display import Block, Heading, Table, count, filled, percent
from stochepi.presentation.words.phrases import span


def by_group(point: ComparedPoint) -> dict[str | None, list[AttackRate]]:
    """The group whose members differ most comes first, and the kinds of host last."""
    found = defaultdict(list)
    for each in point.attack_rates or ():
        found[each.group].append(each)

    def rank(group: str | None) -> tuple[bool, float]:
        own = found[group]
        rates = [r.rate.ode or 0 for r in own if r.rate and r.hosts == own[0].hosts] or [0]
        return group is None, min(rates) - max(rates)

    return {group: found[group] for group in sorted(found, key=rank)}


def attack_blocks(points: Sequence[ComparedPoint]) -> Iterator[Block]:
    for point in points:
        at = f", at {point_label(point.parameters)}" if points[1:] else ""
        for group, rates in by_group(point).items():
            runs = f", in {rates[0].runs:,} runs" if rates[0].runs else ""
            yield from (Heading(f"By {group or 'host'}{at}{runs}"), attack_table(rates, point))


def attack_table(rates: Sequence[AttackRate], point: ComparedPoint) -> Table:
    has_rates, has_major = all(r.rate for r in rates), any(r.infections.major for r in rates)
    has_major &= not point.is_under_way
    has_kinds, shown = (
        len({r.hosts for r in rates}) > 1,
        percent if is_at_most_once(rates) else count,
    )
    rows = []
    for each in rates:
        means = each.rate if has_rates and each.rate else each.infections
        mean = means.major if has_major else means.all
        numbers = shown(mean.estimate) if mean else "-", span(mean, shown), shown(means.ode)
        rows.append([each.member or "", each.hosts * has_kinds, count(each.population), *numbers])
    title = (
        "Infections"
        if not has_rates
        else "Attack rate"
        if is_at_most_once(rates)
        else "Infections per head"
    )
    ode = "ODE, central values" if point.uncertainty else "ODE"
    header = [
        rates[0].group or "",
        "Hosts",
        "Population",
        "major runs" if has_major else "all runs",
        "95% interval",
        ode,
    ]
    return filled(Table(header, rows, 2, ["", "", "", *[title] * 3]))


def is_at_most_once(rates: Sequence[AttackRate]) -> bool:
    return all(each.rate and (each.rate.ode or 0) <= 1 for each in rates)
