"""The densities, and both likelihoods at given values."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import STANDARD_ERRORS, STOCHASTIC, assert_follows, engines, scenario

import stochepi
from stochepi.inference.particle_filter import _resampled
from stochepi.model.data import DISTRIBUTIONS
from verification.outbreaks import consett, eyam

LAWS = {
    "poisson": ((7.5,), stats.poisson(7.5)),
    "negative_binomial": ((7.5, 2.5), stats.nbinom(2.5, 0.25)),
    "binomial": ((20, 0.3), stats.binom(20, 0.3)),
    "normal": ((7.5, 2), stats.norm(7.5, 2)),
}


@pytest.mark.parametrize("name", LAWS)
def test_each_distribution_samples_its_own_density(name):
    (arguments, law), own, values = LAWS[name], DISTRIBUTIONS[name], np.arange(25.0)
    expected = getattr(law, "logpmf", None) or law.logpdf
    np.testing.assert_allclose(own.log_density(values, *arguments), expected(values), 1e-11)
    columns = (np.full(20_000, a) for a in arguments)
    assert_follows(own.sample(np.random.default_rng(1), *columns), law)
    assert own.mean(*arguments) == pytest.approx(law.mean())


def test_resampling_gives_each_its_share():
    weights = np.array([0, 0.3, 2.2, 0, 1.5, 2.0, 0])
    copies = [
        np.bincount(_resampled(weights.cumsum(), u), minlength=7) for u in np.arange(0.5, 600) / 600
    ]
    np.testing.assert_allclose(np.mean(copies, axis=0), weights * 7 / 6, atol=2e-3)


def assert_agrees(found, exact, allowance=0.0):
    # The error is itself estimated, from ten filters.
    errors = stats.t.isf(stats.norm.sf(STANDARD_ERRORS), 9)
    assert abs(found["log_likelihood"] - exact) <= errors * found["standard_error"] + allowance


SIZE, TIMES, CASES, ILL = 12, [0.5, 1, 1.5, 2.2, 3], [1, math.nan, 2, 1, 0], {1: 3, 3: 1}


def by_the_master_equation(cases):
    """States are (S, I, recoveries since the last row)."""
    states = [
        (s, i, n) for s in range(SIZE) for i in range(SIZE + 1 - s) for n in range(SIZE + 1 - s - i)
    ]
    place, rates = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for (s, i, n), k in place.items():
        for after, rate in (((s - 1, i + 1, n), 2 * s * i / SIZE), ((s, i - 1, n + 1), i)):
            if rate:
                rates[[place[after], k], k] += rate, -rate
    chances, (_, ill, new) = np.eye(len(states))[place[10, 2, 0]], np.transpose(states)
    for before, time, count in zip([0, *cases], cases, cases.values(), strict=False):
        chances = expm(rates * (time - before)) @ chances
        chances *= 1 if math.isnan(count) else stats.binom.pmf(count, new, 0.7)
        chances *= stats.poisson.pmf(ILL[time], ill + 0.1) if time in ILL else 1
        chances = np.bincount([place[s, i, 0] for s, i, _ in states], chances, len(states))
    return chances.sum(), chances[ill == 0].sum() / chances.sum()


def small(**keys):
    reported = {"distribution": "binomial", "trials": "incidence(recovery)", "probability": "rho"}
    data = {
        "cases": {**reported, "times": TIMES, "values": CASES},
        "ill": {
            "distribution": "poisson",
            "mean": "I + 0.1",
            "times": [*ILL],
            "values": [*ILL.values()],
        },
    }
    flows = "S -> I : 2 * S * I / 12", "recovery = I -> R : I"
    return scenario(
        *flows,
        infected=["I"],
        initial={"S": 10, "I": 2},
        parameters={"rho": 0.7},
        data=data,
        **keys,
    )


@engines(STOCHASTIC)
def test_the_filter_agrees_with_the_master_equation_across_a_missing_row(method):
    found = stochepi.fit(small(method=method), evaluate=True, particles=20_000)["stochastic"]
    exact = math.log(by_the_master_equation(dict(zip(TIMES, CASES, strict=True)))[0])
    assert_agrees(found, exact, allowance=0.02 * (method == "split-step"))
    assert found["standard_error"] < 0.02


def test_the_chance_that_it_is_over_is_the_master_equations():
    known = {"rho": {"distribution": "uniform", "low": 0.6999, "high": 0.7001}}
    found = stochepi.fit(small(uncertain=known), particles=256, iterations=300)["stochastic"]
    over, exact = (
        found["outbreak_is_over"],
        by_the_master_equation(dict(zip(TIMES, CASES, strict=True)))[1],
    )
    assert abs(over["estimate"] - exact) <= over["high"] - over["low"] < 0.05
    assert "say little about rho" in found["notes"][-1]


def test_the_odes_likelihood_by_group_in_total_and_after_an_event():
    model = stochepi.Model(compartments=["X[g]"], transitions={"come": "-> X[a] : k * rate[a]"})
    rows = {"distribution": "poisson", "times": [1, 2, 4]}
    case = stochepi.Scenario(
        model,
        groups={"g": ["one", "two"]},
        parameters={"rate": [2, 5], "k": 1},
        events=[{"at": 2, "set": {"k": 3}}],
        data={
            "each[a]": {
                **rows,
                "mean": "incidence(come[a])",
                "values": [[1, 6], [math.nan, 4], [9, 33]],
            },
            "all": {**rows, "mean": "incidence(come) / k + X[one]", "values": [9, 7, 28]},
        },
        method="ode",
    )
    exact = stats.poisson.logpmf(
        [1, 6, 4, 9, 33, 9, 7, 28], [2, 5, 5, 12, 30, 9, 7 / 3 + 4, 30]
    ).sum()
    found = stochepi.fit(case, evaluate=True)
    assert found["ode"]["log_likelihood"] == pytest.approx(exact) and found["stochastic"] is None


def test_a_likelihood_of_zero_names_its_datum():
    data = {"left": {"distribution": "exact", "value": "X", "times": [1, 2], "values": [3, 4]}}
    prior = {"k": {"distribution": "uniform", "low": 0.1, "high": 1}}
    case = scenario("X -> : k * X", initial={"X": 5}, data=data, uncertain=prior)
    found = stochepi.fit(case, evaluate=True, particles=500)
    assert found["stochastic"]["log_likelihood"] is None
    assert found["stochastic"]["impossible"] == {
        "stream": "left",
        "time": 2,
        "value": 4,
        "low": 0,
        "high": 3,
    }
    with pytest.raises(stochepi.SimulationError, match=r"left is 4 at t = 2, .* from 0 to 3"):
        stochepi.fit(case, particles=200)
    with pytest.raises(stochepi.InputError, match="ODE cannot be fitted"):
        stochepi.fit(case, method="ode")


def test_an_argument_out_of_its_range_is_named():
    with pytest.raises(
        stochepi.InputError, match=r"cases has trials = .*, probability = 1.5 at t = 0.5"
    ):
        stochepi.fit(small(), evaluate=True, rho=1.5)


def test_eyam(reference_data):
    found = stochepi.fit(eyam(reference_data), evaluate=True, particles=50_000)["stochastic"]
    assert_agrees(found, -40.517993)


def test_consett(reference_data):
    found = stochepi.fit(consett(reference_data), evaluate=True, particles=5000)["stochastic"]
    assert found["log_likelihood"] == pytest.approx(-118.6, abs=0.4)
