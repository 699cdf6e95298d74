"""The fates of the realizations, beside the branching process."""

from typing import Any

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.ensemble.intervals import proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.finite import exact_minor_share
from stochepi.theory.invasion.branching import Branching
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.summary import attempt

_NEAR_THRESHOLD_FACTOR = 1.5
_TOLERATED_SHARE = 0.05
_NOTICEABLY_LATER = 0.01

_KEYS = (
    "outbreak_threshold",
    "minor_outbreak_probability",
    "major_outbreak_probability",
    "major_extinct_probability",
    "major_persisting_probability",
    "undecided_probability",
    "extinct_by_end_probability",
    "undecided",
    "branching_minor_outbreak_probability",
    "agrees_with_branching",
    "exact_minor_outbreak_probability",
)


def outcome_summary(
    results: PointResults, confidence: float, notes: list[str], warnings: list[str]
) -> dict[str, Any]:
    """`confidence` is the level at which a gap from the branching value counts as real."""
    summary: dict[str, Any] = dict.fromkeys(_KEYS)
    if not results.has_outcomes:
        if not results.realizations:
            notes.append('No ensemble was run, as the method is "ode".')
        summary["branching_minor_outbreak_probability"] = predicted_minor_share(results)
        return summary

    runs = results.realizations
    counts = {fate: int(members.sum()) for fate, members in results.fates.items()}
    majors = counts["major_extinct"] + counts["major_persisting"]
    summary |= {
        "outbreak_threshold": int(results.values("outbreak_threshold")),
        "minor_outbreak_probability": proportion(counts["minor"], runs),
        "major_outbreak_probability": proportion(majors, runs),
        "undecided_probability": proportion(counts["undecided"], runs),
        "undecided": counts["undecided"],
    }
    if results.has_curves:
        for fate in ("major_extinct", "major_persisting"):
            summary[f"{fate}_probability"] = proportion(counts[fate], runs)
        extinct = counts["minor"] + counts["major_extinct"]
        summary["extinct_by_end_probability"] = proportion(extinct, runs)
    else:
        notes.append("Runs were stopped at the threshold, so how major outbreaks end is unknown.")

    if results.point.can_be_reseeded:
        notes.append(
            "Infection can arrive from outside. The outcomes cover all arrivals up to t_end, and "
            "extinct means that nobody is infected then."
        )

    if counts["undecided"] > _TOLERATED_SHARE * runs:
        warnings.append(
            f"{counts['undecided'] / runs:.0%} of the runs are undecided, neither extinct nor "
            "major at t_end. Raise t_end."
        )
    if _is_blurred(results, smaller_mode=min(counts["minor"], majors)):
        warnings.append(
            "The threshold does not separate two clear modes: many outbreaks end close to it, so "
            "the minor share depends on where it is put. Look at the final sizes."
        )
    if (branching := predicted_minor_share(results)) is not None:
        if branching != results.scalar("branching_extinction_probability"):
            notes.append(
                "The intervention also ends outbreaks that have become major, and the branching "
                "extinction probability counts those too. The branching value shown is the chance "
                "of extinction by the time that the major runs reach the threshold."
            )
        summary["branching_minor_outbreak_probability"] = branching
        summary["agrees_with_branching"] = _agreement(branching, counts, confidence)
    elif results.scalar("branching_extinction_probability") is not None:
        notes.append(
            "The intervention cuts many growing outbreaks short of the threshold. The branching "
            "process says whether an outbreak ends, not at what size, so it has no minor share."
        )
    summary["exact_minor_outbreak_probability"] = attempt(
        "exact minor outbreak probability",
        lambda: exact_minor_share(results, is_needed=summary["agrees_with_branching"] is False),
        notes,
    )
    return summary


def predicted_minor_share(results: PointResults) -> float | None:
    """The branching extinction probability, less the major outbreaks that an intervention ends.

    None if it also ends many that were still on their way to the threshold.
    """
    ultimate, network = results.scalar("branching_extinction_probability"), results.point.network
    if ultimate is None or not (network.has_interventions and results.has_outcomes):
        return ultimate
    if not (major := results.values("major_outbreak")).any():
        return ultimate
    branching = Branching(DiseaseFree(MeanField(results.point)))
    take_off = float(np.median(results.values("threshold_time")[major]))
    early = branching.extinct_by(take_off)
    if ultimate - early <= _NOTICEABLY_LATER:
        return ultimate
    cut_short = results.fates["minor"] & (results.values("extinction_time") > take_off)
    return early if cut_short.mean() <= _NOTICEABLY_LATER else None


def _agreement(branching: float, counts: dict[str, int], confidence: float) -> bool | None:
    """None if the answer hangs on the undecided runs, which could yet go either way."""
    runs = sum(counts.values())
    fewest = proportion(counts["minor"], runs, confidence)
    most = proportion(counts["minor"] + counts["undecided"], runs, confidence)
    if not fewest["low"] <= branching <= most["high"]:
        return False
    return True if branching <= fewest["high"] and counts["undecided"] <= runs / 20 else None


def _is_blurred(results: PointResults, smaller_mode: int) -> bool:
    ended = results.values("infected_at_end") == 0
    size = results.values("total_infections")[ended] / results.values("outbreak_threshold")
    near = np.sum((size > 1 / _NEAR_THRESHOLD_FACTOR) & (size < _NEAR_THRESHOLD_FACTOR))
    return bool(near > max(2, _TOLERATED_SHARE * smaller_mode, 0.001 * results.realizations))
