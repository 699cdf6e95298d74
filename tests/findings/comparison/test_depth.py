import numpy as np
import pytest
from scipy.optimize import brentq
from support import STANDARD_ERRORS, assert_share, scenario, sir

import stochepi

SIS = ("S -> I : R0 * S * I", "I -> S : I")


def point_of(case):
    (point,) = stochepi.compare(stochepi.run(case)).points
    return point


def sis(R0, infected=0.5, **keys):
    initial = {"S": 1 - infected, "I": infected}
    return scenario(*SIS, infected="I", parameters={"R0": R0}, initial=initial, **keys)


def assert_near(found, value, allowance=0.0):
    error = (found["high"] - found["low"]) / (2 * 1.96)
    assert abs(found["estimate"] - value) <= STANDARD_ERRORS * error + allowance


def test_extinction_over_time_beside_both_theories():
    result = stochepi.run(sir(population=40, t_end=3, realizations=20_000))
    (point,) = stochepi.compare(result).points
    curve = point["extinction_over_time"]
    growth = np.exp(curve["time"])
    np.testing.assert_allclose(curve["branching"], (growth - 1) / (2 * growth - 1), rtol=1e-6)
    assert curve["branching"][curve["time"].index(1)] == pytest.approx(0.387300, abs=1e-6)
    assert_share(result.extinction_time <= 3, curve["exact"][-1])
    assert curve["ensemble"][-1] == point["extinct_by_end_probability"]
    assert point["extinction_time"]["censored"] == result.extinction_time.isnull().sum() > 0
    assert point["extinction_time"]["mean"] is None


def test_stopped_runs_are_not_taken_for_survivors():
    point = point_of(sir(population=40, stop_at_threshold=True))
    assert point["extinction_over_time"]["minor_only"]
    assert point["extinction_over_time"]["exact"] is point["extinction_time"] is None


def test_an_intervention_is_followed_or_the_theory_left_out():
    events = [{"at": 1, "set": {"beta": 0}}]
    result = stochepi.run(sir(population=5000, cases=8, t_end=5, events=events))
    (point,) = stochepi.compare(result).points
    assert_share(result.extinction_time <= 5, point["extinction_over_time"]["branching"][-1])
    assert point["extinction_over_time"]["exact"] is None
    assert point["exact_minor_outbreak_probability"] is point["linear_noise"] is None
    assert (
        "No exact extinction curve: the master equation here does not follow events."
        in point["notes"]
    )


def test_reseeding_has_no_extinction_curve():
    point = point_of(scenario("-> I : 1", "I -> : I", infected="I", initial={"I": 1}, t_end=5))
    assert point["extinction_over_time"] is None
    assert any("can arrive again" in note for note in point["notes"])


def test_survivors_match_the_equilibrium_and_the_linear_noise():
    result = stochepi.run(sis(2, system_size=2000, t_end=15, realizations=2000))
    (point,) = stochepi.compare(result).points
    infected = point["long_run"]["infected"]
    assert point["long_run"]["settled"]
    assert (infected["equilibrium"], infected["linear_noise_sd"] ** 2) == pytest.approx(
        (1000, 1000)
    )
    assert_near(infected["mean"], 1000, allowance=1)  # the next order is 1 / (R0 - 1)
    assert_near(infected["sd"], np.sqrt(1000))
    times, band = np.array(point["linear_noise"]["time"]), point["linear_noise"]["infected_sd"]
    np.testing.assert_allclose(np.square(band), -1000 * np.expm1(-2 * times), rtol=1e-5)
    labels = [axes.get_legend_handles_labels()[1] for axes in stochepi.plot(result).axes]
    assert "Linear noise, 95%" in labels[0]
    assert "Linear noise" in labels[-1]


def test_too_short_a_run_has_not_settled():
    assert point_of(sis(2, system_size=2000, t_end=0.5))["long_run"]["settled"] is False


def test_early_fade_out_gets_no_band():
    assert point_of(sir())["linear_noise"] is None


@pytest.mark.slow
def test_the_ensemble_approaches_the_ode_as_the_square_root():
    sweep = {"system_size": [1000, 4000, 16_000], "R0": [2, 3]}
    comparison = stochepi.compare(stochepi.run(sis(2, t_end=5, realizations=500, sweep=sweep)))
    assert [series["parameters"] for series in comparison["size_scaling"]] == [{"R0": 2}, {"R0": 3}]
    for series in comparison["size_scaling"]:
        assert_near(series["convergence_exponent"], -0.5)
        assert series["critical_community_size"] is None
        assert "already at the smallest size" in series["notes"][0]


@pytest.mark.slow
def test_the_critical_community_size_against_the_master_equation():
    sizes = [10, 20, 30, 40]
    case = sis(1.6, t_end=30, realizations=4000, sweep={"system_size": sizes})
    points = stochepi.analyze(case, exact=True).points
    extinct = [point["exact"]["extinction_over_time"]["probability"][-1] for point in points]
    exact = brentq(lambda size: np.interp(np.log(size), np.log(sizes), extinct) - 0.5, 10, 40)
    comparison = stochepi.compare(stochepi.run(case))
    assert_near(comparison["size_scaling"][0]["critical_community_size"], exact)
    assert "half of the runs persist to t = 30" in comparison.verdict


def test_an_epidemic_that_must_end_has_no_critical_size():
    case = sir(initial={"S": 0.9, "I": 0.1}, t_end=12, sweep={"system_size": [50, 5000]})
    (series,) = stochepi.compare(stochepi.run(case))["size_scaling"]
    assert series["critical_community_size"] is None
    assert "no endemic equilibrium" in series["notes"][0]


def test_a_notebook_shows_the_figure_and_grouped_headers():
    result = stochepi.run(sir(population=50, realizations=20, sweep={"beta": [2, 3]}))
    assert (
        '<th colspan="2" style="text-align:center">Infections'
        in stochepi.compare(result)._repr_html_()
    )
    assert stochepi.plot(result)._repr_png_().startswith(b"\x89PNG")
