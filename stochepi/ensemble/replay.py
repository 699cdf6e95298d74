"""The first realizations again, for what an archive does not hold.

Its grid may be coarse, or its paths not kept, and it knows only of a run's first fade-out.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from stochepi.engines.ode.solution import OdeSolution
from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.deterministic import seconds_per_realization
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.tree import TIME, Name, call, total
from stochepi.expressions.values import Array
from stochepi.model.draws import draws
from stochepi.model.outcome import Outcome
from stochepi.model.point import BASELINE

if TYPE_CHECKING:
    from stochepi.engines.jumps.simulator import Realizations

_TIMES = 1024
_SECONDS = 6.0  # roughly, for all the points together
_PATIENCE = 10  # times the seconds allowed, if the fewest runs need them
_FEWEST_RUNS, _MOST_RUNS, _MOST_VALUES = 16, 1024, 2**23


@dataclass(frozen=True)
class Replay:
    times: Array
    infected: Array  # as the user lists them, by run and time
    fade_outs: Array  # by run; this and the next are empty unless infection can return
    time_without: Array


def replayed(results: PointResults, since: float) -> Replay:
    """Fade-outs are counted at every event from the time `since`."""
    point, network = results.point, results.point.network
    times = np.linspace(0, results.times[-1], _TIMES + 1)
    seconds = _SECONDS / len(results.study.points)
    runs = affordable_runs(results, solve_ode(point, times[[0, -1]]), _TIMES, seconds)
    is_empty = call("equal", total(map(Name, network.infected)), 0)
    spans = [is_empty, call("both", is_empty, call("less", Name(TIME), since))][: 1 + bool(since)]
    outcomes = tuple(Outcome("", kind, test) for test in spans for kind in ("spells", "duration"))
    if point.can_return:
        results = replace(
            results, point=replace(point, network=replace(network, outcomes=outcomes))
        )
    listed, batches = network.marked(network.listed), simulated_again(results, times, runs)
    paths, counts = zip(*((b.paths[listed].sum(axis=0), b.outcomes) for b in batches), strict=True)
    found = np.hstack(counts) if point.can_return else np.zeros((2, 0))
    fade_outs, time_without = found[:2] - (found[2:] if since else 0)
    return Replay(times, np.vstack(paths).astype(float), fade_outs, time_without)


def affordable_runs(results: PointResults, ode: OdeSolution, times: int, seconds: float) -> int:
    """By an estimate and not by the clock, so that the same archive gives the same numbers."""
    steps = max(results.times[-1] / results.step, times) if results.step else 0.0
    each = seconds_per_realization(results.study, ode.total_firings, steps)
    runs = min(int(np.clip(seconds / each, _FEWEST_RUNS, _MOST_RUNS)), results.realizations)
    if runs * each > _PATIENCE * seconds:
        raise NotApplicableError("simulating the runs again would take too long")
    return runs


def simulated_again(
    results: PointResults, times: Array, runs: int, counted: Sequence[str] = ()
) -> Iterator["Realizations"]:
    """In batches. Exact paths are the archive's; on other `times`, steps and leaps take others."""
    from stochepi.engines.jumps.simulator import Simulator  # numba is slow to import

    study, settings, own = results.study, results.study.settings, results.point
    seed, uncertain = settings.seed or 0, study.template.uncertain
    baselines = [
        p for p in study.points if p.policy == BASELINE != own.policy and p.swept == own.swept
    ]
    simulator = None
    for point in (*baselines[:1], own):  # a policy's paths follow the baseline's
        simulator = Simulator(
            point,
            times,
            seed=seed,
            counted=counted,
            threshold=results.scalar("outbreak_threshold") or math.inf,
            leap_tolerance=settings.leap_tolerance if settings.method == "tau-leap" else None,
            step=results.step,
            variation=study.variation_at(point),
            like=simulator,
        )
    assert simulator
    size = max(_MOST_VALUES // (len(times) * (len(results.point.initial) + len(counted))), 1)
    for first in range(0, runs, size):
        count = min(size, runs - first)
        try:
            yield simulator.simulate(
                first, count, draws=draws(uncertain, seed, first, count) if uncertain else None
            )
        except SimulationError:
            raise NotApplicableError("the runs failed when simulated again") from None
