"""The accuracy of tau-leaping, where it really leaps."""

import numba
import numpy as np
import pytest
from scipy import stats
from support import assert_alike, assert_counts, assert_follows, assert_mean, assert_share, run, sir

import stochepi
from stochepi.engines.jumps import layout, samplers
from stochepi.engines.jumps.streams import seed_stream, stream_key

LEAP = {"method": "tau-leap"}


@numba.njit
def draw(key, trials, probability):
    lane = np.zeros(layout.VARIABLES)
    seed_stream(lane, key, 0)
    poissons, binomials = np.empty((2, 400_000), np.int64)
    for index in range(len(poissons)):
        poissons[index] = samplers.poisson(lane, trials * probability)
        binomials[index] = samplers.binomial(lane, trials, probability)
    return poissons, binomials


@pytest.mark.parametrize(
    ("trials", "probability"),
    [
        (3, 0.1),
        (99, 0.1),
        (20, 0.5),
        (40, 0.7),
        (1000, 0.999),
        (10**5, 0.3),
        (10**15, 0.4),
        (10**15, 2e-14),
    ],
)
def test_the_samplers(trials, probability):
    poissons, binomials = draw(stream_key(1), float(trials), probability)
    mean = trials * probability
    if mean < 1e9:
        assert_follows(poissons, stats.poisson(mean))
        assert_follows(
            binomials, stats.binom(trials, probability) if trials < 1e9 else stats.poisson(mean)
        )
    else:
        assert_follows((poissons - mean) / mean**0.5, stats.norm())
        assert_follows((binomials - mean) / (mean * (1 - probability)) ** 0.5, stats.norm())


@pytest.mark.slow
def test_the_mean_follows_the_ode_in_a_huge_population():
    result = stochepi.run(sir(2.5, 10**8, 10**4, t_end=30, realizations=400, **LEAP))
    for name in "SIR":
        assert (
            abs(result[f"{name}_mean"] - result[f"{name}_ode"]).max() < 0.003 * result.I_ode.max()
        )


def test_the_bias_is_of_second_order():
    def bias(tolerance):
        result = run(
            "X -> : X",
            initial={"X": 10**14},
            times=[3],
            leap_tolerance=tolerance,
            realizations=16,
            **LEAP,
        )
        return float(result.X_mean[-1] / result.X_ode[-1] - 1)

    assert bias(0.04) / bias(0.02) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("R0", [1.1, 1.5, 3])
@pytest.mark.slow
def test_extinction_from_one_case_matches_branching(R0):
    result = stochepi.run(
        sir(R0, 10**7, t_end=2000, realizations=10**5, stop_at_threshold=True, **LEAP)
    )
    assert_share(~result.major_outbreak, 1 / R0)


@pytest.mark.parametrize("tolerance", [0.03, 0.1])
def test_outcomes_agree_with_gillespie_in_distribution(tolerance):
    exact = stochepi.run(sir(2, 10**4, 5, times=[200], realizations=10_000, seed=2))
    leaped = stochepi.run(
        sir(2, 10**4, 5, times=[200], realizations=10_000, leap_tolerance=tolerance, **LEAP)
    )
    for outcome in ("total_infections", "extinction_time", "threshold_time"):
        assert_alike(exact[outcome].dropna("realization"), leaped[outcome].dropna("realization"))


@pytest.mark.parametrize("individuals", [10, 200, 10**12])
def test_the_coarsest_leap_conserves_and_shares_fairly(individuals):
    result = run(
        "I -> A : 3 * I",
        "I -> B : 2 * I",
        initial={"I": individuals},
        times=[1, 20],
        leap_tolerance=0.2,
        realizations=4000,
        **LEAP,
    )
    assert (result.I >= 0).all()
    assert (individuals == result.I + result.A + result.B).all()
    assert_counts(result, "A", 20, stats.binom(individuals, 0.6))


@pytest.mark.parametrize(
    ("transitions", "stationary"),
    [
        (("-> X : 1e8", "X -> : X"), stats.poisson(1e8)),
        (("-> X : 1000 * (100100000 - X)", "X -> : X"), stats.binom(100_100_000, 1000 / 1001)),
    ],
)
def test_the_variance_at_an_equilibrium(transitions, stationary):
    result = run(
        *transitions,
        initial={"X": 10**8},
        times=[12 * stationary.var() / 1e8],
        realizations=8000,
        **LEAP,
    )
    assert_follows(result.X_final, stationary)


@pytest.mark.slow
def test_a_small_count_stays_exact_beside_a_large_flow():
    result = run(
        "-> S : 1e7",
        "S -> : S",
        "-> X : 2e-7 * S",
        "I -> : I * S / 1e7",
        infected="I",
        initial={"I": 3},
        times=[2, 40],
        realizations=10_000,
        **LEAP,
    )
    assert_follows(result.X.sel(time=2), stats.poisson(2 * (1 + np.exp(-2))))
    assert_follows(result.extinction_time, lambda t: (1 - np.exp(1 - t - np.exp(-t))) ** 3)


def test_a_switch_in_the_state_is_not_leapt_over():
    result = run("-> X : where(X < 1e9, 1e9, 0)", times=[5], realizations=50, **LEAP)
    assert (result.X_final == 10**9).all()


def test_growth_past_exact_counting_is_an_error():
    with pytest.raises(stochepi.SimulationError, match="no longer be held exactly"):
        run("-> X : X", initial={"X": 10}, t_end=50, realizations=1, **LEAP)


@pytest.mark.slow
def test_a_season_in_a_large_population():
    seasonal = {"beta": "2 * (1 + 0.8 * sin(t))", "gamma": 1}
    result = stochepi.run(
        sir(population=10**9, cases=10**6, parameters=seasonal, times=[6], realizations=200, **LEAP)
    )
    assert_mean(result.R_final / result.R_ode[-1], 1, allowance=0.003)


def test_a_very_long_exact_run_is_announced():
    with pytest.raises(stochepi.StochepiWarning, match=r"hours.*split-step"):
        stochepi.run(sir(population=10**12, cases=100))
