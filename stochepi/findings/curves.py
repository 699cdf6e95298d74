"""What a figure shows beyond the comparison: smooth curves, incidence, and when events fire."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.ode.solution import OdeSolution
from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.replay import affordable_runs, simulated_again
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.window import is_under_way
from stochepi.findings.questions.over_time import LEVELS
from stochepi.formats.calendar import unit_name
from stochepi.model.agenda import series_pieces
from stochepi.model.event import UNNUMBERED, Event
from stochepi.model.groups import base_name
from stochepi.model.network import Network
from stochepi.model.point import Point
from stochepi.theory.invasion.effective import effective_reproduction_numbers, is_affordable
from stochepi.theory.invasion.summary import invasion

_MOST_VALUES = 5_000_000  # in the paths of one curve
_FINE_TIMES, _FEWEST_TIMES, _FEWEST_INTERVALS = 400, 30, 60
_MOST_STEPS = 12  # a series with more is data, and not a list of interventions
_CHECKED_TIMES = 1202  # with a prime number of intervals, which no round period falls in step with
_SMOOTH = 0.01  # of a curve's range, that a straight line between output times may miss
_SECONDS = 1.0  # roughly, for simulating one panel's runs again
_MOST_COMPARTMENTS = 1_000  # past that, even the ODE takes too long to solve again


@dataclass(frozen=True)
class ComparedResults(PointResults):
    found: ComparedPoint = field(kw_only=True)


@dataclass(frozen=True)
class Spread:
    """Of some runs, by time."""

    mean: Array
    sd: Array | None
    paths: Array | None

    @property
    def quantiles(self) -> Array | None:
        if self.paths is None or not len(self.paths):
            return None
        return np.asarray(np.quantile(self.paths, LEVELS, axis=0))


@dataclass(frozen=True)
class Course:
    times: Array
    ode: Array
    all: Spread | None = None
    major: Spread | None = None
    runs: int = 0  # on which the means rest
    interval: float | None = None  # of an incidence, which ends at each time


def beside(points: Sequence[PointResults], found: Compared) -> list[ComparedResults]:
    pairs = zip(points, found.points, strict=True)
    return [ComparedResults(r.study, r.point, r.sweep, r.place, found=each) for r, each in pairs]


def last_change(results: PointResults, compartments: Sequence[str], unseen: float = 0.0) -> float:
    """A little after the curves have gone flat, or change by less than can be seen."""
    suffixes = ["_ode", "_mean"] if results.has_curves else ["_ode"]
    curves = [(results.times, results.total(compartments, suffix)) for suffix in suffixes]
    curves += filter(None, [_fine_total(results, compartments)])
    ends = []
    for times, values in curves:
        places = np.flatnonzero(abs(values - values[-1]) > max(0.002 * np.ptp(values), unseen))
        ends += [max(1.25 * times[k], times[k + 1]) for k in places[-1:]]
    if ends and results.has_curves and results.has_outcomes:  # a late wave that no output time saw
        ends.append(1.1 * np.quantile(results.values("peak_time"), 0.99))
    return float(min(results.times[-1], max(ends, default=0 if unseen else math.inf)))


@lru_cache(maxsize=16)
def _fine_ode(point: Point, end: float) -> tuple[Array, OdeSolution]:
    """The output times can miss a whole wave, or fall in step with a cycle."""
    times = np.linspace(0, end, _CHECKED_TIMES)
    return times, solve_ode(point, times)


def _fine_total(results: PointResults, names: Sequence[str]) -> tuple[Array, Array] | None:
    network = results.point.network
    if not can_be_retraced(network):
        return None
    times, ode = _fine_ode(results.point, float(results.times[-1]))
    return times, ode.states[network.marked(_parts(network, names))].sum(axis=0)


def courses(
    results: PointResults,
    totals: Sequence[Sequence[str]],
    end: float,
    share: float = 1.0,
    *,
    with_paths: bool = True,
) -> list[Course]:
    """Of each total of compartments, up to `end`. It has this `share` of a panel's time.

    Where the output times are too few, the ODE and the first runs are worked out again.
    """
    stored = [_stored(results, names, with_paths) for names in totals]
    network = results.point.network
    pairs = zip(stored, totals, strict=True)
    if all(_is_smooth(each, end, _fine_total(results, names)) for each, names in pairs):
        return stored
    weights = np.array([network.marked(_parts(network, names)) for names in totals], float)
    with suppress(NotApplicableError, SimulationError):
        return _retraced(results, _finer(results, end), weights, (), share)
    return stored


def incidence(results: PointResults, end: float) -> Course:
    """New infections in intervals of a round length. Without runs if they would take too long."""
    network = results.point.network
    interval = _round_interval(end / _FEWEST_INTERVALS, results.study.settings.time_unit)
    times: Array = np.minimum(
        np.arange(math.floor(end / interval + 1e-9) + 1) * interval, end, dtype=float
    )
    places = np.flatnonzero(network.new_infections)
    weights = np.append(np.zeros(len(network.compartments)), network.new_infections[places])[None]
    names = [network.transitions[place].name for place in places]
    try:
        (so_far,) = _retraced(results, times, weights, names, 1.0)
    except NotApplicableError:
        so_far = Course(times, solve_ode(results.point, times).infections)
    every, major = (
        _of_paths(np.diff(each.paths)) if each and each.paths is not None else None
        for each in (so_far.all, so_far.major)
    )
    return Course(
        times[1:], np.maximum(np.diff(so_far.ode), 0), every, major, so_far.runs, interval
    )


def reproduction_numbers(results: PointResults) -> Course:
    """Along the ODE."""
    point, stored = results.point, results.values("effective_reproduction_number")
    if len(results.times) < _CHECKED_TIMES and can_be_retraced(point.network):
        times, ode = _fine_ode(point, float(results.times[-1]))
        if is_affordable(point, np.tile(times, 10)):  # a figure should take under a second
            return Course(times, effective_reproduction_numbers([point], times, [ode])[0])
    return Course(results.times, stored)


def can_be_retraced(network: Network) -> bool:
    return len(network.compartments) + len(network.infections) <= _MOST_COMPARTMENTS


def firings(results: PointResults) -> dict[Event | str, list[float]]:
    """After time 0, of each event, and of each series with a few steps, by its name.

    An event that waits for a condition has the times at which the ODE meets it.
    """
    point, end = results.point, float(results.times[-1])
    fired = [(t, event) for t, due in point.agenda(end).items() for event in due.events]
    if point.network.triggered_events and can_be_retraced(point.network):
        fired += _fine_ode(point, end)[1].triggered
    found: dict[Event | str, list[float]] = defaultdict(list)
    for series in point.network.series:
        pieces = list(series_pieces(series, point.parameters))
        steps = [
            t for (_, old), (t, new) in itertools.pairwise(pieces) if 0 < t < end and old != new
        ]
        if not series.linear and 0 < len(steps) <= _MOST_STEPS:
            found[base_name(series.name)] = steps
    for time, event in fired:
        if time > 0 and event.index != UNNUMBERED:
            found[event].append(time)
    return found


def branching_between(
    first: PointResults, last: PointResults, key: str, count: int
) -> Iterator[tuple[float, float]]:
    """R0 and the extinction probability at further values of a swept key."""
    branching = invasion(first.point).branching
    is_steady = branching and branching.background.is_steady
    if not is_steady or first.study.template.uncertain:  # each would cost an ODE solution, or many
        return
    template = first.study.policies.get(first.point.policy or "", first.study.template)
    for value in np.linspace(first.point.swept[key], last.point.swept[key], count)[1:-1]:
        theory = invasion(template.point({**first.point.swept, key: value}))
        if theory.R0 is not None and theory.extinction_probability is not None:
            yield theory.R0, theory.extinction_probability


def _stored(results: PointResults, names: Sequence[str], with_paths: bool) -> Course:
    found = Course(results.times, results.total(names, "_ode"))
    if not results.has_curves:
        return found
    paths = None
    if with_paths and results.study.settings.record == "trajectories":
        paths = results.first_paths(names, _MOST_VALUES // len(results.times))
    # The spread of any other total needs covariances, which are not kept.
    has_sd = tuple(names) in results.point.network.reported.values()

    def spread(prefix: str, own: Array | None) -> Spread:
        sd = results.total(names, f"{prefix}_sd") if has_sd else None
        return Spread(results.total(names, f"{prefix}_mean"), sd, own)

    is_major = results.values("major_outbreak") if results.has_outcomes else np.zeros(0, bool)
    major = None
    if is_major.any() and not is_under_way(results):
        major = spread("_major", None if paths is None else paths[is_major[: len(paths)]])
    return replace(found, all=spread("", paths), major=major, runs=results.realizations)


def _is_smooth(course: Course, end: float, fine: tuple[Array, Array] | None) -> bool:
    """Whether straight lines between its times follow the `fine` curve."""
    shown = np.sum(course.times <= end)
    if fine is None or shown >= _CHECKED_TIMES:
        return True
    times, ode = (values[fine[0] <= end] for values in fine)
    misses = abs(np.interp(times, course.times, course.ode) - ode)
    return bool(shown >= _FEWEST_TIMES and misses.max() <= _SMOOTH * np.ptp(ode) + 1e-6 * ode.max())


def _finer(results: PointResults, end: float) -> Array:
    count = np.clip(4 * np.sum(results.times <= end), _FINE_TIMES + 1, _CHECKED_TIMES)
    return np.linspace(0, end, int(count))


def _parts(network: Network, names: Sequence[str]) -> Iterator[str]:
    """As in the results, a stage stands for its compartment, and a bare name for all groups."""
    for label in (network.labels.get(name, name) for name in names):
        yield from network.reported.get(label) or network.parts(label)


def _retraced(
    results: PointResults, times: Array, weights: Array, counted: Sequence[str], share: float
) -> list[Course]:
    """`weights` has a row for each course, over the compartments and the `counted`."""
    # The runs go on to the end, which is when they are judged major or not.
    whole, shown = np.union1d(times, results.times[-1:]), slice(len(times))
    ode = solve_ode(results.point, whole, counted)
    odes = (weights @ ode.states_and_counts)[:, shown]
    if not results.has_curves:
        return [Course(times, each) for each in odes]
    runs = affordable_runs(results, ode, len(times), _SECONDS * share)
    runs = min(runs, max(_MOST_VALUES // (len(times) * len(weights)), 1))
    used = np.flatnonzero(weights.any(axis=0))
    sums, majors = [], []
    for batch in simulated_again(results, whole, runs, counted):
        sums.append(np.tensordot(weights[:, used], batch.paths[used, :, shown], 1))
        majors.append(np.isfinite(batch.threshold_time))
    is_major: NDArray[np.bool_] = np.hstack(majors) & (not is_under_way(results))
    return [
        Course(times, each, _of_paths(paths), _of_paths(paths[is_major]), runs)
        for each, paths in zip(odes, np.concatenate(sums, axis=1), strict=True)
    ]


def _of_paths(paths: Array) -> Spread | None:
    return Spread(paths.mean(axis=0), None, paths) if len(paths) else None


def _round_interval(most: float, unit: str) -> float:
    own = {"day": (28.0, 7.0, 1.0), "year": (1 / 12, 1 / 52, 1 / 365.25)}.get(
        unit_name(unit) or "", ()
    )
    power = 10.0 ** math.floor(math.log10(most))
    return next(
        each for each in (*own, 5 * power, 2 * power, power) if most / 8 < each <= most * (1 + 1e-9)
    )
