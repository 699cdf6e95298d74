"""Chances and lifetimes by splitting, beside exact values."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from support import STANDARD_ERRORS, scenario, sir

import stochepi
from stochepi import InputError
from stochepi.ensemble.rare import estimation
from verification.rare_events import PROBLEMS

QUICK = ("SIR, 100 infected", "SIR, 200 infected", "SIS of 100, R0 = 1.5")


def chance(case, of, **options):
    (point,) = stochepi.probability(case, of, **options).points
    return point


def assert_near(found, exact):
    error = math.log(found["high"] / found["low"]) / 4
    assert abs(math.log(found["estimate"] / exact)) <= STANDARD_ERRORS * error < 0.35


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in PROBLEMS]
)
def test_exact_values(name):
    problem = PROBLEMS[name]
    assert_near(problem.answer(seed=1), problem.exact)


def arrivals(**keys):
    return scenario(
        "come = -> X : k * (1 + cos(t))", parameters={"k": 1}, t_end=2 * math.pi, **keys
    )


@pytest.mark.parametrize(
    ("of", "exact"),
    [
        ("come_count >= 17", stats.poisson.sf(16, 2 * math.pi)),
        ("not X < 16", stats.poisson.sf(15, 2 * math.pi)),
        ("X == 16 or X > 50", stats.poisson.sf(15, 2 * math.pi)),
        ("X >= 10 and t <= pi", stats.poisson.sf(9, math.pi)),
    ],
)
def test_conditions_of_each_form(of, exact):
    found = chance(arrivals(), of)
    assert found["method"] == "splitting" and not found["holds_in_ode"]
    assert_near(found["probability"], exact)


def test_draws_are_averaged_over():
    case = arrivals(uncertain={"k": {"distribution": "gamma", "mean": 1, "sd": 0.2}})
    exact = stats.nbinom.sf(17, 25, 25 / (25 + 2 * math.pi))
    assert_near(chance(case, "X >= 18")["probability"], exact)


def test_a_state_that_an_event_undoes_at_once_still_counts():
    case = scenario("-> X : 1", events=[{"when": "X >= 12", "set": {"X": 0}}], t_end=2)
    assert_near(chance(case, "X >= 12")["probability"], stats.poisson.sf(11, 2))


def test_extinction_counts_only_once_cases_have_come():
    flows = "I -> 2 I : 0.5 * I", "I -> : I"
    case = scenario(*flows, infected=["I"], events=[{"at": 1, "set": {"I": "I + 10"}}], t_end=1.5)
    one = math.expm1(-0.25) / (0.5 * math.exp(-0.25) - 1)
    assert_near(chance(case, "extinction")["probability"], one**10)


def test_a_major_outbreak_is_counted_as_in_a_run():
    found = chance(sir(0.8, t_end=1000, outbreak_threshold=199), "major_outbreak")
    assert_near(found["probability"], PROBLEMS["SIR, 200 infected"].exact)
    assert found["ladder"]["level"][-1] == 199


def test_a_common_event_is_sampled_as_a_run_would():
    case = sir(outcomes={"high": {"ever": "I > 100"}}, sweep={"beta": [1.8, 2]})
    found = stochepi.probability(case, "high")
    assert {point["method"] for point in found.points} == {"sampling"}
    np.testing.assert_allclose(
        found.to_dataframe().probability, stochepi.run(case).high.mean("realization")
    )


def test_workers_change_nothing():
    first, second = (chance(arrivals(), "X >= 18", workers=n) for n in (1, 3))
    assert first == second


def test_an_interval_that_cannot_be_trusted_is_withheld(monkeypatch):
    monkeypatch.setattr(estimation, "MOST_JUMPS", 1e8)
    found = stochepi.probability(sir(0.8, t_end=1000), "I + R >= 400")
    (point,) = found.points
    assert point["probability"]["estimate"] > 0 and point["probability"]["low"] is None
    assert "withheld" in point["notes"][0] and "no interval" in repr(found)


def test_what_cannot_happen():
    assert chance(sir(), "I > 1000")["probability"] == {"estimate": 0, "low": 0, "high": 0}
    found = chance(sir(population=4, realizations=20), "I + R > 6")
    assert found["probability"]["estimate"] == 0 < found["probability"]["high"]
    assert "as far as 4" in found["notes"][0]


@pytest.mark.parametrize(
    ("of", "message"),
    [
        ("J > 3", "unknown name 'J'"),
        ("extinct", "Or ask for extinction"),
        ("top", "no condition"),
        (3, "no condition"),
    ],
)
def test_a_bad_question(of, message):
    with pytest.raises(InputError, match=message):
        stochepi.probability(sir(outcomes={"top": {"max": "I"}}), of)


def test_the_command(command, tmp_path):
    (tmp_path / "case.toml").write_text(arrivals().to_toml())
    arguments = "probability", "case.toml", "--of", "X >= 18"
    code, out, _ = command(*arguments, "--json", "--plot", "ladder.png")
    assert code == 0 and json.loads(out)["points"] == [chance(arrivals(), "X >= 18")]
    assert (tmp_path / "ladder.png").exists() and "about 1 in" in command(*arguments)[1]
