"""Each cause has a case that must name it, and a near miss that must not."""

import functools

import pytest
from support import scenario, sir

import stochepi
from stochepi.theory.invasion.next_generation import NextGeneration


def sis(size, R0, cases, **keys):
    arrows = (f"S -> I : {R0} * S * I / {size}", "I -> S : I")
    return scenario(*arrows, infected="I", initial={"S": size - cases, "I": cases}, **keys)


def sirs(size, waning):
    arrows = (f"S -> I : 4 * S * I / {size}", "I -> R : I", f"R -> S : {waning} * R")
    return scenario(*arrows, infected="I", initial={"S": size - 10, "I": 10}, t_end=60)


def backward(cases):
    """R0 is 0.6. The stable states have 0 and 200 infected, and the one between has 50."""
    arrows = ("S -> I : (0.6 + 0.012 * I) * S * I / 300", "I -> S : I")
    return scenario(*arrows, infected="I", initial={"S": 300 - cases, "I": cases}, t_end=40)


CASES = {
    "one case": sir(population=5000, output_step=0.1, t_end=40),
    "many cases": sir(population=5000, cases=200, output_step=0.1, t_end=40),
    "subcritical": sir(R0=0.7, population=5000),
    "village": sir(R0=1.3, population=60, realizations=20_000),
    "town": sir(R0=1.5, population=500, realizations=100_000, record="summary", t_end=100),
    "low threshold": sir(population=5000, outbreak_threshold=2),
    "high threshold": sir(population=100, outbreak_threshold=90),
    "deep trough": sirs(500, 0.02),
    "shallow trough": sirs(500, 1),
    "small and endemic": sis(20, 1.6, cases=8, t_end=40),
    "endemic from one case": sis(500, 2, cases=1, t_end=40),
    "between two states": backward(70),
    "at the upper state": backward(190),
    "critical": sir(R0=1, population=20_000, cases=5, realizations=5000, t_end=2000),
    "prevalence lockdown": sir(
        population=10**5,
        t_end=400,
        events=[{"when": "I > 30", "set": {"beta": 1.1}}],
        realizations=2000,
    ),
    "unfinished": sir(population=10**5, t_end=8),
    "crowds": scenario(
        "20 S -> 20 I : 0.1 * S * I / 2000",
        "I -> : I",
        infected="I",
        initial={"S": 2000, "I": 10},
        t_end=60,
        realizations=20_000,
    ),
    "pairs": scenario("-> X : 1", "2 X -> : X * (X - 1)", t_end=20, realizations=5000),
    "caution": scenario(
        "S -> I : 2 * S * I / 50_000 / (1 + I / 10)",
        "I -> : I",
        infected="I",
        initial={"S": 50_000, "I": 2},
        t_end=300,
    ),
    "swamped": scenario(
        "S -> I : 2 * S * I / 3000",
        "I -> : I + 1.5 * min(I, 8)",
        infected="I",
        initial={"S": 3000, "I": 5},
        t_end=60,
    ),
    "variant": scenario(
        "S -> A : 2.5 * S * A / 3000",
        "R -> B : 3 * R * B / 3000",
        "A -> R : A",
        "B -> : B",
        infected="AB",
        initial={"S": 3000, "A": 20},
        events=[{"at": 30, "set": {"B": "B + 1"}}],
        t_end=80,
    ),
    "spillover": scenario(
        "S -> I : S * (0.6 * I + 1) / 5000", "I -> : I", infected="I", initial={"S": 5000}, t_end=60
    ),
    "no infection": scenario("-> X : 20", "X -> : X", t_end=10),
    "two levels": scenario(
        "-> X : 10 + 90 * X^4 / (50^4 + X^4)", "X -> : X", initial={"X": 48}, t_end=20
    ),
}


@functools.cache
def gaps(name):
    (point,) = stochepi.compare(stochepi.run(CASES[name])).points
    assert all(gap["explanation"] in point["verdict"] for gap in point["disagreements"])
    return {gap["quantity"]: gap["causes"] for gap in point["disagreements"]}


@pytest.mark.parametrize(
    ("name", "quantity", "cause"),
    [
        ("one case", "total_infections", "early_fade_out"),
        ("endemic from one case", "infected_at_end", "early_fade_out"),
        ("deep trough", "infected_at_end", "late_fade_out"),
        ("small and endemic", "total_infections", "late_fade_out"),
        ("one case", "peak_of_mean", "timing"),
        ("one case", "peak_infected", "noise_at_the_peak"),
        ("village", "minor_outbreak_probability", "small_population"),
        ("town", "minor_outbreak_probability", "small_population"),
        ("low threshold", "minor_outbreak_probability", "threshold"),
        ("high threshold", "minor_outbreak_probability", "threshold"),
        ("between two states", "infected_at_end", "second_stable_state"),
        ("between two states", "minor_outbreak_probability", "second_stable_state"),
        ("two levels", "state_at_end.X", "second_stable_state"),
        ("critical", "total_infections", "near_critical"),
        ("prevalence lockdown", "minor_outbreak_probability", "random_intervention"),
        ("unfinished", "major_infections", "timing"),
        ("caution", "minor_outbreak_probability", "feedback"),
        ("swamped", "minor_outbreak_probability", "feedback"),
        ("swamped", "total_infections", "feedback"),
        ("variant", "total_infections", "strain_lost"),
        ("pairs", "state_at_end.X", "large_jumps"),
    ],
)
def test_the_cause_is_named_and_no_other(name, quantity, cause):
    assert gaps(name)[quantity] == [cause]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("many cases", "early_fade_out"),
        ("subcritical", "early_fade_out"),  # every run dies out, and so does the ODE
        ("small and endemic", "early_fade_out"),
        ("shallow trough", "late_fade_out"),
        ("one case", "late_fade_out"),  # every run ends, and so does the ODE
        ("endemic from one case", "late_fade_out"),
        ("many cases", "timing"),
        ("endemic from one case", "noise_at_the_peak"),  # a plateau has no peak
        ("one case", "small_population"),
        ("low threshold", "small_population"),
        ("village", "threshold"),
        ("village", "near_critical"),
        ("village", "feedback"),
        ("caution", "small_population"),
        ("variant", "late_fade_out"),
        ("village", "large_jumps"),
        ("unfinished", "random_intervention"),
        ("shallow trough", "sustained_oscillation"),
        ("endemic from one case", "second_stable_state"),  # extinction is no stable state here
    ],
)
def test_the_cause_is_not_named(name, cause):
    assert not any(cause in causes for causes in gaps(name).values())


def test_a_second_state_that_no_run_reaches_explains_no_gap_from_the_ode():
    found = dict(gaps("at the upper state"))
    assert found.pop("minor_outbreak_probability") == ["second_stable_state"]
    assert not any(found.values())


@pytest.mark.parametrize("name", ["subcritical", "no infection", "spillover"])
def test_where_the_ode_is_the_mean_nothing_disagrees(name):
    assert gaps(name) == {}


@pytest.mark.parametrize("population", [100, 20_000])
def test_an_ensemble_of_another_model_gets_no_excuse(population):
    """With the exact value at hand, and in a population too large for it."""
    keys = {"population": population, "realizations": 5000, "outbreak_threshold": population // 4}
    right, wrong = (stochepi.run(sir(R0, record="summary", **keys)) for R0 in (2, 1.7))
    outcomes = {name: array for name, array in wrong.items() if "realization" in array.dims}
    (point,) = stochepi.compare(right.assign(outcomes)).points
    by_quantity = {gap["quantity"]: gap for gap in point["disagreements"]}
    assert (point["exact_minor_outbreak_probability"] is None) == (population > 100)
    assert by_quantity["minor_outbreak_probability"]["causes"] == []
    assert "none of the known causes" in by_quantity["minor_outbreak_probability"]["explanation"]


def test_depletion_is_recognised_without_the_exact_value(monkeypatch):
    monkeypatch.setattr("stochepi.findings.comparison.master_equation._WORK_FOR_A_CAUSE", 0)
    (point,) = stochepi.compare(stochepi.run(CASES["town"])).points
    assert point["exact_minor_outbreak_probability"] is None
    assert point["disagreements"][0]["causes"] == ["small_population"]


def test_large_jumps_blur_the_modes():
    assert "large_jumps" in gaps("crowds")["minor_outbreak_probability"]


@pytest.mark.slow
def test_with_enough_runs_a_small_gap_is_still_small():
    results = stochepi.run(sir(population=600, realizations=400_000, record="summary", times=[60]))
    (point,) = stochepi.compare(results).points
    assert point["minor_outbreak_probability"]["low"] > 0.5
    assert point["agrees"] and all(gap["causes"] for gap in point["disagreements"])


def water(**keys):
    arrows = ("drink = S -> I : S * W / 2000", "shed = -> W : 9 * I", "W -> : W", "I -> : I")
    return scenario(*arrows, infected="IW", initial={"S": 500, "I": 1}, t_end=60, **keys)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (sir(outbreak_threshold=900), "major only from 900"),
        (water(infections=["drink", "shed"]), "infected only once"),
    ],
)
def test_parts_that_contradict_each_other_give_no_verdict(case, words):
    (point,) = stochepi.compare(stochepi.run(case)).points
    assert point["verdict"].startswith("There is no verdict") and words in point["verdict"]
    assert (point["agrees"], point["agrees_with_branching"]) == (None, None)


def test_an_archive_that_counted_shedding_gets_no_verdict():
    counted = stochepi.run(water(infections=["drink", "shed"]))
    counted.attrs["scenario"] = water().to_toml()
    assert "Run it again" in stochepi.compare(counted).verdict


def test_an_R0_that_the_equilibrium_belies_is_told(monkeypatch):
    monkeypatch.setattr(NextGeneration, "reproduction_number", 0.4)
    (point,) = stochepi.analyze(sis(100, 2, cases=1)).points
    assert any("yet the disease-free state is unstable" in note for note in point["notes"])
