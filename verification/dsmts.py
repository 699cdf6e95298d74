"""The discrete stochastic model test suite of Evans, Gillespie and Wilkinson (2008).

Among thousands of points a correct simulator misses a few by chance. So a case with a miss runs
once more, under a seed fixed beforehand, and fails if the same point misses on the same side.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import stochepi
from verification.table import Row

Array = NDArray[np.float64]

REALIZATIONS = 10_000
CASES = range(1, 40)
FILES = {2: "model-l2.xml", 3: "model.xml"}
METHODS = ("gillespie", "tau-leap", "split-step")
MEAN_LIMIT, VARIANCE_LIMIT = 3, 5  # in standard errors
APPROXIMATE_WITHIN = 0.02
HEAVY_TAILED = (3, 4)  # most paths die out, so the sample variance is far noisier than a normal's
COLUMNS = {"case": 5, "level": 5, "method": 10, "max |Z|": 7, "max |Y|": 7, "misses": 6, "again": 5}


@dataclass(frozen=True)
class Scores:
    """For each variable and time. Under the approximate criterion, of the excess over 2%."""

    mean: Array
    variance: Array

    @property
    def misses(self) -> Array:
        """1 for too high, -1 for too low, and 0 for a pass."""
        pairs = (self.mean, MEAN_LIMIT), (self.variance, VARIANCE_LIMIT)
        return np.array([np.where(abs(score) < limit, 0, np.sign(score)) for score, limit in pairs])


def scores(paths: Array, mean: Array, sd: Array, *, exact: bool, heavy_tailed: bool) -> Scores:
    """`paths` is [realization, ...], and `mean` and `sd` are the true ones."""
    n, squares = len(paths), (paths - mean) ** 2
    shift, variance = paths.mean(axis=0) - mean, squares.mean(axis=0)
    with np.errstate(all="ignore"):
        kurtosis = (squares**2).mean(axis=0) / variance**2
        spread = np.sqrt((np.fmax(kurtosis - 1, 2) if heavy_tailed else 2) / n)
        ratio = variance / sd**2
        if not exact:  # the shift of the mean has its own allowance, so it is left out here
            ratio = paths.var(axis=0, ddof=1) / sd**2
            shift -= np.clip(shift, *np.multiply.outer([-1, 1], APPROXIMATE_WITHIN * abs(mean)))
            ratio += 1 - np.clip(
                ratio, (1 - APPROXIMATE_WITHIN) ** 2, (1 + APPROXIMATE_WITHIN) ** 2
            )
        z, y = np.sqrt(n) * shift / sd, (ratio - 1) / spread
    must_be_equal = np.where(variance == 0, 0, np.inf)
    return Scores(np.where(sd > 0, z, must_be_equal), np.where(sd > 0, y, must_be_equal))


def judged(attempt: Callable[[int], Scores]) -> tuple[Scores, int]:
    """The scores of the first attempt, and how many of its misses the second repeats."""
    first = attempt(0)
    if not first.misses.any():
        return first, 0
    return first, int(((first.misses != 0) & (first.misses == attempt(1).misses)).sum())


def rows(folder: Path) -> Iterator[Row]:
    for method, case, level in itertools.product(METHODS, CASES, FILES):
        yield _row(folder / f"{case:05}", case, level, method)


def _row(folder: Path, case: int, level: int, method: str) -> Row:
    means, sds = (
        np.genfromtxt(folder / f, delimiter=",", names=True) for f in ("mean.csv", "sd.csv")
    )
    time, *variables = means.dtype.names
    mean, sd = (np.stack([table[name] for name in variables], axis=-1) for table in (means, sds))
    scenario = stochepi.Scenario(
        {"sbml": folder / FILES[level]}, times=means[time], realizations=REALIZATIONS, method=method
    )

    def attempt(number: int) -> Scores:
        # Many cases are one process written differently, so no two runs share a seed.
        seed = 1000 * case + 100 * level + 10 * METHODS.index(method) + number
        results = stochepi.run(scenario.replace(seed=seed), progress=False)
        paths = np.stack([results[name].values for name in variables], axis=-1)
        return scores(
            paths, mean, sd, exact=method == "gillespie", heavy_tailed=case in HEAVY_TAILED
        )

    first, repeated = judged(attempt)
    worst = (f"{abs(score).max():.2f}" for score in (first.mean, first.variance))
    misses = np.count_nonzero(first.misses)
    counts = (str(misses), str(repeated) if misses else "")
    return Row([folder.name, str(level), method, *worst, *counts], not repeated)
