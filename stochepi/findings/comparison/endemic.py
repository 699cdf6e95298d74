"""An infection that is there to stay: how often it fades out, and how its epidemics recur."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stochepi.ensemble.intervals import Estimate, mean, proportion, rate
from stochepi.ensemble.replay import Replay, replayed
from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.comparison.long_run import attractors, level
from stochepi.findings.comparison.recurrence import Spectrum, spectrum
from stochepi.findings.comparison.remarks import Remark
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Note, attempt

_MANY = 10
_NEAR = 4  # times


@dataclass(frozen=True)
class Endemic:
    fade_out_probability: Estimate  # that the infected fall to 0 at least once
    infection_returns: bool
    persists: np.typing.NDArray[np.bool_] = field(repr=False)  # by run
    since: float = 0.0  # the time from which fade-outs are counted
    fade_out_rate: Estimate | None = None  # per unit of time; while infected, unless it returns
    fade_outs_per_year: Estimate | None = None
    share_of_time_without_infection: Estimate | None = None
    runs: int = 0  # in which they are
    spectrum: Spectrum | None = None


def endemic(results: PointResults, notes: list[Note]) -> Endemic | None:
    if (since := established_by(results)) is None:
        return None
    ends, point = results.values("extinction_time"), results.point
    found = Endemic(
        proportion(int(np.isfinite(ends).sum()), len(ends)), point.can_return, np.isnan(ends), since
    )
    replay = attempt("spectrum or count of fade-outs", lambda: replayed(results, since), notes)
    if not point.can_return:
        found = _with_single_fade_outs(found, ends, float(results.times[-1]))
    elif replay:
        found = _with_repeated_fade_outs(found, replay, float(results.times[-1]) - since)
        notes += [Remark.SOME_RUNS(found.runs)] * (found.runs < results.realizations)
        notes += [Remark.SECOND_HALF()] * bool(since)
    if found.fade_out_rate and (year := results.study.calendar.year_length):
        yearly = Estimate(*(year * value for value in vars(found.fade_out_rate).values()))
        found = replace(found, fade_outs_per_year=yearly)
    if not replay:
        return found
    kept = replay.infected if point.can_return else replay.infected[replay.infected[:, -1] > 0]
    return replace(
        found,
        spectrum=attempt("spectrum", lambda: spectrum(point, replay.times, kept, notes), notes),
    )


def established_by(results: PointResults) -> float | None:
    """None unless the ODE keeps it: near an equilibrium, or by infecting new susceptibles.

    It must also start established, unless imports make the fate of the first cases immaterial.
    """
    point, times = results.point, results.times
    if not results.has_outcomes or not results.has_curves or len(times) < 4:
        return None
    infected = results.total(point.network.infected, "_ode")
    later, last = (infected[times > share * times[-1]].mean() for share in (1 / 2, 2 / 3))
    start = point.initial[point.network.is_infected].sum() if times[0] else infected[0]
    susceptibles = invasion(point).sizes.susceptibles or math.inf
    turns_over = results.values("total_infections_ode") >= 2 * susceptibles
    levels = (level(point, e, point.network.infected) or 0 for e in attractors(point))
    is_near = any(own / _NEAR <= last <= own * _NEAR for own in levels)
    if later < 1 or not (is_near or (turns_over and last >= infected.mean() / 8)):
        return None
    if start >= max(later / 4, 1 if point.can_return else min(_MANY, 0.7 * later)):
        return 0.0 if later >= infected.mean() / 4 else None
    # It spreads by itself, and has left its first epidemic behind.
    effective = np.nan_to_num(results.values("effective_reproduction_number"))
    is_past = turns_over or results.values("peak_time_ode") < times[-1] / 4
    is_own = effective.max() > 1 and effective[times > times[-1] / 2].max() > 0.9
    return float(times[-1] / 2) if point.importations and is_past and is_own else None


def _with_single_fade_outs(found: Endemic, ends: Array, end: float) -> Endemic:
    lived = np.where(np.isnan(ends), end, ends)
    return replace(
        found,
        fade_out_rate=rate(np.isfinite(ends), lived),
        share_of_time_without_infection=_share(1 - lived / end),
        runs=len(ends),
    )


def _with_repeated_fade_outs(found: Endemic, replay: Replay, span: float) -> Endemic:
    runs = len(replay.fade_outs)
    if found.since:
        persists = replay.time_without < 1e-9 * span
        found = replace(
            found, persists=persists, fade_out_probability=proportion(int(np.sum(~persists)), runs)
        )
    return replace(
        found,
        fade_out_rate=rate(replay.fade_outs, np.full(runs, span)),
        share_of_time_without_infection=_share(replay.time_without / span),
        runs=runs,
    )


def _share(shares: Array) -> Estimate:
    """Where few runs have any, Student's interval is too short; that of their number is not."""
    found, some = mean(shares), int(np.count_nonzero(shares))
    assert found
    high = found.high
    if some < _MANY:
        high = max(proportion(some, len(shares)).high * (shares.max() or math.nan), high)
    return Estimate(found.estimate, max(found.low, 0.0), min(high, 1.0))
