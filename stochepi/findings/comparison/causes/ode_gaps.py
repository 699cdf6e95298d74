"""Each gap between ensemble and ODE that is beyond sampling error, and large enough to matter.

A cause is named only on evidence. docs/methods/comparison.md states the rule for each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from stochepi.ensemble.intervals import differs, mean, normal_quantile, proportion
from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.comparison.causes.departures import (
    Departure,
    Runs,
    departures,
    ode_takes_off,
)
from stochepi.findings.comparison.causes.disagreement import Causes, Disagreement
from stochepi.findings.comparison.causes.mechanisms import Mechanisms
from stochepi.findings.comparison.long_run import attractors
from stochepi.findings.comparison.remarks import Evidence
from stochepi.theory.notes import Note

JUDGED_QUANTITIES = 5  # at one point, against the ODE
FEWEST_RUNS = 10
_SMALLEST_PART = 0.2  # of a gap, for a kind of run to be named
# With enough runs everything differs a little. A gap is told from these shares of the ODE's value.
_WITH_A_CAUSE, _WITHOUT_A_CAUSE = 0.01, 0.05
_STANDS_OUT = 1.25
_WAVE_ENDS_BELOW = 0.5  # of the peak
_RINGS_ABOVE, _AS_HIGH = 1.25, 0.9


def gaps_from_the_ode(results: PointResults, confidence: float) -> list[Disagreement]:
    if not results.has_curves or results.realizations < FEWEST_RUNS:
        return []
    judge = _Judge(results, confidence)
    found = [*judge.means(), *(judge.peaks() if results.has_outcomes else ())]
    return [
        gap
        for gap in found
        if _is_large(gap.ensemble, gap.theory, _WITH_A_CAUSE if gap.evidence else _WITHOUT_A_CAUSE)
        and not _may_come_from_the_step(gap, results)
    ]


def _may_come_from_the_step(gap: Disagreement, results: PointResults) -> bool:
    """The curves' error is a share of their peaks, so it can be much of a small count."""
    if not results.step:
        return False
    network, (_, _, name) = results.point.network, gap.quantity.partition(".")
    size, error = abs(gap.ensemble - gap.theory), results.step_error("curve")
    if name or gap.quantity == "infected_at_end":
        parts = network.reported[name] if name else network.infected
        return bool(size <= 2 * error * results.total(parts, "_ode").max())
    error += results.step_error("extinction")
    return size <= 2 * error * abs(gap.theory) + results.step * (gap.quantity == "peak_time")


class _Judge:
    def __init__(self, results: PointResults, confidence: float) -> None:
        self.results, self.confidence, self.mechanisms = results, confidence, Mechanisms(results)

    @cached_property
    def departed(self) -> list[Departure]:
        return departures(self.results)

    def means(self) -> Iterator[Disagreement]:
        results, network = self.results, self.results.point.network
        if not results.has_outcomes:
            for name, parts in list(network.reported.items())[:JUDGED_QUANTITIES]:
                sample, ode = results.total(parts, "_final"), results.total(parts, "_ode")[-1]
                if differs(sample, ode, self.confidence):
                    yield self._on_mean(f"state_at_end.{name}", sample, ode)
            return
        sizes, ode = (
            results.values("total_infections"),
            float(results.values("total_infections_ode")),
        )
        major = results.values("major_outbreak")
        if self._matters(sizes, ode):
            yield self._on_mean("total_infections", sizes, ode)
        elif ode_takes_off(results) and self._matters(sizes[major], ode):
            # Larger major outbreaks have made up for the minor ones, in the mean of all.
            evidence = self.mechanisms.explain("total_infections", sizes, major, ode)
            yield Disagreement("major_infections", sizes[major].mean(), ode, evidence)
        elif differs(sizes, ode, self.confidence):
            yield self._on_mean("total_infections", sizes, ode)
        infected, ode = (
            results.values("infected_at_end"),
            results.total(network.infected, "_ode")[-1],
        )
        if max(infected.mean(), ode) >= 1 and differs(infected, ode, self.confidence):
            yield self._on_mean("infected_at_end", infected, ode)  # or both say that it is over

    def peaks(self) -> Iterator[Disagreement]:
        results, listed = self.results, self.results.point.network.listed
        if (major := results.values("major_outbreak")).sum() < FEWEST_RUNS:
            return
        ode, height = results.total(listed, "_ode"), float(results.values("peak_infected_ode"))
        heights, times = results.values("peak_infected")[major], results.values("peak_time")[major]
        is_high = heights > _RINGS_ABOVE * height
        higher = proportion(int(is_high.sum()), len(heights), self.confidence)
        is_clear = higher.estimate > 0.5 and self._is_off(heights, height)
        if (
            (higher.low > 0.5 or is_clear)
            and len(attractors(results.point)) < 2
            and (ringing := self.mechanisms.oscillation(heights, times))
        ):
            yield Disagreement("peak_infected", heights.mean(), height, ringing)
        # On a plateau, the peak is only the luckiest fluctuation.
        elif max(ode[0], ode[ode.argmax() :].min()) <= _WAVE_ENDS_BELOW * height:
            yield from self._on_the_mean_curve(ode, heights, times)
            if self._is_off(heights, height):
                yield self._on_peaks("peak_infected", height, self._noise(heights, height))
            # Among waves of one height, the time of the highest says nothing.
            waves = np.count_nonzero(np.diff(ode > _AS_HIGH * ode.max(), prepend=False)) > 2
            time = float(results.values("peak_time_ode"))
            if not waves and differs(times, time, self.confidence):
                yield self._on_peaks("peak_time", time, self._take_off(times, time))

    def _matters(self, sample: Array, ode: float) -> bool:
        return differs(sample, ode, self.confidence) and _is_large(sample.mean(), ode)

    def _is_off(self, heights: Array, ode: float) -> bool:
        """The peaks of major outbreaks have no rare kind of run to allow for."""
        found = mean(heights, self.confidence)
        return found is not None and not found.low <= ode <= found.high

    def _by_kind(
        self, sample: Array, ode: float, runs: Runs, kinds: Sequence[Departure]
    ) -> tuple[Causes, Runs]:
        """The kinds of run that make up much of the gap, and the runs of no such kind.

        A kind whose runs are no further off than the others is not to blame.
        """
        gaps, others = (
            sample - ode,
            runs & ~np.any([runs & False, *(k.runs for k in kinds)], axis=0),
        )
        whole = gaps[runs].sum()
        common = gaps[others].mean() / whole if others.sum() >= FEWEST_RUNS else 0
        parts = ((kind, gaps[kind.runs & runs] / whole) for kind in kinds)
        return {
            kind.cause: kind.evidence
            for kind, part in parts
            if part.sum() >= _SMALLEST_PART and part.mean() > _STANDS_OUT * common
        }, others

    def _on_mean(self, quantity: str, sample: Array, ode: float) -> Disagreement:
        """The gap is the sum of what each kind of run adds to it."""
        evidence, _ = self._by_kind(sample, ode, np.ones(len(sample), bool), self.departed)
        if "early_fade_out" in evidence:  # which may hide a gap of the major outbreaks
            evidence |= self._of_the_major(sample, ode)
        others = np.ones(len(sample), bool)
        for kind in self.departed:
            others &= ~(kind.runs & (kind.cause in evidence))
        is_open = self._matters(sample[others], ode)
        if evidence.keys() - {"early_fade_out"}:  # it differs anyway, so only a large rest is told
            is_open &= abs((sample[others] - ode).sum()) >= _SMALLEST_PART * abs(
                (sample - ode).sum()
            )
        more = self.mechanisms.explain(quantity, sample, others, ode) if is_open else {}
        rest = None if evidence or more else _in_sd(sample, ode)
        if evidence and others.any():
            wording = Evidence.OTHERS_UNEXPLAINED if is_open and not more else Evidence.OTHERS
            rest = wording(sample[others].mean())
        is_expected = set(evidence) == {"early_fade_out"} and not is_open
        return Disagreement(quantity, sample.mean(), ode, evidence | more, rest, is_expected)

    def _of_the_major(self, sample: Array, ode: float) -> Causes:
        runs = ~self.results.fates["minor"]
        is_open = self._matters(sample[runs], ode)
        return self._by_kind(sample, ode, runs, self.departed)[0] if is_open else {}

    def _on_the_mean_curve(
        self, ode: Array, heights: Array, times: Array
    ) -> Iterator[Disagreement]:
        results, listed = self.results, self.results.point.network.listed
        curve = results.total(listed, "_major_mean")
        crest, top = int(curve.argmax()), int(ode.argmax())
        # No sum has a larger standard deviation than the sum of its terms' own.
        error = results.total(listed, "_major_sd")[[crest, top]].max() / np.sqrt(len(heights))
        if (flattening := ode[top] - curve[crest]) > normal_quantile(self.confidence) * error:
            # If the runs' own peaks are low as well, that gap is judged by itself.
            own_loss = float(results.values("peak_infected_ode")) - heights.mean()
            if own_loss < flattening / 2:
                evidence = {"timing": Evidence.OWN_PEAKS(heights.mean(), times.std(ddof=1))}
                yield Disagreement("peak_of_mean", curve[crest], ode[top], evidence, expected=True)

    def _on_peaks(self, quantity: str, ode: float, scatter: Causes) -> Disagreement:
        """`scatter` is what the ordinary spread of major outbreaks explains."""
        sample, major = self.results.values(quantity), self.results.values("major_outbreak")
        # A run that dies out after the ODE's peak has had its own.
        early = self.results.values("extinction_time") < self.results.values("peak_time_ode")
        kinds = [
            replace(k, runs=k.runs & early) if k.cause == "late_fade_out" else k
            for k in self.departed
        ]
        evidence, others = self._by_kind(sample, ode, major, kinds)
        if evidence or not scatter:
            scatter = {}
            if others.sum() >= FEWEST_RUNS and _is_large(sample[others].mean(), ode):
                evidence |= self.mechanisms.explain(quantity, sample, others, ode)
        rest = None if evidence or scatter else _in_sd(sample[major], ode)
        is_expected = bool(scatter) or not _is_large(sample[major].mean(), ode)
        return Disagreement(
            quantity, sample[major].mean(), ode, scatter or evidence, rest, is_expected
        )

    def _noise(self, heights: Array, height: float) -> Causes:
        """Large jumps, and feeding on another count, make the noise more than the square root."""
        excess, root = heights.mean() - height, np.sqrt(height)
        jump = self.mechanisms.largest_jump(self.results.point.network.listed)
        noise = root * np.sqrt(jump)
        if (
            not self.results.point.network.has_interventions
        ):  # or the peaks scatter for other reasons
            noise = max(noise, min(heights.std(), height / 5))
        if not 0 < excess < 2 * noise:
            return {}
        found = {"noise_at_the_peak": Evidence.TOP_OF_NOISE(excess)}
        return found | (
            {"large_jumps": Evidence.JUMPS(jump)} if excess > 2 * root and jump > 1 else {}
        )

    def _take_off(self, times: Array, time: float) -> Causes:
        """If the gap is under 2 sd, and take-off explains half of the variance in the peak time."""
        onsets = self.results.values("threshold_time")[self.results.values("major_outbreak")]
        linked = np.corrcoef(times, onsets)[0, 1] if np.ptp(times) and np.ptp(onsets) else 0
        if linked > np.sqrt(0.5) and abs(times.mean() - time) < 2 * times.std():
            return {"timing": Evidence.TAKE_OFF(times.std(ddof=1))}
        return {}


def _is_large(ensemble: float, ode: float, share: float = _WITHOUT_A_CAUSE) -> bool:
    return bool(abs(ensemble - ode) >= share * abs(ode))


def _in_sd(sample: Array, ode: float) -> Note | None:
    return (
        Evidence.GAP_IN_SD(abs(sample.mean() - ode) / sample.std(ddof=1))
        if np.ptp(sample)
        else None
    )
