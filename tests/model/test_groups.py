"""Grouped models against the same models written out, and against closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import (
    BY_EVENT,
    METHODS,
    STOCHASTIC,
    assert_alike,
    assert_counts,
    assert_follows,
    assert_share,
    run,
    sir,
    study,
)

import stochepi
from stochepi import InputError, Model, Scenario

AGES = {"age": ["child", "adult"]}
SIR = {
    "infection": "S[a] -> I[a] : beta * S[a] * sum(contacts[a, b] * I[b] / N[b], b)",
    "recovery": "I[a] -> R[a] : gamma * I[a]",
}


def aged(transitions=SIR, stages=None, groups=AGES, parameters=None, **keys):
    model = Model(
        compartments=["S[age]", "I[age]", "R[age]"],
        infected=["I"],
        definitions={"N[a]": "S[a] + I[a] + R[a]"},
        transitions=transitions,
        stages=stages,
    )
    defaults = {"initial": {"S": [1000, 2970], "I": [0, 30]}, "t_end": 30, "seed": 1}
    values = {"beta": 0.5, "gamma": 1, "contacts": [[2, 3], [1, 4]], **(parameters or {})}
    return Scenario(model, groups=groups, parameters=values, **{**defaults, **keys})


def grouped(compartments, *transitions, infected=(), stages=None, **keys):
    named = {f"step{index}": text for index, text in enumerate(transitions)}
    model = Model(
        compartments=compartments.split(), transitions=named, infected=list(infected), stages=stages
    )
    return Scenario(model, **{"seed": 1, **keys})


@pytest.mark.parametrize("method", METHODS)
def test_one_group_is_the_ungrouped_model(method):
    keys = {"t_end": 200, "method": method}
    one = aged(
        groups={"age": 1},
        parameters={"beta": 2, "contacts": [[1]]},
        initial={"S": 999, "I": 1},
        **keys,
    )
    xr.testing.assert_allclose(
        stochepi.run(one).squeeze("age", drop=True), stochepi.run(sir(**keys)), rtol=1e-7, atol=1e-7
    )


@pytest.mark.parametrize("method", ["ode", *BY_EVENT])
def test_two_groups_are_the_model_written_out(method):
    by_hand = run(
        "Sc -> Ic : 0.5 * Sc * (2 * Ic / (Sc + Ic + Rc) + 3 * Ia / (Sa + Ia + Ra))",
        "Sa -> Ia : 0.5 * Sa * (1 * Ic / (Sc + Ic + Rc) + 4 * Ia / (Sa + Ia + Ra))",
        "Ic -> Rc : Ic",
        "Ia -> Ra : Ia",
        infected=["Ic", "Ia"],
        initial={"Sc": 1000, "Sa": 2970, "Ia": 30},
        t_end=30,
        method=method,
    )
    result = stochepi.run(aged(method=method, count=["infection"]))
    assert result.S_ode.dims == ("time", "age")
    assert result.reproduction_number == pytest.approx(2.5)
    for label in AGES["age"]:
        for suffix in ["_ode"] if method == "ode" else ["_ode", "", "_sd"]:
            ours, theirs = result[f"I{suffix}"].sel(age=label), by_hand[f"I{label[0]}{suffix}"]
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(result.infection_count_ode, [1000, 2970] - result.S_ode, atol=1e-6)


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.slow
def test_many_evenly_mixed_groups_are_one_population(method):
    keys = {"t_end": 200, "realizations": 1500, "method": method}
    many = aged(
        groups={"age": 20},
        parameters={"beta": 0.1, "contacts": np.ones((20, 20))},
        initial={"S": 200, "S[0]": 198, "I[0]": 2},
        **keys,
    )
    assert study(many).network.is_large
    result, plain = stochepi.run(many), stochepi.run(sir(2, 4000, 2, seed=2, **keys))
    for outcome in ("total_infections", "extinction_time", "peak_infected"):
        assert_alike(result[outcome], plain[outcome])


def test_a_ring_of_patches_has_the_R0_of_one():
    ring = 0.8 * np.eye(100) + 0.1 * (np.roll(np.eye(100), 1, 0) + np.roll(np.eye(100), -1, 0))
    scenario = aged(
        groups={"age": 100},
        parameters={"beta": 3, "gamma": 2, "contacts": ring},
        initial={"S": 500, "I[7]": 1},
        method="ode",
    )
    assert stochepi.run(scenario).reproduction_number == pytest.approx(1.5, rel=1e-4)
    even = stochepi.run(scenario.replace(**{"S[7]": 499}))
    assert (even.reproduction_number, even.branching_extinction_probability) == pytest.approx(
        (1.5, 2 / 3)
    )


@pytest.mark.parametrize(
    ("matrix", "population", "bands", "radius"),
    [
        ("mistry2021/contacts_uk_18", "mistry2021/population_uk_18", 18, 14.404904),
        ("mistry2021/contacts_uk_85", "mistry2021/population_uk_85", 85, 14.543416),
        ("polymod/contacts_gb_15", "polymod/population_uk_15", 15, 12.260899),
    ],
)
@pytest.mark.slow
def test_R0_of_real_contact_matrices(reference_data, matrix, population, bands, radius):
    folder = reference_data / "contacts"
    contacts = {"file": folder / f"{matrix}.csv", "transpose": "polymod" in matrix}
    scenario = aged(
        groups={"age": bands},
        parameters={"beta": 0.2, "contacts": contacts},
        initial={"S": {"file": folder / f"{population}.csv"}, "I": 1e-9},
        method="ode",
    )
    assert stochepi.run(scenario).reproduction_number == pytest.approx(0.2 * radius, abs=1e-6)


def test_extinction_depends_on_the_group_of_the_first_case():
    contacts, sizes = np.array([[2, 3], [1, 4]]), np.array([1000, 3000])
    births, q = 0.5 * (contacts * sizes[:, None] / sizes).T, np.zeros(2)
    for _ in range(200):
        q = 1 / (1 + births @ (1 - q))
    point = stochepi.analyze(aged()).points[0]
    assert point["extinction_probability_by_first_case"] == pytest.approx(
        {"I[child]": q[0], "I[adult]": q[1]}
    )
    assert point["sensitivity"]["beta"] == pytest.approx(1)
    assert sum(v for name, v in point["sensitivity"].items() if "[" in name) == pytest.approx(1)
    result = stochepi.run(
        aged(
            initial={"S": [99_999, 300_000], "I[child]": 1},
            realizations=10_000,
            stop_at_threshold=True,
            t_end=99,
        )
    )
    assert_share(~result.major_outbreak, q[0])


def test_equilibria_of_many_groups_with_demography():
    turnover = {f"death{x}": f"{x}[a] -> S[a] : 0.1 * {x}[a]" for x in "IR"}
    scenario = aged(
        {**SIR, **turnover},
        groups={"age": 12},
        parameters={"beta": 0.275, "contacts": np.ones((12, 12))},
        initial={"S": 299, "I": 1},
    )
    free, endemic = stochepi.analyze(scenario).points[0]["equilibria"]
    assert (free["stability"], free["state"]["S[5]"]) == ("unstable", pytest.approx(300))
    assert (endemic["stability"], endemic["state"]["S[5]"]) == ("stable", pytest.approx(100))


@pytest.mark.parametrize("method", METHODS)
def test_ageing_and_travel_in_two_dimensions(method):
    scenario = grouped(
        "X[age,patch] gone",
        "X[a, p] -> X[a + 1, p] : X[a, p]",
        "X[a, p] -> X[a, q] : travel[p, q] * X[a, p]",
        "X[2, south] -> gone : 0",
        groups={"age": 3, "patch": ["north", "south"]},
        parameters={"travel": {"north": [9, 0.5], "south": [0, 9]}},
        initial={"X[0, north]": 50},
        times=[1],
        count=["step1"],
        realizations=4000,
        method=method,
    )
    result = stochepi.run(scenario)
    assert result.X_ode.dims == ("time", "age", "patch")
    assert result.step1_count_ode.dims == ("time", "age", "patch", "patch_2")
    oldest_away = (1 - 2 / np.e) * (1 - np.exp(-0.5))
    assert_counts(result.sel(age=2, patch="south"), "X", 1, stats.binom(50, oldest_away))
    assert result.step1_count_ode.sel(patch="north", patch_2="south").sum() == pytest.approx(
        50 * (1 - np.exp(-0.5))
    )


@pytest.mark.parametrize("method", METHODS)
def test_events_by_group(method):
    events = [
        {"at": 1, "move": "X[a] -> X[a + 1] : 1"},
        {"at": 2, "set": {"X": "X + bonus", "bonus": "10 * bonus"}},
        {"when": "X > 12", "once": True, "set": {"X['70+']": "X['70+'] + bonus[young]"}},
        {"at": 3, "move": "X -> Y : 1"},
    ]
    scenario = grouped(
        "X[age] Y[age]",
        "X[a] -> Y[a] : 0 * X[a] + never",
        groups={"age": ["young", "mid", "70+"]},
        parameters={"bonus": [1, 2, 3], "never": 0},
        initial={"X": [4, 2, 1]},
        events=events,
        times=[1, 2, 3],
        method=method,
    )
    result = stochepi.run(scenario)
    suffix = "_ode" if method == "ode" else "_mean"
    np.testing.assert_allclose(result[f"X{suffix}"][:2], [[0, 4, 3], [1, 6, 16]])
    np.testing.assert_allclose(result[f"Y{suffix}"][2], [1, 6, 16])


def test_one_groups_value_can_be_set_and_swept():
    scenario = aged(
        parameters={"gamma": [1, 1]},
        transitions={**SIR, "recovery": "I[a] -> R[a] : gamma[a] * I[a]"},
        sweep={"I[child]": [0, 5], "gamma['adult']": [1, 2]},
        method="ode",
    )
    result = stochepi.run(scenario.replace(**{"S[adult]": 7}))
    assert result.I_ode.dims == ("initial_I_child", "gamma_adult", "time", "age")
    assert list(result.S_ode[0, 0, 0]) == [1000, 7]
    assert list(result.I_ode[1, 0, 0]) == [5, 30]


def test_large_formulas_and_indices_as_values():
    scenario = grouped(
        "X[patch]",
        "X[p] -> X[q] : near[p, q] * X[p]",
        "-> X[p] : where(p > 0, X[p - 1], 0) * 0 + X[mod(p + 1, 300)] * 0",
        groups={"patch": 300},
        parameters={"near[p, q]": "k * (q - p == 1)", "k": 2},
        initial={"X[0]": 1},
        times=[3],
        method="ode",
    )
    assert len(study(scenario).network.transitions) == 299
    np.testing.assert_allclose(
        stochepi.run(scenario).X_ode[0, :20], stats.poisson(6).pmf(range(20)), rtol=1e-6
    )


@pytest.mark.parametrize("method", STOCHASTIC)
def test_stages_give_an_erlang_wait_that_travel_does_not_restart(method):
    scenario = grouped(
        "I[patch]",
        "I[p] -> : I[p] / 2",
        "I[p] -> I[q] : 5 * I[p]",
        infected="I",
        stages={"step0": 4},
        groups={"patch": 2},
        initial={"I[0]": 1},
        t_end=30,
        count=["step0"],
        realizations=5000,
        method=method,
    )
    result = stochepi.run(scenario)
    assert_follows(result.extinction_time, stats.gamma(4, scale=0.5))
    np.testing.assert_allclose(
        result.I_ode.sum("patch"), stats.gamma(4, scale=0.5).sf(result.time), atol=1e-8
    )
    assert ((result.I + result.step0_count).sum("patch") == 1).all()
    np.testing.assert_allclose(result.I_sd, result.I.std("realization", ddof=1), atol=1e-10)


def test_stages_change_extinction_but_not_R0():
    staged = Scenario.from_toml(
        '[model]\nuse = "sir"\nstages = { recovery = 2 }\n[parameters]\nbeta = 0.2'
    )
    point = stochepi.analyze(staged).points[0]
    assert (point["R0"], point["branching_extinction_probability"]) == pytest.approx((2, 0.381966))
    assert point["disease_free_state"] == {"S": 1000, "I": 0, "R": 0}
    result = stochepi.run(
        staged.replace(seed=1, S=99_999, stop_at_threshold=True, realizations=10_000)
    )
    assert_share(~result.major_outbreak, 0.381966)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("other_exit", ["I", "min(I, 1000)"])
def test_other_exits_act_on_every_stage(method, other_exit):
    scenario = grouped(
        "I R D",
        "I -> R : I",
        f"I -> D : {other_exit}",
        stages={"step0": 3},
        initial={"I": 40},
        times=[40],
        method=method,
    )
    assert_counts(stochepi.run(scenario), "R", 40, stats.binom(40, 0.75**3))


def test_an_infector_keeps_its_stage_and_events_see_the_total():
    events = [{"at": 0.5, "set": {"I": "I + 5"}}, {"at": 1, "set": {"I": 2}}]
    scenario = grouped(
        "S I",
        "I -> : I",
        "S + I -> 2 I : 2 * S * I / 1000",
        infected="I",
        stages={"step0": 2},
        initial={"S": 999, "I": 1},
        times=[1],
    )
    assert stochepi.analyze(scenario).points[0][
        "branching_extinction_probability"
    ] == pytest.approx(0.381966)
    changed = grouped(
        "I", "I -> : I", stages={"step0": 3}, initial={"I": 9}, events=events, times=[1]
    )
    assert (stochepi.run(changed).I == 2).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"recovery": "I[a] -> R[a] : gamma * I"}, r"I needs an index here"),
        ({"recovery": "I[child] -> : I"}, r"I needs an index here"),
        ({"recovery": "I -> R : gamma"}, r"I needs an index here"),
        ({"recovery": "I[a] -> R[a] : gamma * I[b]"}, "b is no index of this line"),
        ({"recovery": "I[a] -> R[a] : I[a + 1]"}, "out of range"),
        ({"recovery": "I[a] -> R[a] : I[a, a]"}, "takes 1 index"),
        ({"recovery": "I[chld] -> R[chld] : 1"}, "Did you mean 'child'"),
        ({"recovery": "I[a] -> R[a] : I[teen]"}, "unknown age label 'teen'"),
        ({"recovery": "I[a] -> R[a] : sum(I[a], a)"}, "already in use"),
        ({"recovery": "I[a] -> R[a] : gama[a]"}, "Did you mean 'gamma'"),
        ({"parameters": {"contacts": [[1, 2], [3]]}}, "in row 2 there are 1 values"),
        ({"parameters": {"contacts": [[1, 2], [3, True]]}}, r"contacts\[adult, adult\] is True"),
        ({"parameters": {"gamma": [1, 2]}}, "gamma needs an index"),
        ({"initial": {"S": [1, 2, 3]}}, "3 values, but age has 2"),
        ({"initial": {"S": {"child": 1}}}, "no value for 'adult'"),
        ({"initial": {"S[2]": 1}}, "numbered from 0 to 1"),
        ({"groups": {"ages": 2}}, "unknown group 'age'"),
        ({"groups": {"age": ["x", "x"]}}, "cannot be a label"),
        ({"groups": {"age": ["a", "b"]}}, "could be an index or the label"),
        ({"stages": {"recover": 2}}, "Did you mean 'recovery'"),
        ({"stages": {"recovery": 2}, "recovery": "I[a] -> R[a] : 3"}, "rate per head"),
    ],
)
def test_mistakes_are_explained(keys, message):
    keys = dict(keys)
    with pytest.raises(InputError, match=message):
        aged({**SIR, "recovery": keys.pop("recovery", SIR["recovery"])}, **keys)


def test_indices_in_the_wrong_order_are_caught():
    with pytest.raises(InputError, match="runs over patch, but X needs age"):
        grouped("X[age,patch]", "X[a, p] -> : X[p, a]", groups={"age": 2, "patch": 2})


def test_a_grouped_run_is_archived_compared_and_drawn(tmp_path):
    result = stochepi.run(
        aged(stages={"recovery": 2}, realizations=50, plot={"phase_plane": ["S", "I[child]"]})
    )
    stochepi.save(result, tmp_path / "run.nc")
    opened = xr.load_dataset(tmp_path / "run.nc")
    xr.testing.assert_identical(opened, result)
    at_end = stochepi.compare(opened).points[0]["state_at_end"]
    assert at_end["R[child]"]["all"]["estimate"] == result.R_final.sel(age="child").mean()
    panels = stochepi.plot(opened).axes
    assert all(axes.has_data() for axes in panels)
    assert any(axes.get_title("left").endswith("By age") for axes in panels)
