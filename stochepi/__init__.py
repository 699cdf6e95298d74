"""Stochastic epidemic ensembles, checked against R0, branching theory and the ODE."""

import importlib
from typing import TYPE_CHECKING, Any

from stochepi.errors import InputError, SimulationError, StochepiError, StochepiWarning

if TYPE_CHECKING:
    from stochepi.api.analyze import analyze
    from stochepi.api.compare import compare
    from stochepi.api.export import export
    from stochepi.api.fit import fit
    from stochepi.api.models import models, new
    from stochepi.api.over_time import incidence, quantiles
    from stochepi.api.plot import plot
    from stochepi.api.probability import probability
    from stochepi.api.report import report
    from stochepi.api.run import run
    from stochepi.api.solve import solve
    from stochepi.ensemble.results.archive import save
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
    "fit",
    "incidence",
    "load",
    "models",
    "new",
    "plot",
    "probability",
    "quantiles",
    "report",
    "run",
    "save",
    "solve",
]

# Imported on first use, so that `stochepi --help` waits for no numerical library.
_HOMES = {
    **dict.fromkeys(["Model", "Scenario", "load"], "scenario.scenario"),
    **{name: f"api.{name}" for name in ("analyze", "compare", "export", "plot", "report", "run")},
    **dict.fromkeys(["models", "new"], "api.models"),
    **dict.fromkeys(["incidence", "quantiles"], "api.over_time"),
    **{name: f"api.{name}" for name in ("fit", "probability", "solve")},
    "save": "ensemble.results.archive",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stochepi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stochepi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
