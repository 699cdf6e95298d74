"""The data that a run's model would give, to set the real ones against."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.deterministic import seconds_per_realization
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import StochepiError
from stochepi.expressions.values import Array
from stochepi.inference.ode_likelihood import ode_fits
from stochepi.inference.particle_filter import Filter
from stochepi.inference.problem import Problem
from stochepi.model.draws import draws

_SECONDS, _FEWEST_RUNS, _MOST_RUNS = 3.0, 20, 1000


@dataclass(frozen=True)
class Predicted:
    """By datum, with the streams one after another."""

    ode: Array  # the expected values
    runs: Array | None  # and first by run


def predicted(results: PointResults) -> Predicted:
    """An archive lacks the data's own times and counts, so these are further runs of its model."""
    study, problem, runs = results.study, Problem(results.study, results.point), None
    if not problem.times[-1]:
        return Predicted(np.full(problem.size, np.nan), None)
    pairs = zip(problem.observed, ode_fits(problem, None).arguments, strict=True)
    ode = np.concatenate([each.distribution.mean(*arguments)[0] for each, arguments in pairs])
    if results.realizations:
        with suppress(StochepiError):  # the data may go on past the run's end
            jumps = solve_ode(problem.point, problem.times).total_firings
            each = seconds_per_realization(
                study, jumps, problem.times[-1] / (results.step or np.inf)
            )
            count = min(
                int(np.clip(_SECONDS / each, _FEWEST_RUNS, _MOST_RUNS)), results.realizations
            )
            seed = study.settings.seed or 0
            drawn = draws(problem.unknowns, seed, 0, count) if problem.variation else None
            own = Filter(problem, results.step, has_draws=True)
            runs = own.unconditioned(count, drawn, np.random.default_rng(seed))
    return Predicted(ode, runs)
