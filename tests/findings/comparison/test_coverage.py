"""The 95% intervals hold the exact value about 95% of the time."""

import numpy as np
import pytest
from scipy import stats
from support import assert_share, sir

import stochepi
from stochepi.ensemble.intervals import differs, mean, median, proportion, spread
from stochepi.findings.comparison.scaling import convergence_exponent, half_persistence

pytestmark = pytest.mark.slow

ENSEMBLES, RUNS = 2000, 300
DISCRETENESS = 0.005  # no interval for a count has exactly its nominal level


def assert_covers(intervals, value):
    assert_share([found.low <= value <= found.high for found in intervals], 0.95, DISCRETENESS)


def share(flags):
    return proportion(int(flags.sum()), len(flags))


@pytest.fixture(scope="module")
def case():
    return sir(population=30, t_end=60, output_step=0.01, record="summary")


@pytest.fixture(scope="module")
def exact(case):
    return stochepi.analyze(case, exact=True).points[0]["exact"]


@pytest.fixture(scope="module")
def ensembles(case):
    result = stochepi.run(case.replace(realizations=ENSEMBLES * RUNS, output_step=60))
    names = ("major_outbreak", "extinction_time", "total_infections")
    return {name: result[name].values.reshape(ENSEMBLES, RUNS) for name in names}


def test_these_are_the_intervals_that_compare_reports(case, ensembles):
    (point,) = stochepi.compare(
        stochepi.run(case.replace(realizations=RUNS, output_step=60))
    ).points
    major, ends, sizes = (values[0] for values in ensembles.values())
    assert point["minor_outbreak_probability"] == vars(share(~major))
    assert point["total_infections"]["all"] == vars(mean(sizes))
    assert point["extinction_time"] == {
        "censored": 0,
        "median": vars(median(ends)),
        "mean": vars(mean(ends)),
    }
    curve = point["extinction_over_time"]
    assert curve["ensemble"] == [vars(share(ends <= time)) for time in curve["time"]]


def test_shares(exact, ensembles):
    assert_covers(map(share, ~ensembles["major_outbreak"]), exact["minor_outbreak_probability"])
    by_time = np.interp(4, *exact["extinction_over_time"].values())
    assert_covers(map(share, ensembles["extinction_time"] <= 4), by_time)


def test_means_and_spreads(exact, ensembles):
    sizes = stats.rv_discrete(values=(range(30), exact["final_size"]))
    assert_covers(map(mean, ensembles["total_infections"]), sizes.mean())
    assert_covers(map(spread, ensembles["total_infections"]), sizes.std())
    assert_covers(map(mean, ensembles["extinction_time"]), exact["mean_extinction_time"])


def test_the_median_of_censored_times(exact, ensembles):
    times, probabilities = exact["extinction_over_time"].values()
    censored = np.where(ensembles["extinction_time"] < 5, ensembles["extinction_time"], np.nan)
    assert_covers(map(median, censored), np.interp(0.5, probabilities, times))
    assert median(np.array([1, np.nan, np.nan])) is None


def test_intervals_of_another_level_are_found_out(exact, ensembles):
    for level in (0.9, 0.99):
        with pytest.raises(AssertionError):
            narrower = (mean(sample, level) for sample in ensembles["extinction_time"])
            assert_covers(narrower, exact["mean_extinction_time"])


def test_skewed_outcomes_raise_no_more_false_alarms_than_stated():
    samples = np.random.default_rng(1).negative_binomial(0.1, 0.01, (ENSEMBLES, 100))
    assert np.mean([differs(sample, 9.9, 0.99) for sample in samples]) < 0.01


def test_the_exponent_when_sizes_share_their_random_numbers():
    sizes, random = np.array([1e2, 1e3, 1e4]), np.random.default_rng(1)

    def fit():
        noise = 0.9 * random.normal(size=RUNS) + 0.4 * random.normal(size=(3, RUNS))
        squares = noise**2 / sizes[:, None]
        squares[0, random.random(RUNS) < 0.2] = np.nan
        return convergence_exponent(sizes, list(squares))

    assert_covers((fit() for _ in range(ENSEMBLES)), -0.5)


def test_the_critical_size_when_sizes_share_their_random_numbers(monkeypatch):
    monkeypatch.setattr("stochepi.findings.comparison.scaling._RESAMPLES", 300)
    sizes, shares = np.array([10, 100, 1000, 10_000]), np.array([[0.05], [0.35], [0.65], [0.95]])
    luck = np.random.default_rng(1).random((600, RUNS))
    assert_covers((half_persistence(sizes, each < shares) for each in luck), 10**2.5)
