import numpy as np
import pytest
from support import STANDARD_ERRORS, scenario, sir, study

import stochepi
from stochepi.errors import NotApplicableError
from stochepi.theory.linear_noise import covariance_along_ode


def stationary(case):
    (point,) = stochepi.analyze(case).points
    (stable,) = (e for e in point["equilibria"] if e["linear_noise"])
    assert stable["stability"] == "stable"
    return stable["linear_noise"], point["notes"]


def test_it_is_exact_for_linear_rates():
    (point,) = study(scenario("A -> B : A", initial={"A": 50})).points
    times = np.array([0, 0.5, 4])
    binomial = 50 * np.exp(-times) * -np.expm1(-times)
    expected = binomial[:, None, None] * [[1, -1], [-1, 1]]
    np.testing.assert_allclose(covariance_along_ode(point, times), expected, rtol=1e-5)


def test_it_predicts_the_spread_of_a_large_epidemic():
    case = sir(population=20_000, cases=1000, times=[1, 3, 6], t_end=6, realizations=2000)
    result = stochepi.run(case)
    predicted = np.sqrt(covariance_along_ode(study(case).points[0], study(case).times)[:, 1, 1])
    np.testing.assert_allclose(result.I_sd, predicted, rtol=STANDARD_ERRORS / np.sqrt(2 * 2000))


def test_the_stationary_covariance_of_a_closed_sis():
    arrows = ("S -> I : 4 * S * I / 1000", "I -> S : I", "I -> I + cases : I")
    noise, _ = stationary(scenario(*arrows, infected="I", initial={"S": 990, "I": 10}))
    covariance = np.array(noise["covariance"], dtype=float)
    np.testing.assert_allclose(covariance[:2, :2], [[250, -250], [-250, 250]])
    assert noise["sd"]["cases"] is None
    assert noise["relaxation_time"] == pytest.approx(1 / 3)


def test_a_wandering_total_is_set_aside():
    """At a given total, births and deaths are to the infected just further recoveries."""
    arrows = ("S -> I : 4 * S * I / (S + I)", "-> S : S + I", "S -> : S", "I -> : I")
    case = scenario(*arrows, infected="I", initial={"S": 990, "I": 10})
    noise, notes = stationary(case)
    assert any("total wanders" in note for note in notes)
    late = covariance_along_ode(study(case).points[0], np.array([30.0]))[0]
    off_balance = np.array([-0.75, 0.25])  # I less its share of the total
    assert noise["sd"]["I"] ** 2 == pytest.approx(off_balance @ late @ off_balance, rel=1e-4)


def test_it_never_ignores_an_intervention():
    (point,) = study(sir(events=[{"at": 1, "set": {"beta": 0}}])).points
    with pytest.raises(NotApplicableError, match="events"):
        covariance_along_ode(point, np.array([2.0]))
