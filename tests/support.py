"""Short ways to write a test's scenario, and the statistical checks.

Every tolerance is a fixed number of standard errors. tests/engines/test_negative_controls.py
shows that the checks reject wrong samplers.
"""

import re

import numpy as np
import pytest
from scipy import stats

import stochepi
from stochepi.scenario.scenario import study_of

BY_EVENT = ["gillespie", "tau-leap"]  # which see each single event where it matters
STOCHASTIC = [*BY_EVENT, "split-step"]
METHODS = ["ode", *STOCHASTIC]


class AsIfLarge(str):
    """As a test's `method`, it sends even a small model through the engines for large ones."""


def engines(methods):
    """Leaping in a large model is slow to compile and to run, so it waits for `make verify`."""
    marks = {"tau-leap": [pytest.mark.slow], "split-step": [pytest.mark.slow]}
    large = [pytest.param(AsIfLarge(m), id=f"large-{m}", marks=marks.get(m, [])) for m in methods]
    return pytest.mark.parametrize("method", [*methods, *large])


STANDARD_ERRORS = 4
SIGNIFICANCE = 2 * stats.norm.sf(STANDARD_ERRORS)


def scenario(
    *transitions, infected=(), definitions=None, infections=None, importations=None, **keys
):
    """Compartments are taken from the arrows. "name = A -> B : rate" names a transition."""
    named = {}
    for index, text in enumerate(transitions):
        name, rest = re.fullmatch(r"(?:(\w+) = )?(.*)", text).groups()
        named[name or f"step{index}"] = rest
    arrows = " ".join(text.partition(":")[0] for text in named.values())
    compartments = list(
        dict.fromkeys([*re.findall(r"[^\W\d]\w*", arrows), *keys.get("initial", {})])
    )
    model = stochepi.Model(
        compartments=compartments,
        transitions=named,
        infected=list(infected),
        definitions=definitions or {},
        infections=infections,
        importations=importations,
    )
    return stochepi.Scenario(model, **{"seed": 1, **keys})


def study(scenario):
    """What the package's own code works with."""
    return study_of(scenario, "a test")


def run(*transitions, **keys):
    return stochepi.run(scenario(*transitions, **keys))


def sir(R0=2.0, population=1000, cases=1, **keys):
    defaults = {
        "parameters": {"beta": R0, "gamma": 1},
        "initial": {"S": population - cases, "I": cases},
        "t_end": 200,
        "seed": 1,
    }
    return stochepi.Scenario("sir", **{**defaults, **keys})


def assert_share(successes, probability, allowance=0.0):
    """`allowance` is for a known bias of the oracle, such as that of a large-population limit."""
    successes = np.asarray(successes)
    error = np.sqrt(probability * (1 - probability) / successes.size)
    assert abs(successes.mean() - probability) <= STANDARD_ERRORS * error + allowance


def assert_mean(sample, mean, allowance=0.0):
    sample = np.asarray(sample, dtype=float)
    assert abs(sample.mean() - mean) <= STANDARD_ERRORS * stats.sem(sample) + allowance


def assert_follows(sample, distribution):
    """A Kolmogorov-Smirnov test for times; a chi-square test on up to 20 bins for counts."""
    sample = np.asarray(sample)
    if sample.dtype.kind == "f":
        assert (
            stats.kstest(sample, getattr(distribution, "cdf", distribution)).pvalue > SIGNIFICANCE
        )
        return
    edges = np.unique(distribution.ppf(np.linspace(0.05, 0.95, 19)))
    edges = edges[distribution.sf(edges) * len(sample) > 5]
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(sample)
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > SIGNIFICANCE


def assert_alike(first, second):
    assert stats.ks_2samp(first, second, method="asymp").pvalue > SIGNIFICANCE


def assert_counts(dataset, name, time, distribution):
    """The ODE has the distribution's mean, and the ensemble, if there is one, follows it."""
    np.testing.assert_allclose(dataset[f"{name}_ode"].sel(time=time), distribution.mean(), 1e-6)
    if "realization" in dataset.dims:
        assert_follows(dataset[name].sel(time=time), distribution)
