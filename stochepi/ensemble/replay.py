"""The first realizations again, for what an archive does not hold.

Its grid may be coarse, or its paths not kept, and it knows only of a run's first fade-out.
"""

from dataclasses import dataclass, replace

import numpy as np

from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.deterministic import seconds_per_realization
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.tree import TIME, Name, call, total
from stochepi.expressions.values import Array
from stochepi.model.outcome import Outcome

_TIMES = 1024
_SECONDS, _MOST_SECONDS = 6.0, 60.0  # roughly, for all the points together
_FEWEST_RUNS, _MOST_RUNS, _MOST_VALUES = 16, 1024, 2**24


@dataclass(frozen=True)
class Replay:
    times: Array
    infected: Array  # as the user lists them, by run and time
    fade_outs: Array  # by run; this and the next are empty unless infection can return
    time_without: Array


def replayed(results: PointResults, since: float) -> Replay:
    """Fade-outs are counted at every event from the time `since`."""
    from stochepi.engines.jumps.simulator import Simulator  # numba is slow to import

    point, study, network = results.point, results.study, results.point.network
    times = np.linspace(0, results.times[-1], _TIMES + 1)
    steps = max(times[-1] / results.step, _TIMES) if results.step else 0.0
    each = seconds_per_realization(study, solve_ode(point, times[[0, -1]]).total_firings, steps)
    each *= len(study.points)
    runs = min(int(np.clip(_SECONDS / each, _FEWEST_RUNS, _MOST_RUNS)), results.realizations)
    if runs * each > _MOST_SECONDS:
        raise NotApplicableError("simulating the runs again would take too long")
    is_empty = call("equal", total(map(Name, network.infected)), 0)
    spans = [is_empty, call("both", is_empty, call("less", Name(TIME), since))][: 1 + bool(since)]
    outcomes = tuple(Outcome("", kind, test) for test in spans for kind in ("spells", "duration"))
    if point.can_return:
        point = replace(point, network=replace(network, outcomes=outcomes))
    settings, listed = study.settings, network.marked(network.listed)
    simulator = Simulator(
        point,
        times,
        seed=settings.seed or 0,
        leap_tolerance=settings.leap_tolerance if settings.method == "tau-leap" else None,
        step=results.step,
    )
    size = max(_MOST_VALUES // (len(times) * len(listed)), 1)
    try:
        batches = (simulator.simulate(k, min(size, runs - k)) for k in range(0, runs, size))
        paths, counts = zip(
            *((b.paths[listed].sum(axis=0), b.outcomes) for b in batches), strict=True
        )
    except SimulationError:  # on a finer grid, steps and leaps take other paths
        raise NotApplicableError("the runs failed when simulated again") from None
    found = np.hstack(counts) if point.can_return else np.zeros((2, 0))
    fade_outs, time_without = found[:2] - (found[2:] if since else 0)
    return Replay(times, np.vstack(paths).astype(float), fade_outs, time_without)
