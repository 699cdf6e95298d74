"""[policies]: each is the scenario that it describes, paired with the baseline run by run."""

import numpy as np
import pytest
import xarray as xr
from support import STOCHASTIC, engines, run, scenario, sir

import stochepi
from stochepi import InputError

HALVE = [{"at": 4, "set": {"beta": "beta / 2"}}]


def test_each_policy_is_the_scenario_that_it_describes():
    keys = {"realizations": 60, "outbreak_threshold": 50, "sweep": {"beta": [2, 3]}, "t_end": 30}
    policies = {
        "late": {"events": HALVE},
        "share": {"parameters": {"gamma": "2 * gamma"}, "initial": {"S": "S - 99", "R": 99}},
        "swept": {"parameters": {"beta": "beta / 2"}},
        "fixed": {"parameters": {"beta": 1.5}},
    }
    case = sir(policies=policies, **keys)
    found = stochepi.run(case)
    assert found.policy.values.tolist() == ["baseline", *policies]
    alone = {
        "baseline": sir(**keys).replace(beta=3),
        "late": sir(**keys, events=HALVE).replace(beta=3),
        "share": sir(**keys).replace(beta=3, gamma=2, S=900, R=99),
        "swept": sir(**keys).replace(beta=1.5),
        "fixed": sir(**keys).replace(beta=1.5),
    }
    for label, own in alone.items():
        expected, ours = stochepi.run(own), found.sel(policy=label, beta=3, drop=True)
        # To stay paired, a policy with the only event takes other paths than it would alone.
        names = [name for name in expected if label != "late" or name.endswith("_ode")]
        xr.testing.assert_allclose(ours[names], expected[names])
        assert (stochepi.run(case, beta=3, policy=label).I == expected.I).all()
    assert [p["parameters"] for p in stochepi.analyze(case).points][6] == {
        "beta": 3,
        "policy": "late",
    }


@engines(STOCHASTIC)
@pytest.mark.parametrize("rate", ["beta", "beta * (1 + 0.5 * cos(t))"])
def test_runs_match_until_a_policy_starts_and_for_good_if_it_does_nothing(method, rate):
    policies = {
        "late": {"events": HALVE},
        "triggered": {"events": [{"when": "R > 1500", "move": "S -> R : 0.5"}]},
        "same": {"parameters": {"beta": 2}},
        "idle": {"events": [{"at": 1, "move": "S -> R : 0"}, {"at": 2, "set": {"beta": "beta"}}]},
    }
    keys = {
        "parameters": {"beta": 2},
        "initial": {"S": 3000, "I": 3},
        "t_end": 12,
        "output_step": 0.5,
    }
    arrows = f"S -> I : {rate} * S * I / 3000", "I -> R : I"
    found = run(*arrows, infected="I", policies=policies, realizations=60, method=method, **keys)
    is_same = found.I.sel(policy="baseline") == found.I
    assert is_same.sel(policy=["same", "idle"]).all()
    assert (
        is_same.sel(policy="late", time=slice(0, 3.5)).all()
        and not is_same.sel(policy="late").all()
    )
    if method == "gillespie":  # a condition shortens leaps long before it holds
        assert (
            is_same.sel(policy="triggered").where(found.R.sel(policy="baseline") < 1500, True).all()
        )


def test_a_policy_that_changes_nothing_differs_by_exactly_zero():
    found = stochepi.run(
        sir(policies={"none": {}}, outcomes={"high": {"ever": "I > 99"}}, realizations=99)
    )
    baseline, none = stochepi.compare(found).points
    assert baseline["difference_from_baseline"] is None
    names = ["total_infections", "major_outbreak", "peak_infected", "high"]
    assert none["difference_from_baseline"] == {
        n: {"estimate": 0, "low": 0, "high": 0} for n in names
    }
    alone = stochepi.compare(found.sel(policy="none")).points[0]
    assert alone["difference_from_baseline"] is None and "leaves out the baseline" in str(
        alone["notes"]
    )


@pytest.mark.slow
def test_intervals_cover_at_their_stated_rate():
    """X is Poisson with mean 3, and 2.7 under the policy."""
    outcomes = {"x": {"final": "X"}, "none": {"ever": "X >= 1"}}
    policies = {"less": {"parameters": {"a": 2.7}}}
    case = scenario(
        "-> X : a",
        parameters={"a": 3},
        outcomes=outcomes,
        policies=policies,
        times=[1],
        realizations=200,
    )
    covers, seeds = [], 300
    for seed in range(seeds):
        baseline, less = stochepi.compare(stochepi.run(case, seed=seed, workers=1)).points
        change = less["difference_from_baseline"]
        pairs = [(baseline["outcomes"]["x"], 3), (baseline["outcomes"]["none"], -np.expm1(-3))]
        pairs += [(change["x"], -0.3), (change["none"], np.exp(-3) - np.exp(-2.7))]
        covers.append([found["low"] <= true <= found["high"] for found, true in pairs])
    shares, error = np.mean(covers, axis=0), np.sqrt(0.95 * 0.05 / seeds)
    assert (shares > 0.95 - 4 * error).all() and (shares[[0, 2]] < 0.995).all()


def test_a_policy_may_bring_its_own_file_and_members(tmp_path):
    (tmp_path / "rates.csv").write_text("g,rate\nold,5\nyoung,7")
    model = stochepi.Model(compartments=["X[g]"], transitions={"come": "-> X[a] : rate[a]"})
    policies = {
        "file": {"parameters": {"rate": {"file": tmp_path / "rates.csv"}}},
        "one": {"parameters": {"rate[old]": "3 * rate[old]"}},
        "each": {"parameters": {"rate[a]": "rate[a] + 1"}},
    }
    keys = {
        "groups": {"g": ["young", "old"]},
        "parameters": {"rate": [1, 2]},
        "times": [1],
        "method": "ode",
    }
    text = stochepi.Scenario(model, policies=policies, **keys).to_toml()
    (tmp_path / "rates.csv").unlink()
    found = stochepi.run(stochepi.Scenario.from_toml(text))
    np.testing.assert_allclose(found.X_ode.isel(time=0), [[1, 2], [7, 5], [1, 6], [2, 3]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("parameters = { beat = 1 }", "Did you mean 'beta'"),
        ("parameters = { S = 1 }", "under `initial`"),
        ('parameters = { beta = "gama" }', "Did you mean 'gamma'"),
        ('events = [{ at = 1, move = "S -> V : 0.1" }]', "Choose from"),
        ("beta = 1", "parameters = "),
    ],
)
def test_a_policy_that_names_nothing_known(line, message):
    with pytest.raises(InputError, match=f"(?s)policies.mine.*line 3.*{message}"):
        stochepi.Scenario.from_toml(f'model = {{ use = "sir" }}\n[policies.mine]\n{line}')


def test_a_chosen_policy_is_not_undone():
    case = sir(policies={"half": {"parameters": {"beta": "beta / 2"}}}).replace(policy="half")
    with pytest.raises(InputError, match="Change beta_baseline"):
        stochepi.solve(case, seed=2, vary=("beta", 1, 6), target=("major_outbreak", 0.5))
    assert stochepi.analyze(case, beta_baseline=6)["points"][0]["R0"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("keys", "change", "starts"),
    [
        ({"initial": {"X[old]": 3}}, {"X": "2 * X"}, [0, 6]),
        (
            {"uncertain": {"X": {"distribution": "uniform", "low": 2, "high": 6}}},
            {"X[young]": 0},
            [0, 4],
        ),
        (
            {"uncertain": {"X[old]": {"distribution": "uniform", "low": 2, "high": 6}}},
            {"X": "X + 1"},
            [1, 5],
        ),
    ],
)
def test_a_policy_on_a_start_that_leaves_members_out(keys, change, starts):
    model = {"compartments": ["X[g]"], "transitions": {"loss": "X[g] -> : X[g]"}}
    policies = {"p": {"initial": change}}
    case = stochepi.Scenario(
        model, groups={"g": ["young", "old"]}, policies=policies, t_end=1, **keys
    )
    assert stochepi.run(case).X_ode.sel(policy="p").isel(time=0).values.tolist() == starts


def test_times_are_paired_over_the_draws_in_which_both_come():
    found = run(
        "-> X : a",
        uncertain={"a": {"distribution": "uniform", "low": 0.5, "high": 4}},
        outcomes={"w": {"first": "X > 1"}},
        policies={"slow": {"parameters": {"a": "a / 2"}}},
        times=[1],
        method="ode",
    )
    difference = stochepi.compare(found)["points"][1]["theory_difference_from_baseline"]["w"]
    assert difference == pytest.approx(np.log(2) / 2, abs=0.01)  # the mean of 1 / a from 2 to 4
