"""The fates of the realizations, beside the branching process."""

import math
from dataclasses import dataclass, field

import numpy as np

from stochepi.ensemble.intervals import Estimate, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.long_run import attractors
from stochepi.findings.comparison.master_equation import exact_minor_share
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.comparison.window import first_cases, is_under_way
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Note, attempt
from stochepi.theory.start import is_common

_NEAR_THRESHOLD_FACTOR = 1.5
_TOLERATED_SHARE = 0.05
# A gap in the minor share is small up to a tenth of the rarer fate, within these limits.
_SMALL_GAP = 0.002, 0.01
_WIDEST_ALLOWANCE = 0.1  # beyond which agreement would say nothing
_SMALL_PART = 0.1  # of the susceptibles, up to which an outbreak is a branching process
_STEP_ERRORS = 1.5  # since that error is itself an estimate


@dataclass(frozen=True)
class Fates:
    outbreak_threshold: int | None = None
    minor_outbreak_probability: Estimate | None = None
    major_outbreak_probability: Estimate | None = None
    major_extinct_probability: Estimate | None = None
    major_persisting_probability: Estimate | None = None
    undecided_probability: Estimate | None = None
    extinct_by_end_probability: Estimate | None = None
    undecided: int | None = None
    branching_minor_outbreak_probability: float | None = None
    agrees_with_branching: bool | None = None
    exact_minor_outbreak_probability: float | None = None
    # By branching, where the user's threshold is one that an outbreak can reach and still die out.
    branching_to_the_threshold: float | None = field(default=None, repr=False)


def count_fates(
    results: PointResults,
    confidence: float,
    notes: list[Note],
    warnings: list[Note],
    branching: float | None,
    leeway: float = 0.0,
) -> Fates:
    """`confidence` is the level at which a gap from the branching value counts as real.

    That value may be off by the `leeway`.
    """
    runs = results.realizations
    counts = {fate: int(members.sum()) for fate, members in results.fates.items()}
    majors = counts["major_extinct"] + counts["major_persisting"]

    def at_end(*fates: str) -> Estimate | None:
        return proportion(sum(counts[f] for f in fates), runs) if results.has_curves else None

    notes += [] if results.has_curves else [Remark.STOPPED()]
    notes += [Remark.RESEEDED()] if results.point.can_return else []
    under_way = is_under_way(results)
    can_be_decided = not (results.point.importations or under_way)
    if counts["undecided"] > _TOLERATED_SHARE * runs and can_be_decided:
        warnings.append(Remark.UNDECIDED(counts["undecided"] / runs))
    if not under_way and _is_blurred(results, min(counts["minor"], majors)):
        warnings.append(_gap_elsewhere(results) or Remark.BLURRED())
    threshold = int(results.values("outbreak_threshold"))
    agrees, exact = None, None
    if branching is not None:
        is_far = abs(counts["minor"] / runs - branching) > _WIDEST_ALLOWANCE
        is_off = _agreement(branching, counts, confidence) is False
        is_wide = leeway > _WIDEST_ALLOWANCE
        leeway += _STEP_ERRORS * results.step_error("extinction")
        nearest = min(max(counts["minor"] / runs, branching - leeway), branching + leeway)
        agrees = _agreement(nearest, counts, confidence)
        cases = first_cases(results)
        is_late = under_way or is_common(cases, results.point.initial.sum())
        if is_off and is_late and len(attractors(results.point)) < 2:
            agrees = None
            notes.append(Remark.MANY_FIRST_CASES(cases))
        elif agrees and is_off and is_far and is_wide:
            agrees = None
            notes.append(Remark.DRAWS_NEAR_ONE())
    if not results.study.template.uncertain:
        exact = attempt(
            "exact minor outbreak probability",
            lambda: exact_minor_share(results, is_needed=agrees is False),
            notes,
        )
    reaching = None if branching is None else _reaching(results, branching)
    notes += [Remark.LOW_THRESHOLD()] * bool(reaching and agrees is False)
    return Fates(
        outbreak_threshold=threshold,
        minor_outbreak_probability=proportion(counts["minor"], runs),
        major_outbreak_probability=proportion(majors, runs),
        major_extinct_probability=at_end("major_extinct"),
        major_persisting_probability=at_end("major_persisting"),
        undecided_probability=proportion(counts["undecided"], runs),
        extinct_by_end_probability=at_end("minor", "major_extinct"),
        undecided=counts["undecided"],
        branching_minor_outbreak_probability=branching,
        agrees_with_branching=agrees,
        exact_minor_outbreak_probability=exact,
        branching_to_the_threshold=reaching,
    )


def _reaching(results: PointResults, minor: float) -> float | None:
    """None where it is much the same as the chance of taking off."""
    threshold = results.study.settings.outbreak_threshold
    if not threshold or results.study.template.uncertain:
        return None
    theory = invasion(results.point)
    if threshold >= min(theory.sizes.minor, _SMALL_PART * (theory.sizes.pool or math.inf)):
        return None
    within = theory.within(threshold)
    return 1 - within if within is not None and minor - within > _SMALL_GAP[0] else None


def minor_by_branching(results: PointResults, notes: list[Note]) -> float | None:
    theory = invasion(results.point)
    minor = theory.minor_probability(int(results.values("outbreak_threshold")), notes)
    if minor is not None and abs(minor - (theory.extinction_probability or 0)) > _SMALL_GAP[1]:
        notes.append(Remark.MAJORS_ENDED(theory.extinction_probability))
    return minor


def _agreement(branching: float, counts: dict[str, int], confidence: float) -> bool | None:
    """None if the answer hangs on the undecided runs, which could yet go either way."""
    runs, small = sum(counts.values()), np.clip(min(branching, 1 - branching) / 10, *_SMALL_GAP)
    fewest = proportion(counts["minor"], runs, confidence)
    most = proportion(counts["minor"] + counts["undecided"], runs, confidence)
    if (
        not min(fewest.low, fewest.estimate - small)
        <= branching
        <= max(most.high, most.estimate + small)
    ):
        return False
    is_near = branching <= max(fewest.high, fewest.estimate + _SMALL_GAP[1])
    return True if is_near and counts["undecided"] <= runs / 20 else None


def _is_blurred(results: PointResults, smaller_mode: int) -> bool:
    ended = results.values("infected_at_end") == 0
    size = results.values("total_infections")[ended] / results.values("outbreak_threshold")
    close = size[(size > 1 / _NEAR_THRESHOLD_FACTOR) & (size < _NEAR_THRESHOLD_FACTOR)]
    near = min(len(close), 4 * np.sum(close < 1))  # the edge of the major ones alone is no blur
    return bool(near > max(2, _TOLERATED_SHARE * smaller_mode, 0.001 * results.realizations))


def _gap_elsewhere(results: PointResults) -> Note | None:
    """The widest gap among the sizes, as a ratio, that has a good many runs on each side."""
    sizes, fewest = (
        np.sort(results.values("total_infections")),
        max(results.realizations // 100, 10),
    )
    inner = sizes[fewest - 1 : len(sizes) - fewest + 1]
    if len(inner) < 2 or not results.has_curves:
        return None
    place = int(np.argmax(inner[1:] / (inner[:-1] + 10)))
    low, high = map(int, inner[place : place + 2])
    threshold = int(results.values("outbreak_threshold"))
    if high < _NEAR_THRESHOLD_FACTOR * (low + 10) or low < threshold <= high:
        return None
    return Remark.GAP_ELSEWHERE(threshold, low, high, float(np.mean(sizes >= high)))
