"""Time-dependent rates, series and events, on every engine."""

import numpy as np
import pytest
from scipy import stats
from support import (
    BY_EVENT,
    METHODS,
    STOCHASTIC,
    assert_counts,
    assert_follows,
    assert_mean,
    engines,
    run,
    scenario,
    sir,
)

import stochepi

every_method = engines(METHODS)
every_stochastic_method = engines(STOCHASTIC)


@pytest.fixture
def scale(method):
    """Small counts would take exact steps, and never leap."""
    return 1000 if method == "tau-leap" else 1


def curve(dataset, name):
    return dataset[name] if name in dataset else dataset[f"{name}_ode"]


@every_method
@pytest.mark.parametrize("output_step", [3, 0.07])
def test_a_rate_is_not_frozen_between_events(method, scale, output_step):
    result = run(
        "-> X : 2 * k * t",
        parameters={"k": scale},
        t_end=3,
        output_step=output_step,
        realizations=4000,
        method=method,
    )
    assert_counts(result, "X", 3, stats.poisson(9 * scale))


@every_method
def test_an_event_fires_after_all_rates_have_fallen_to_zero(method, scale):
    events = [{"at": 5, "set": {"I": f"I + {100 * scale}"}}]
    result = run(
        "I -> : I", infected="I", events=events, times=[4.9, 5, 6], realizations=2000, method=method
    )
    assert (curve(result, "I").isel(time=[0, 1]) == [0, 100 * scale]).all()
    assert_counts(result, "I", 6, stats.binom(100 * scale, 1 / np.e))


SWITCHED_ON_FROM_10_TO_12 = {
    "events": {
        "parameters": {"k": 0},
        "events": [{"at": 10, "set": {"k": 5}}, {"at": 12, "set": {"k": 0}}],
    },
    "series": {"parameters": {"k": {"times": [0, 10, 12], "values": [0, 5, 0]}}},
    "where": {"parameters": {"k": "where(10 <= t < 12, 5, 0)"}},
    "conditions": {
        "parameters": {"k": 0},
        "events": [{"when": "t >= 10", "set": {"k": 5}}, {"when": "t == 12", "set": {"k": 0}}],
    },
    "a time that an event remembers": {
        "parameters": {"k": "5 * (start <= t < start + 2)", "start": 100},
        "events": [{"at": 3, "set": {"start": "t + 7"}}],
    },
    "a derived parameter": {
        "parameters": {"k": "5 * on", "on": 0},
        "events": [{"at": [10, 12], "set": {"on": "1 - on"}}],
    },
}


@every_method
@pytest.mark.parametrize("way", SWITCHED_ON_FROM_10_TO_12)
def test_a_rate_switched_on_and_off(method, way, scale):
    result = run(
        "-> X : k",
        **SWITCHED_ON_FROM_10_TO_12[way],
        times=[10, 12, 20],
        system_size=scale,
        realizations=3000,
        method=method,
    )
    np.testing.assert_allclose(curve(result, "X").sel(time=10), 0, atol=1e-9)
    assert_counts(result, "X", 12, stats.poisson(10 * scale))
    np.testing.assert_allclose(curve(result, "X").sel(time=20), curve(result, "X").sel(time=12))


@every_method
@pytest.mark.parametrize(
    "pulse",
    [
        "where(t >= 50 and t < 50.01, 100 * S, 0)",
        "S * exp(-((t - 50.123) / 0.001)^2) / (0.001 * sqrt(pi))",
        "S * 25 * (mod(t, 30) < 0.01)",
        "S * max(0, 100 - 10000 * abs(t - 77.7))",
    ],
)
def test_no_engine_steps_over_a_short_pulse(method, pulse, scale):
    result = run(
        f"S -> : {pulse}",
        initial={"S": 1000 * scale},
        times=[0, 100],
        realizations=300,
        method=method,
    )
    assert_counts(result, "S", 100, stats.binom(1000 * scale, 1 / np.e))


@every_method
def test_a_linear_series_holds_its_ends(method):
    ramp = {"times": [1, "peak", 5], "values": [2, 10, 0], "interpolation": "linear"}
    result = run(
        "-> X : k",
        parameters={"k": ramp, "peak": 2},
        times=[1, 2, 9],
        realizations=4000,
        method=method,
    )
    for time, area in [(1, 2), (2, 8), (9, 23)]:
        assert_counts(result, "X", time, stats.poisson(area))


@every_stochastic_method
def test_event_times_under_a_seasonal_hazard(method):
    result = run(
        "I -> : I * (1 + sin(5 * t))",
        infected="I",
        initial={"I": 1},
        t_end=16,
        realizations=5000,
        method=method,
    )
    assert_follows(result.extinction_time, lambda t: 1 - np.exp(-t - (1 - np.cos(5 * t)) / 5))


@every_method
def test_a_lockdown_in_an_sir_model(method):
    events = [
        {"at": "start", "set": {"beta": "beta / 2"}},
        {"at": "start + 20", "set": {"beta": "2 * beta"}},
    ]
    result = run(
        "S -> I : beta * S * I",
        "I -> : 0.25 * I",
        infected="I",
        parameters={"beta": 0.5, "start": 14.342134},
        initial={"S": 0.99, "I": 0.01},
        events=events,
        t_end=134.342134,
        system_size=200_000,
        realizations=256,
        method=method,
    )
    assert result.total_infections_ode / 2e5 == pytest.approx(0.597945, abs=1e-6)
    if method != "ode":  # the mean is the ODE's only to within a few individuals
        assert_mean(result.total_infections, 0.597945 * 2e5, allowance=20)


@every_method
def test_repeats_include_t_end_and_show_in_its_output(method):
    events = [{"at": 0, "every": 0.1, "set": {"X": "X + 1"}}]
    result = run("X -> : 0", events=events, t_end=0.7, output_step=0.1, method=method)
    assert (curve(result, "X") == np.arange(1, 9)).all()


@every_method
def test_right_sides_see_the_values_before_and_events_apply_in_order(method):
    events = [{"at": 1, "set": {"A": "B", "B": "A"}}, {"at": 1, "set": {"A": "10 * A"}}]
    result = run("A -> B : 0", initial={"A": 1, "B": 2}, events=events, times=[1], method=method)
    assert (curve(result, "A") == 20).all()
    assert (curve(result, "B") == 1).all()


@every_method
@pytest.mark.parametrize("individuals", [12, 1000, 10**12])
def test_moves_are_multinomial_and_nobody_moves_twice(method, individuals):
    events = [{"at": 1, "move": ["A -> B : 0.3", "B -> C : 1", "A -> C : 0.6"]}]
    result = run(
        "A -> B + C : 0",
        initial={"A": individuals},
        events=events,
        times=[1],
        realizations=20_000,
        method=method,
    )
    for name, share in zip("ABC", (0.1, 0.3, 0.6), strict=True):
        assert_counts(result, name, 1, stats.binom(individuals, share))
    np.testing.assert_allclose(sum(curve(result, name) for name in "ABC"), individuals, rtol=1e-15)


@every_stochastic_method
def test_rounding_a_set_count_keeps_the_total(method):
    events = [{"at": 1, "set": {"S": "0.7 * S", "V": "V + 0.3 * S"}}]
    result = run("S -> V : S", initial={"S": 50}, events=events, t_end=2, method=method)
    assert (result.S + result.V == 50).all()


@engines(["ode", *BY_EVENT])
@pytest.mark.parametrize("level", [20, 20_000])
@pytest.mark.parametrize("comparison", [">=", "=="])
def test_a_condition_fires_at_the_very_jump_that_makes_it_true(method, level, comparison):
    events = [{"when": f"X {comparison} level", "set": {"k": 0, "T": "1e9 * t"}}]
    result = run(
        "-> X : k * level",
        parameters={"k": 1, "level": level},
        initial={"T": 0},
        events=events,
        times=[10],
        realizations=2000,
        method=method,
    )
    np.testing.assert_allclose(curve(result, "X"), level)
    assert result.T_ode[-1] == pytest.approx(1e9)
    if method != "ode":
        assert_follows(result.T_final / 1e9, stats.gamma(level, scale=1 / level))


@every_method
@pytest.mark.parametrize(("once", "firings"), [(False, 4), (True, 1)])
def test_a_condition_fires_each_time_it_turns_true(method, once, firings):
    events = [{"when": "cos(2 * pi * t) > 0.5", "once": once, "set": {"X": "X + 1"}}]
    result = run("X -> : 0", events=events, times=[3.5], method=method)
    assert (curve(result, "X") == firings).all()  # the first at time 0


@every_method
def test_a_condition_that_mixes_time_and_state(method):
    events = [{"when": "t^2 >= X", "once": True, "set": {"T": "1e9 * t"}}]
    result = run("X -> T : 0", initial={"X": 2}, events=events, times=[10], method=method)
    np.testing.assert_allclose(curve(result, "T"), 2**0.5 * 1e9, atol=1)


@every_method
def test_one_event_sets_off_another(method):
    events = [{"when": "A > 0", "set": {"B": 7}}, {"at": 1, "set": {"A": 1}}]
    assert (curve(run("A -> B : 0", events=events, times=[1], method=method), "B") == 7).all()


@every_method
@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"at": 1, "set": {"X": "X - 9"}}], "event 1 sets X to -4 at t = 1"),
        ([{"at": 1, "move": "X -> : 1.5 * t"}], "probability 1.5"),
        ([{"when": "X > 1", "set": {"X": 0}}, {"when": "X < 1", "set": {"X": 2}}], "keeps firing"),
    ],
)
def test_an_impossible_event_stops_the_run(method, events, message):
    with pytest.raises(stochepi.SimulationError, match=message):
        run("X -> : 0", initial={"X": 5}, events=events, t_end=2, method=method)


@every_stochastic_method
@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"at": 1, "set": {"X": "X - 3"}}, "event 1 sets X to -"),
        ({"at": 1, "move": "X -> : X / 7"}, "event 1 moves"),
        ({"at": 1, "set": {"k": "X - 3"}}, "'arrival' is -"),
    ],
)
def test_an_event_that_is_impossible_only_in_some_realizations(method, event, message):
    with pytest.raises(stochepi.SimulationError, match=f"{message}.* in realization"):
        run("arrival = -> X : k", parameters={"k": 5}, events=[event], t_end=2, method=method)


@every_method
def test_a_rate_that_time_turns_negative_is_an_error(method):
    with pytest.raises(stochepi.SimulationError, match="'wave' is -"):
        run("wave = -> X : sin(t)", t_end=10, method=method)


@every_stochastic_method
def test_outcomes_when_infection_is_seeded_later(method):
    seedings = [{"at": [5, 300], "set": {"I": "I + 1"}}]
    result = stochepi.run(sir(cases=0, events=seedings, t_end=600, method=method))
    assert (result.extinction_time > 5).all()
    assert (result.extinction_time < 300).all()
    (point,) = stochepi.compare(result).points
    assert point["branching_extinction_probability"] == pytest.approx(0.25)
    assert point["agrees_with_branching"]
    assert any("arrive from outside" in note for note in point["notes"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"events": [{"set": {"X": 1}}]}, "either a time or a condition"),
        ({"events": [{"at": 1, "when": "X > 1", "set": {"X": 1}}]}, "either a time or a condition"),
        ({"events": [{"every": 7, "set": {"X": 1}}]}, "first time"),
        ({"events": [{"at": 1}]}, "does nothing"),
        ({"events": [{"at": 1, "sett": {"X": 1}}]}, "Did you mean 'set'"),
        ({"events": [{"at": 1, "set": {"x": 1}}]}, "Did you mean 'X'"),
        ({"events": [{"at": -1, "set": {"X": 1}}]}, "negative"),
        ({"events": [{"at": "X", "set": {"X": 1}}]}, "unknown name 'X'"),
        ({"events": [{"at": 0, "every": 1e-9, "set": {"X": 1}}]}, "repeats, but the limit"),
        ({"events": [{"at": 1, "set": {"X": 1}, "move": "X -> : 1"}]}, "both set and moved"),
        ({"events": [{"at": 1, "move": "-> X : 1"}]}, "use `set`"),
        ({"events": [{"at": "k", "set": {"k": 2}}]}, "fixed before the run"),
        ({"events": [{"at": 1, "move": "X -> : 30"}]}, "no probability"),
        ({"events": {"at": 1}}, r"\[\[events\]\]"),
        ({"parameters": {"k": {"times": [1, 0], "values": [1, 2]}}}, "rising order"),
        ({"parameters": {"k": {"times": [0, 1], "values": [1]}}}, "2 times but 1 values"),
        ({"parameters": {"k": "t"}, "initial": {"X": "k"}}, "changes with time"),
        ({"parameters": {"k": "t"}, "events": [{"at": 1, "set": {"k": 1}}]}, "set a factor"),
    ],
)
def test_mistakes_are_explained(keys, message):
    with pytest.raises(stochepi.InputError, match=message):
        scenario("X -> : k * X", **{"parameters": {"k": 1}, "t_end": 5, **keys})


@engines(METHODS)
def test_a_switch_just_after_time_zero(method):
    events = [{"when": "t > 0", "set": {"X": 100}}]
    results = run("X -> : where(t > 0, X, 0)", events=events, times=[0, 1], method=method)
    assert results.X_ode[0] == 0
    assert_counts(results, "X", 1, stats.binom(100, np.exp(-1)))


@every_method
def test_a_condition_near_the_crest_of_a_wave_fires_once_a_period(method):
    events = [{"when": "sin(2 * pi * t / 365) > 0.99", "set": {"X": "X + 1"}}]
    result = run("X -> : 0", events=events, times=[3650], realizations=2, method=method)
    assert (curve(result, "X") == 10).all()


@every_method
@pytest.mark.parametrize("width", [1, 0.1])
def test_a_pulse_whose_centre_an_event_sets(method, width):
    events = [{"at": 10, "set": {"centre": "t + 33"}}]
    result = run(
        "-> X : 100 * exp(-((t - centre) / width)^2)",
        parameters={"centre": 1e4, "width": width},
        events=events,
        times=[365],
        realizations=300,
        method=method,
    )
    assert_counts(result, "X", 365, stats.poisson(100 * width * np.pi**0.5))


@engines(METHODS)
def test_a_rate_that_is_divided_by_a_function_of_time(method):
    result = run("X -> : X / (1 + t)", initial={"X": 200}, times=[3], method=method)
    assert_counts(result, "X", 3, stats.binom(200, 1 / 4))
