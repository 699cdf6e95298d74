import numpy as np
import pytest
import xarray as xr
from support import scenario, sir

import stochepi


def by_age(**keys):
    model = stochepi.Model(
        compartments=["S[age]", "I[age]"],
        infected=["I"],
        definitions={"share[a]": "I[a] / (S[a] + I[a])", "force": "beta * I"},
        transitions={"infection": "S[a] -> I[a] : force * S[a]", "recovery": "I[a] -> S[a] : I[a]"},
        stages={"recovery": 2},
    )
    return stochepi.Scenario(
        model,
        groups={"age": ["young", "old"]},
        parameters={"beta": 0.02},
        initial={"S": [30, 60], "I": [2, 0]},
        events=[{"at": 2, "set": {"beta": "beta / 2"}}],
        sweep={"beta": [0.02, 0.04]},
        observe=["beta", "share", "force"],
        count=["infection"],
        t_end=4,
        output_step=1,
        realizations=100,
        seed=1,
        **keys,
    )


def test_observed_values_follow_the_counts_and_the_events(tmp_path):
    with stochepi.run(by_age(), output=tmp_path / "run.nc") as archive:
        results = archive.load()
    beta = results.beta * xr.where(results.time < 2, 1, 0.5)
    xr.testing.assert_allclose(results.beta_ode, beta)
    for suffix in ("", "_ode"):
        S, infected = results[f"S{suffix}"], results[f"I{suffix}"]
        xr.testing.assert_allclose(results[f"share{suffix}"], infected / (S + infected))
        xr.testing.assert_allclose(results[f"force{suffix}"], infected.sum("age") * beta)
    for name in ("share", "force"):
        paths, major = results[name], results[name].where(results.major_outbreak)
        np.testing.assert_allclose(results[f"{name}_mean"], paths.mean("realization"))
        np.testing.assert_allclose(
            results[f"{name}_sd"], paths.std("realization", ddof=1), atol=1e-12
        )
        np.testing.assert_allclose(results[f"{name}_major_mean"], major.mean("realization"))
        np.testing.assert_array_equal(results[f"{name}_final"], paths.isel(time=-1))
    summary = stochepi.run(by_age(record="summary"))
    xr.testing.assert_equal(
        summary, results.drop_vars(["S", "I", "infection_count", "share", "force"])
    )


def test_a_value_that_realizations_do_not_keep_is_not_taken_from_the_ode():
    given = scenario(
        "-> X : k",
        definitions={"load": "k * X"},
        parameters={"k": 5},
        events=[{"when": "X > 3", "set": {"k": 1}}],
        observe=["load"],
        t_end=2,
        realizations=10,
    )
    with pytest.warns(stochepi.StochepiWarning, match="load is recorded for the ODE only"):
        results = stochepi.run(given)
    assert [name for name in results if name.startswith("load")] == ["load_ode"]
    assert results.load_ode[-1] == pytest.approx(3 + 1.4)


@pytest.mark.parametrize(("name", "message"), [("I", "always recorded"), ("bta", "'beta'")])
def test_only_definitions_and_parameters_can_be_observed(name, message):
    with pytest.raises(stochepi.InputError, match=message):
        sir(observe=[name])
