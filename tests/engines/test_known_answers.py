"""Small inputs with known answers, on every engine that they apply to."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import (
    BY_EVENT,
    METHODS,
    STOCHASTIC,
    assert_counts,
    assert_follows,
    assert_mean,
    assert_share,
    engines,
    run,
    scenario,
    sir,
)

import stochepi

every_method = engines(METHODS)
every_stochastic_method = engines(STOCHASTIC)


def curve(dataset, name):
    return dataset[name] if name in dataset else dataset[f"{name}_ode"]


def numbers(dataset):
    return [variable.values for variable in dataset.data_vars.values()]


@every_method
def test_output_never_shows_a_later_jump(method):
    result = run(
        "X -> : 0.001 * X", initial={"X": 1}, times=[0, 1, 1e6], realizations=10**5, method=method
    )
    assert result.X_ode.values == pytest.approx([1, np.exp(-0.001), 0])
    if method != "ode":
        assert (result.X.sel(time=0) == 1).all()
        assert_share(result.X.sel(time=1), np.exp(-0.001))
        assert (result.X.sel(time=1e6) == 0).all()


@every_method
@pytest.mark.parametrize("output_step", [100, 1])
@pytest.mark.slow
def test_millions_of_events_between_outputs(method, output_step):
    result = run(
        "-> X : 20000", t_end=100, output_step=output_step, realizations=128, method=method
    )
    assert_counts(result, "X", 100, stats.poisson(2e6))


@engines(BY_EVENT)
def test_extinction_time_is_exact_and_censored(method):
    recovery = scenario(
        "I -> : I", infected="I", initial={"I": 10}, realizations=20_000, method=method
    )
    times = stochepi.run(recovery.replace(times=[0, 100])).extinction_time
    assert_mean(times, 2.928968)
    assert_mean((times - 2.928968) ** 2, 1.244897**2)
    assert_follows(times, lambda t: (1 - np.exp(-t)) ** 10)

    short = stochepi.run(recovery.replace(times=[0, 3]))
    np.testing.assert_array_equal(short.extinction_time, times.where(times <= 3))
    np.testing.assert_array_equal(short.extinction_time.isnull(), short.I_final > 0)


@every_method
def test_competing_exits_share_their_source(method):
    result = run(
        "I -> A : 3 * I",
        "I -> B : 2 * I",
        initial={"I": 10},
        t_end=20,
        realizations=20_000,
        method=method,
    )
    np.testing.assert_allclose(sum(curve(result, name) for name in "IAB"), 10)
    assert_counts(result, "A", 20, stats.binom(10, 0.6))


@every_method
def test_a_constant_rate_stops_at_an_empty_source(method):
    result = run("S -> V : 100", initial={"S": 5}, t_end=10, method=method)
    np.testing.assert_allclose(curve(result, "S").isel(time=-1), 0, atol=1e-9)
    np.testing.assert_allclose(curve(result, "V").isel(time=-1), 5)
    assert (curve(result, "S") >= 0).all()


def test_an_empty_source_passes_on_its_inflow_in_the_ode():
    result = run("S -> V : 100", "-> S : 10", initial={"S": 5}, t_end=10, method="ode")
    assert result.V_ode[-1] == pytest.approx(105)


@every_stochastic_method
def test_a_pair_needs_two(method):
    result = run("2 P -> D : 50", initial={"P": 5}, t_end=10, method=method)
    assert (result.P_final == 1).all()
    assert (result.D_final == 2).all()


@every_method
def test_nothing_left_to_do_returns_at_once(method):
    result = run("X -> : X", initial={"X": 10}, t_end=1e6, method=method)
    assert (curve(result, "X").isel(time=-1) == 0).all()


@every_method
@pytest.mark.parametrize("incidence", ["2 * S * I / (S + I)", "2 / (S + I) * S * I"])
@pytest.mark.slow
def test_a_population_that_dies_out_gives_zeros(method, incidence):
    result = run(
        f"S -> I : {incidence}",
        "S -> : S",
        "I -> : I",
        infected="I",
        initial={"S": 9, "I": 1},
        t_end=1000,
        method=method,
    )
    for name in "SI":
        assert np.isfinite(curve(result, name)).all()
        assert (curve(result, name).isel(time=-1) == 0).all()


@every_method
@pytest.mark.parametrize(
    ("rate", "shown"), [("exp(1000 * I)", "inf"), ("sqrt(I - 2)", "nan"), ("beta * I", "-0.1")]
)
@pytest.mark.filterwarnings("ignore:beta has no effect")
def test_an_invalid_rate_names_its_transition(method, rate, shown):
    message = f"rate of 'spread' is {shown} at t = 0 .* with I = 1, S = 9"
    with pytest.raises(stochepi.SimulationError, match=message):
        run(
            "I -> : I",
            f"spread = S -> I : {rate}",
            parameters={"beta": -0.1},
            initial={"S": 9, "I": 1},
            t_end=1,
            method=method,
        )


@every_stochastic_method
@pytest.mark.parametrize("rate", ["sqrt(8 - X)", "8 - X", "1 / (9 - X)"])
def test_an_invalid_rate_that_only_the_ensemble_meets(method, rate):
    with pytest.raises(
        stochepi.SimulationError, match=r"'odd' is .* in realization \d+, with X = 9"
    ):
        run("-> X : 3", "X -> : X", f"odd = -> Y : {rate}", t_end=50, method=method)


def test_a_rate_that_turns_negative_stops_the_ode():
    with pytest.raises(stochepi.SimulationError, match="'odd' is -"):
        run("-> X : 1", "odd = -> Y : 8 - X", t_end=50, method="ode")


def test_an_exploding_ode_is_an_error():
    with pytest.raises(stochepi.SimulationError, match=r"t = (1|0\.99)"):
        run("-> X : X^2", initial={"X": 1}, t_end=2, method="ode")


@every_method
def test_initial_values_are_individuals(method):
    decay = scenario("X -> : X", t_end=1, method=method)
    assert (curve(stochepi.run(decay.replace(X="0.29 * 100")), "X").isel(time=0) == 29).all()
    if method == "ode":
        assert stochepi.run(decay.replace(X=0.5)).X_ode[0] == 0.5
    else:
        with pytest.raises(stochepi.InputError, match=r"(?s)initial.X.*0\.3 .*system_size"):
            stochepi.run(decay.replace(X=0.3))


@every_method
def test_a_repeated_target_is_a_multiple(method):
    keys = {"initial": {"A": 50}, "t_end": 1, "method": method}
    summed, doubled = run("A -> B + B : A", **keys), run("A -> 2 B : A", **keys)
    xr.testing.assert_equal(summed, doubled)
    np.testing.assert_allclose(2 * curve(summed, "A") + curve(summed, "B"), 100)


@every_method
@pytest.mark.parametrize(("rate", "value"), [("2^3", 8), ("1/2", 0.5)])
def test_powers_and_quotients_are_arithmetic(method, rate, value):
    result = run(f"-> X : {rate}", t_end=2, realizations=10_000, method=method)
    assert_counts(result, "X", 2, stats.poisson(2 * value))


@every_method
def test_names_do_not_matter(method):
    def named(s, e, i, n, b, g):
        return run(
            f"{s} -> {e} : {b} * {s} * {i} / {n}",
            f"{e} -> {i} : {e}",
            f"{i} -> : {g} * {i}",
            infected=[e, i],
            definitions={n: f"{s} + {e} + {i}"},
            parameters={b: 2, g: 1},
            initial={s: 99, i: 1},
            t_end=20,
            method=method,
        )

    neutral = numbers(named("a", "b", "c", "d", "p", "q"))
    np.testing.assert_equal(numbers(named("S", "E", "I", "N", "lambda", "gamma")), neutral)
    np.testing.assert_equal(numbers(named("v0", "load", "inf", "nan", "β", "block")), neutral)


@every_method
def test_counted_infections_are_the_lost_susceptibles(method):
    result = stochepi.run(sir(cases=5, count=["infection"], method=method))
    np.testing.assert_allclose(result.infection_count_ode, 995 - result.S_ode, atol=1e-6)
    if method != "ode":
        np.testing.assert_array_equal(result.infection_count, 995 - result.S)
        np.testing.assert_array_equal(result.total_infections, 995 - result.S_final)


@every_stochastic_method
@pytest.mark.slow
def test_a_large_sir_epidemic_has_the_classical_outcomes(method):
    result = stochepi.run(sir(population=10**5, realizations=2000, method=method))
    assert_share(~result.major_outbreak, 0.5)
    assert_mean(result.total_infections[result.major_outbreak] / 1e5, 0.796812, allowance=2e-5)
    assert result.total_infections_ode / 1e5 == pytest.approx(0.796812, abs=2e-5)


@every_stochastic_method
def test_the_final_size_of_a_small_epidemic(method):
    black_and_ross = [33333, 8640, 4908, 3814, 3638, 4079, 5256, 7614, 11862, 16854]
    exact = stats.rv_discrete(values=(range(10), np.divide(black_and_ross, sum(black_and_ross))))
    result = stochepi.run(
        sir(R0=20 / 9, population=10, realizations=50_000, times=[200], method=method)
    )
    assert_follows(result.total_infections, exact)


@engines(BY_EVENT)
def test_the_peak_is_taken_between_outputs(method):
    fine = stochepi.run(
        sir(population=20, output_step=0.0005, t_end=30, realizations=40, method=method)
    )
    coarse = stochepi.run(sir(population=20, times=[0, 30], realizations=40, method=method))
    xr.testing.assert_equal(
        coarse[["peak_infected", "peak_time"]], fine[["peak_infected", "peak_time"]]
    )
    assert (fine.peak_infected >= fine.I.max("time")).all()
    just_after = fine.I.sel(time=fine.peak_time, method="bfill")
    assert (just_after == fine.peak_infected).mean() > 0.9  # unless the next jump came as fast
    assert coarse.peak_infected_ode == pytest.approx(20 - 10 * (1 + np.log(1.9)))


@every_method
def test_system_size_turns_fractions_into_individuals(method):
    keys = {"infected": "I", "t_end": 20, "realizations": 5000, "method": method}
    fractions = run(
        "S -> I : 2 * S * I",
        "I -> : I",
        initial={"S": 0.9902, "I": "10 / system_size"},
        system_size=1024,
        **keys,
    )
    individuals = run("S -> I : 2 * S * I / 1024", "I -> : I", initial={"S": 1014, "I": 10}, **keys)
    xr.testing.assert_allclose(fractions, individuals)
