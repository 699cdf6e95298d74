"""The ensemble's means, beside the ODE and the equilibrium that it heads for."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from stochepi.comparison.intervals import mean
from stochepi.ensemble.points import PointResults

_OUTCOMES = ("total_infections", "peak_infected", "peak_time")


def mean_summary(results: PointResults, equilibria: list[dict[str, Any]] | None) -> dict[str, Any]:
    network = results.point.network
    equilibrium = _approached(results, equilibria or [])

    def at_end(compartments: Sequence[str]) -> dict[str, Any]:
        levels = [equilibrium and equilibrium["state"][name] for name in compartments]
        finals = results.total(compartments, "_final") if results.has_curves else None
        summary = _beside_ode(results, finals, results.total(compartments, "_ode")[-1])
        return {**summary, "equilibrium": None if None in levels else sum(filter(None, levels))}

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


def _approached(results: PointResults, equilibria: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The isolated stable equilibrium nearest to where the ODE ends."""
    end = {name: results.total([name], "_ode")[-1] for name in results.point.network.compartments}

    def distance(equilibrium: dict[str, Any]) -> float:
        state = equilibrium["state"]
        return float(sum(abs(state[n] - end[n]) for n in end if state[n] is not None))

    stable = [
        equilibrium
        for equilibrium in equilibria
        if equilibrium["stability"] == "stable"
        and not (equilibrium.get("continuum") or equilibrium.get("proportions"))
    ]
    return min(stable, key=distance, default=None)
