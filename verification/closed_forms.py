"""Whole distributions against their formulas, in samples far larger than the quick tests take."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import stochepi
from verification.table import Row

REALIZATIONS = 1_000_000
SIGNIFICANCE = 2 * stats.norm.sf(4)
COLUMNS = {"process": 36, "X at t = 1": 17, "chi-square p": 12}

# Transitions, the initial X, and the law of X at t = 1.
PROCESSES = {
    "death": (["X -> : X"], 100, stats.binom(100, math.exp(-1))),
    "birth": (["-> X : X"], 5, stats.nbinom(5, math.exp(-1), loc=5)),
    "immigration and death": (["-> X : 30", "X -> : X"], 0, stats.poisson(30 - 30 / math.e)),
    "immigration at a rising rate": (["-> X : 60 * t^2"], 0, stats.poisson(20)),
    "death during a pulse": (
        ["X -> : where(0.5 <= t < 0.501, 700, 0) * X"],
        100,
        stats.binom(100, math.exp(-0.7)),
    ),
}


def rows() -> Iterator[Row]:
    for seed, (name, (arrows, start, law)) in enumerate(PROCESSES.items()):
        transitions = {f"step{k}": arrow for k, arrow in enumerate(arrows)}
        scenario = stochepi.Scenario(
            stochepi.Model(compartments=["X"], transitions=transitions),
            initial={"X": start},
            times=[1],
            realizations=REALIZATIONS,
            seed=seed,
        )
        sample = stochepi.run(scenario, progress=False)["X_final"].values
        edges = np.unique(law.ppf(np.linspace(0.001, 0.999, 200)))
        expected = np.diff([0, *law.cdf(edges), 1]) * len(sample)
        observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
        p = stats.chisquare(observed, expected).pvalue
        yield Row([name, law.dist.name, f"{p:.3f}"], p > SIGNIFICANCE)
