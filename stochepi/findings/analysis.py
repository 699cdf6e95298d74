"""`analyze`: all that theory says about a scenario, without simulating it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.presentation.display import Block, Findings
from stochepi.presentation.text.analysis import analysis_blocks
from stochepi.scenario.passes.read_figures import bifurcation_request
from stochepi.scenario.scenario import Scenario, study_of
from stochepi.scenario.study import Study
from stochepi.theory.equilibria.bifurcation import describe_bifurcations
from stochepi.theory.equilibria.search import Equilibrium, describe, find_equilibria
from stochepi.theory.equilibria.stability import routh_hurwitz
from stochepi.theory.exact.solution import checked_region, describe_exact
from stochepi.theory.invasion.next_generation import next_generation
from stochepi.theory.invasion.summary import attempt, invasion
from stochepi.theory.linear_noise import describe_stationary
from stochepi.theory.outbreak import check_rates, describe_outbreak
from stochepi.theory.sensitivity import sensitivity

if TYPE_CHECKING:
    from stochepi.theory.invasion.formula import Formulas

MOST_PRINTED_INFECTED = 200
MOST_POLYNOMIAL_DEGREE = 12


class Analysis(Findings):
    """The result of `analyze`. docs/analysis.md lists its keys."""

    def blocks(self) -> list[Block]:
        return analysis_blocks(self)


def analyze(
    scenario: Scenario, *, bifurcation: tuple[str, float, float] | None = None, exact: bool = False
) -> Analysis:
    """R0, equilibria, stability, sensitivity and the ODE's outcomes, at each point of the sweep.

    `bifurcation=("beta", 6, 12)` also follows the equilibria along that parameter, in place of
    the scenario's own [bifurcation] table. `exact=True` also solves the master equation.
    """
    from stochepi.theory.invasion.formula import Formulas  # sympy is slow to import

    study = study_of(scenario, "analyze")
    request = study.bifurcation
    if bifurcation is not None:
        request = bifurcation_request(bifurcation, study.network, study.template.parameters)
    regions = [checked_region(point) for point in study.points] if exact else []
    formulas = Formulas(study.network)
    points = [_analyze_point(study, point, formulas) for point in study.points]
    for analysed, region in zip(points, regions, strict=False):
        analysed["exact"] = describe_exact(study, region, analysed["notes"])
    notes: list[str] = []
    diagrams = request and attempt(
        "bifurcation diagram",
        lambda: describe_bifurcations(study, request, study.points, notes),
        notes,
    )
    return Analysis(
        title=study.title,
        time_unit=study.settings.time_unit,
        infected=study.network.infected,
        points=points,
        bifurcations=diagrams,
        notes=list(dict.fromkeys(notes)),
    )


def _analyze_point(study: Study, point: Point, formulas: Formulas) -> dict[str, Any]:
    check_rates(point)
    invaded = invasion(point)
    notes, R0, free = list(invaded.notes), invaded.R0, invaded.disease_free_state
    formula, linearised = None, {"growth_rate": None, "next_generation": None}
    if free is not None and R0 is not None:
        formula = attempt("formula for R0", lambda: formulas.at(point, free, R0), notes)
        linearised = _linearised(point, free, notes)
    found = attempt("equilibria", lambda: find_equilibria(point, notes), notes)
    equilibria = found or []
    indices = attempt(
        "sensitivity indices",
        lambda: sensitivity(study, point, R0, free, equilibria, notes),
        notes,
    )
    described = [
        _in_depth(point, equilibrium, indices.states[index] if indices else None, notes)
        for index, equilibrium in enumerate(equilibria)
    ]
    settings = study.settings
    t_end = float(study.times[-1]) if settings.t_end or settings.times else None
    ode = attempt(
        "outcomes of the ODE", lambda: describe_outbreak(point, t_end, R0, equilibria, notes), notes
    )
    return {
        "parameters": point.swept,
        "R0": R0,
        "R0_formula": formula,
        "R_initial": invaded.R_initial,
        **linearised,
        "branching_extinction_probability": invaded.extinction_probability,
        "extinction_probability_by_first_case": invaded.extinction_by_first_case,
        "disease_free_state": None if free is None else point.network.by_label(free),
        "equilibria": None if found is None else described,
        "sensitivity": indices and indices.R0,
        "ode": ode,
        "notes": list(dict.fromkeys(notes)),
    }


def _linearised(point: Point, disease_free: Array, notes: list[str]) -> dict[str, Any]:
    network, split = point.network, next_generation(MeanField(point), disease_free)
    infected = np.array(network.compartments)[network.is_infected]
    matrices = {"compartments": infected, "F": split.F + 0.0, "V": split.V + 0.0}
    if too_large := len(infected) > MOST_PRINTED_INFECTED:
        notes.append(f"No F and V: they are given for up to {MOST_PRINTED_INFECTED} infected.")
    growth = split.growth_rate
    if abs(growth) < 1e-13 * np.abs(split.V).max():  # rounding, at R0 = 1
        growth = 0.0
    return {"growth_rate": growth, "next_generation": None if too_large else matrices}


def _in_depth(
    point: Point, equilibrium: Equilibrium, indices: dict[str, Array] | None, notes: list[str]
) -> dict[str, Any]:
    def polynomial() -> dict[str, Any]:
        spectrum = equilibrium.eigenvalues
        if spectrum is None:
            raise NotApplicableError("an equilibrium has no eigenvalues")
        if len(spectrum) > MOST_POLYNOMIAL_DEGREE:
            raise NotApplicableError(f"it is given up to degree {MOST_POLYNOMIAL_DEGREE}")
        coefficients, determinants = routh_hurwitz(spectrum)
        satisfied = all(determinant > 0 for determinant in determinants)
        return {
            "characteristic_polynomial": coefficients,
            "routh_hurwitz": {"determinants": list(map(float, determinants)), "met": satisfied},
        }

    missing = {"characteristic_polynomial": None, "routh_hurwitz": None}
    by_parameter = {
        name: _by_label(point, equilibrium, index) for name, index in (indices or {}).items()
    }
    return {
        **describe(point, equilibrium),
        **(attempt("characteristic polynomial", polynomial, notes) or missing),
        "sensitivity": by_parameter or None,
        "linear_noise": attempt(
            "linear noise", lambda: describe_stationary(point, equilibrium, notes), notes
        ),
    }


def _by_label(point: Point, equilibrium: Equilibrium, indices: Array) -> dict[str, float]:
    """The index of a sum of stages is the mean of theirs, weighted by their sizes."""
    sizes = point.network.by_label(equilibrium.state)
    weighted = point.network.by_label(equilibrium.state * indices)
    return {
        name: round(weighted[name] / size, 7) if size else np.nan for name, size in sizes.items()
    }
