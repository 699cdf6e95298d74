"""Each gap between ensemble and theory that sampling error cannot explain, with its cause.

A cause is named only if it is present and also large enough to matter. docs/comparison.md states
the rule for each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stochepi.ensemble.intervals import differs, normal_quantile, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.comparison.departures import Departure, departures
from stochepi.findings.comparison.long_run import attractors
from stochepi.findings.comparison.outcomes import Fates
from stochepi.findings.comparison.remarks import Evidence
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Note

JUDGED_QUANTITIES = 5  # at one point, against the ODE
_SMALLEST_PART = 0.2  # of a gap, for a cause to be named
_FEWEST_RUNS = 10
_WAVE_ENDS_BELOW = 0.5  # of the peak


@dataclass(frozen=True)
class Disagreement:
    quantity: str
    ensemble: float
    theory: float
    evidence: dict[str, Note]  # by cause; empty if the numbers support none
    rest: Note | None = None


def disagreements(results: PointResults, fates: Fates, confidence: float) -> list[Disagreement]:
    found = []
    if fates.agrees_with_branching is False:
        found.append(_on_minor_share(results, fates, confidence))
    if results.has_curves and results.realizations >= _FEWEST_RUNS:
        departed = departures(results)
        for quantity, sample, ode in _outcomes(results):
            if differs(sample, ode, confidence):
                found.append(_on_mean(quantity, sample, ode, departed, confidence))
        found += _on_the_peak(results, confidence) if results.has_outcomes else []
    return found


def _outcomes(results: PointResults) -> Iterator[tuple[str, Array, float]]:
    network = results.point.network
    if not results.has_outcomes:
        for name, parts in list(network.reported.items())[:JUDGED_QUANTITIES]:
            ode = results.total(parts, "_ode")[-1]
            yield f"state_at_end.{name}", results.total(parts, "_final"), ode
        return
    infections = float(results.values("total_infections_ode"))
    yield "total_infections", results.values("total_infections"), infections
    infected, ode = results.values("infected_at_end"), results.total(network.infected, "_ode")[-1]
    if max(infected.mean(), ode) >= 1:  # else both say that it is over
        yield "infected_at_end", infected, ode


def _on_mean(
    quantity: str, sample: Array, ode: float, departed: list[Departure], confidence: float
) -> Disagreement:
    """The gap is the sum of what each kind of run adds to it."""
    gaps = sample - ode
    evidence, others = {}, np.ones(len(sample), bool)
    for departure in departed:
        if gaps[departure.runs].sum() / gaps.sum() >= _SMALLEST_PART:
            evidence[departure.cause] = departure.evidence
            others &= ~departure.runs
    rest = None if evidence else _in_sd(sample, ode)
    if evidence and others.any():
        is_large = abs(gaps[others].sum() / gaps.sum()) >= _SMALLEST_PART
        is_open = is_large and differs(sample[others], ode, confidence)
        rest = (Evidence.OTHERS_UNEXPLAINED if is_open else Evidence.OTHERS)(sample[others].mean())
    return Disagreement(quantity, float(sample.mean()), ode, evidence, rest)


def _on_the_peak(results: PointResults, confidence: float) -> Iterator[Disagreement]:
    """Only for a wave that rises and falls: on a plateau, the peak is the luckiest fluctuation."""
    major, infected = results.values("major_outbreak"), results.point.network.infected
    ode, height = results.total(infected, "_ode"), float(results.values("peak_infected_ode"))
    time, top = float(results.values("peak_time_ode")), int(ode.argmax())
    if major.sum() < _FEWEST_RUNS or max(ode[0], ode[top:].min()) > _WAVE_ENDS_BELOW * height:
        return
    heights, times, onsets = (
        results.values(name)[major] for name in ("peak_infected", "peak_time", "threshold_time")
    )
    scatter = times.std(ddof=1)

    curve = results.total(infected, "_major_mean")
    crest = int(curve.argmax())
    # No sum has a larger standard deviation than the sum of its terms' own.
    error = results.total(infected, "_major_sd")[[crest, top]].max() / np.sqrt(major.sum())
    if (flattening := ode[top] - curve[crest]) > normal_quantile(confidence) * error:
        own = Evidence.OWN_PEAKS(heights.mean(), scatter)
        evidence = {"timing": own} if height - heights.mean() < flattening / 2 else {}
        yield Disagreement("peak_of_mean", curve[crest], ode[top], evidence)

    if differs(heights, height, confidence):
        evidence, excess = {}, heights.mean() - height
        if 0 < excess < 2 * np.sqrt(height):
            evidence["noise_at_the_peak"] = Evidence.TOP_OF_NOISE(excess / np.sqrt(height))
        rest = None if evidence else _in_sd(heights, height)
        yield Disagreement("peak_infected", heights.mean(), height, evidence, rest)
    if differs(times, time, confidence):
        evidence = {}
        linked = np.corrcoef(times, onsets)[0, 1] if np.ptp(times) and np.ptp(onsets) else 0
        if linked > np.sqrt(0.5) and abs(times.mean() - time) < 2 * times.std():
            evidence["timing"] = Evidence.TAKE_OFF(scatter)
        rest = None if evidence else _in_sd(times, time)
        yield Disagreement("peak_time", times.mean(), time, evidence, rest)


def _in_sd(sample: Array, ode: float) -> Note | None:
    if not np.ptp(sample):
        return None
    gap = abs(sample.mean() - ode) / sample.std(ddof=1)
    return Evidence.GAP_IN_SD(gap)


def _on_minor_share(results: PointResults, fates: Fates, confidence: float) -> Disagreement:
    runs, minor = results.realizations, results.fates["minor"]
    branching, threshold = fates.branching_minor_outbreak_probability, fates.outbreak_threshold
    assert branching is not None and threshold
    exact = fates.exact_minor_outbreak_probability
    low = proportion(int(minor.sum()), runs, confidence).low
    high = proportion(
        int(minor.sum()) + int(results.fates["undecided"].sum()), runs, confidence
    ).high
    is_excess, susceptibles = minor.mean() > branching, invasion(results.point).susceptibles
    support = rest = None
    if exact is None:
        if is_excess and susceptibles and low - 2 * _depletion(results, susceptibles) <= branching:
            support = Evidence.DEPLETION()
    elif not low <= exact <= high:
        rest = Evidence.EXACT_DIFFERS(exact)
    elif abs(exact - minor.mean()) < abs(branching - minor.mean()):
        support = Evidence.EXACT_AGREES(exact)

    # A threshold of the user's own may cut into the minor outbreaks, or lie above the major ones.
    cuts_major = threshold > float(results.values("total_infections_ode")) / 2 > 0.1 * susceptibles
    cuts_minor = threshold < 0.1 * susceptibles
    is_misplaced = results.study.settings.outbreak_threshold and (
        cuts_major if is_excess else cuts_minor
    )
    cause = "threshold" if is_misplaced else "small_population"
    evidence = {cause: support} if support else {}
    kinds = {equilibrium.kind for equilibrium in attractors(results.point)}
    if kinds == {"disease-free", "endemic"} and results.has_curves and not is_excess:
        persisting = results.fates["major_persisting"].mean()
        if persisting >= _SMALLEST_PART * (branching - minor.mean()):
            evidence = {"second_stable_state": Evidence.PERSISTING(persisting)}
    return Disagreement("minor_outbreak_probability", minor.mean(), branching, evidence, rest)


def _depletion(results: PointResults, susceptibles: float) -> float:
    """About how many of the runs died out only because the susceptible ran low.

    Among S susceptibles, a minor outbreak of n infections is exp((R - 1) n^2 / 2 S) times as likely
    as in the branching process.
    """
    excess = max((invasion(results.point).R_initial or 0) - 1, 0)
    sizes = results.values("total_infections")[results.fates["minor"]].astype(float)
    return float(-np.expm1(-excess * sizes**2 / (2 * susceptibles)).sum() / results.realizations)
