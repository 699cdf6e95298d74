"""What each policy changes, run by run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stochepi.ensemble.intervals import Estimate, paired_shares
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.questions.measures import (
    MAJOR,
    estimated,
    in_the_ode,
    known_mean,
    quantiles,
    samples,
)
from stochepi.findings.questions.over_draws import chosen_draws, ode_seconds, odes_at
from stochepi.model.point import BASELINE

if TYPE_CHECKING:
    from stochepi.findings.compared import ComparedPoint

_SECONDS_FOR_PAIRS = 0.5


def with_differences(
    points: Sequence[PointResults], found: Sequence["ComparedPoint"]
) -> list["ComparedPoint"]:
    pairs = list(zip(points, found, strict=True))
    baselines = {
        tuple(r.point.swept.values()): (r, own) for r, own in pairs if r.point.policy == BASELINE
    }
    done = []
    for results, own in pairs:
        baseline = baselines.get(tuple(results.point.swept.values()))
        if results.point.policy in (None, BASELINE):
            done.append(own)
        elif baseline is None:
            done.append(replace(own, notes=[*own.notes, Remark.NO_BASELINE()]))
        else:
            done.append(_against(results, own, *baseline))
    return done


def _against(
    results: PointResults,
    own: "ComparedPoint",
    baseline: PointResults,
    of_baseline: "ComparedPoint",
) -> "ComparedPoint":
    ours, theirs = samples(results), samples(baseline)
    is_same = all(np.array_equal(ours[name], theirs[name], equal_nan=True) for name in ours)
    if results.has_outcomes:
        first, second = (each.values("threshold_time") for each in (results, baseline))
        is_same &= np.array_equal(first, second, equal_nan=True)
    means: dict[str, Estimate | None] = dict.fromkeys(
        ("total_infections", "peak_infected") * results.has_outcomes
    )
    spreads = {}
    for name, sample in ours.items():
        with np.errstate(invalid="ignore"):
            differences = sample.astype(float) - theirs[name]
        if sample.dtype != bool:
            means[name], spreads[name] = estimated(differences), quantiles(differences)
        else:
            means[name] = (
                Estimate(0.0, 0.0, 0.0) if is_same else paired_shares(sample, theirs[name])
            )
    after, before = _by_theory(results, own), _by_theory(baseline, of_baseline)
    by_theory = {name: after[name] - before[name] for name in after if name in before}
    odes = [each.uncertainty.ode for each in (own, of_baseline) if each.uncertainty]
    if partial := [
        name for ode in odes for name in by_theory if name in ode and ode[name].share < 1
    ]:
        by_theory |= _paired_over_draws(results, baseline, partial)
    return replace(
        own,
        difference_from_baseline={name: means[name] for name in (*ours, *means)} or None,
        theory_difference_from_baseline=by_theory,
        quantiles_of_paired_differences=spreads or None,
    )


def _paired_over_draws(
    results: PointResults, baseline: PointResults, names: Sequence[str]
) -> dict[str, float]:
    """Means over different sets of draws cannot be subtracted."""
    end = float(results.times[-1])
    ours, theirs = (each.study.variation_at(each.point) for each in (results, baseline))
    assert ours and theirs
    own = results.draws if results.realizations else None
    draws = chosen_draws(ours, own, ode_seconds(results.point, end), _SECONDS_FOR_PAIRS)
    try:
        after, before = odes_at(ours, draws, end), odes_at(theirs, draws, end)
    except NotApplicableError:
        return dict.fromkeys(names, math.nan)
    return {name: known_mean(after[name] - before[name]) for name in names}


def _by_theory(results: PointResults, found: "ComparedPoint") -> dict[str, float]:
    """The ODE's values, over the draws if there are any, and branching for a major outbreak."""
    values = in_the_ode(results)
    if found.uncertainty:
        values = {
            name: found.uncertainty.ode[name].mean
            for name in values
            if name in found.uncertainty.ode
        }
    major = found.major_by_branching
    return values | ({} if major is None else {MAJOR: major})
