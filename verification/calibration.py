"""Simulation-based calibration of particle MCMC (Talts and others, 2018).

Values are drawn from the priors, and data from the model at those values. If the sampler is right,
the true value's rank among its posterior's draws is uniform. A filter that does not resample takes
the data for independent, and must fail.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np
from scipy import stats

import stochepi
from stochepi.inference import particle_filter
from stochepi.inference.problem import Problem
from stochepi.inference.stochastic_fit import ImpossibleError, ParticleChains
from stochepi.inference.working import Workshop
from stochepi.scenario.scenario import study_of
from verification.table import Row

COLUMNS = {"filter": 18, "data sets": 9, "p of uniform ranks": 18}
_DATA_SETS, _TIMES, _REPORTED = 100, np.arange(1, 7) * 0.5, 0.8
_SIGNIFICANCE = 0.001
_PRIOR = stats.lognorm(0.5, scale=1)


def _simulated(random: np.random.Generator, birth: float) -> list[int]:
    """Births, deaths and arrivals, by a simulation that shares no code with the package."""
    count, clock, seen = 5, 0.0, []
    while len(seen) < len(_TIMES):
        up, down = birth * count + 1, 1.0 * count + 0.02 * count**2
        clock += random.exponential(1 / (up + down))
        seen += [count] * (int(np.searchsorted(_TIMES, clock)) - len(seen))
        count += 1 if random.random() * (up + down) < up else -1
    return random.binomial(seen, _REPORTED).tolist()


def _rank(number: int, is_biased: bool) -> float:
    random = np.random.default_rng(number)
    truth = _PRIOR.rvs(random_state=random)
    flows = {"up": "-> X : birth * X + 1", "down": "X -> : X + 0.02 * X^2"}
    seen = {"distribution": "binomial", "trials": "X", "probability": _REPORTED}
    scenario = stochepi.Scenario(
        stochepi.Model(compartments=["X"], transitions=flows),
        initial={"X": 5},
        uncertain={"birth": {"distribution": "lognormal", "median": 1, "sigma": 0.5}},
        data={"seen": {**seen, "times": _TIMES, "values": _simulated(random, truth)}},
        seed=number,
    )
    study = study_of(scenario, "calibration")
    problem = Problem(study)
    guide = problem.priors.at(random.uniform(0.2, 0.9, (100, 1)))
    fault = mock.patch.object(particle_filter, "_resampled", lambda sums, _: np.arange(len(sums)))
    try:
        with fault if is_biased else nullcontext():
            found = ParticleChains(problem, Workshop(study), 128).fitted(guide, 100)
    except ImpossibleError:  # this depends on the data alone, so the other ranks stay uniform
        return np.nan
    return float(np.mean(problem.priors.natural(found.sample.chains.free) < truth))


def rows() -> Iterator[Row]:
    with ProcessPoolExecutor() as pool:
        for is_biased in (False, True):
            ranks = np.array(list(pool.map(partial(_rank, is_biased=is_biased), range(_DATA_SETS))))
            ranks = ranks[np.isfinite(ranks)]
            # The first shows a posterior that is off to one side, and the second one too narrow.
            p = 2 * min(stats.kstest(u, "uniform").pvalue for u in (ranks, abs(2 * ranks - 1)))
            cells = (
                "without resampling" if is_biased else "ours",
                str(len(ranks)),
                f"{min(p, 1):.2g}",
            )
            yield Row(
                cells,
                bool(
                    p < _SIGNIFICANCE
                    if is_biased
                    else p >= _SIGNIFICANCE and len(ranks) == _DATA_SETS
                ),
            )
