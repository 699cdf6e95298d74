"""Periodic R0, the chance by date of arrival, and the ODE's cycle."""

import csv
import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import assert_share, scenario, study

import stochepi
from stochepi.errors import NotApplicableError
from stochepi.findings.comparison.arrivals import on_one_curve
from stochepi.theory.periodic.period import period_of


def analysed(case, **changes):
    (point,) = stochepi.analyze(case, **changes).points
    return point


def seasonal_sir(beta, **keys):
    keys = {"initial": {"S": 999, "I": 1}, "t_end": 36} | keys
    keys["parameters"] = {"beta": beta, **keys.get("parameters", {})}
    return scenario("S -> I : beta * S * I / 1000", "I -> R : 4.9 * I", infected=["I"], **keys)


def kaye(level, **keys):
    beta = f"max({level} + 5 * cos(pi * (t + month) / 6), 0)"
    return seasonal_sir(beta, parameters={"month": 0}, outbreak_threshold=99, **keys)


def test_averaging_can_be_on_the_wrong_side_of_one():
    flows = "-> E : (1 + 0.8 * cos(t)) * I", "E -> I : 0.3 * E", "I -> : 0.99 * I"
    found = analysed(scenario(*flows, infected=["E", "I"], initial={"I": 1}, t_end=50))
    assert found["R0"] == pytest.approx(0.9726615, abs=1e-7)
    assert found["growth_rate"] == pytest.approx(-0.0061889, abs=1e-7)
    assert found["periodic"]["averaged_R0"] == pytest.approx(1 / 0.99)
    assert found["periodic"]["period"] == pytest.approx(2 * math.pi)
    assert any("wrong side of 1" in note for note in found["notes"])
    assert set(found["periodic"]["by_arrival"]["survival_probability"]) == {0}


@pytest.mark.parametrize(("swing", "R0"), [(0, 1.4142136), (0.5, 1.4029465), (1, 1.3661235)])
def test_hosts_and_seasonal_vectors(swing, R0):
    bites = "-> h : 2 * pi * v", f"-> v : pi * (1 + {swing} * cos(2 * pi * t)) * h"
    case = scenario(
        *bites,
        "h -> : pi * h",
        "v -> : pi * v",
        infected=["h", "v"],
        infections=["step0", "step1"],
        initial={"h": 1},
        t_end=3,
    )
    assert analysed(case)["R0"] == pytest.approx(R0, abs=1e-7)


def test_survival_by_month_is_kendalls():
    curve = analysed(kaye(10))["periodic"]["by_arrival"]

    def survival(start):
        def growth(t):
            return 5.1 * (t - start) + 30 / math.pi * (
                math.sin(math.pi * t / 6) - math.sin(math.pi * start / 6)
            )

        return 1 / (1 + quad(lambda t: 4.9 * math.exp(-growth(t)), start, start + 24, limit=200)[0])

    np.testing.assert_allclose(
        curve["survival_probability"], list(map(survival, curve["time"])), 1e-5
    )


def test_an_outbreak_can_be_likely_though_extinction_is_certain():
    found = analysed(kaye(4))
    assert found["R0"] < 1 and found["periodic"]["ode_cycle"]["kind"] == "extinct"
    assert any("extinction is certain" in note for note in found["notes"])
    chances = found["periodic"]["by_arrival"]["major_outbreak_probability"]
    for month in (0, 1, 10):  # by the route for any changing rates, which knows of no period
        minor = analysed(kaye(4), month=month)["branching_minor_outbreak_probability"]
        assert chances[6 * month] == pytest.approx(1 - minor, abs=2e-5)


@pytest.mark.parametrize("level", [10, 4])
def test_kayes_twelve_months(level, reference_data):
    with (reference_data / "seasonal/kaye_seasonal_risk.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["beta0"] == str(level)]
    if level == 10:
        found = analysed(kaye(level))
        assert found["R0"] == pytest.approx(10 / 4.9)
        published = [float(row["branching_risk"]) for row in rows]
        survival = found["periodic"]["by_arrival"]["survival_probability"][::6]
        np.testing.assert_allclose(survival, published, atol=2e-4)
    months = {"month": list(range(12))}
    runs = stochepi.run(kaye(level, sweep=months, realizations=20_000, stop_at_threshold=True))
    for row, major in zip(rows, runs.major_outbreak, strict=True):
        assert_share(major, max(float(row["threshold_risk_numerical"]), 1e-6))


def pulses(share, **keys):
    return scenario(
        "-> S : 0.02 * 1e6",
        "S -> I : 500 * S * I / 1e6",
        "I -> R : 50 * I",
        *(f"{name} -> : 0.02 * {name}" for name in "SIRV"),
        infected=["I"],
        events=[{"at": 1, "every": 4, "move": f"S -> V : {share}"}],
        **{"initial": {"S": 10**6, "I": 1}, "t_end": 8} | keys,
    )


def test_pulse_vaccination_follows_the_periodic_path():
    kept, decay = 0.4, math.exp(-0.08)
    after = kept * (1 - decay) / (1 - kept * decay)
    mean = 1 - (1 - after) * (1 - decay) / 0.08
    found = analysed(pulses(0.6))
    assert found["R0"] == pytest.approx(500 * mean / 50.02, rel=1e-6)
    assert found["periodic"]["arrival"] is None
    assert any("not yet on its periodic path" in note for note in found["notes"])


def test_pulses_that_cure_and_that_set_rates():
    events = [
        {"at": 0.5, "every": 2, "move": "I -> R : 0.75"},
        {"at": 1, "every": 2, "set": {"beta": 9}},
        {"at": 1.5, "every": 2, "set": {"beta": 3}},
    ]
    found = analysed(seasonal_sir(100, events=events, initial={"S": 1000, "I": 0}), I=1, S=999)
    assert found["R0"] == pytest.approx(9 / (9.8 + math.log(4)), rel=1e-6)


TERMS = {"times": [0, 3, 12, 15, 24, 27], "values": [2, 9] * 3}


@pytest.mark.parametrize(
    ("beta", "keys", "R0"),
    [
        (TERMS, {}, 7.25 / 4.9),
        ({"times": [0, 3], "values": [2, 9]}, {"period": 12}, 7.25 / 4.9),
        ({"times": [2, 5], "values": [2, 9], "interpolation": "linear"}, {"period": 12}, 5.5 / 4.9),
        ("where(mod(t, 12) < 3, 2, 9)", {}, 7.25 / 4.9),
    ],
)
def test_series_and_switches_repeat(beta, keys, R0):
    case = seasonal_sir(beta, method="ode", **keys)
    found = analysed(case)
    assert found["periodic"]["period"] == 12 and found["R0"] == pytest.approx(R0, rel=1e-6)
    beta = stochepi.run(case, observe=["beta"], output_step=1).beta_ode.values
    np.testing.assert_allclose(beta[:12], beta[24:36])


@pytest.mark.parametrize(
    ("beta", "period"),
    [
        ("5 + cos(2 * pi * t / 365) * (mod(floor(t), 7) < 5)", 2555),
        ("5 * cos(pi * (t - 3) / 12)^2", 12),
        ("5 + t - 12 * floor(t / 12)", 12),
        ("5 + 0 * cos(t)", 2 * math.pi),
        ("5 + exp(-t)", None),
        ({"times": [0, 3, 6, 9], "values": [2, 9] * 2}, None),
    ],
)
def test_the_period_is_read_from_the_formula(beta, period):
    assert period_of(study(seasonal_sir(beta)).points[0], []) == pytest.approx(period)


@pytest.mark.parametrize(
    ("beta", "keys"),
    [
        ("7 + cos(t) * exp(-t)", {}),
        ("7 + cos(t) + cos(pi * t)", {}),
        ("7 + 5 * cos(t)", {"period": 5}),
    ],
)
def test_what_does_not_repeat_is_refused(beta, keys):
    with pytest.raises(NotApplicableError):
        period_of(study(seasonal_sir(beta, **keys)).points[0], [])


def test_one_lockdown_on_top_of_seasons_is_named():
    found = analysed(
        seasonal_sir(
            "7 + cos(t)", parameters={"x": 1}, events=[{"at": 3, "move": "S -> R : x / 2"}]
        )
    )
    assert found["R0"] is None and any("event 1 does not repeat" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("swing", "kind"), [(0.02, "annual"), (0.2, "biennial"), (0.28, "neither")]
)
def test_the_cycles_of_measles(swing, kind):
    """Olsen and Schaffer's parameters, which are chaotic at the largest swing."""
    case = scenario(
        "-> S : 2e4",
        f"S -> E : 1800 * (1 + {swing} * cos(2 * pi * t)) * S * I / 1e6",
        "E -> I : 35.84 * E",
        "I -> : 100.02 * I",
        *(f"{name} -> : 0.02 * {name}" for name in "SE"),
        infected=["E", "I"],
        initial={"S": 55_600, "E": 530, "I": 190},
        t_end=10,
    )
    assert analysed(case)["periodic"]["ode_cycle"]["kind"] == kind


@pytest.mark.parametrize("by", ["phase", "seeding"])
def test_a_sweep_of_arrivals_lies_on_the_curve(by):
    keys = {"sweep": {"month": [0, 4, 7]}, "realizations": 4000, "stop_at_threshold": True}
    case = kaye(10, **keys)
    if by == "seeding":
        case = case.replace(
            beta="10 + 5 * cos(pi * t / 6)", I=0, events=[{"at": "month", "set": {"I": "I + 1"}}]
        )
    runs = stochepi.run(case, S=10**9, beta=case.parameters["beta"].join("()") + " / 1e6")
    seasons, placed = on_one_curve(stochepi.compare(runs)._found.points)
    assert [each.time for each in placed] == pytest.approx([0, 4, 7])
    for month, major in zip((0, 4, 7), runs.major_outbreak, strict=True):
        assert_share(major, seasons.by_arrival.major_outbreak_probability[6 * month])
    assert stochepi.plot(runs, "arrival").axes[0].has_data()


def test_events_that_scale_a_rate_are_read_once_both_have_begun():
    events = [{"at": t, "every": 7, "set": {"beta": f"beta * {k}"}} for t, k in ((5, 0.5), (7, 2))]
    assert analysed(seasonal_sir(4.9, events=events))["R0"] == pytest.approx(6 / 7)


def test_a_few_late_rounds_do_not_repeat():
    found = analysed(seasonal_sir(9, events=[{"at": [33, 34, 35], "move": "S -> R : 0.3"}]))
    assert found["periodic"] is None


def test_no_curve_is_given_where_its_dates_would_alias():
    found = analysed(seasonal_sir("9 * (1 + cos(pi * t / 6) / 3) * (1 + cos(8 * pi * t) / 3)"))
    assert found["R0"] == pytest.approx(9 / 4.9) and found["periodic"]["by_arrival"] is None


@pytest.mark.parametrize(("R0", "kind"), [(0.999, "extinct"), (3, "neither")])
def test_neither_a_slow_decline_nor_a_deep_trough_misleads(R0, kind):
    flows = f"S -> I : {R0} * 120 * (1 + cos(2 * pi * t) / 10) * S * I / 1e6", "I -> : 120 * I"
    case = scenario(
        *flows, "-> S : 1e4 - S / 100", infected=["I"], initial={"S": 10**6, "I": 1}, t_end=2
    )
    assert analysed(case)["periodic"]["ode_cycle"]["kind"] == kind
