"""Why runs that follow the ODE's course may still differ from it, each tested by a second route."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solution import OdeSolution
from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.intervals import Estimate, mean
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import SimulationError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.causes.departures import Runs
from stochepi.findings.comparison.causes.disagreement import Causes
from stochepi.findings.comparison.causes.scale import by_feedback, small_scale
from stochepi.findings.comparison.remarks import Evidence
from stochepi.model.point import Point
from stochepi.theory.invasion.summary import invasion

_ONSET_QUANTILES = 0.002, 0.05, 0.3, 0.7, 0.95, 0.998
_TIMES = 400
_MOST_FOR_EIGENVALUES = 500
_CONTROL_RUNS = 400
_MOST_EXACT_JUMPS = 2e5  # in one control run
_LEFT_OVER = 0.4  # of a gap, at most, for a mechanism to account for it


class Mechanisms:
    """For one point. What they cost is spent only on a gap that nothing else explains."""

    def __init__(self, results: PointResults) -> None:
        self.results, self.point, self.network = results, results.point, results.point.network

    def explain(self, quantity: str, sample: Array, runs: Runs, ode: float) -> Causes:
        """The gap between these `runs` of the `sample` and the ODE."""
        gap = float(sample[runs].mean() - ode)
        if not self.results.has_outcomes:
            return self._within_a_jump(quantity, gap)
        stays_small = ode < self.results.values("outbreak_threshold")
        if stays_small and gap > 0 and quantity != "peak_time":  # using up can only lower a mean
            if escape := by_feedback(self.results, spreads_more=True):
                return escape
            if (invasion(self.point).sizes.R or 0) <= 1:
                return self._control(quantity, gap / max(ode, 1))
        return (
            small_scale(self.results)
            or self._delays(quantity, sample, runs, ode)
            or self._control(quantity, gap / max(ode, 1))
        )

    def oscillation(self, heights: Array, times: Array) -> Causes:
        """Whether the ODE would ring if disturbed, and the runs keep ringing to the end."""
        if len(self.point.initial) > _MOST_FOR_EIGENVALUES or self._course is None:
            return {}
        field, later = MeanField(self.point), range(_TIMES // 2, _TIMES, 7)
        ode, grid = self._course, np.linspace(0, self.results.times[-1], _TIMES)
        slopes = [
            field.with_values(ode.parameters[:, k]).jacobian(ode.states[:, k], grid[k])
            for k in later
        ]
        spectrum = np.linalg.eigvals(np.nan_to_num(np.mean(slopes, axis=0), posinf=0, neginf=0))
        ringing = spectrum[spectrum.imag > np.abs(spectrum.real)]
        if not ringing.size or (period := 2 * np.pi / ringing.imag.max()) > grid[-1] / 2:
            return {}
        # A peak that noise makes may come in any cycle; that of an invasion comes in the first.
        if np.ptp(np.quantile(times, [0.1, 0.9])) < period:
            return {}
        return {
            "sustained_oscillation": Evidence.OSCILLATION(
                period, heights.mean() / ode.peak_infected
            )
        }

    def largest_jump(self, compartments: Iterable[str]) -> float:
        rows = [self.network.index[name] for name in compartments]
        return float(abs(self.network.sparse_stoichiometry[rows].sum(axis=0)).max())

    def _within_a_jump(self, quantity: str, gap: float) -> Causes:
        jump = self.largest_jump(self.network.reported[quantity.partition(".")[2]])
        return {"large_jumps": Evidence.WITHIN_A_JUMP(jump)} if abs(gap) < jump > 1 else {}

    def _delays(self, quantity: str, sample: Array, runs: Runs, ode: float) -> Causes:
        """Each run beside the ODE that reaches the threshold when it does."""
        onsets = self.results.values("threshold_time")
        runs = runs & np.isfinite(onsets)
        if not runs.any() or len(family := self._family) < 3:
            return {}
        values = np.log(np.maximum([each[quantity] for each in family.values()], 1e-9))
        expected = float(np.exp(np.interp(onsets[runs], list(family), values)).mean())
        if abs(sample[runs].mean() - expected) > _LEFT_OVER * abs(sample[runs].mean() - ode):
            return {}
        return {"timing": Evidence.DELAYS(float(onsets[runs].std()), expected)}

    def _control(self, quantity: str, gap: float) -> Causes:
        """A small ensemble without the events that wait for a condition."""
        if not self.network.triggered_events or not (found := self._without_triggers.get(quantity)):
            return {}
        if abs(found.estimate) > _LEFT_OVER * abs(gap):
            return {}
        return {"random_intervention": Evidence.CONTROL(abs(found.estimate))}

    @cached_property
    def _course(self) -> OdeSolution | None:
        return self._solved(self.point)

    @cached_property
    def _family(self) -> dict[float, dict[str, float]]:
        """The ODE's outcomes from more or fewer first cases, by when it reaches the threshold."""
        threshold, infected = self.results.values("outbreak_threshold"), self.network.is_infected
        hosts, own = self.point.initial[self.network.is_infected_host].sum(), self._course
        if not (
            own
            and own.total_infections > threshold > 4 * hosts
            and self.point.initial[infected].any()
        ):
            return {}
        grid = np.linspace(0, self.results.times[-1], _TIMES)
        earlier, onset = np.interp([threshold / math.e, threshold], own.infections, grid)
        lags = np.nanquantile(self.results.values("threshold_time"), _ONSET_QUANTILES) - onset
        family = {float(onset): self._outcomes(own)}
        for factor in np.unique(
            np.exp(-lags / (onset - earlier)).clip(1e-200, threshold / max(2 * hosts, 2))
        ):
            ode = self._solved(
                replace(self.point, initial=np.where(infected, factor, 1) * self.point.initial)
            )
            if ode and ode.total_infections > threshold:
                family[float(np.interp(threshold, ode.infections, grid))] = self._outcomes(ode)
        return dict(sorted(family.items()))

    @cached_property
    def _without_triggers(self) -> dict[str, Estimate | None]:
        """The relative gap of the major outbreaks from their own ODE."""
        from stochepi.engines.jumps.simulator import Simulator  # numba is slow to import

        timed = [event for event in self.network.events if not event.condition]
        events = tuple(replace(event, index=place) for place, event in enumerate(timed))
        point = replace(self.point, network=replace(self.network, events=events))
        if not (ode := self._solved(point)):
            return {}
        settings = self.results.study.settings
        try:
            runs = Simulator(
                point,
                self.results.times[-1:],
                seed=settings.seed or 0,
                threshold=float(self.results.values("outbreak_threshold")),
                leap_tolerance=settings.leap_tolerance
                if ode.total_firings > _MOST_EXACT_JUMPS
                else None,
            ).simulate(0, _CONTROL_RUNS)
        except SimulationError:
            return {}
        major = np.isfinite(runs.threshold_time)
        # Where both say that it is over, there is no gap.
        return {
            name: mean((getattr(runs, name)[major] - value) / max(value, 1))
            for name, value in self._outcomes(ode).items()
        }

    def _solved(self, point: Point) -> OdeSolution | None:
        try:
            return solve_ode(point, np.linspace(0, self.results.times[-1], _TIMES))
        except SimulationError:
            return None

    def _outcomes(self, ode: OdeSolution) -> dict[str, float]:
        return {
            "total_infections": ode.total_infections,
            "infected_at_end": ode.states[self.network.is_infected, -1].sum(),
            "peak_infected": ode.peak_infected,
            "peak_time": ode.peak_time,
        }
