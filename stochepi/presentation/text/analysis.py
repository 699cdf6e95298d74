"""An analysis as headings, sentences and tables."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from stochepi.expressions.values import Array
from stochepi.findings.analysis import Analysed, AnalysedPoint
from stochepi.findings.equilibria import Rest
from stochepi.findings.roles import Roles
from stochepi.model.point import point_label
from stochepi.presentation.display import (
    Block,
    Heading,
    Table,
    coordinate_cell,
    count,
    number,
    percent,
)
from stochepi.presentation.frames import analysis_frame
from stochepi.presentation.text.exact import exact_blocks
from stochepi.presentation.text.long_run import season_blocks
from stochepi.presentation.text.overview import MOST_POINTS_LISTED, overview_blocks
from stochepi.presentation.words.notes import sentences
from stochepi.presentation.words.phrases import of_the_ode
from stochepi.presentation.words.verdict import remarks
from stochepi.theory.equilibria.bifurcation import Branch, Diagram
from stochepi.theory.notes import Kind

if TYPE_CHECKING:
    from stochepi.theory.invasion.formula import WrittenFormula  # sympy is slow to import

_MOST_ROWS = 40  # of compartments; the JSON has them all
_WIDEST_MATRIX = 8
_BAR = 10  # characters for the largest index


def analysis_blocks(analysis: Analysed) -> list[Block]:
    points, unit = analysis.points, analysis.time_unit
    blocks: list[Block] = [_roles(analysis.roles)] if analysis.roles else []
    blocks += table_blocks(analysis.tables)
    if len(points) == 1:
        (point,) = points
        blocks += [point_label(point.parameters)] if point.parameters else []
        blocks += [*_invasion(point, unit), *_equilibria(point), *_indices(point), *_ode(point)]
    elif len(points) > MOST_POINTS_LISTED:
        blocks += overview_blocks(analysis_frame(analysis), [p.parameters for p in points])
    else:
        blocks += _sweep(points, analysis.infected)
    if (names := list(points[0].outcomes)[:_MOST_ROWS]) and len(points) <= MOST_POINTS_LISTED:
        rows = [
            [
                name,
                *map(coordinate_cell, p.parameters.values()),
                outcome_cell(analysis, name, p.outcomes[name]),
            ]
            for name in names
            for p in points
        ]
        blocks.append(Table(["Outcome", *points[0].parameters, "In the ODE"], rows))
    blocks += season_blocks(points) if len(points) <= MOST_POINTS_LISTED else []
    blocks += exact_blocks(points)
    for diagram in analysis.bifurcations or []:
        blocks += bifurcation_blocks(diagram)
    if notes := note_lines(analysis):
        blocks += [Heading("Notes"), "\n".join(f"- {note}" for note in notes)]
    return blocks


def outcome_cell(analysis: Analysed, name: str, value: float | None) -> str:
    return (
        count(None)
        if value is None
        else of_the_ode(analysis.outcome_kinds[name], value, analysis.calendar)
    )


def doubling_time(growth_rate: float | None) -> float | None:
    return math.log(2) / growth_rate if growth_rate and growth_rate > 0 else None


def table_blocks(accounts: Mapping[str, str]) -> list[Block]:
    lines = "\n".join(f"- {name}, from {account}" for name, account in accounts.items())
    return [Heading("Tables as read"), lines] if accounts else []


def _roles(roles: Roles) -> Table:
    def marked(chosen: Sequence[str], **marks: Container[str]) -> list[str]:
        words = {
            name: [m.replace("_", " ") for m, of in marks.items() if name in of] for name in chosen
        }
        return [f"{name} ({', '.join(said)})" if said else name for name, said in words.items()]

    both = set(roles.infections).intersection(roles.importations)
    rows = [
        ("Susceptible", roles.susceptible, "infections"),
        ("Infected hosts", marked(roles.infected_hosts, not_listed=roles.unlisted), "infected"),
        ("Free-living pathogen", marked(roles.pathogens, not_listed=roles.unlisted), "infections"),
        ("Only counted", roles.tallies, ""),
        (
            "New infections",
            marked(roles.infections, takes_no_susceptible=roles.without_a_susceptible) or ["none"],
            "infections",
        ),
        ("Shedding", roles.shedding, "infections"),
        ("Importation", marked(roles.importations, in_part=both), "importations"),
    ]
    cells = [
        [title, textwrap.shorten(", ".join(members), 200), key]
        for title, members, key in rows
        if members
    ]
    cells = [
        [title * (not k), line, key * (not k)]
        for title, text, key in cells
        for k, line in enumerate(textwrap.wrap(text, 50))
    ]
    return Table(["The model as read", "", "[model] key to change it"], cells, text_columns=3)


def _invasion(point: AnalysedPoint, unit: str) -> Iterator[Block]:
    when = "Long-run" if point.periodic else "Early"
    rows = {
        "R0": point.R0,
        "R at the initial state": point.R_initial,
        f"{when} growth rate, per {unit}": point.growth_rate,
        f"{when} doubling time": doubling_time(point.growth_rate),
    }
    if point.starting_R != point.R0:
        rows[f"Growth rate at the initial state, per {unit}"] = point.growth_rate_initial
    chances = {"Extinction probability (branching)": point.branching_extinction_probability}
    if (
        minor := point.branching_minor_outbreak_probability
    ) != point.branching_extinction_probability:
        chances[f"Extinction before {point.outbreak_threshold:,} infections"] = minor
    known = [[name, number(value, 6)] for name, value in rows.items() if value is not None]
    known += [[name, percent(value, 4)] for name, value in chances.items() if value is not None]
    if known:
        yield Table(["Invasion", "Value"], known)
    if len(by_case := point.extinction_probability_by_first_case or {}) > 1:
        each = [[name, percent(chance, 4)] for name, chance in by_case.items()]
        yield Table(["One first case in", "Extinction probability"], each[:_MOST_ROWS])
    if formula := point.R0_formula:
        yield formula_text(formula)
    split = point.next_generation
    if split and 1 < len(names := split.compartments) <= _WIDEST_MATRIX:
        for title, matrix in (("F: new infections", split.F), ("V: other movement", split.V)):
            table = [[n, *_numbers(row)] for n, row in zip(names, matrix, strict=True)]
            yield Table([title, *names], table)


def formula_text(formula: WrittenFormula) -> str:
    values = point_label(formula.disease_free_values)
    return f"R0 = {formula.text}" + (f", with the disease-free {values}" if values else "")


def _equilibria(point: AnalysedPoint) -> Iterator[Block]:
    if not (equilibria := point.equilibria):
        return
    rows = [["Kind", *map(_kind, equilibria)]]
    rows += [["Stability", *(e.stability or "-" for e in equilibria)]]
    names = list(equilibria[0].state)[:_MOST_ROWS]
    rows += [[name, *_numbers([e.state[name] for e in equilibria], 7)] for name in names]
    yield Table(["Equilibrium", *(str(n + 1) for n in range(len(equilibria)))], rows)
    for index, equilibrium in enumerate(equilibria, start=1):
        if not (spectrum := equilibrium.eigenvalues):
            continue
        shown = ", ".join(_complex(*value) for value in spectrum[:_MOST_ROWS] if value[1] >= 0)
        lines = [f"Equilibrium {index}", f"  Eigenvalues: {shown}"]
        if (
            test := equilibrium.routh_hurwitz
        ) and equilibrium.characteristic_polynomial is not None:
            outcome = "all positive" if test.met else "not all positive"
            lines += [
                f"  Polynomial: {_polynomial(equilibrium.characteristic_polynomial)}",
                f"  Routh-Hurwitz: {', '.join(_numbers(test.determinants, 4))} ({outcome})",
            ]
        if noise := equilibrium.linear_noise:
            spreads = [f"{name} {number(sd)}" for name, sd in noise.sd.items() if sd > 0]
            lines += [f"  Linear noise sd: {', '.join(spreads[:_MOST_ROWS])}"] if spreads else []
        yield "\n".join(lines)


def _kind(equilibrium: Rest | Branch) -> str:
    marks = [mark for mark in ("continuum", "proportions") if getattr(equilibrium, mark)]
    return ", ".join(filter(None, [equilibrium.kind, *marks])) or "-"


def _complex(real: float, imaginary: float) -> str:
    return f"{real:.6g}" + (f" ± {imaginary:.6g}i" if imaginary else "")


def _polynomial(coefficients: Array) -> str:
    def power(exponent: int) -> str:
        return {0: "", 1: " x"}.get(exponent, f" x^{exponent}")

    degree = len(coefficients) - 1
    return power(degree).strip() + "".join(
        f" {'-' if value < 0 else '+'} {abs(value):.6g}{power(degree - place)}"
        for place, value in enumerate(coefficients)
        if place and value
    )


def _indices(point: AnalysedPoint) -> Iterator[Block]:
    if indices := point.sensitivity:
        sizes = {name: 0 if math.isnan(index) else index for name, index in indices.items()}
        ranked = sorted(sizes, key=lambda name: -abs(sizes[name]))
        largest = abs(sizes[ranked[0]]) or 1
        rows = [[name, _bar(sizes[name] / largest), _index(indices[name])] for name in ranked]
        yield Table(["Sensitivity of R0", "", "Index"], rows, text_columns=2)
    for place, equilibrium in enumerate(point.equilibria or [], start=1):
        names = [name for name, value in equilibrium.state.items() if value > 0]
        if equilibrium.sensitivity and 0 < len(names) <= _WIDEST_MATRIX:
            rows = [
                [parameter, *(_index(indices[name], 4) for name in names)]
                for parameter, indices in equilibrium.sensitivity.items()
            ]
            yield Table([f"Sensitivity of equilibrium {place}", *names], rows)


def _index(value: float, decimals: int = 6) -> str:
    return "-" if math.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def _bar(share: float) -> str:
    bar = "#" * round(abs(share) * _BAR)
    return f"{bar:>{_BAR}}|" if share < 0 else f"{'':{_BAR}}|{bar}"


def _ode(point: AnalysedPoint) -> Iterator[Block]:
    if not (ode := point.ode):
        return
    end = f"t = {ode.t_end:g}"
    rows = [
        [name, *_numbers([peak.value, peak.time]), _precise(ode.end_state[name], point)]
        for name, peak in list(ode.peaks.items())[:_MOST_ROWS]
    ]
    if ode.peak_infected is not None:
        rows.append(["All infected", *_numbers([ode.peak_infected, ode.peak_time]), ""])
    yield Table(["ODE", "Peak", "Peak time", f"At {end}"], rows)
    if ode.total_infections is not None:
        text = f"New infections by {end}: {number(ode.total_infections, 6)}."
        if ode.final_size is not None:
            text += f" Final size, once the outbreak is over: {number(ode.final_size, 6)}."
        yield text


def _sweep(points: Sequence[AnalysedPoint], infected: Sequence[str]) -> Iterator[Block]:
    swept = list(points[0].parameters)
    formulas = {point.R0_formula and point.R0_formula.text for point in points}
    if len(formulas) == 1 and (formula := points[0].R0_formula):
        remaining = ", ".join(formula.disease_free_values)
        yield f"R0 = {formula.text}" + (remaining and f", with the disease-free {remaining}")
    outcomes, states = [], []
    names = list(dict.fromkeys(n for p in points for e in p.equilibria or [] for n in e.state))
    names = names if len(names) <= _WIDEST_MATRIX else list(infected)[:_WIDEST_MATRIX]
    for point in points:
        label, ode = list(map(coordinate_cell, point.parameters.values())), point.ode
        course = [ode.peak_infected, ode.peak_time, ode.final_size] if ode else [None] * 3
        chance = percent(point.branching_extinction_probability, 4)
        outcomes.append(
            [*label, *_numbers([point.R0, point.growth_rate]), chance, *_numbers(course)]
        )
        for e in point.equilibria or []:
            state = _numbers([e.state[name] for name in names])
            states.append([*label, _kind(e), e.stability or "-", *state])
    titles = ["R0", "Growth rate", "Extinction", "Peak infected", "Peak time", "Final size"]
    if infected:
        yield Table([*swept, *titles], outcomes, text_columns=len(swept))
    if states:
        yield Table([*swept, "Equilibrium", "Stability", *names], states, len(swept) + 2)
    yield f"For all the detail at one point, add --set {swept[0]}=VALUE; --json has it for each."


def bifurcation_blocks(diagram: Diagram) -> Iterator[Block]:
    parameter, shown = diagram.parameter, diagram.compartments
    fixed = diagram.parameters and f", at {point_label(diagram.parameters)}"
    span = f"from {diagram.from_:g} to {diagram.to:g}"
    yield Heading(f"Bifurcations along {parameter} {span}{fixed or ''}")
    rows = []
    for point in diagram.points:
        height = sum(point.state[name] for name in shown)
        kind = point.kind + (", proportions" if point.proportions else "")
        rows.append([kind, *_numbers([point.value, point.R0, height, point.period], 7)])
    header = ["Point", parameter, "R0", " + ".join(shown), "Period"]
    yield Table(header, rows) if rows else "None in this range."
    rows = [
        [_kind(b), b.stability or "-", *_numbers([b.values[0], b.values[-1]], 5)]
        for b in diagram.branches
    ]
    yield Table(["Branch", "Stability", "From", "To"], rows, text_columns=2)


def note_lines(analysis: Analysed, without: Container[Kind] = ()) -> list[str]:
    own = sentences(note for note in analysis.notes if note.kind not in without)
    return [*remarks(analysis.points, "notes", without), *own]


def _precise(people: float, point: AnalysedPoint) -> str:
    return "~0" if count(people, point.individuals) == "~0" else number(people, 6)


def _numbers(values: Iterable[float | None], digits: int = 6) -> list[str]:
    return [number(value, digits) for value in values]
