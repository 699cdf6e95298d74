"""`stochepi.compare`: an ensemble beside R0, the branching process and the mean field."""

from typing import Any

import xarray as xr

from stochepi.ensemble.results.points import PointResults, point_results
from stochepi.findings.comparison.causes import JUDGED_QUANTITIES, disagreements
from stochepi.findings.comparison.extinction import extinction_summary
from stochepi.findings.comparison.long_run import (
    approached,
    equilibria_and_caveats,
    long_run_summary,
    noise_band,
)
from stochepi.findings.comparison.means import mean_summary
from stochepi.findings.comparison.outcomes import outcome_summary
from stochepi.findings.comparison.scaling import size_scaling
from stochepi.model.point import point_label
from stochepi.presentation.display import Block, Findings, Heading
from stochepi.presentation.text.comparison import point_blocks
from stochepi.presentation.text.sweep import scaling_blocks, sweep_blocks
from stochepi.presentation.words.verdict import point_verdict, remarks, sweep_verdict
from stochepi.theory.equilibria.search import describe
from stochepi.theory.invasion.effective import is_affordable
from stochepi.theory.invasion.summary import attempt, invasion

# The chance that sampling error alone gets any point of a sweep called a disagreement.
FALSE_ALARM_RATE = 0.01
# Why these are missing is in the JSON and the report, and would only clutter the terminal.
_EXTRAS = ("No exact ", "No linear noise ", "No branching curve")


class Comparison(Findings):
    """What `compare` found: `points`, and the `verdict` on all of them."""

    @property
    def verdict(self) -> str:
        return str(self["verdict"])

    @property
    def warnings(self) -> list[str]:
        return remarks(self.points, "warnings")

    def tables(self) -> list[Block]:
        if len(self.points) == 1:
            return point_blocks(self.points[0])
        return [*sweep_blocks(self.points), *scaling_blocks(self["size_scaling"])]

    def blocks(self, *, with_warnings: bool = True) -> list[Block]:
        warnings = self.warnings if with_warnings else []
        asides = [
            *(f"Note: {text}" for text in remarks(self.points, "notes", without=_EXTRAS)),
            *(f"Warning: {text}" for text in warnings),
        ]
        if self.points[1:] and any(point["disagreements"] for point in self.points):
            asides.append("Note: `stochepi report` explains the gaps from theory point by point.")
        return [
            Heading(self["title"]),
            self["description"],
            *self.tables(),
            *(["\n".join(asides)] if asides else []),
            self.verdict,
        ]


def compare(dataset: xr.Dataset) -> Comparison:
    """Compare the result of `run`, or an opened archive, with theory."""
    points = list(point_results(dataset))
    summaries = [_summary(results, 1 - FALSE_ALARM_RATE / len(points)) for results in points]
    scaling = size_scaling(points)
    return Comparison(
        title=points[0].study.title or "Ensemble and theory",
        description=_description(points),
        verdict=sweep_verdict(summaries, scaling),
        points=summaries,
        size_scaling=scaling,
    )


def _summary(results: PointResults, confidence: float) -> dict[str, Any]:
    theory = invasion(results.point)
    notes = list(theory.notes)
    warnings: list[str] = []
    if results.point.network.infections and not is_affordable(results.point, results.times):
        notes.append("No effective reproduction number: too many infected compartments or times.")
    equilibria, caveats = equilibria_and_caveats(results.point)
    if not equilibria or any(equilibrium.kind != "disease-free" for equilibrium in equilibria):
        notes += caveats  # an epidemic that can only end needs no word on where
    equilibrium = approached(results)
    summary = {
        "parameters": results.point.swept,
        "realizations": results.realizations,
        "R0": theory.R0,
        "R_initial": theory.R_initial,
        "branching_extinction_probability": theory.extinction_probability,
        **outcome_summary(results, confidence, notes, warnings),
        **mean_summary(results, equilibrium),
        **extinction_summary(results, notes),
        "long_run": long_run_summary(results, equilibrium, notes),
        "linear_noise": attempt("linear noise band", lambda: noise_band(results), notes),
        "equilibria": None
        if equilibria is None
        else [describe(results.point, e) for e in equilibria],
        "notes": list(dict.fromkeys(notes)),
        "warnings": warnings,
    }
    each = 1 - (1 - confidence) / JUDGED_QUANTITIES
    summary["disagreements"] = disagreements(results, summary, each)
    return {**summary, "verdict": point_verdict(summary)}


def _description(points: list[PointResults]) -> str:
    first = points[0]
    settings = first.study.settings
    horizon = f"to t = {first.times[-1]:g} ({settings.time_unit})"
    if len(points) > 1:
        horizon += f", at each of {len(points)} points"
    elif first.point.swept:
        horizon += f", at {point_label(first.point.swept)}"
    if not first.realizations:
        return f"The ODE {horizon}."
    runs = f"{first.realizations:,} realization{'s' * (first.realizations > 1)}"
    return f"{runs} {horizon}; {settings.method}, seed {settings.seed}."
