"""The ensemble's means, beside the ODE and the equilibrium that it heads for."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from stochepi.ensemble.intervals import mean
from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.long_run import level
from stochepi.theory.equilibria.search import Equilibrium

_OUTCOMES = ("total_infections", "peak_infected", "peak_time")


def mean_summary(results: PointResults, equilibrium: Equilibrium | None) -> dict[str, Any]:
    network = results.point.network

    def at_end(compartments: Sequence[str]) -> dict[str, Any]:
        finals = results.total(compartments, "_final") if results.has_curves else None
        summary = _beside_ode(results, finals, results.total(compartments, "_ode")[-1])
        return {
            **summary,
            "equilibrium": equilibrium and level(results.point, equilibrium, compartments),
        }

    def outcome(name: str) -> dict[str, Any]:
        sample = results.values(name) if results.has_curves else None
        return _beside_ode(results, sample, results.scalar(f"{name}_ode"))

    return {
        **{name: outcome(name) if network.infected else None for name in _OUTCOMES},
        "infected_at_end": at_end(network.infected) if network.infected else None,
        "state_at_end": {name: at_end(parts) for name, parts in network.reported.items()},
    }


def _beside_ode(
    results: PointResults, sample: NDArray[Any] | None, ode: float | None
) -> dict[str, Any]:
    summary: dict[str, Any] = {"all": None, "major": None, "persisting": None, "ode": ode}
    if sample is not None:
        summary["all"] = mean(sample)
        if results.has_outcomes:
            summary["major"] = mean(sample[results.values("major_outbreak")])
            summary["persisting"] = mean(sample[results.fates["major_persisting"]])
    return summary
