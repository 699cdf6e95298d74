"""`stochepi.analyze`."""

from typing import Any

from stochepi.findings.analysis import analysed
from stochepi.presentation.findings import Analysis
from stochepi.scenario.passes.read_figures import bifurcation_request
from stochepi.scenario.scenario import Scenario, study_of
from stochepi.scenario.slips import warn_of_slips


def analyze(
    scenario: Scenario,
    *,
    bifurcation: tuple[str, float, float] | None = None,
    exact: bool = False,
    **changes: Any,
) -> Analysis:
    """R0, equilibria, stability, sensitivity and the ODE's outcomes, at each point of the sweep.

    `bifurcation=("beta", 6, 12)` also follows the equilibria along that parameter, in place of
    the scenario's own [bifurcation] table. `exact=True` also solves the master equation. Further
    keywords change the scenario, as in `run`.
    """
    study = study_of(scenario, "analyze", changes)
    warn_of_slips(study)
    request = study.bifurcation
    if bifurcation is not None:
        request = bifurcation_request(bifurcation, study.network, study.template.parameters)
    return Analysis(analysed(study, request, exact))
