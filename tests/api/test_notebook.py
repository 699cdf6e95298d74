"""The Python interface, as it is used in a notebook."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from pytest import approx
from support import scenario, sir

import stochepi
from stochepi import InputError, Scenario

LOCKDOWN = {"at": 2, "set": {"beta": 0}}


@pytest.fixture(scope="module")
def swept():
    return stochepi.run(sir(population=300, sweep={"beta": [2, 4]}, realizations=200, t_end=40))


@pytest.fixture(scope="module")
def by_age():
    model = stochepi.Model(
        compartments=["S[age]", "I[age]"],
        infected=["I"],
        transitions={
            "infection": "S[a] -> I[a] : S[a] * sum(I[b], b) / 200",
            "recovery": "I[a] -> : I[a]",
        },
    )
    keys = {"groups": {"age": ["a$b$", "mid", "old"]}, "initial": {"S": [50, 150, 400], "I": 1}}
    return stochepi.run(Scenario(model, **keys, t_end=12, realizations=50, seed=1))


def line(axes, label):
    return next(each for each in axes.lines if each.get_label().strip() == label).get_ydata()


def test_a_scenario_shows_what_is_public_and_no_more():
    given = sir(parameters={"beta": "2 * gamma", "gamma": 1}, events=[LOCKDOWN], title="A town")
    assert [name for name in dir(given) if not name.startswith("_")] == [
        *("events", "from_toml", "initial", "parameters", "replace", "run", "sweep"),
        *("title", "to_toml"),
    ]
    assert given.parameters == {"beta": "2 * gamma", "gamma": 1}
    assert given.initial == {"S": 999, "I": 1, "R": 0}
    assert (given.run["t_end"], given.run["method"], given.events) == (
        200,
        "gillespie",
        (LOCKDOWN,),
    )
    for part in ("A town", "S, I, R", "beta = 2 * gamma", "1,000 realizations", "t = 200"):
        assert part in repr(given)


def test_what_it_shows_cannot_change_it():
    given = sir(events=[LOCKDOWN], count=["recovery"])
    before = given.to_toml()
    with pytest.raises(TypeError):
        given.parameters["beta"] = 9
    with pytest.raises(AttributeError):
        given.title = "other"
    given.events[0]["set"]["beta"] = 5
    given.run["count"].clear()
    assert (given.to_toml(), given.run["count"]) == (before, ["recovery"])


def test_values_from_a_file_show_as_numbers(tmp_path):
    (tmp_path / "sizes.csv").write_text("3\n4\n")
    model = stochepi.Model(compartments=["X[g]"], transitions={"out": "X[g] -> : X[g]"})
    given = Scenario(model, groups={"g": 2}, initial={"X": {"file": tmp_path / "sizes.csv"}})
    assert given.initial == {"X": [3, 4]}


def test_replace_changes_events_the_sweep_and_the_title():
    whole = {"events": [LOCKDOWN], "sweep": {"gamma": np.array([1, 2])}, "title": "Closed"}
    changed = sir(sweep={"beta": [2, 3]}).replace(**whole)
    assert changed.sweep == {"gamma": (1, 2)}
    xr.testing.assert_equal(*(stochepi.run(s, method="ode") for s in (changed, sir(**whole))))
    cleared = changed.replace(events=None, sweep={}, title=None)
    assert (cleared.events, cleared.sweep, cleared.title) == ((), {}, "")


def test_an_error_in_what_was_replaced_does_not_blame_the_file():
    given = Scenario.from_toml(sir(events=[LOCKDOWN]).to_toml(), "town.toml")
    with pytest.raises(InputError, match=r"(?s)'bta'.*as changed from town.toml"):
        given.replace(events=[{"at": 1, "set": {"bta": 0}}])


def test_a_parameter_keeps_a_name_that_a_table_shares():
    given = scenario("-> X : sweep * seed", parameters={"sweep": 1, "seed": 2}, t_end=1)
    assert given.replace(sweep=3).parameters["sweep"] == 3
    assert given.replace(**{"scenario.sweep": {"seed": [1, 2]}}).sweep == {"seed": (1, 2)}
    results = stochepi.run(given, seed=5, sweep=4, method="ode")  # as --seed does
    assert (results.attrs["seed"], float(results.X_ode[-1])) == ("5", approx(8))


def test_run_and_analyze_take_changes():
    changes = {"seed": 2, "realizations": 20, "beta": 3, "I": 2}
    xr.testing.assert_identical(
        stochepi.run(sir(), **changes), stochepi.run(sir().replace(**changes))
    )
    assert stochepi.analyze(sir(), beta=3).points[0]["R0"] == approx(3)
    with pytest.raises(InputError, match="Did you mean 'seed'"):
        stochepi.run(sir(), sed=2)


def test_findings_as_data_frames(swept):
    comparison = stochepi.compare(swept)
    frame = comparison.to_dataframe()
    assert (frame.index.name, list(frame.index)) == ("beta", [2, 4])
    assert list(frame.R0) == approx([2, 4])
    assert list(frame.major_outbreak_probability) == list(swept.major_outbreak.mean("realization"))
    assert (
        frame.total_infections_major[4]
        == comparison.points[1]["total_infections"]["major"]["estimate"]
    )

    two = sir(parameters={"R0": 1, "beta": "R0 / 2", "gamma": 2}, sweep={"R0": [4, 8], "I": [1, 2]})
    frame = stochepi.analyze(two, gamma=1).to_dataframe().reset_index().set_index(["R0", "I"])
    assert frame.loc[(8, 2), "computed_R0"] == approx(4)
    assert frame.loc[(8, 2), "branching_extinction_probability"] == approx(1 / 16)

    plain = scenario("-> X : 3", t_end=2, method="ode")
    assert stochepi.analyze(plain).to_dataframe().X[0] == approx(6)
    assert stochepi.compare(stochepi.run(plain)).to_dataframe().X_mean.isna().all()


def test_each_command_has_a_function_that_writes_the_same(swept, command, tmp_path):
    stochepi.save(swept, "run.nc")
    assert stochepi.compare("run.nc") == stochepi.compare(swept)
    assert stochepi.report("run.nc").name == "run.html"
    command("report", "run.nc", "-o", "other.html")
    stochepi.export(swept, "ours.csv", table="outcomes")
    command("export", "run.nc", "-o", "other.csv", "--table", "outcomes")
    assert "sir" in stochepi.models()
    stochepi.export(stochepi.load(stochepi.new("sir")), "ours.xml")
    command("export", "sir.toml", "-o", "other.xml")
    for ours in map(tmp_path.joinpath, ["run.html", "ours.csv", "ours.xml"]):
        assert ours.read_bytes() == ours.with_stem("other").read_bytes()
    with pytest.raises(InputError, match="Give `output`"):
        stochepi.report(swept)
    with pytest.raises(InputError, match="Run it first"):
        stochepi.export(sir(), "none.csv")


def test_one_panel_on_the_users_axes(swept):
    left, right = (figure := Figure()).subplots(1, 2)
    assert stochepi.plot(swept, "extinction", ax=left) is figure
    stochepi.plot(swept.sel(beta=4), panel="R", ax=right)
    assert figure.axes == [left, right] and left.get_title() == "Extinction"
    assert line(right, "ODE")[-1] == pytest.approx(float(swept.R_ode.sel(beta=4)[-1]), rel=1e-3)
    assert len(stochepi.plot(swept, "final_size").axes) == 1
    assert len(stochepi.plot(stochepi.analyze(sir()), "sensitivity").axes) == 1
    for misuse in ({"panel": "curves"}, {"ax": left}):
        with pytest.raises(InputError, match="extinction, epidemic_size, overlay, time_course"):
            stochepi.plot(swept, **misuse)


@pytest.mark.parametrize("ages", ["old", ["old"], ["old", "a$b$"], ["old", "mid", "a$b$"]])
def test_a_selection_along_a_group_is_drawn_but_not_compared(by_age, ages):
    part = by_age.sel(age=ages)
    figure = stochepi.plot(part)
    total = by_age.sel(age=np.atleast_1d(ages)).sum("age")
    np.testing.assert_allclose(line(figure.axes[0], "ODE"), total.I_ode)
    np.testing.assert_allclose(
        line(figure.axes[0], "Mean of all runs"), total.I.mean("realization")
    )
    np.testing.assert_allclose(line(stochepi.plot(part, "S").axes[0], "ODE"), total.S_ode)
    if part.sizes.get("age", 1) > 1:
        np.testing.assert_array_equal(
            line(figure.axes[1], "old"), by_age.I_major_mean.sel(age="old")
        )
    with pytest.raises(InputError, match="age dimension has been cut"):
        stochepi.compare(part)


def test_a_group_without_its_labels_is_refused(by_age):
    with pytest.raises(InputError, match="age labels"):
        stochepi.plot(by_age.isel(age=0, drop=True))


def test_replace_can_add_a_parameter_but_not_lose_a_change():
    derived = sir().replace(parameters={"R0": 3, "beta": "R0 * gamma"}, initial={"I": 2})
    assert stochepi.analyze(derived).points[0]["branching_extinction_probability"] == approx(1 / 9)
    with pytest.raises(InputError, match="both given a value and swept"):
        sir().replace(beta=1, sweep={"beta": [2, 3]})


def test_an_export_keeps_what_a_selection_has_fixed(swept, by_age, tmp_path):
    for part, start in ((swept.sel(beta=4), "4.0,"), (by_age.sel(age="old"), "old,")):
        rows = stochepi.export(part, tmp_path / "part.csv", table="curves").read_text().splitlines()
        assert all(row.startswith(start) for row in rows[1:])
    assert 'value="4"' in stochepi.export(swept.sel(beta=4), tmp_path / "part.xml").read_text()


def test_the_total_of_a_grouped_compartment_is_drawn():
    model = stochepi.Model(compartments=["X[patch]"], transitions={"in": "-> X[p] : 5"})
    results = stochepi.run(Scenario(model, groups={"patch": 2}, t_end=3, realizations=20))
    np.testing.assert_allclose(line(stochepi.plot(results).axes[0], "ODE"), 10 * results.time)
