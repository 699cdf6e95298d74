"""Posteriors beside known ones, their diagnostics, and their file."""

import json
import math
import warnings

import numpy as np
import pytest
from scipy import signal, stats
from support import STANDARD_ERRORS, scenario, sir, study

import stochepi
from stochepi import InputError, StochepiWarning
from stochepi.ensemble.execution.checkpoints import Checkpoints
from stochepi.inference.diagnostics import effective_size, r_hat
from stochepi.inference.priors import Priors
from verification.outbreaks import boarding_school, consett, eyam

COUNTS = [4, 7, 3, 5]
PRIOR = {"distribution": "gamma", "mean": 4, "sd": 2}  # shape 4, rate 1


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("arviz")


def arrivals(rate="k", **keys):
    data = {
        "distribution": "poisson",
        "mean": "incidence(come)",
        "times": [1, 2, 3, 4],
        "values": COUNTS,
    }
    keys = {"data": {"seen": data}, "uncertain": {"k": PRIOR}, "t_end": 4} | keys
    return scenario(f"come = -> X : {rate}", **keys)


def assert_matches(found, mean, low, high):
    error = found["sd"] / math.sqrt(found["ess"])
    assert abs(found["mean"] - mean) <= STANDARD_ERRORS * error
    # A quantile this far out has 2.7 times the error of the mean, and more in a skewed tail.
    for end, exact in (("low", low), ("high", high)):
        assert abs(found[end] - exact) <= STANDARD_ERRORS * 2.7 * error * abs(exact - mean) / (
            1.96 * found["sd"]
        )


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    return stochepi.fit(arrivals(), output=path, workers=2), path


def test_both_posteriors_are_the_exact_ones(fitted):
    found, _ = fitted
    conjugate = stats.gamma(4 + sum(COUNTS), scale=1 / 5)
    assert_matches(found["ode"]["parameters"]["k"], conjugate.mean(), *conjugate.interval(0.95))
    assert found["ode"]["maximum_likelihood"]["parameters"]["k"] == pytest.approx(
        np.mean(COUNTS), 1e-5
    )
    k, hidden = np.linspace(0.01, 20, 4000), np.arange(80)[:, None]
    density = stats.gamma.pdf(k, 4)
    for count in COUNTS:
        density *= (stats.poisson.pmf(hidden, k) * stats.poisson.pmf(count, hidden)).sum(axis=0)
    ends = np.interp([0.025, 0.975], density.cumsum() / density.sum(), k)
    assert_matches(found["stochastic"]["parameters"]["k"], np.average(k, weights=density), *ends)
    assert found["ode"]["converged"] and found["stochastic"]["converged"]
    assert len(found.to_dataframe()) == 2 and len(stochepi.plot(found).axes) == 2


def test_the_file_opens_in_arviz(fitted, arviz):
    found, path = fitted
    opened = arviz.from_netcdf(path)
    assert opened.posterior.k.dims == ("chain", "draw")
    assert opened.observed_data.seen.values.tolist() == COUNTS
    assert opened.posterior_predictive.seen.dims == ("chain", "draw", "seen_time")
    for group, name in ((opened.posterior, "stochastic"), (opened.ode_posterior, "ode")):
        assert float(group.k.mean()) == pytest.approx(found[name]["parameters"]["k"]["mean"])


@pytest.mark.parametrize("offset", [0, 0.5])
def test_the_diagnostics_are_arvizs(offset, arviz):
    noise = np.random.default_rng(1).standard_t(3, (4, 1000))
    draws = signal.lfilter([1], [1, -0.8], noise) + offset * np.arange(4)[:, None]
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws))
    assert effective_size(draws) == pytest.approx(arviz.ess(draws), rel=0.03)


def test_a_fit_feeds_a_run(fitted):
    found, path = fitted
    for keys, name in (({}, "stochastic"), ({"where": {"fit": "ode"}}, "ode")):
        runs = stochepi.run(arrivals(uncertain={"k": {"file": path, **keys}}, realizations=4000))
        assert float(runs.k_draw.std()) == pytest.approx(
            found[name]["parameters"]["k"]["sd"], rel=0.06
        )
    assert stochepi.plot(runs, "data_seen").axes[0].collections
    with pytest.raises(InputError, match="no density"):
        stochepi.fit(arrivals(uncertain={"k": {"file": path}}))
    with pytest.raises(InputError, match="unknown value in"):
        arrivals("j", uncertain={"j": {"file": path}})


def test_a_broken_fit_resumes_to_the_same_numbers_on_one_worker(fitted, tmp_path, monkeypatch):
    write, path, labels = Checkpoints.write, tmp_path / "fit.nc", []

    def breaking(self, label, arrays):
        write(self, label, arrays)
        labels.append(label)
        if label.startswith("particles-2-"):
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "write", breaking)
    with pytest.raises(KeyboardInterrupt):
        stochepi.fit(arrivals(), output=path, workers=1)
    assert stochepi.fit(arrivals(), output=path, workers=1, resume=True) == fitted[0]
    assert len(set(labels)) == len(labels) and [file.name for file in tmp_path.iterdir()] == [
        "fit.nc"
    ]


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ({"distribution": "uniform", "low": 1, "high": 1.5}, stats.uniform(1, 0.5)),
        ({"distribution": "beta", "mean": 0.5, "sd": 0.125**0.5}, stats.beta(0.5, 0.5)),
        ({"distribution": "normal", "mean": 3, "sd": 2, "high": 1}, stats.truncnorm(-9, -1, 3, 2)),
    ],
)
def test_the_free_scale_keeps_each_prior(prior, law):
    priors = Priors(study(arrivals("abs(k)", uncertain={"k": prior})).template.uncertain)
    free = np.linspace(-40, 2, 2_000_001)[:, None]
    weights = np.exp(priors.log_density(free)).cumsum()
    np.testing.assert_allclose(
        weights / weights[-1], law.cdf(priors.natural(free)[:, 0]), atol=2e-4
    )


def test_a_ridge_is_named():
    wide = {"distribution": "log_uniform", "low": 0.1, "high": 30}
    found = stochepi.fit(arrivals("a * b", uncertain={"a": wide, "b": wide}), method="ode")
    (note,) = found["ode"]["notes"]
    assert "a * b has a spread" in note or "b * a has a spread" in note


def test_the_command_says_when_chains_have_not_converged(command, tmp_path):
    (tmp_path / "case.toml").write_text(arrivals().to_toml())
    code, out, _ = command("fit", "case.toml", "--particles", 2, "--iterations", 100, "--json")
    found = json.loads(out)
    assert code == 0 and not found["stochastic"]["converged"]
    assert found["verdict"].startswith("The stochastic fit has not converged")
    assert {path.name for path in (tmp_path / "results").iterdir()} == {
        "case-fit.nc",
        "case-fit.png",
    }
    with pytest.warns(StochepiWarning, match="has not converged"):
        arrivals(uncertain={"k": {"file": "results/case-fit.nc"}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": None}, "has no data"),
        ({"k": 3}, "nothing is unknown"),
        ({"sweep": {"X": [0, 1]}}, "sweeps X"),
        ({"particles": 0.5}, "cannot use 0.5 particles"),
        ({"resume": True}, "only a fit to a file"),
    ],
)
def test_what_cannot_be_fitted(changes, message):
    with pytest.raises(InputError, match=message):
        stochepi.fit(arrivals(), **changes)


def test_the_boarding_school(reference_data):
    found = stochepi.fit(boarding_school(reference_data), method="ode")["ode"]
    assert_matches(found["parameters"]["beta"], 1.7349, 1.635, 1.845)
    assert_matches(found["parameters"]["gamma"], 0.5420, 0.457, 0.637)
    assert_matches(found["parameters"]["d"], 0.1375, 0.043, 0.328)
    assert_matches(found["R0"], 3.2224, 2.737, 3.828)
    best = found["maximum_likelihood"]
    assert best["log_likelihood"] == pytest.approx(-60.835014, abs=2e-6)
    assert list(best["parameters"].values()) == pytest.approx([1.726641, 0.541046, 0.083515], 1e-4)
    assert found["notes"] == []


@pytest.mark.slow
def test_eyam(reference_data):
    found = stochepi.fit(eyam(reference_data))
    assert found["ode"] is None and found["stochastic"]["outbreak_is_over"]["estimate"] == 1
    assert_matches(found["stochastic"]["parameters"]["beta"], 0.01969, 0.01638, 0.02345)
    assert_matches(found["stochastic"]["parameters"]["gamma"], 3.218, 2.682, 3.827)


@pytest.mark.slow
def test_consett_fixes_only_products(reference_data):
    notes = stochepi.fit(consett(reference_data), method="ode")["ode"]["notes"]
    assert any("eta * beta" in note or "beta * eta" in note for note in notes)


@pytest.mark.parametrize(
    "parameters", [{"other": 3, "rho": 0.5, "k": 1}, {"k": 1, "rho": 0.5, "other": 3}]
)
def test_a_fixed_parameter_in_the_data_keeps_its_value(parameters):
    seen = {
        "distribution": "poisson",
        "mean": "rho * incidence(come)",
        "times": [1, 2, 3, 4],
        "values": COUNTS,
    }
    case = arrivals("k * other / 3", data={"seen": seen}, parameters=parameters, seed=1)
    exact = stats.gamma(4 + sum(COUNTS), scale=1 / (1 + 4 * 0.5))
    found = stochepi.fit(case, method="ode")["ode"]["parameters"]["k"]
    assert_matches(found, exact.mean(), *exact.interval(0.95))


def test_series_and_events_reach_the_last_datum_whatever_t_end_is():
    times = np.arange(1, 21)
    rates = np.where(times % 2, 2, 6) * np.where(times > 15, 2, 1)
    seen = {"distribution": "poisson", "mean": "incidence(come)", "times": times, "values": rates}
    case = arrivals(
        "k * level",
        data={"seen": seen},
        parameters={"k": 1, "level": {"times": [0, 1], "values": [2, 6], "interpolation": "step"}},
        events=[{"at": 15, "set": {"k": "2 * k"}}],
        period=2,
        t_end=2,
    )
    found = stochepi.fit(case, evaluate=True, method="ode")["ode"]["log_likelihood"]
    assert found == pytest.approx(stats.poisson.logpmf(rates, rates).sum())


@pytest.mark.slow
def test_values_that_are_correlated_but_well_fixed_are_on_no_ridge():
    def notes(spread):
        def stream(mean, sd):
            return {"distribution": "normal", "mean": mean, "sd": sd, "times": [1], "values": [1]}

        prior = {"distribution": "lognormal", "median": 1, "sigma": 0.5}
        data = {"product": stream("a * b", spread / 30), "one": stream("a", spread)}
        case = arrivals("a", data=data, uncertain={"a": prior, "b": prior}, seed=1)
        return " ".join(stochepi.fit(case, method="ode")["ode"]["notes"])

    assert "combination" not in notes(0.01)
    assert "combination" in notes(1)


@pytest.mark.parametrize("mean", ["0.5 * (I + R)", "0.5 * (1000 - S)"])
def test_totals_so_far_are_warned_of_however_they_are_written(mean):
    seen = {"distribution": "poisson", "mean": mean, "times": range(1, 10), "values": range(1, 10)}
    with pytest.warns(StochepiWarning, match="look cumulative"):
        stochepi.run(sir(data={"seen": seen}, method="ode"))


@pytest.mark.slow
def test_a_run_can_go_on_from_the_state_at_the_last_datum(tmp_path):
    """Given k, the count of exactly observed arrivals is known, and that of others is Poisson."""
    seen = {
        "distribution": "exact",
        "value": "incidence(come)",
        "times": [1, 2, 3, 4],
        "values": COUNTS,
    }
    flows, path = ("come = -> X : k", "-> Y : 100 * k"), str(tmp_path / "fit.nc")
    case = scenario(*flows, data={"seen": seen}, uncertain={"k": PRIOR}, t_end=4)
    with warnings.catch_warnings(action="ignore"):
        stochepi.fit(case, output=path, particles=128, iterations=600)
        fitted = {"file": path, "where": {"fit": "last_datum"}}
        results = stochepi.run(scenario(*flows, uncertain=dict.fromkeys("kXY", fitted), t_end=1))
        afresh = stochepi.run(scenario(*flows, uncertain={"k": {"file": path}}, t_end=1))
    assert (results.X.isel(time=0) == sum(COUNTS)).all()
    mean = 400 * results.k_draw
    assert abs((results.Y.isel(time=0) - mean) / np.sqrt(mean)).max() < 5
    assert "start afresh" in str(stochepi.compare(afresh))
    assert "start afresh" not in str(stochepi.compare(results))
    with pytest.raises(InputError, match="last_datum"):
        scenario(*flows, parameters={"k": 1}, uncertain={"X": {"file": path}})


def test_a_fit_is_not_taken_for_an_archive_of_runs(command):
    stochepi.fit(arrivals(seed=1), method="ode", output="fit.nc")
    code, _, error = command("report", "fit.nc")
    assert code == 2 and "holds a fit" in error
