"""Each kind of outcome against a closed form or the master equation, in every engine."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, linalg, stats
from support import (
    BY_EVENT,
    METHODS,
    STOCHASTIC,
    assert_follows,
    assert_mean,
    assert_share,
    engines,
    run,
)

import stochepi

ARRIVAL, END, LIMIT, LENGTH = 2.0, 6.0, 4, 0.3


def chance_of_reaching(level, time):
    """From 0, by the master equation of arrivals and deaths, with that level absorbing."""
    rates = np.diag(np.full(level, ARRIVAL), 1) + np.diag([*range(1, level), 0], -1)
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[0, level]


def count_at(time):
    return stats.poisson(ARRIVAL * -np.expm1(-time))


@engines(BY_EVENT)
def test_every_kind_in_a_small_population(method):
    outcomes = {
        "top": {"max": "X"},
        "bottom": {"min": "-X"},
        "full": {"ever": f"X >= {LIMIT}"},
        "when": {"first": f"X >= {LIMIT}"},
        "span": {"duration": f"X >= {LIMIT}"},
        "gaps": {"spells": "X == 0", "at_least": LENGTH},
        "all_gaps": {"spells": "X == 0"},
        "left": {"final": "leave_count"},
    }
    keys = {"outcomes": outcomes, "times": [END], "realizations": 20_000, "method": method}
    found = run(f"-> X : {ARRIVAL}", "leave = X -> : X", **keys)
    for level in (2, 4, 6):
        assert_share(found.top >= level, chance_of_reaching(level, END))
    assert (found.bottom == -found.top).all() and (found.full == (found.top >= LIMIT)).all()
    assert (found.when.isnull() == ~found.full).all()
    assert_share(found.when <= 2.5, chance_of_reaching(LIMIT, 2.5))
    assert_mean(found.span, integrate.quad(lambda t: count_at(t).sf(LIMIT - 1), 0, END)[0])
    for sample, length in ((found.gaps, LENGTH), (found.all_gaps, 0)):
        starts = 1 + integrate.quad(lambda t: count_at(t).pmf(1), 0, END - length)[0]
        assert_mean(sample, starts * np.exp(-ARRIVAL * length))
    assert_follows(found.left.astype(int), stats.poisson(ARRIVAL * END - count_at(END).mean()))


@engines(STOCHASTIC)
def test_a_time_is_exact_among_large_counts(method):
    outcomes = {"half": {"first": "X <= 10000"}, "span": {"duration": "X > 10000"}}
    found = run(
        "X -> : X",
        initial={"X": 20_000},
        outcomes=outcomes,
        times=[1],
        realizations=300,
        method=method,
    )
    np.testing.assert_allclose(found.half, found.span)
    assert_follows(np.exp(-found.half), stats.beta(10_001, 10_000))  # an order statistic


@pytest.mark.parametrize(
    "events", [[], [{"when": "B > 1e6", "set": {"B": 0}}]], ids=["compiled", "scipy"]
)
@pytest.mark.filterwarnings("ignore:Event 1 can never fire")
def test_every_kind_in_the_ode(events):
    from scipy.special import lambertw

    # B is 100 t exp(-t), whose top is barely above the last level.
    outcomes = {
        "top": {"max": "B"},
        "bottom": {"min": "A + 3 * t"},
        "when": {"first": "B > 20"},
        "at": {"first": "B == 20"},
        "span": {"duration": "B > 20"},
        "brief": {"duration": "B > 36.7879"},
        "never": {"first": "B > 36.788"},
        "reached": {"ever": "B > 36.7879"},
        "spells": {"spells": "B < 20", "at_least": 1},
        "moved": {"final": "move_count"},
    }
    keys = {
        "initial": {"A": 100},
        "outcomes": outcomes,
        "times": [9],
        "method": "ode",
        "events": events,
    }
    found = run("move = A -> B : A", "B -> : B", **keys)
    up, down, brief_up, brief_down = (
        -lambertw(-level, k).real for level in (0.2, 0.367879) for k in (0, -1)
    )
    expected = {"top": 100 / np.e, "bottom": 3 + 3 * np.log(100 / 3), "when": up, "at": up}
    expected |= {
        "span": down - up,
        "never": np.nan,
        "reached": 1,
        "spells": 1,
        "moved": -100 * np.expm1(-9),
    }
    assert {name: float(found[f"{name}_ode"]) for name in expected} == pytest.approx(
        expected, 1e-7, nan_ok=True
    )
    assert float(found.brief_ode) == pytest.approx(brief_down - brief_up, 1e-3)


def both(found, name):
    return np.append(found[f"{name}_ode"], found.get(name, []))


@engines(METHODS)
def test_outcomes_that_follow_the_time_or_events(method):
    outcomes = {
        "top": {"max": "X * t * exp(-t)"},
        "saw": {"max": "mod(t, 0.7)"},
        "season": {"duration": "sin(t) > 0.5"},
        "least": {"min": "X"},
        "shut": {"spells": "X < beds", "at_least": 2.1},
        "late": {"first": "X >= 9"},
    }
    events = [{"at": 0, "set": {"X": 5}}, {"at": 7, "set": {"X": 9}}]
    keys = {
        "parameters": {"beds": {"times": [0, 1.2, 3.3], "values": [1, 6, 1]}},
        "initial": {"X": 0},
    }
    found = run(
        "-> Y : 3",
        outcomes=outcomes,
        events=events,
        times=[7],
        realizations=20,
        method=method,
        **keys,
    )
    season = 2 * np.pi / 3 + 7 - 13 * np.pi / 6
    for name, value in {
        "top": 5 / np.e,
        "saw": 0.7,
        "season": season,
        "least": 5,
        "shut": 1,
        "late": 7,
    }.items():
        np.testing.assert_allclose(both(found, name), value, 1e-5, err_msg=name)


@engines(["ode", *BY_EVENT])
def test_an_event_can_wait_for_a_count(method):
    events = [{"when": "come_count >= 30", "set": {"rate": 0}}]
    keys = {
        "parameters": {"rate": 10},
        "outcomes": {"came": {"final": "come_count"}},
        "count": ["come"],
    }
    found = run(
        "come = -> X : rate",
        "X -> : X",
        events=events,
        t_end=20,
        realizations=50,
        method=method,
        **keys,
    )
    np.testing.assert_allclose(both(found, "came"), 30)
    assert float(found.come_count_ode[-1]) == pytest.approx(30)


@engines(["gillespie"])
def test_groups_stages_and_sums_leave_the_paths_alone(method):
    transitions = {
        "infection": "S[a] -> I[a] : S[a] * sum(I[b], b) / 60",
        "recovery": "I[a] -> : I[a]",
    }
    model = stochepi.Model(
        compartments=["S[g]", "I[g]"],
        transitions=transitions,
        infected=["I"],
        stages={"recovery": 2},
    )
    keys = {
        "groups": {"g": 3},
        "initial": {"S": 40, "I": [2, 0, 0]},
        "t_end": 30,
        "realizations": 200,
    }
    plain = stochepi.Scenario(
        model, seed=1, method=method, events=[{"at": 1, "set": {"I[1]": "I[1] + 9"}}], **keys
    )
    outcomes = {
        "top": {"max": "I"},
        "all": {"final": "infection_count"},
        "own[a]": {"final": "infection_count[a]"},
    }
    found, without = stochepi.run(plain, outcomes=outcomes), stochepi.run(plain)
    xr.testing.assert_equal(found[list(without)], without)
    assert (found.top == found.peak_infected).all() and (
        found["all"] == found.total_infections
    ).all()
    assert (found.own == 40 - found.S_final).all()
    assert float(found.top_ode) == pytest.approx(float(found.peak_infected_ode), 1e-6)


@engines(METHODS)
def test_a_comparison_is_worth_0_or_1(method):
    outcomes = {"end": {"final": "X >= 2"}, "top": {"max": "X > 100"}, "low": {"min": "X <= 50"}}
    found = run("X -> : 1e-9 * X", initial={"X": 50}, outcomes=outcomes, times=[1], method=method)
    for name, value in {"end": 1, "top": 0, "low": 1}.items():
        assert method == "ode" or (found[name] == value).all()
        assert found[f"{name}_ode"] == value


def test_values_that_are_not_finite_are_explained():
    found = run("X -> : X", initial={"X": 1}, outcomes={"r": {"final": "1 / X"}}, times=[1])
    assert "not finite" in str(stochepi.compare(found))
