import pickle

import numpy as np
import pytest
from support import scenario, study

import stochepi
from stochepi import InputError, Scenario, StochepiWarning


def test_a_built_in_model_supplies_defaults_and_is_written_out():
    seir = Scenario.from_toml('[model]\nuse = "seir"\n[parameters]\nbeta = 1\n[run]\ntimes = [900]')
    assert study(seir).points[0].parameters == {
        "beta": 1,
        "sigma": 0.2,
        "gamma": 0.2,
        "system_size": 1,
    }
    assert list(study(seir).times) == [900]
    assert "use =" not in seir.to_toml()
    assert Scenario.from_toml(seir.to_toml()).to_toml() == seir.to_toml()
    assert pickle.loads(pickle.dumps(seir)).to_toml() == seir.to_toml()


def test_a_misspelt_parameter_of_a_built_in_model_is_refused():
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        Scenario("sir", parameters={"bta": 1})
    with pytest.raises(InputError, match="Did you mean 'sir'"):
        Scenario("SIR")


def test_derived_values_follow_a_sweep():
    swept = Scenario(
        "sir",
        parameters={"beta": "R0 * gamma", "R0": 1},
        initial={"S": "1000 - I"},
        sweep={"R0": np.array([2, 3]), "I": range(1, 3)},
    )
    assert [point.parameters["beta"] for point in study(swept).points] == pytest.approx(
        [0.2, 0.2, 0.3, 0.3]
    )
    assert [list(point.initial) for point in study(swept).points[:2]] == [[999, 1, 0], [998, 2, 0]]


def test_replace_changes_a_copy_and_ends_the_sweep_of_that_name():
    swept = Scenario("sir", sweep={"beta": [1, 2]})
    changed = swept.replace(beta=3, I=7, t_end=5)
    assert (len(study(swept).points), study(swept).times[-1]) == (2, 365)
    (point,) = study(changed).points
    assert (point.parameters["beta"], point.initial[1], study(changed).times[-1]) == (3, 7, 5)


def test_varying_what_has_no_effect_warns():
    derived = Scenario("sir", parameters={"beta": "R0 * gamma", "R0": 1})
    with pytest.warns(StochepiWarning, match="R0 has no effect"):
        derived.replace(beta=1, R0=2)


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({"t_end": 1, "output_step": 0.3}, [0, 0.3, 0.6, 0.9, 1]),
        ({"t_end": 0.3, "output_step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"t_end": 1, "output_step": 5}, [0, 1]),
        ({"t_end": 5, "times": [1, 2]}, [1, 2, 5]),
    ],
)
def test_the_output_grid_ends_at_t_end(keys, times):
    assert list(study(scenario("-> X : 1", **keys)).times) == times


def test_a_geometric_sweep_has_round_values():
    sweep = {"system_size": {"from": 100, "to": 1e5, "count": 4, "log": True}}
    assert scenario("-> X : 1", sweep=sweep).sweep["system_size"] == (100, 1000, 1e4, 1e5)


def test_a_value_that_rounds_to_nobody_is_refused():
    with pytest.raises(InputError, match="Raise system_size to 1000 or more"):
        scenario("X -> : X", initial={"X": 0.001}, system_size=100)


def test_a_run_needs_an_end():
    with pytest.raises(InputError, match="Set t_end"):
        stochepi.run(scenario("-> X : 1"))


def test_new_infections_raise_the_infected_and_depend_on_them():
    transitions = ("spread = S -> E : S * I", "E -> I : E", "imported = -> I : 1", "I -> : I")
    model = scenario(*transitions, infected="EI")
    assert study(model).network.infections == ("spread",)
    assert study(model).points[0].importations == ["imported"]
    stated = scenario(*transitions, infected="EI", infections=["spread", "imported"])
    assert list(study(stated).network.new_infections) == [1, 0, 1, 0]


def test_definitions_that_double_at_each_level_do_not_explode():
    definitions = {"d0": "X"} | {f"d{k + 1}": f"(d{k} + d{k}) / 2" for k in range(1500)}
    deep = scenario(
        "X -> : d1500", definitions=definitions, initial={"X": 1}, t_end=0.01, method="ode"
    )
    assert stochepi.run(deep).X_ode[-1] == pytest.approx(np.exp(-0.01))


def test_sizes_past_the_limits_are_refused():
    travel = stochepi.Model(compartments=["X[patch]"], transitions={"go": "X[p] -> X[q] : X[p]"})
    with pytest.raises(InputError, match="transitions, but the limit"):
        Scenario(travel, groups={"patch": 1000})
    with pytest.raises(InputError, match="members, but the limit"):
        Scenario(travel, groups={"patch": 10**9})
    with pytest.raises(InputError, match="points, but the limit"):
        Scenario("sir", sweep={"beta": range(1000), "gamma": range(1000)})
    with pytest.raises(InputError, match='record = "summary"'):
        stochepi.run(Scenario("sir", realizations=10**9, output_step=0.01))


@pytest.mark.parametrize("name", ["time", "realization", "X_mean", "extinction_time"])
@pytest.mark.filterwarnings("ignore:Nobody is infected")
def test_a_name_that_the_results_need_is_refused(name):
    with pytest.raises(InputError, match=f"two things named '{name}'"):
        stochepi.run(scenario(f"X -> {name} : X", infected="X", t_end=1))
