"""Stochastic epidemic ensembles, checked against R0, branching theory and the ODE."""

import importlib
from typing import TYPE_CHECKING, Any

from stochepi.errors import InputError, SimulationError, StochepiError, StochepiWarning

if TYPE_CHECKING:
    from stochepi.api.export import export
    from stochepi.api.run import run
    from stochepi.ensemble.results.archive import save
    from stochepi.findings.analysis import analyze
    from stochepi.findings.comparison.compare import compare
    from stochepi.presentation.figures.overview import plot
    from stochepi.scenario.scenario import Model, Scenario, load

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Model",
    "Scenario",
    "SimulationError",
    "StochepiError",
    "StochepiWarning",
    "analyze",
    "compare",
    "export",
    "load",
    "plot",
    "run",
    "save",
]

# Imported on first use, so that `stochepi --help` waits for no numerical library.
_HOMES = {
    "Model": "scenario.scenario",
    "Scenario": "scenario.scenario",
    "analyze": "findings.analysis",
    "compare": "findings.comparison.compare",
    "export": "api.export",
    "load": "scenario.scenario",
    "plot": "presentation.figures.overview",
    "run": "api.run",
    "save": "ensemble.results.archive",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stochepi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stochepi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
