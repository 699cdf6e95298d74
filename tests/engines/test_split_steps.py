"""The split-step method: its sampler, its order, and the step that it chooses."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_follows, assert_mean, assert_share, run, scenario, sir, study

import stochepi
from stochepi import InputError, StochepiWarning
from stochepi.engines.jumps.simulator import Simulator
from stochepi.engines.jumps.splitting import stages, tables
from stochepi.engines.ode.solver import solve_ode
from stochepi.theory.invasion.split_bias import extinction_bias

SPLIT = {"method": "split-step"}
SEIR = "S -> E : 2.5 * S * I / 1e6", "E -> I : 1.5 * E", "I -> R : I"
OUTBREAKS = {
    "self-feeding": ("S -> I : 2 * S * I / 1e6", "I -> R : I"),
    "latent": SEIR,
    "competing and seasonal": (
        "S -> I : 2 * (1 + 0.3 * cos(t)) * S * I / 1e6",
        "I -> R : 0.7 * I",
        "I -> : 0.3 * I",
        "-> S : 1e4",
    ),
    "with free places": ("-> I : 2 * I * (1 - (I + R) / 1e6)", "I -> R : I"),
}


@pytest.fixture
def first_order(monkeypatch):
    """Each stage in turn for a whole step: Lie's splitting."""

    def lie(network):
        plan = stages.scheme(network)
        passes = [
            stages.Pass(k, stages.Half.FIRST, True, [(operator, 1.0) for operator in stage])
            for k, stage in enumerate(plan.stages)
        ]
        return replace(plan, passes=passes)

    return lambda: monkeypatch.setattr(tables, "scheme", lie)


def order_of_the_curves(transitions):
    times = np.arange(1.0, 13)
    case = scenario(*transitions, initial={"S": 990_000, "I": 10_000}, times=times)
    (point,) = study(case).points
    simulator, exact = Simulator(point, times, seed=1, step=1), solve_ode(point, times).states
    coarse, fine = (abs(simulator.skeleton(h, 1e6)[:-2] - exact).max() for h in (1 / 16, 1 / 32))
    return np.log2(coarse / fine)


@pytest.mark.parametrize("name", OUTBREAKS)
def test_halving_the_step_quarters_the_error(name, first_order):
    assert order_of_the_curves(OUTBREAKS[name]) == pytest.approx(2, abs=0.1)
    first_order()
    assert order_of_the_curves(OUTBREAKS[name]) == pytest.approx(1, abs=0.2)


def order_of_the_moments():
    """Of births and deaths, sampled. Returns the orders of mean and variance, and their errors."""
    times, runs = np.array([1.0]), 1_000_000
    case = scenario("X -> 2 X : 2 * X", "X -> : X", initial={"X": 100}, times=times)
    (point,), exact = study(case).points, np.array([100 * np.e, 300 * np.e * (np.e - 1)])
    errors, noise = [], []
    for seed, step in enumerate((1 / 4, 1 / 8)):
        (counts,) = Simulator(point, times, seed=seed, step=step).simulate(0, runs).finals
        terms = np.array([counts, (counts - counts.mean()) ** 2])
        errors.append(terms.mean(axis=1) - exact)
        noise.append(stats.sem(terms, axis=1) / errors[-1])
    return np.log2(abs(errors[0] / errors[1])), np.hypot(*noise) / np.log(2)


def test_means_and_variances_are_of_second_order(first_order):
    orders, errors = order_of_the_moments()
    assert (orders - 4 * errors > 1.3).all()
    first_order()
    orders, errors = order_of_the_moments()
    assert (orders + 4 * errors < 1.3).all()


@pytest.mark.parametrize(
    ("count", "hazard"), [(3, 0.5), (40, 0.1), (70, 0.1), (30, 3), (10**9, 1e-7)]
)
def test_one_step_is_binomial_or_poisson(count, hazard):
    times = np.array([1.0])
    case = scenario(
        f"X -> : {hazard} * X", f"-> Y : {hazard * count}", initial={"X": count}, times=times
    )
    left, come = Simulator(study(case).points[0], times, seed=1, step=1).simulate(0, 100_000).finals
    assert_follows(count - left, stats.binom(count, -np.expm1(-hazard)))
    assert_follows(come, stats.poisson(hazard * count))


@pytest.mark.parametrize("name", ["self-feeding", "latent"])
def test_the_bias_of_extinction_is_predicted(name):
    infected, times = ["E", "I"][name != "latent" :], np.array([60.0])
    case = scenario(*OUTBREAKS[name], infected=infected, initial={"S": 10**6, "I": 1}, times=times)
    (point,), exact = study(case).points, {"latent": 0.4, "self-feeding": 0.5}[name]
    simulator = Simulator(point, times, seed=1, step=0.4, threshold=200, stop_at_threshold=True)
    is_minor = np.isnan(simulator.simulate(0, 400_000).threshold_time)
    assert_share(is_minor, exact + extinction_bias(point, 0.4))
    with pytest.raises(AssertionError):
        assert_share(is_minor, exact)


def test_the_chosen_step_keeps_its_promise():
    initial = {"S": 990_000, "I": 10_000}
    found = run(*SEIR, infected=["E", "I"], initial=initial, t_end=20, realizations=2000, **SPLIT)
    error = max(
        abs(found[f"{n}_mean"] - found[f"{n}_ode"]).max() / found[f"{n}_ode"].max() for n in "SEIR"
    )
    noise = 4 * (found.I_sd.max() / found.I_ode.max()).item() / np.sqrt(2000)
    assert error <= 0.005 and abs(error - found.step_curve_error) <= noise


def test_a_coarse_step_warns_and_its_bias_is_no_finding():
    case = sir(
        population=10**8, cases=10**6, t_end=20, output_step=1, realizations=200, step=0.5, **SPLIT
    )
    with pytest.warns(StochepiWarning, match="A step of 0.5 may shift the mean curves"):
        found = stochepi.run(case)
    assert abs(found.I_mean[-1] / found.I_ode[-1] - 1) > 0.05
    compared = stochepi.compare(found)
    assert (compared["points"][0]["disagreements"], compared["points"][0]["agrees"]) == ([], None)
    assert "too long to judge" in compared.verdict


def test_workers_and_the_archive_change_nothing(tmp_path):
    case = sir(sweep={"beta": [1.5, 4]}, t_end=20, realizations=100, **SPLIT)
    alone, stored = (
        stochepi.run(case, workers=1),
        stochepi.run(case, workers=2, output=tmp_path / "a.nc"),
    )
    xr.testing.assert_equal(alone, stored)
    assert alone.step[1] < alone.step[0]


def test_steps_shorten_near_a_condition():
    events = [{"when": "X >= 20000", "set": {"a": 0}}]
    outcomes = {"half": {"first": "X >= 10000"}}
    keys = {"parameters": {"a": 1e4}, "events": events, "outcomes": outcomes, "times": [5]}
    with pytest.warns(StochepiWarning, match="overshoot the count at which event 1"):
        found = run("-> X : a", realizations=400, **keys, **SPLIT)
    assert (found.X_final >= 20_000).all() and found.X_final.max() < 20_000 + 1e4 * found.step / 16
    assert_mean(found.half, 1)


def test_a_value_that_a_step_could_miss_is_refused():
    keys = {"initial": {"X": 50}, "times": [20], **SPLIT}
    with pytest.raises(InputError, match="could pass over"):
        run("X -> : X", outcomes={"at": {"first": "X == 20"}}, **keys)
    found = run("X -> : X", outcomes={"at": {"first": "X == 0"}}, **keys)
    assert_mean(found["at"], sum(1 / k for k in range(1, 51)))


@pytest.mark.filterwarnings("ignore:A split step can overshoot")
def test_an_event_at_the_first_recovery_is_not_late():
    events = [{"when": "R >= 1", "set": {"beta": 0}, "once": True}]
    found = stochepi.run(
        sir(population=10**6, t_end=25, events=events, realizations=40_000, **SPLIT)
    )
    assert_mean(found.total_infections, 2)  # births at twice the rate of the first death


def test_a_limit_in_a_rate_is_named():
    with pytest.raises(StochepiWarning, match="the rate of admit"):
        run("admit = -> H : where(H < 20, 5, 0)", "H -> : 0.1 * H", t_end=100, **SPLIT)
    with pytest.raises(stochepi.SimulationError, match="free places"):
        run("-> I : 400 - I^2", "I -> : 0.5 * I", t_end=100, **SPLIT)


@pytest.mark.parametrize(
    "filling",
    ["-> I : 2 * (20 - I - J)", "-> I : 40 * (1 - (I + J) / 20)", "Q -> I : 2 * (20 - I - J)"],
)
def test_free_places_in_a_rate_are_never_overshot(filling):
    initial = {"J": 5, "Q": 10**6}
    found = run(
        filling, "I -> : 0.2 * I", initial=initial, times=[1, 6], realizations=20_000, **SPLIT
    )
    assert found.I.max() == 15
    for time in (1, 6):
        assert_follows(found.I.sel(time=time), stats.binom(15, -np.expm1(-2.2 * time) / 1.1))


def test_a_limit_between_whole_counts_is_still_a_negative_rate():
    with pytest.raises(stochepi.SimulationError, match="negative"):
        run("-> I : 20.5 - I", "I -> : 0.5 * I", t_end=100, **SPLIT)
