"""The record of a disagreement with theory, and its wording."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from stochepi.presentation.display import number, percent

CAUSES = {
    "early_fade_out": "Early fade-out",
    "late_fade_out": "Fade-out after the first wave",
    "timing": "Spread in timing",
    "small_population": "Too small a population for the branching limit",
    "second_stable_state": "A second stable state",
    "noise_at_the_peak": "Noise at the peak",
    "threshold": "The choice of outbreak_threshold",
}
_QUANTITIES = {
    "minor_outbreak_probability": "the share of minor outbreaks",
    "total_infections": "the mean number of infections",
    "infected_at_end": "the mean number infected at the end",
    "peak_of_mean": "the peak of the major outbreaks' mean curve",
    "peak_infected": "the mean peak of the major outbreaks",
    "peak_time": "the mean peak time of the major outbreaks",
}


class Disagreement(TypedDict):
    quantity: str
    ensemble: float
    theory: float
    causes: list[str]  # empty if the numbers support none
    explanation: str


def disagreement(
    quantity: str, ensemble: float, theory: float, evidence: Mapping[str, str], rest: str = ""
) -> Disagreement:
    """`evidence` holds, for each cause, the numbers that support it."""
    gap = _gap(quantity, ensemble, theory)
    sentences = [f"{gap[0].upper()}{gap[1:]}."]
    sentences += [f"{CAUSES[cause]}: {text}." for cause, text in evidence.items()]
    if not evidence:
        sentences.append("The numbers support none of the known causes.")
    return {
        "quantity": quantity,
        "ensemble": ensemble,
        "theory": theory,
        "causes": list(evidence),
        "explanation": " ".join([*sentences, rest]).strip(),
    }


def explain(disagreements: Sequence[Mapping[str, Any]]) -> list[str]:
    return [f"- {found['explanation']}" for found in disagreements]


def _gap(quantity: str, ensemble: float, theory: float) -> str:
    name = _QUANTITIES.get(quantity) or f"the mean of {quantity.partition('.')[2]} at the end"
    if quantity == "minor_outbreak_probability":
        return f"{name} is {percent(ensemble)}, against {percent(theory)} in the branching process"
    digits = next((d for d in range(4, 12) if number(ensemble, d) != number(theory, d)), 12)
    return f"{name} is {number(ensemble, digits)}, against {number(theory, digits)} in the ODE"
