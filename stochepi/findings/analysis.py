"""All that theory says about a scenario, without simulating it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from stochepi.engines.ode.outcomes import ode_outcomes
from stochepi.engines.ode.solver import solve_ode
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.attack_rates import closed_population, mixed_total
from stochepi.findings.comparison.causes.scale import feedback_at
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.contradictions import theory_contradictions
from stochepi.findings.equilibria import RestInDepth, in_depth
from stochepi.findings.questions.measures import zero_comparisons
from stochepi.findings.roles import Roles, roles
from stochepi.formats.calendar import Calendar
from stochepi.model.point import BASELINE, Coordinates, Point
from stochepi.scenario.schema import BifurcationTable
from stochepi.scenario.study import Study
from stochepi.theory.equilibria.bifurcation import Diagram, bifurcation_diagrams
from stochepi.theory.equilibria.continuation import Span
from stochepi.theory.equilibria.search import find_equilibria
from stochepi.theory.exact.region import Region
from stochepi.theory.exact.solution import Exact, checked_region, solve_exactly
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.next_generation import NextGeneration
from stochepi.theory.invasion.summary import Invasion, invasion, threshold_of
from stochepi.theory.invasion.threshold import default_threshold
from stochepi.theory.notes import Caveat, Note, attempt
from stochepi.theory.outbreak import Outbreak, check_rates, ode_outbreak, reconciled
from stochepi.theory.periodic.seasons import Seasons, seasons
from stochepi.theory.sensitivity import sensitivity
from stochepi.theory.start import MANY_CASES, is_common, starting_cases, starting_generation

if TYPE_CHECKING:
    from stochepi.theory.invasion.formula import Formulas, WrittenFormula

MOST_PRINTED_INFECTED = 200


@dataclass(frozen=True)
class Matrices:
    compartments: list[str]
    F: Array
    V: Array


@dataclass(frozen=True)
class AnalysedPoint:
    parameters: Coordinates
    R0: float | None
    R0_formula: WrittenFormula | None
    R_initial: float | None
    growth_rate: float | None
    growth_rate_initial: float | None
    next_generation: Matrices | None
    branching_extinction_probability: float | None
    outbreak_threshold: int | None
    branching_minor_outbreak_probability: float | None
    extinction_probability_by_first_case: dict[str, float] | None
    disease_free_state: dict[str, float] | None
    equilibria: list[RestInDepth] | None
    sensitivity: dict[str, float] | None
    ode: Outbreak | None
    outcomes: dict[str, float]  # the user's own, in the ODE
    notes: list[Note]
    periodic: Seasons | None
    exact: Exact | None  # only if asked for
    individuals: float = field(repr=False)  # at the start
    first_cases: float = field(repr=False)
    starting_R: float | None = field(repr=False)
    closed_population: float | None = field(repr=False)

    @property
    def starts_away_from_R0(self) -> bool:
        R, R0 = self.starting_R, self.R0
        return R is not None and (R0 is None or abs(R - R0) > 0.05 * R0 or (R > 1) != (R0 > 1))

    @property
    def starts_common(self) -> bool:
        return is_common(self.first_cases, self.individuals)

    def endemic_sensitivity(self, infected: Sequence[str]) -> dict[str, float] | None:
        """Of the infected total at the highest endemic state; a stable one if any is."""
        endemic = [e for e in self.equilibria or [] if e.kind == "endemic" and e.sensitivity]
        if not endemic:
            return None
        chosen = max(reversed(endemic), key=lambda e: e.stability == "stable")
        weights = {name: chosen.state[name] for name in infected if chosen.state.get(name)}
        return {
            name: float(np.average([indices[n] for n in weights], weights=[*weights.values()]))
            for name, indices in (chosen.sensitivity or {}).items()
        }


@dataclass(frozen=True)
class Analysed:
    title: str
    time_unit: str
    infected: tuple[str, ...]
    roles: Roles | None
    tables: dict[str, str]  # for each name that comes from a file, what was read
    points: list[AnalysedPoint]
    bifurcations: list[Diagram] | None
    notes: list[Note]
    heading: str = field(repr=False)
    calendar: Calendar = field(repr=False)
    outcome_kinds: dict[str, str] = field(repr=False)
    infected_labels: tuple[str, ...] = field(repr=False)  # with stages as their whole compartment


def analysed(study: Study, request: BifurcationTable | None, exact: bool) -> Analysed:
    from stochepi.theory.invasion.formula import Formulas  # sympy is slow to import

    regions = [checked_region(point) if exact else None for point in study.points]
    formulas = {t: Formulas(t.network) for t in study.policies.values() or [study.template]}
    pairs = zip(study.points, regions, strict=True)
    points: list[AnalysedPoint] = []
    for point, region in pairs:
        shared = None if point.policy in (None, BASELINE) else points[-1].outbreak_threshold
        points.append(_at_point(study, point, formulas[study.template_of(point)], region, shared))
    drawn = tuple(each.name for each in study.template.uncertain)
    notes = [Remark.AT_THE_CENTRE(drawn)] if drawn else []
    diagrams = None if request is None else requested_diagrams(study, request, study.points, notes)
    unit, infected = study.settings.time_unit, study.network.listed
    return Analysed(
        study.title,
        unit,
        infected,
        roles(study.points),
        study.tables_read,
        points,
        diagrams,
        notes,
        study.heading,
        study.calendar,
        {outcome.name: outcome.kind for outcome in study.network.outcomes},
        tuple(dict.fromkeys(map(study.network.labels.__getitem__, infected))),
    )


def requested_diagrams(
    study: Study, request: BifurcationTable, points: Sequence[Point], notes: list[Note]
) -> list[Diagram] | None:
    along = request.parameter, Span(request.start, request.to), request.compartment
    points = [point for point in points if point.policy in (None, BASELINE)]
    if not points:
        return None
    with study.locating_errors():
        return attempt(
            "bifurcation diagram",
            lambda: bifurcation_diagrams(study.template, *along, points, notes),
            notes,
        )


def _at_point(
    study: Study, point: Point, formulas: Formulas, region: Region | None, threshold: int | None
) -> AnalysedPoint:
    check_rates(point)
    invaded = invasion(point)
    notes, R0, state = list(invaded.notes), invaded.R0, invaded.disease_free_state
    formula, growth_rate, matrices = None, None, None
    if (free := invaded.free) and R0 is not None:
        formula = attempt("formula for R0", lambda: formulas.at(free, R0), notes)
        growth_rate, matrices = _growth(free.next_generation), _matrices(free, notes)
    found = attempt("equilibria", lambda: find_equilibria(point, notes), notes)
    equilibria = found or []
    indices = attempt(
        "sensitivity indices",
        lambda: sensitivity(study.template_of(point), point, R0, state, equilibria, notes),
        notes,
    )
    described = [
        in_depth(point, equilibrium, indices.states[index] if indices else None, notes)
        for index, equilibrium in enumerate(equilibria)
    ]
    ode = attempt("outcomes of the ODE", lambda: ode_outbreak(point, R0, equilibria, notes), notes)
    threshold = threshold or study.settings.outbreak_threshold or _threshold(study, point, ode)
    minor = invaded.minor_probability(threshold, notes) if threshold else None
    notes += theory_contradictions(
        point, invaded, equilibria, ode.total_infections if ode else None
    )
    exact = solve_exactly(region, study.output_times, threshold or 1, notes) if region else None
    periodic = seasons(point, threshold, notes)
    cases = float(point.initial[point.network.is_infected].sum())
    cases = (starting_cases(free) or cases) if free else cases  # a pathogen alone is a start too
    if (
        minor is not None
        and (turn := feedback_at(point, max(2 * cases, 10)))
        and turn[1] <= 1 < turn[2]
    ):
        notes.append(Remark.GROWS_WHEN_COMMON(*turn))
    notes += [*mixed_total(point.network), *zero_comparisons(point)]
    first_R, first_growth = _at_the_start(invaded, growth_rate)
    return AnalysedPoint(
        parameters=point.coordinates,
        R0=periodic.R0 if periodic else R0,
        R0_formula=formula,
        R_initial=invaded.R_initial,
        growth_rate=periodic.growth_rate if periodic else growth_rate,
        growth_rate_initial=first_growth,
        next_generation=matrices,
        branching_extinction_probability=invaded.extinction_probability,
        outbreak_threshold=threshold,
        branching_minor_outbreak_probability=minor,
        extinction_probability_by_first_case=invaded.extinction_by_first_case,
        disease_free_state=None if state is None else point.network.by_label(state),
        equilibria=None if found is None else described,
        sensitivity=indices.R0 if indices else None,
        ode=ode,
        outcomes=_outcomes(point, notes),
        notes=reconciled(notes),
        periodic=periodic,
        exact=exact,
        individuals=float(point.initial.sum()),
        first_cases=cases,
        starting_R=first_R,
        closed_population=closed_population(point),
    )


def _outcomes(point: Point, notes: list[Note]) -> dict[str, float]:
    names = [outcome.name for outcome in point.network.outcomes]
    if point.end is None:
        notes += [Caveat.OMITTED("outcomes", "they need a t_end")] if names else []
        return {}
    return dict(zip(names, ode_outcomes(point, point.end).tolist(), strict=True))


def _growth(split: NextGeneration) -> float:
    growth = split.growth_rate
    return 0.0 if abs(growth) < 1e-13 * np.abs(split.V).max() else growth  # rounding, at R = 1


def _at_the_start(invaded: Invasion, at_rest: float | None) -> tuple[float | None, float | None]:
    """The reproduction number and the growth rate."""
    if invaded.free is None or invaded.R_initial is None:
        return None, None
    if invaded.R_initial == invaded.R0 and starting_cases(invaded.free) < MANY_CASES:
        return invaded.R0, at_rest
    with suppress(NotApplicableError):
        split = starting_generation(invaded.free)
        return split.reproduction_number, _growth(split)
    return None, None


def _matrices(free: DiseaseFree, notes: list[Note]) -> Matrices | None:
    infected, split = free.network.infected_in_order, free.next_generation
    if len(infected) > MOST_PRINTED_INFECTED:
        reason = f"they are given for up to {MOST_PRINTED_INFECTED} infected"
        notes.append(Caveat.OMITTED("F and V", reason))
        return None
    return Matrices(infected, split.F + 0.0, split.V + 0.0)


def _threshold(study: Study, point: Point, ode: Outbreak | None) -> int | None:
    """The one that `run` would use."""
    if not point.network.infected:
        return None
    if ode is None:
        return default_threshold(invasion(point).sizes)
    times = np.linspace(0, ode.t_end, 101) if study.output_times is None else study.output_times
    return threshold_of(point, times, solve_ode(point, times))
