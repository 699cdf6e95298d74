"""Ten epidemic models from BioModels: the ODE against libRoadRunner, R0, and an ensemble."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

import stochepi
from stochepi.scenario.scenario import study_of
from verification import oracle
from verification.table import Row

TOLERANCE = 1e-4
REALIZATIONS = 200
COLUMNS = {"model": 30, "ODE error": 9, "R0": 7, "R_initial": 9, "ensemble": 30}


@dataclass(frozen=True)
class Case:
    infected: str
    t_end: float
    method: str  # "ode" where a stochastic run must be refused
    changes: Mapping[str, float | str] = field(default_factory=dict)  # to get whole individuals
    R_initial: float | None = None  # worked out separately from the file's equations


_IRAN = {
    "Susceptible": 78_841_214,
    "Infected_strong_immune_system": 5060,
    "Infected_weak_immune_system": 4488,
}
CASES = {
    249: Case("I_1 I_2 I_1p I_2p", 10, "tau-leap", {"system_size": 1e6}),
    949: Case(
        "Exposed_Human Infected_Human Recovered Exposed_Mosquito Infected_Mosquito",
        200,
        "gillespie",
    ),
    950: Case("A_h I_h E_v I_v", 365, "ode"),
    955: Case(
        "Infected Diagnosed Ailing Recognized Threatened", 350, "tau-leap", {"system_size": 6e7}
    ),
    957: Case("Infected", 100, "tau-leap", R_initial=2.09e-7 * 5_999_815 / (0.909 + 0.1)),
    963: Case("Infected", 200, "gillespie", {"system_size": 1e4}, R_initial=0.25 / 0.1),
    970: Case(
        "Exposed Infected",
        200,
        "tau-leap",
        R_initial=(18 * 0.02 / 0.14 + 6 * 0.04 / 0.048) * 11_080_998 / 11_081_000,
    ),
    976: Case(
        "Infected_strong_immune_system Infected_weak_immune_system",
        200,
        "tau-leap",
        _IRAN,
        R_initial=2e-9 * sum(_IRAN.values()) * (0.55 / 0.1 + 0.45 / (0.061 + 0.02)),
    ),
    981: Case("Exposed Infected Asymptomatic Quarantined", 100, "ode"),
    982: Case(
        "Infected", 150, "gillespie", R_initial=0.4047 * 0.4114 / 0.05 * 32_680_728 / 32_680_790
    ),
}


def rows(folder: Path) -> Iterator[Row]:
    if not oracle.IS_INSTALLED:
        print("The ODE comparison is skipped: libroadrunner is not installed.")
    for number, case in CASES.items():
        (path,) = folder.glob(f"BIOMD{number:010}*.xml")
        yield _row(path, case)


def _row(path: Path, case: Case) -> Row:
    model = {"sbml": path, "infected": case.infected.split()}
    scenario = stochepi.Scenario(model, t_end=case.t_end, method="ode", seed=1)
    error = _ode_error(scenario, path) if oracle.IS_INSTALLED else None
    scenario = scenario.replace(realizations=REALIZATIONS, **case.changes)
    results = stochepi.run(scenario.replace(method=case.method), progress=False)
    R0, R_initial = (float(results[f"{kind}reproduction_number"]) for kind in ("", "initial_"))
    if case.method == "ode":
        ensemble, passed = _refusal(scenario)
    else:
        ensemble, passed = _ensemble(results, case.method)
        passed &= math.isfinite(R_initial)
    passed &= case.R_initial is None or math.isclose(R_initial, case.R_initial, rel_tol=1e-6)
    numbers = ("-" if math.isnan(value) else f"{value:.4f}" for value in (R0, R_initial))
    cells = [path.stem, "skipped" if error is None else f"{error:.1e}", *numbers, ensemble]
    return Row(cells, passed and (error is None or error <= TOLERANCE))


def _ode_error(scenario: stochepi.Scenario, path: Path) -> float:
    """Over all species, and all that rules assign."""
    ours = stochepi.run(scenario, progress=False)
    study = study_of(scenario, "verification")
    ids = [*study.network.compartments, *study.settings.observe]
    theirs = oracle.solve(path, study.times, ids)
    return float(np.max([oracle.largest_error(ours[f"{id}_ode"].values, theirs[id]) for id in ids]))


def _ensemble(results: xr.Dataset, method: str) -> tuple[str, bool]:
    """No exact answer is known, so the mean is shown beside the ODE, and not judged by it."""
    infections = results["total_infections"]
    ratio = float(infections.mean() / results["total_infections_ode"])
    return f"{method}, cases / ODE {ratio:.3f}", bool(infections.std() > 0)


def _refusal(scenario: stochepi.Scenario) -> tuple[str, bool]:
    try:
        stochepi.run(scenario.replace(method="gillespie"), progress=False)
    except stochepi.InputError as error:
        return "refused: rate rules", "rate_rule" in error.cause
    return "not refused", False
