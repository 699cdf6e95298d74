"""Fade-outs, the critical community size, and the spectrum."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import STANDARD_ERRORS, scenario, study

import stochepi
from stochepi.ensemble.intervals import rate
from stochepi.theory.spectrum import expected_power


def regime(case):
    (point,) = stochepi.compare(stochepi.run(case)).points
    return point["endemic"]


def assert_near(found, exact):
    error = (found["high"] - found["low"]) / 2 / 1.96
    assert abs(found["estimate"] - exact) <= STANDARD_ERRORS * error < exact / 2


@pytest.mark.parametrize("first_cases", [4, 0])
def test_fade_outs_under_imports_are_the_stationary_chains(first_cases):
    flows = "S -> I : (1.5 * I + 0.1) * S / 20", "I -> S : I"
    initial = {"S": 20 - first_cases, "I": first_cases}
    keys = {"t_end": 2000, "realizations": 100, "record": "summary", "time_unit": "week"}
    found = regime(scenario(*flows, infected=["I"], initial=initial, **keys))
    cases = np.arange(20)
    weights = np.cumprod([1, *((1.5 * cases + 0.1) * (20 - cases) / 20 / (cases + 1))])
    empty = 1 / weights.sum()
    assert found["since"] == (0 if first_cases else 1000)
    assert_near(found["share_of_time_without_infection"], empty)
    assert_near(found["fade_outs_per_year"], empty * 0.1 * 365.25 / 7)
    assert found["spectrum"]["period"] is None is found["spectrum"]["linear_noise_period"]


def test_without_imports_the_rate_is_one_over_the_lifetime():
    flows = "S -> I : 1.5 * S * I / 100", "I -> S : I"
    case = scenario(
        *flows, infected=["I"], initial={"S": 67, "I": 33}, t_end=800, realizations=1500
    )
    assert_near(regime(case)["fade_out_rate"], 1 / 2380)


@pytest.mark.parametrize("clump", [1, 5])
def test_the_interval_of_a_rate_covers(clump):
    counts = clump * np.random.default_rng(1).poisson(0.8, (2000, 20))
    covered = sum(e.low <= 0.8 * clump <= e.high for e in (rate(c, np.ones(20)) for c in counts))
    assert stats.binom.cdf(covered, 2000, 0.95) > 1e-4


def sirs(size, **keys):
    flows = f"S -> I : 3 * S * I / {size}", "I -> R : I", "R -> S : 0.03 * R"
    S, cases = round(size / 3), round(size * 2 / 3 * 0.03 / 1.03)
    return scenario(
        *flows, infected=["I"], initial={"S": S, "I": cases, "R": size - S - cases}, **keys
    )


def test_the_linear_noise_spectrum_is_the_closed_form():
    size, times, frequency = 10**6, np.linspace(0, 4000, 16_001), np.linspace(0.01, 0.1, 10)
    flow = size * 2 / 3 * 0.03 / 1.03
    J = np.array([[-3 * flow / size - 0.03, -1.03], [3 * flow / size, 0]])
    answers = [np.linalg.inv(2j * np.pi * f * np.eye(2) - J)[1] for f in frequency]
    exact = [(a @ np.array([[2, -1], [-1, 2]]) @ a.conj()).real * flow for a in answers]
    window = np.hanning(len(times))
    found = expected_power(study(sirs(size, t_end=4000)).points[0], times, window, frequency)
    np.testing.assert_allclose(found * times[1] / (window @ window), exact, rtol=0.005)


def test_the_runs_ring_as_linear_noise_says():
    found = regime(sirs(200_000, t_end=300, realizations=200))["spectrum"]
    gaps = np.subtract(found["ensemble"], found["linear_noise"]) * np.sqrt(found["runs"])
    # A periodogram's values are exponential, so their standard deviation is their mean.
    assert abs(gaps / found["linear_noise"]).max() < stats.norm.isf(3e-5 / len(gaps))
    assert_near(found["period"], found["linear_noise_period"])


@pytest.mark.slow
def test_measles_gives_bartletts_picture():
    runs = stochepi.run(stochepi.load(Path(__file__).parents[1] / "hard/measles-towns.toml"))
    found = stochepi.compare(runs)
    (series,) = found["community_size"]
    assert series["key"] == "pop" and 2.5e5 < series["critical_community_size"]["estimate"] < 5e5
    small, large = (found.points[k]["endemic"] for k in (0, -1))
    assert small["fade_outs_per_year"]["low"] > 1 > 10 * large["fade_outs_per_year"]["high"]
    assert 650 < large["spectrum"]["period"]["estimate"] < 850
    assert found.points[0]["periodic"]["ode_cycle"]["kind"] == "biennial"
    assert "critical community size" in found.verdict and "No known cause" not in found.verdict
    assert len(stochepi.plot(runs).axes) == 4


def test_one_slow_wave_is_not_endemic():
    flows = "S -> I : 0.12 * S * I / 1e4", "I -> : 0.1 * I", "-> S : 0.4", "S -> : 4e-5 * S"
    case = scenario(
        *flows, infected=["I"], initial={"S": 9980, "I": 20}, t_end=365, realizations=20
    )
    assert regime(case) is None
