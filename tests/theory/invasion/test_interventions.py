"""Theory under seasons, series and events: the right number, or none with the reason."""

from math import comb

import numpy as np
import pytest
from support import STOCHASTIC, assert_share, run, sir, study

import stochepi
from stochepi.theory.invasion.branching import Branching
from stochepi.theory.invasion.disease_free import DiseaseFree


def analysed(scenario):
    return stochepi.analyze(scenario).points[0]


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize(("sign", "extinction"), [("+", 0.399504), ("-", 0.865043)])
@pytest.mark.slow
def test_a_seasonal_introduction(sign, extinction, method):
    season = {"gamma": 0.1, "beta": f"0.2 * (1 {sign} 0.8 * sin(2 * pi * t / 100))"}
    result = stochepi.run(
        sir(
            population=10**7,
            parameters=season,
            t_end=400,
            realizations=20_000,
            stop_at_threshold=True,
            outbreak_threshold=1000,
            method=method,
        )
    )
    assert result.branching_extinction_probability == pytest.approx(extinction, abs=1e-6)
    assert_share(~result.major_outbreak, extinction)


def test_extinction_by_a_time():
    branching = Branching(DiseaseFree(study(sir()).points[0]))
    assert branching.extinct_by(np.array([1.0])) == pytest.approx(0.387300, abs=1e-6)


def birth_death_extinction(first, switch, second):
    """One case that recovers at rate 1, and infects at `first` until `switch`, then at `second`."""
    growth = np.exp((first - 1) * switch)
    q = 1 / second
    return (growth * (q - 1) - (first * q - 1)) / (first * growth * (q - 1) - (first * q - 1))


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"beta": 3, "gamma": 1}, "events": [{"at": 1, "set": {"beta": "beta / 2"}}]},
        {"parameters": {"beta": {"times": [0, 1], "values": [3, 1.5]}, "gamma": 1}},
        {"parameters": {"beta": "where(t < 1, 3, 1.5)", "gamma": 1}},
        {
            "parameters": {
                "beta": {"times": [1, 1 + 1e-9], "values": [3, 1.5], "interpolation": "linear"},
                "gamma": 1,
            }
        },
        {"parameters": {"beta": 3, "gamma": 1}, "events": [{"at": 1, "move": "S -> R : 0.5"}]},
    ],
)
def test_transmission_halved_at_a_time(keys):
    point = analysed(sir(**keys))
    assert point["branching_extinction_probability"] == pytest.approx(
        birth_death_extinction(3, 1, 1.5)
    )
    assert point["R_initial"] == pytest.approx(3)
    assert [point[key] for key in ("R0", "equilibria", "sensitivity")] == [None] * 3
    assert any(note.startswith("No disease-free state or R0") for note in point["notes"])


def test_cases_isolated_by_chance():
    isolation = [{"at": 0, "move": "I -> R : 0.4"}]
    assert analysed(sir(events=isolation))["branching_extinction_probability"] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ({"when": "I > 3", "set": {"beta": 0}}, "fires on a condition"),
        ({"when": "t > 1", "set": {"beta": 0}}, "fires on a condition"),
        ({"at": 1, "set": {"I": 0}}, "sets I"),
    ],
)
def test_no_branching_value_ignores_an_event(event, reason):
    point = analysed(sir(events=[event]))
    assert point["branching_extinction_probability"] is None
    assert any(reason in note for note in point["notes"])


def test_the_effective_reproduction_number_follows_susceptibles_and_events():
    result = stochepi.run(sir(3, events=[{"at": 4, "set": {"beta": 1}}], t_end=10, method="ode"))
    expected = np.where(result.time < 4, 3, 1) * result.S_ode / 1000
    np.testing.assert_allclose(result.effective_reproduction_number, expected, rtol=1e-9)


def test_the_effective_reproduction_number_is_one_at_an_endemic_equilibrium():
    result = run(
        "S -> E : 4 * S * I / (S + E + I) / (1 + I / 100)",
        "E -> I : E",
        "I -> S : I",
        "I -> S : min(I, 5)",
        infected="EI",
        initial={"S": 990, "I": 10},
        t_end=200,
        method="ode",
    )
    assert result.I_ode[-1] > 5
    assert result.effective_reproduction_number[-1] == pytest.approx(1)


def test_a_late_lockdown_leaves_the_minor_share():
    lockdown = [{"at": 16, "set": {"beta": 0.5}}]
    comparison = stochepi.compare(stochepi.run(sir(population=10**5, events=lockdown)))
    (point,) = comparison.points
    assert point["branching_extinction_probability"] == pytest.approx(0.5, abs=2e-3)
    assert point["branching_minor_outbreak_probability"] == pytest.approx(0.5, abs=1e-3)
    assert point["agrees_with_branching"]


def test_a_switch_just_after_time_zero_changes_nothing():
    given = sir(parameters={"beta": "where(t > 0, 2, 0)", "gamma": 1}, method="ode", t_end=1)
    assert stochepi.run(given).branching_extinction_probability == pytest.approx(0.5)


@pytest.mark.parametrize(
    "transitions",
    [
        ("-> I : 3 * (1000 - I) * I / 1000", "I -> : I"),
        ("S -> I : 5 * exp(-I / 100) * S * I / 1000", "I -> S : I"),
    ],
)
def test_the_effective_number_where_more_infected_mean_less_spread(transitions):
    result = run(*transitions, infected="I", initial={"S": 999, "I": 1}, t_end=50, method="ode")
    assert result.effective_reproduction_number[-1] == pytest.approx(1)


def test_an_event_at_time_zero_is_part_of_the_start():
    moved = stochepi.run(sir(3, events=[{"at": 0, "move": "S -> R : 0.6"}], realizations=1))
    written = stochepi.run(sir(3, initial={"S": 400, "I": 1, "R": 599}, realizations=1))
    assert moved.initial_reproduction_number == pytest.approx(3 * 0.4006)
    assert moved.outbreak_threshold == pytest.approx(int(written.outbreak_threshold), abs=1)


def test_a_later_campaign_lowers_the_default_threshold_below_the_major_size():
    result = stochepi.run(sir(3, 10**4, events=[{"at": 0.1, "move": "S -> R : 0.6"}], t_end=300))
    assert result.outbreak_threshold < 0.6 * result.total_infections_ode


@pytest.mark.parametrize("size", [1, 2, 3, 22, 23, 40, 150])
def test_extinction_before_a_size_follows_the_catalan_numbers(size):
    ends = [comb(2 * n, n) / (n + 1) * (1.3 / 2.3) ** n / 2.3 ** (n + 1) for n in range(size)]
    branching = Branching(DiseaseFree(study(sir(1.3)).points[0]))
    assert branching.before(size).probability == pytest.approx(sum(ends), abs=2e-7)


def test_transmission_that_falls_once_lines_are_huge_does_not_end_them():
    point = analysed(sir(parameters={"beta": "where(t < 25, 3, 0.5)", "gamma": 1}, t_end=36))
    assert point["branching_extinction_probability"] == pytest.approx(1 / 3)
    point = analysed(sir(parameters={"beta": "where(t < 1, 3, 0.5)", "gamma": 1}, t_end=36))
    assert point["branching_extinction_probability"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("event", "cases", "extinction"),
    [
        ({"at": 0, "set": {"I": 3}}, 1, 1 / 8),
        ({"at": 0, "set": {"beta": 4}}, 1, 1 / 4),
        ({"at": 0, "move": "S -> I : 1e-6"}, 0, np.exp(-0.5)),
        ({"at": 2, "move": "S -> I : 1e-6"}, 1, np.exp(-0.5) / 2),
        ({"when": "I + R >= 50", "set": {"beta": 0}}, 1, 0.5),
        ({"when": "I < 50", "set": {"beta": 4}}, 1, 1 / 4),
        ({"when": "t > 5 and S < 900_000", "set": {"beta": 0}}, 1, 0.5),
    ],
)
def test_events_that_leave_a_branching_value(event, cases, extinction):
    point = analysed(sir(population=10**6, cases=cases, events=[event], t_end=30))
    assert point["branching_extinction_probability"] == pytest.approx(extinction, abs=1e-5)


def test_seeded_cases_add_no_susceptibles():
    seeding = [{"at": 1, "every": 7, "set": {"I": "I + 5"}}]
    result = run(
        "S -> I : 0.00095 * S * I",
        "I -> : I",
        infected="I",
        initial={"S": 1000},
        events=seeding,
        t_end=365,
        method="ode",
    )
    assert result.branching_extinction_probability == pytest.approx(1, abs=1e-6)


def test_a_lockdown_that_cuts_outbreaks_short_is_predicted_and_gets_no_false_cause():
    lockdown = [{"at": 6, "set": {"beta": 0.5}}]
    results = stochepi.run(sir(population=10**6, events=lockdown, realizations=5000))
    (point,) = stochepi.compare(results).points
    assert 0.55 < point["branching_minor_outbreak_probability"] < 0.9
    assert_share(~results.major_outbreak, point["branching_minor_outbreak_probability"])
    assert point["agrees_with_branching"]
    assert "Too small a population" not in str(point)
