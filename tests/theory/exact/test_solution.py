import json
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import STOCHASTIC, assert_follows, assert_mean, assert_share, scenario, sir, study

import stochepi
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.persistence import Persistence
from stochepi.theory.exact.process import Process, state_keys
from stochepi.theory.exact.region import Region


def solved(case):
    (point,) = stochepi.analyze(case, exact=True).points
    return point["exact"], " ".join(point["notes"])


def sis(size, R0, cases=1, **keys):
    arrows = (f"S -> I : {R0} * S * I / {size}", "I -> S : I")
    return scenario(*arrows, infected="I", initial={"S": size - cases, "I": cases}, **keys)


def seir(size, R0, **keys):
    arrows = (f"S -> E : {R0} * S * I / {size}", "E -> I : 2 * E", "I -> R : I")
    return scenario(*arrows, infected=["E", "I"], initial={"S": size - 1, "I": 1}, **keys)


def sis_extinction_time(size, R0):
    """The sum that any birth-death chain has, in fractions."""
    term = total = Fraction(1)
    for count in range(1, size):
        term *= Fraction(R0) * (size - count) * count / size / (count + 1)
        total += term
    return float(total)


def test_the_final_size_of_black_and_ross():
    exact, notes = solved(
        scenario("S -> I : 2 / 9 * S * I", "I -> R : I", infected="I", initial={"S": 9, "I": 1})
    )
    first, last = [0.33333, 0.0864, 0.04908, 0.03814, 0.03638], [0.04079, 0.05256, 0.07614, 0.11862]
    assert exact["final_size"] == pytest.approx([*first, *last, 0.16854], abs=5e-6)
    below = exact["final_size"][: exact["outbreak_threshold"]]
    assert exact["minor_outbreak_probability"] == pytest.approx(sum(below))
    assert exact["quasi_stationary_mean"] is None
    assert "never returns" in notes


@pytest.mark.parametrize(
    ("size", "R0", "time"),
    [(2, 2, 1.5), (50, 1.5, 31.744037), (100, 2, 6.2678430e7), (500, 2, 9.8359614e40)],
)
def test_sis_extinction_times(size, R0, time):
    found = solved(sis(size, R0))[0]["mean_extinction_time"]
    assert found == pytest.approx(time, rel=1e-7)
    assert found == pytest.approx(sis_extinction_time(size, R0), rel=1e-11)


def test_the_quasi_stationary_distribution_of_two():
    exact, _ = solved(sis(2, 2))
    assert exact["quasi_stationary_infected"] == pytest.approx([0, 0.585786, 0.414214], abs=1e-6)
    assert exact["quasi_stationary_mean"] == pytest.approx({"S": 0.585786, "I": 1.414214}, abs=1e-6)


def test_a_time_beyond_floating_point_is_refused_and_the_rest_stands():
    exact, notes = solved(sis(1500, 10))
    assert exact["mean_extinction_time"] is None
    assert "times over 1e+280" in notes
    assert exact["quasi_stationary_mean"]["I"] == pytest.approx(1350, abs=0.2)
    assert exact["minor_outbreak_probability"] == pytest.approx(0.1, abs=1e-3)


def test_tiny_final_sizes_keep_their_digits():
    """Ball's triangular equations, which need hundreds of digits."""
    susceptible, cases, contact = 60, 20, 1
    with mpmath.workdps(300):
        oracle = []
        for size in range(susceptible + 1):
            escape = 1 / mpmath.mpf(1 + contact * (susceptible - size))
            known = sum(
                mpmath.binomial(susceptible - k, size - k) * p / escape ** (k + cases)
                for k, p in enumerate(oracle)
            )
            oracle.append((mpmath.binomial(susceptible, size) - known) * escape ** (size + cases))
    initial = {"S": susceptible, "I": cases}
    exact, _ = solved(scenario("S -> I : S * I", "I -> : I", infected="I", initial=initial))
    assert min(oracle) < 1e-40
    np.testing.assert_allclose(exact["final_size"], np.array(oracle, dtype=float), rtol=1e-11)


def test_tiny_chances_of_early_extinction_keep_their_digits():
    times = np.array([0, 0.01, 0.5, 3, 50, 1e6])
    exact, _ = solved(scenario("I -> : I", infected="I", initial={"I": 80}, times=times))
    curve = exact["extinction_over_time"]["probability"]
    np.testing.assert_allclose(curve, (-np.expm1(-times)) ** 80, rtol=1e-9)
    assert exact["mean_extinction_time"] == pytest.approx(sum(1 / np.arange(1, 81)))


def test_two_dimensions_against_dense_linear_algebra():
    size = 24
    states = [(s, i) for i in range(1, size + 1) for s in range(size - i + 1)]
    generator = np.zeros((len(states), len(states)))
    for row, (s, i) in enumerate(states):
        ways = {(s - 1, i + 1): 3 * s * i / size, (s, i - 1): i, (s + 1, i): 2 * (size - s - i)}
        for target, rate in ways.items():
            generator[row, row] -= rate
            if target in states:
                generator[row, states.index(target)] += rate
    start = states.index((size - 1, 1))
    values, vectors = np.linalg.eig(generator.T)
    shape = vectors[:, values.real.argmax()].real

    arrows = (f"S -> I : 3 * S * I / {size}", "I -> R : I", "R -> S : 2 * R")
    exact, _ = solved(scenario(*arrows, infected="I", initial={"S": 23, "I": 1}, times=[2, 30]))
    assert exact["states"] == len(states)
    assert exact["mean_extinction_time"] == pytest.approx(-np.linalg.inv(generator)[start].sum())
    means = [exact["quasi_stationary_mean"][name] for name in "SI"]
    assert means == pytest.approx(shape @ states / shape.sum(), rel=1e-9)
    curve = exact["extinction_over_time"]
    expected = [1 - expm(generator * time)[start].sum() for time in curve["time"]]
    assert curve["probability"] == pytest.approx(expected, rel=1e-9)
    assert sum(exact["final_size"]) + exact["final_size_tail"] == pytest.approx(1, abs=1e-11)


def test_an_astronomical_time_in_two_dimensions():
    """A second compartment that matters in name only leaves the SIS time as it is."""
    arrows = ("S -> I : 2 * S * I / 400 * min(1, 1 + A)", "I -> S : I", "A -> B : A", "B -> A : B")
    case = scenario(*arrows, infected="I", initial={"S": 399, "I": 1, "A": 15})
    found = Persistence.within(Region.around(Process(study(case).points[0])))
    assert found.chain.size == 400 * 16
    assert found.mean_extinction_time() == pytest.approx(sis_extinction_time(400, 2), rel=1e-10)


def test_an_open_population_is_widened_until_nothing_is_lost():
    exact, notes = solved(
        scenario("I -> 2 I : 0.8 * I", "I -> : I", infected="I", initial={"I": 1})
    )
    assert 0 < exact["lost_probability"] < 1e-10
    assert "truncated" in notes
    assert exact["mean_extinction_time"] == pytest.approx(-np.log(0.2) / 0.8, rel=1e-7)
    assert exact["final_size"][:3] == pytest.approx([1 / 1.8, 0.8 / 1.8**3, 2 * 0.64 / 1.8**5])


@pytest.mark.slow
def test_growth_without_bound_gets_no_extinction_time():
    arrows = ("I -> 2 I : 2 * I", "I -> : I")
    exact, notes = solved(
        scenario(*arrows, infected="I", initial={"I": 1}, times=[1, 20], outbreak_threshold=10)
    )
    assert exact["lost_probability"] == pytest.approx(0.5, abs=1e-6)
    assert exact["mean_extinction_time"] is exact["quasi_stationary_mean"] is None
    assert "outgrows" in notes
    assert exact["extinction_over_time"]["probability"][-1] is None


def test_an_infection_that_never_ends():
    exact, notes = solved(scenario("S -> I : S * I", infected="I", initial={"S": 3, "I": 1}))
    assert exact["final_size"] == [0, 0, 0, 1]
    assert exact["mean_extinction_time"] is None
    assert "never die out" in notes


@pytest.mark.filterwarnings("ignore:Nobody is infected")
def test_nobody_infected():
    exact, _ = solved(sir(cases=0, population=10))
    assert (exact["final_size"], exact["mean_extinction_time"]) == ([1], 0)


@pytest.mark.parametrize(
    "case", [sir(population=30), seir(12, 2), sis(40, 2), sir(initial={"S": 5, "I": 2, "R": 900})]
)
def test_the_estimate_is_a_close_upper_bound(case):
    region = Region.around(Process(study(case).points[0]))
    assert Chain(region).size <= region.size <= 2 * Chain(region).size


def test_keys_stay_distinct_past_64_bits():
    states = np.random.default_rng(1).integers(0, 2, (5, 200)) * 2**48
    assert len(set(state_keys(states))) == np.unique(states, axis=1).shape[1]


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (sir(population=10**6), r"5.0e\+11 states"),
        (sis(10**7, 2), "limit for this kind of model is 1,000,000"),
        (sir(events=[{"at": 1, "set": {"beta": 0}}]), "events"),
        (sir(parameters={"beta": "2 + sin(t)"}), "time-dependent rates"),
        (sir(initial={"S": 0.9, "I": 0.1}), "whole individuals"),
        (scenario("arrival = -> I : 1", "I -> : I", infected="I"), "'arrival' brings in"),
        (scenario("-> X : 1"), "no infected"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(case, reason):
    with pytest.raises(stochepi.InputError, match=reason):
        stochepi.analyze(case, exact=True)


def test_a_bad_rate_counts_only_where_it_can_be_reached():
    recovery, initial = "I -> S : I", {"S": 20, "I": 1}
    assert (
        solved(scenario("S -> I : I * (5 - I)", recovery, infected="I", initial=initial))[0][
            "states"
        ]
        == 5
    )
    with pytest.raises(stochepi.SimulationError, match="'spread' is -"):
        solved(scenario("spread = S -> I : I * (4.5 - I)", recovery, infected="I", initial=initial))


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize(
    "case", [sir(population=120), sis(30, 1.3), seir(60, 2)], ids=["SIR", "SIS", "SEIR"]
)
@pytest.mark.slow
def test_the_engines_follow_the_master_equation(case, method):
    case = case.replace(method=method, realizations=20_000, t_end=400, record="summary")
    exact, _ = solved(case.replace(times=[0.5, 2, 6, 12], t_end=12))
    result = stochepi.run(case)
    sizes = np.array(exact["final_size"])
    oracle = stats.rv_discrete(values=(range(len(sizes)), sizes / sizes.sum()))
    assert exact["final_size_tail"] < 1e-9
    assert_follows(result.total_infections, oracle)
    assert_share(~result.major_outbreak, exact["minor_outbreak_probability"])
    assert_mean(result.extinction_time, exact["mean_extinction_time"])
    for time, probability in zip(*exact["extinction_over_time"].values(), strict=True):
        assert_share(result.extinction_time <= time, probability)

    faster = stochepi.run(case.replace(I=2))  # the same check rejects another process
    with pytest.raises(AssertionError):
        assert_follows(faster.total_infections, oracle)


@pytest.mark.slow
def test_an_open_population_against_simulation():
    arrows = ("-> S : 10", "S -> : S / 2", "S -> I : S * I / 10", "I -> R : I", "R -> : R")
    case = scenario(*arrows, infected="I", initial={"S": 20, "I": 1}, times=[3, 20])
    exact, _ = solved(case)
    assert exact["lost_probability"] < 1e-10
    assert exact["quasi_stationary_mean"]["R"] is None
    result = stochepi.run(case.replace(realizations=20_000, times=[20], t_end=1000))
    assert_mean(result.extinction_time, exact["mean_extinction_time"])
    assert_share(~result.major_outbreak, exact["minor_outbreak_probability"])
    survivors = result.sel(time=20).where(result.I.sel(time=20) > 0, drop=True)
    assert_mean(survivors.I, exact["quasi_stationary_mean"]["I"])


def test_the_command(command):
    command("new", "sir")
    code, text, _ = command("analyze", "sir.toml", "--exact", "--set", "S=30")
    assert code == 0
    assert "Mean extinction time" in text
    _, text, _ = command("analyze", "sir.toml", "--exact", "--json", "--set", "S=30")
    assert len(json.loads(text)["points"][0]["exact"]["final_size"]) == 31
    code, _, error = command("analyze", "sir.toml", "--exact", "--set", "S=1000000")
    assert code == 2
    assert "states" in error
