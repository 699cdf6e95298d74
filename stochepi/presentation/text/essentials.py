"""What an analysis shows unless it is asked for the details."""

import textwrap
from collections.abc import Iterator, Sequence
from functools import partial

from stochepi.findings.analysis import Analysed, AnalysedPoint
from stochepi.findings.equilibria import Rest
from stochepi.findings.roles import Roles
from stochepi.model.point import point_label
from stochepi.presentation.display import (
    Block,
    Table,
    coordinate_cell,
    count,
    filled,
    number,
    percent,
)
from stochepi.presentation.frames import analysis_frame
from stochepi.presentation.text.analysis import (
    bifurcation_blocks,
    doubling_time,
    formula_text,
    note_lines,
    outcome_cell,
    table_blocks,
)
from stochepi.presentation.text.exact import exact_blocks
from stochepi.presentation.text.overview import MOST_POINTS_LISTED, overview_blocks
from stochepi.presentation.words.caveats import BACKGROUND
from stochepi.presentation.words.endemic import on_the_cycle
from stochepi.presentation.words.phrases import capital, listed, moment
from stochepi.presentation.words.theory import infected_at, is_in_the_summary, major_chance
from stochepi.theory.notes import Caveat

_MOST_ROWS, _MOST_NAMED = 6, 4


def essentials(found: Analysed) -> Iterator[Block]:
    first, *others = points = found.points
    if len(points) > MOST_POINTS_LISTED:
        yield from overview_blocks(analysis_frame(found), [p.parameters for p in points])[1:]
    elif others:
        yield _sweep(found)
    elif rows := [[name, value] for name, value in _rows(first, found) if value != "-"]:
        yield Table(["Quantity", "Value"], rows)
    lines = []
    formulas = {p.R0_formula and formula_text(p.R0_formula) for p in points}
    has_names = first.R0_formula and any(map(str.isalpha, first.R0_formula.text))
    if (
        len(formulas) == 1
        and first.R0_formula
        and has_names
        and (others or not is_in_the_summary(first))
    ):
        lines.append(f"{formula_text(first.R0_formula)}.")
    lines += [] if others else _on_sensitivity(first)
    lines += [_as_read(found.roles)] if found.roles else []
    lines += note_lines(found, without=BACKGROUND - {Caveat.TRIGGERS_LEFT_OUT})
    if lines:
        yield "\n".join(f"- {line}" for line in lines)
    yield from table_blocks(found.tables)
    yield from exact_blocks(points)
    for diagram in found.bifurcations or []:
        yield from bifurcation_blocks(diagram)


def _rows(point: AnalysedPoint, found: Analysed) -> Iterator[tuple[str, str]]:
    people, unit = partial(count, individuals=point.individuals), found.time_unit
    yield from _growth(point, unit)
    is_rare = not point.starts_common
    if is_rare:
        yield "Chance that the first cases die out", percent(point.branching_extinction_probability)
    if is_rare and len(by_case := point.extinction_probability_by_first_case or {}) > 1:
        for name, chance in by_case.items() if len(by_case) <= _MOST_NAMED else ():
            yield f"  from one case in {name}", percent(chance)
    if seasons := point.periodic:
        yield f"Period ({unit})", number(seasons.period)
        yield "R0 if the rates were averaged", number(seasons.averaged_R0, 3)
        yield "The ODE's cycle", on_the_cycle(seasons.ode_cycle) if seasons.ode_cycle else "-"
        if (
            (curve := seasons.by_arrival)
            and (chances := curve.major_outbreak_probability) is not None
            and chances.max() > 0
        ):
            for title, place in (("worst", chances.argmax()), ("safest", chances.argmin())):
                arrival = f"{number(curve.time[place], 3)} into the period"
                yield f"Major outbreak from the {title} arrival, {arrival}", percent(chances[place])
    for rest in (point.equilibria or [])[:_MOST_ROWS]:
        yield _equilibrium(rest, found, point), rest.stability or "undetermined"
    if not found.infected and point.ode:
        for name, value in list(point.ode.end_state.items())[:_MOST_ROWS]:
            yield f"{name} at {moment(point.ode.t_end, found.calendar)}", people(value)
    for name, value in list(point.outcomes.items())[:_MOST_ROWS]:
        yield f"{name} in the ODE", outcome_cell(found, name, value)


def _growth(point: AnalysedPoint, unit: str) -> Iterator[tuple[str, str]]:
    """Where the scenario starts with another R than R0, each number says which it goes with."""
    R, differs = point.starting_R, point.starts_away_from_R0
    when = "Long-run" if point.periodic else "Early"
    at_R0 = " at R0" * bool(differs or point.periodic)
    readings = [(f"{when} growth rate", at_R0, point.growth_rate, "R0 = 1", point.R0)]
    if differs:
        readings.insert(
            0, ("Growth rate", " at the start", point.growth_rate_initial, "R = 1 at the start", R)
        )
    for title, where, growth, goal, reproduction in readings:
        yield f"{title}{where}, per {unit}", number(growth, 3)
        yield f"Doubling time{where} ({unit})", number(doubling_time(growth), 3)
        if reproduction and reproduction > 1:
            yield f"Cut in all transmission that makes {goal}", percent(1 - 1 / reproduction)


def _equilibrium(rest: Rest, found: Analysed, point: AnalysedPoint) -> str:
    people = partial(count, individuals=0.001 if rest.proportions else point.individuals)
    title = capital(f"{rest.kind or ''} equilibrium".strip())
    title += " of the proportions" * rest.proportions
    occupied = {name: people(value) for name, value in rest.state.items() if value > 0}
    if len(occupied) < _MOST_NAMED or rest.kind is None:
        state = textwrap.shorten(point_label(occupied), 50, placeholder=" ...")
        return f"{title} ({state or 'empty'})"
    return title + f" ({people(infected_at(rest, found))} infected)" * (rest.kind == "endemic")


def _on_sensitivity(point: AnalysedPoint) -> Iterator[str]:
    indices = {
        name: index for name, index in (point.sensitivity or {}).items() if abs(index) >= 0.005
    }
    ranked = sorted(indices, key=lambda name: -round(abs(indices[name]), 2))[:_MOST_NAMED]
    if ranked and "R0" not in (point.sensitivity or {}):  # then the others follow from R0
        parts = (f"{indices[name]:+.2f}% for {name}" for name in ranked)
        yield f"A parameter that is 1% higher changes R0 by {listed(parts)}."


def _as_read(roles: Roles) -> str:
    def named(names: Sequence[str]) -> str:
        return textwrap.shorten(", ".join(names), 60, placeholder=" ...")

    parts = {
        "Susceptible": roles.susceptible,
        "Infected": roles.infected_hosts,
        "Free-living pathogen": roles.pathogens,
        "New infections": roles.infections or ("none",),
        "Shedding": roles.shedding,
        "Importation": roles.importations,
    }
    clauses = (f"{role}: {named(names)}." for role, names in parts.items() if names)
    return f"The model as read. {' '.join(clauses)}"


def _sweep(found: Analysed) -> Table:
    points = found.points
    keys, outcomes = (
        list(points[0].parameters),
        [name for name in list(points[0].outcomes)[:2] if len(name) < 20],
    )
    ends = (
        list(ode.end_state)[:_MOST_NAMED]
        if (ode := points[0].ode) and ode.peak_infected is None
        else []
    )
    rows = []
    for point in points:
        ode, people = point.ode, partial(count, individuals=point.individuals)
        course = (
            [ode.peak_infected, ode.peak_time, ode.total_infections, *map(ode.end_state.get, ends)]
            if ode
            else [None] * (3 + len(ends))
        )
        rows.append(
            [
                *map(coordinate_cell, point.parameters.values()),
                number(point.R0, 3),
                percent(major_chance(point)),
                *map(people, course),
                *(outcome_cell(found, name, point.outcomes.get(name)) for name in outcomes),
            ]
        )
    header = [
        *keys,
        "R0",
        "takes off",
        "peak",
        "peak time",
        "infections",
        *(f"last {name}" for name in ends),
        *outcomes,
    ]
    groups = [
        *[""] * len(keys),
        "Computed" * ("R0" in keys),
        "Branching",
        *["ODE"] * (len(header) - len(keys) - 2),
    ]
    return filled(Table(header, rows, 0, groups))
