"""The wording of a disagreement with theory."""

from stochepi.findings.comparison.causes.disagreement import Disagreement
from stochepi.presentation.display import number, percent
from stochepi.presentation.words.notes import worded

CAUSES = {
    "early_fade_out": "Early fade-out",
    "late_fade_out": "Fade-out after the first wave",
    "timing": "Spread in timing",
    "small_population": "Too small a population for the branching limit",
    "second_stable_state": "A second stable state",
    "noise_at_the_peak": "Noise at the peak",
    "strain_lost": "The loss of a strain",
    "wave_dies_out": "A wave that dies out between groups",
    "near_critical": "R0 near 1",
    "random_intervention": "An intervention that fires at a random time",
    "large_jumps": "Jumps of more than one",
    "sustained_oscillation": "Oscillation that noise sustains",
    "feedback": "Rates per head that change with the number infected",
    "threshold": "The choice of outbreak_threshold",
}
_QUANTITIES = {
    "minor_outbreak_probability": "the share of minor outbreaks",
    "total_infections": "the mean number of infections",
    "major_infections": "the mean number of infections in major outbreaks",
    "infected_at_end": "the mean number infected at the end",
    "peak_of_mean": "the peak of the major outbreaks' mean curve",
    "peak_infected": "the mean peak of the major outbreaks",
    "peak_time": "the mean peak time of the major outbreaks",
}


def explanation(found: Disagreement) -> str:
    gap = _gap(found.quantity, found.ensemble, found.theory)
    causes = [f"{CAUSES[cause]}: {worded(note)}." for cause, note in found.evidence.items()]
    causes = causes or ["The numbers support none of the known causes."]
    rest = [worded(found.rest)] if found.rest else []
    return " ".join([f"{gap[0].upper()}{gap[1:]}.", *causes, *rest])


def quantity_name(quantity: str) -> str:
    return _QUANTITIES.get(quantity) or f"the mean of {quantity.partition('.')[2]} at the end"


def _gap(quantity: str, ensemble: float, theory: float) -> str:
    name = quantity_name(quantity)
    if quantity == "minor_outbreak_probability":
        return f"{name} is {percent(ensemble)}, against {percent(theory)} in the branching process"
    digits = next((d for d in range(3, 12) if number(ensemble, d) != number(theory, d)), 12)
    return f"{name} is {number(ensemble, digits)}, against {number(theory, digits)} in the ODE"
