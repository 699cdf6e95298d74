import numpy as np
import pytest
import xarray as xr
from support import BY_EVENT, STOCHASTIC, engines, sir

import stochepi
from stochepi.ensemble.execution import batches

PER_REALIZATION = ["S", "I", "extinction_time", "peak_time", "total_infections"]
every_method = engines(STOCHASTIC)


@every_method
def test_a_realization_depends_only_on_values_seed_and_number(method, monkeypatch):
    base = sir(population=20_000, realizations=300, seed=0, method=method)
    whole = stochepi.run(base, workers=1)
    xr.testing.assert_identical(stochepi.run(base, workers=3), whole)

    expected = whole[PER_REALIZATION]
    for count in (1, 70):
        fewer = stochepi.run(base.replace(realizations=count))[PER_REALIZATION]
        xr.testing.assert_equal(fewer, expected.isel(realization=slice(count)))
    swept = sir(population=20_000, realizations=300, seed=0, method=method, sweep={"beta": [3, 2]})
    xr.testing.assert_equal(stochepi.run(swept).sel(beta=2, drop=True)[PER_REALIZATION], expected)
    for size in (7, 300):
        monkeypatch.setattr(batches, "batch_size", lambda _, size=size: size)
        xr.testing.assert_equal(stochepi.run(base)[PER_REALIZATION], expected)


@every_method
def test_different_seeds_share_no_path(method):
    times = [stochepi.run(sir(seed=seed, method=method)).extinction_time for seed in (1, 2)]
    assert len(np.unique(times)) == 2000


def test_a_summary_keeps_all_but_the_paths():
    full = stochepi.run(sir(count=["recovery"]))
    summary = stochepi.run(sir(count=["recovery"], record="summary"))
    xr.testing.assert_equal(summary, full.drop_vars(["S", "I", "R", "recovery_count"]))
    majors = full.I[full.major_outbreak]
    np.testing.assert_allclose(summary.I_major_mean, majors.mean("realization"), atol=1e-10)
    np.testing.assert_allclose(summary.I_major_sd, majors.std("realization", ddof=1), atol=1e-10)


@engines(BY_EVENT)
def test_stopping_at_the_threshold_changes_no_fate_and_draws_no_curve(method):
    full = stochepi.run(sir(outbreak_threshold=40, method=method))
    stopped = stochepi.run(sir(outbreak_threshold=40, stop_at_threshold=True, method=method))
    xr.testing.assert_equal(stopped.threshold_time, full.threshold_time)
    xr.testing.assert_equal(
        stopped.extinction_time, full.extinction_time.where(~full.major_outbreak)
    )
    assert stopped.total_infections.max() == 40
    assert not {"I", "I_mean", "I_sd", "I_final"} & set(stopped.data_vars)


def test_sweep_dimensions_come_first():
    sweep = {"beta": [1.5, 3], "I": [1, 2, 5], "system_size": [1, 10]}
    result = stochepi.run(sir(sweep=sweep, realizations=4, t_end=1))
    assert result.I.dims == ("beta", "initial_I", "system_size", "realization", "time")
    assert [result[name].dtype.kind for name in result.I.dims[:3]] == ["f", "i", "i"]
    assert (result.I.isel(time=0) == result.initial_I * result.system_size).all()
    xr.testing.assert_allclose(*xr.broadcast(result.reproduction_number, result.beta))


@pytest.mark.filterwarnings("ignore:Nobody is infected")
def test_no_infected_at_the_start_is_extinction_at_time_zero():
    assert (stochepi.run(sir(cases=0)).extinction_time == 0).all()


@pytest.mark.parametrize(("population", "R0"), [(200, 3), (1000, 2), (10_000, 1.5), (10_000, 10)])
def test_the_default_threshold_falls_in_the_gap_between_the_modes(population, R0):
    results = stochepi.run(sir(R0, population, realizations=4000, record="summary"))
    sizes, threshold = results.total_infections, results.outbreak_threshold
    assert ((sizes > threshold / 1.3) & (sizes < threshold * 1.3)).mean() < 0.001
    assert sizes.min() < threshold < sizes.max()


def test_misuse_in_python_is_explained():
    with pytest.raises(stochepi.InputError, match=r"stochepi\.load"):
        stochepi.run("sir.toml")
    with pytest.raises(stochepi.InputError, match="0 workers"):
        stochepi.run(sir(), workers=0)
