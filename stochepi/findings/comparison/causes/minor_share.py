"""Why the share of minor outbreaks departs from the branching value."""

import numpy as np

from stochepi.ensemble.intervals import proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.findings.comparison.causes.disagreement import Causes, Disagreement
from stochepi.findings.comparison.causes.scale import bursts, by_feedback, feedback, small_scale
from stochepi.findings.comparison.long_run import attractors
from stochepi.findings.comparison.outcomes import Fates
from stochepi.findings.comparison.remarks import Evidence
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Note

_MOST_OF_IT = 0.6  # of the excess minor outbreaks, which must have grown enough to meet a trigger


def minor_share_gap(results: PointResults, fates: Fates, confidence: float) -> Disagreement:
    branching, exact = (
        fates.branching_minor_outbreak_probability,
        fates.exact_minor_outbreak_probability,
    )
    assert branching is not None
    runs, minor = results.realizations, results.fates["minor"]
    low = proportion(int(minor.sum()), runs, confidence).low
    high = proportion(int((minor | results.fates["undecided"]).sum()), runs, confidence).high
    excess = float(minor.mean() - branching)
    evidence, rest = _of_a_kind_of_run(results, excess), None
    if exact is not None and not low <= exact <= high:
        evidence, rest = {}, Evidence.EXACT_DIFFERS(exact)
    elif not evidence and feedback(results):
        evidence = by_feedback(results, spreads_more=excess < 0)
    elif not evidence and (support := _finite_size(results, branching, exact, low, high)):
        evidence = _finite_size_causes(results, excess > 0, support)
    return Disagreement("minor_outbreak_probability", minor.mean(), branching, evidence, rest)


def _of_a_kind_of_run(results: PointResults, excess: float) -> Causes:
    minor, sizes = results.fates["minor"], results.values("total_infections")
    past = (minor & (sizes >= invasion(results.point).trigger)).mean()
    if past >= _MOST_OF_IT * excess > 0:
        return {"random_intervention": Evidence.PAST_THE_TRIGGER(past)}
    kinds = {equilibrium.kind for equilibrium in attractors(results.point)}
    if kinds == {"disease-free", "endemic"} and results.has_curves and excess < 0:
        persisting = results.fates["major_persisting"].mean()
        if persisting >= -excess / 5:
            return {"second_stable_state": Evidence.PERSISTING(persisting)}
    return {}


def _finite_size(
    results: PointResults, branching: float, exact: float | None, low: float, high: float
) -> Note | None:
    """Support for blaming the population's size or the threshold, which the limit leaves out."""
    share = results.fates["minor"].mean()
    if exact is not None:
        return Evidence.EXACT_AGREES(exact) if abs(exact - share) < abs(branching - share) else None
    depletion = 2 * _depletion(results)
    if share > branching:
        return Evidence.DEPLETION() if low - depletion <= branching else None
    within = invasion(results.point).within(int(results.values("outbreak_threshold")))
    if within is not None and low - depletion <= within <= high:
        return Evidence.BRANCHING_AGREES(within)
    return None


def _finite_size_causes(results: PointResults, is_excess: bool, support: Note) -> Causes:
    """A threshold of the user's own may cut into the minor outbreaks, or above the major ones."""
    sizes, threshold = invasion(results.point).sizes, results.values("outbreak_threshold")
    ode = float(results.values("total_infections_ode"))
    is_misplaced = (
        threshold > ode / 2 > 0.1 * sizes.pool if is_excess else threshold < 0.1 * sizes.pool
    )
    if (results.study.settings.outbreak_threshold and is_misplaced) or not sizes.susceptibles:
        return {"threshold": support}
    return {**small_scale(results), **bursts(results.point), "small_population": support}


def _depletion(results: PointResults) -> float:
    """About how many of the runs died out only because the susceptible ran low.

    Among S susceptibles, a minor outbreak of n infections is exp((R - 1) n^2 / 2 S) times as likely
    as in the branching process.
    """
    outbreak = invasion(results.point).sizes
    if not outbreak.pool:
        return 0.0
    excess = max((outbreak.R or 0) - 1, 0)
    sizes = results.values("total_infections")[results.fates["minor"]].astype(float)
    return float(-np.expm1(-excess * sizes**2 / (2 * outbreak.pool)).sum() / results.realizations)
