"""[uncertain]: the draws, all that follows them, and what `compare` makes of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats
from support import (
    STOCHASTIC,
    assert_follows,
    assert_mean,
    assert_share,
    engines,
    run,
    scenario,
    sir,
)

import stochepi
from stochepi import InputError, SimulationError


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (uniform(1, 3), stats.uniform(1, 2)),
        ({"distribution": "log_uniform", "low": 1, "high": 9}, lambda x: np.log(x) / np.log(9)),
        ({"distribution": "normal", "mean": 9, "sd": 1}, stats.norm(9, 1)),
        ({"distribution": "normal", "mean": 0, "sd": 2, "low": 0}, stats.halfnorm(scale=2)),
        (
            {"distribution": "lognormal", "median": 2, "sigma": 0.3},
            lambda x: stats.norm.cdf(np.log(x / 2) / 0.3),
        ),
        ({"distribution": "gamma", "mean": 6, "sd": 3}, stats.gamma(4, scale=1.5)),
        ({"distribution": "beta", "mean": 0.4, "sd": 0.2}, stats.beta(2, 3)),
        ({"distribution": "exponential", "mean": 2}, stats.expon(scale=2)),
    ],
)
def test_distributions(given, expected):
    found = run("-> X : a", uncertain={"a": given}, times=[1], realizations=4000)
    assert_follows(found.a_draw, expected)
    assert getattr(expected, "cdf", expected)(float(found.X_ode[-1])) == pytest.approx(0.5)


def test_a_draw_depends_on_the_seed_and_its_number_alone():
    keys = {"times": [1], "parameters": {"b": 1}}
    few = run("-> X : a * b", uncertain={"a": uniform(1, 2)}, realizations=50, **keys)
    more = run(
        "-> X : a * b",
        uncertain={"b": uniform(1, 2), "a": uniform(1, 2)},
        realizations=3000,
        **keys,
    )
    np.testing.assert_array_equal(few.a_draw, more.a_draw[:50])
    assert stats.pearsonr(more.a_draw, more.b_draw).pvalue > 1e-4
    other = run("-> X : a * b", uncertain={"a": uniform(1, 2)}, realizations=50, seed=2, **keys)
    assert not np.isin(other.a_draw, more.a_draw).any()


@engines(STOCHASTIC)
def test_parameters_starts_events_and_series_follow_the_draw(method):
    keys = {
        "parameters": {
            "rate": "exp(a)",
            "ramp": {"times": [0, "day"], "values": ["100 * a", 0], "interpolation": "linear"},
            "total": "40 * a",
        },
        "initial": {"A": "total / 3", "B": "100 - A - C"},
        "uncertain": {"a": uniform(1, 2), "day": uniform(1, 3), "C": uniform(0, 9)},
        "events": [
            {"at": "day", "set": {"rate": "2 * rate"}},
            {"at": 0, "every": "day", "set": {"K": "K + 1"}},
        ],
        "outcomes": {"switch": {"first": "K >= 2"}},
        "observe": ["scaled"],
        "definitions": {"scaled": "a * X"},
    }
    arrows = "-> X : 50 * rate", "-> Y : ramp", "-> Z : where(t < day, 30, 0)", "A + B + C -> K : 0"
    found = run(*arrows, times=[0, 4], realizations=1500, method=method, **keys)
    a, day, start = found.a_draw, found.day_draw, found.isel(time=0)
    for name, mean in (("X", 50 * np.exp(a) * (8 - day)), ("Y", 50 * a * day), ("Z", 30 * day)):
        score = (found[f"{name}_final"] - mean) / np.sqrt(mean)
        assert_mean(score, 0)
        assert_mean(score**2, 1)
    assert (np.floor(40 * a / 3 + 0.5) == start.A).all() and (found.C_draw == start.C).all()
    assert (start.A + start.B + start.C == 100).all()
    assert (found.K_final == 4 // day + 1).all()
    np.testing.assert_allclose(found.switch, day)
    np.testing.assert_allclose(found.scaled_final, a * found.X_final)


def test_one_file_gives_joint_draws_and_stays_in_the_archive(tmp_path):
    pd.DataFrame({"a": [1, 2, 3], "b": [30, 10, 20]}).to_csv(tmp_path / "draws.csv")
    given = {name: {"file": tmp_path / "draws.csv"} for name in "ab"}
    case = scenario("-> X : a * b", uncertain=given, times=[1], realizations=900)
    (tmp_path / "draws.csv").unlink()
    found = stochepi.run(stochepi.Scenario.from_toml(case.to_toml()))
    assert set(zip(found.a_draw.values, found.b_draw.values, strict=True)) == {
        (1, 30),
        (2, 10),
        (3, 20),
    }
    assert_share(found.a_draw == 3, 1 / 3)
    assert float(found.X_ode[-1]) == pytest.approx(40)
    assert "b_draw" not in stochepi.run(case, b=1)


def test_branching_and_the_ode_are_averaged_over_the_draws():
    found = stochepi.run(
        sir(
            population=5000,
            uncertain={"beta": uniform(0.5, 4)},
            realizations=1500,
            record="summary",
        )
    )
    (point,) = stochepi.compare(found).points
    draws = found.beta_draw.values
    assert point["branching_extinction_probability"] == pytest.approx(
        np.minimum(1 / draws, 1).mean()
    )
    assert (point["R0"], point["agrees_with_branching"]) == (pytest.approx(2), True)
    sizes = np.ones(len(draws))
    for _ in range(20_000):
        sizes = 4999 * -np.expm1(-draws * (sizes + 1) / 5000)
    assert point["uncertainty"]["ode"]["total_infections"]["mean"] == pytest.approx(
        sizes.mean(), 1e-3
    )


def test_a_wrong_ensemble_does_not_agree_over_the_draws():
    found = stochepi.run(
        sir(
            population=5000,
            uncertain={"beta": uniform(1.5, 3)},
            realizations=1500,
            record="summary",
        )
    )
    (point,) = stochepi.compare(found.assign(beta_draw=found.beta_draw + 1)).points
    assert point["agrees_with_branching"] is False


def test_the_threshold_suits_the_draws_that_can_spread():
    case = sir(
        0.8,
        population=20_000,
        uncertain={"beta": uniform(0.3, 1.5)},
        stop_at_threshold=True,
        t_end=2000,
    )
    found = stochepi.run(case, realizations=4000)
    assert_share(found.major_outbreak, integrate.quad(lambda R: 1 - 1 / R, 1, 1.5)[0] / 1.2, 0.005)


def test_the_variance_is_split_and_the_parameters_ranked():
    # X is Poisson with mean a + b: chance gives 31, a gives 48 and b gives 12 of the variance.
    given = {"b": uniform(3, 15), "a": uniform(10, 34)}
    keys = {"outcomes": {"x": {"final": "X"}}, "times": [1], "realizations": 6000}
    found = stochepi.compare(run("-> X : a + b", uncertain=given, **keys)).points[0]["uncertainty"]
    split, (first, second) = found["variance"]["x"], found["influential"]["x"]
    error = (split["draws"]["high"] - split["draws"]["low"]) / 2 / 1.96
    assert abs(split["draws"]["estimate"] - 60 / 91) < 4 * error < 0.05
    assert split["draws"]["estimate"] + split["chance"]["estimate"] == pytest.approx(1)
    assert (first["parameter"], second["parameter"]) == ("a", "b")
    assert abs(first["share"] - 48 / 91) < 4 * error
    assert [first["ode_total_index"], second["ode_total_index"]] == pytest.approx(
        [0.8, 0.2], abs=0.03
    )


def test_results_do_not_depend_on_workers_or_streaming(tmp_path):
    case = sir(
        uncertain={"beta": uniform(1, 3), "I": uniform(1, 4)},
        policies={"less": {"parameters": {"beta": "beta / 2"}}},
        outcomes={"top": {"max": "I"}, "high": {"ever": "I > 50"}, "waves": {"spells": "I > 9"}},
        sweep={"gamma": [0.8, 1]},
        realizations=300,
    )
    with stochepi.run(case, workers=2, output=tmp_path / "run.nc") as streamed:
        xr.testing.assert_identical(streamed, stochepi.run(case, workers=1))
        assert (streamed.beta_draw.std(["policy", "gamma"]) < 1e-12).all()
        assert stochepi.report(streamed).exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ('beta = { distribution = "beta", mean = 0.5, sd = 0.6 }', "sd must be below 0.5"),
        ('beta = { distribution = "uniform", low = 2, high = 1 }', "low below high"),
        ('beta = { distribution = "lognormal", mean = 2, sd = 1 }', "takes median and sigma"),
        ('beta = { distribution = "gamma", mean = 2, sd = 0 }', "greater than 0"),
        ('beta = { distribution = "normel", mean = 2, sd = 1 }', "Did you mean 'normal'"),
        ('beat = { distribution = "exponential", mean = 2 }', "Did you mean 'beta'"),
    ],
)
def test_bad_input_gets_its_line_and_a_remedy(given, message):
    with pytest.raises(InputError, match=f"(?s)line 3.*{message}"):
        stochepi.Scenario.from_toml(f'model = {{ use = "sir" }}\n[uncertain]\n{given}')


def test_a_draw_that_cannot_run_is_given():
    normal = {"distribution": "normal", "mean": 1, "sd": 1}
    with pytest.raises(SimulationError, match=r"'infection' is -.* for beta = -\d"):
        stochepi.run(sir(uncertain={"beta": normal}))
    with pytest.raises(InputError, match="initial I has no valid value for the draw I = -"):
        stochepi.run(sir(uncertain={"I": normal}))


def test_a_model_in_fractions_keeps_its_drawn_starts():
    keys = {"initial": {"s": "1 - i"}, "uncertain": {"i": uniform(0.005, 0.01)}, "times": [1]}
    case = scenario("i -> s : i", **keys)
    for method in ("ode", "gillespie"):
        end = stochepi.analyze(case, method=method)["points"][0]["ode"]["end_state"]
        assert end["i"] == pytest.approx(0.0075 / np.e, rel=1e-5)
    with pytest.raises(InputError, match="system_size"):
        stochepi.run(case)
    found = stochepi.run(case, sweep={"system_size": [1000, 10_000]}, realizations=200)
    assert_mean(found.i.sel(system_size=10_000).isel(time=-1), 75 / np.e)


def test_a_few_runs_do_not_rule_out_the_draws():
    case = sir(cases=2, uncertain={"beta": uniform(3, 4)}, realizations=50)
    found = stochepi.compare(stochepi.run(case))["points"][0]["uncertainty"]
    share = found["variance"]["total_infections"]["draws"]
    assert share["high"] > 0.1
    assert found["influential"]["total_infections"][0]["share"] == share["estimate"]


def test_a_drawn_value_can_be_observed():
    found = stochepi.run(sir(uncertain={"beta": uniform(3, 4)}, observe=["beta"], realizations=8))
    assert (found.beta == found.beta_draw).all()
