"""A point of a long sweep, which goes through arrays, is what it would be by itself."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import scenario, sir, study

import stochepi
from stochepi.presentation.words.notes import sentences
from stochepi.scenario.reading import read_toml
from stochepi.theory.equilibria import families
from stochepi.theory.equilibria.families import equilibria_at, equilibria_at_each
from stochepi.theory.invasion import sweep
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.invasion.sweep import outlooks

LITERATURE = sorted((Path(__file__).parents[1] / "literature" / "models").glob("*.toml"))
TURNOVER = ("S -> I : b * S * I / (S + I + R)", "I -> R : I", *(f"{n} -> : m * {n}" for n in "SIR"))


def turnover(births, **sweep):
    values = {"b": 2, "m": 0.1, "x": 0}
    start = {"S": 999, "I": 1}
    return scenario(*TURNOVER, births, infected="I", parameters=values, initial=start, sweep=sweep)


def assert_as_alone(points):
    found = list(outlooks(points))
    together = equilibria_at_each(points, [each.disease_free_state for each in found])
    for point, outlook, (rests, caveats) in zip(points, found, together, strict=True):
        alone = invasion(point)
        for name in ("R0", "R_initial", "extinction_probability"):
            assert getattr(outlook, name) == pytest.approx(getattr(alone, name), abs=1e-9)
        assert sentences(outlook.notes) == sentences(alone.notes)
        expected, notes = equilibria_at(point)
        assert caveats == notes
        for ours, theirs in zip(rests or [], expected or [], strict=True):
            assert (ours.kind, ours.stability) == (theirs.kind, theirs.stability)
            np.testing.assert_allclose(ours.state, theirs.state, rtol=1e-7, atol=1e-9)
            np.testing.assert_allclose(ours.eigenvalues, theirs.eigenvalues, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        turnover("-> S : 1000 * m", b=[0, 0.5, 1.1, 2, 9], m=[0, 0.05, 0.1]),
        # Only where births equal deaths is the total conserved.
        turnover("-> S : x * (S + I + R)", x=[0.05, 0.08, 0.1, 0.12, 0.2]),
        turnover("-> I : x", x=[0, 0.5, 1], m=[0], b=[0.5, 2]),
        sir(sweep={"beta": [0.5, 1, 2], "I": [1, 3]}),
    ],
)
def test_values_at_which_the_model_changes_its_form(model):
    assert_as_alone(study(model).points)


def test_a_narrow_window_of_two_stable_states_is_found():
    model = scenario(
        *("S -> I : b * S * I / 1000", "I -> S : I + 3 * I / (1 + I / 50)"),
        infected="I",
        parameters={"b": 1},
        initial={"S": 999, "I": 1},
        sweep={"b": [0.5, 0.7, 0.9, 3, 4.5, 5, 6]},
    )
    rests = equilibria_at_each(points := study(model).points, [None] * 7)
    assert [len(found) for found, _ in rests] == [1, 1, 1, 3, 2, 2, 2]
    assert_as_alone(points)


@pytest.mark.slow
@pytest.mark.parametrize("path", LITERATURE, ids=lambda path: path.stem)
def test_the_models_of_the_literature(path):
    case = study(stochepi.load(path))
    name, value = next(
        item for item in case.points[0].parameters.items() if item[0] != "system_size"
    )
    assert_as_alone([case.template.point({name: value * factor}) for factor in (0.9, 1)])


def test_a_long_sweep_takes_arrays_and_prints_a_summary(monkeypatch):
    monkeypatch.setattr(sweep, "invasion", None)
    monkeypatch.setattr(families, "_MOST_POINTS", 150)
    monkeypatch.setattr(families, "find_equilibria", None)
    case = sir(method="ode", sweep={"beta": {"from": 0.505, "to": 3.495, "count": 300}})
    results = stochepi.run(case, workers=1)
    xr.testing.assert_identical(results, stochepi.run(case, workers=3))
    np.testing.assert_allclose(results.reproduction_number, results.beta)
    first_cases = case.initial["I"]
    chances = np.minimum(1 / results.beta, 1) ** first_cases
    np.testing.assert_allclose(results.branching_extinction_probability, chances)
    susceptible = results.S_ode / (results.S_ode + results.I_ode + results.R_ode)
    np.testing.assert_allclose(results.effective_reproduction_number, susceptible * results.beta)
    found = stochepi.compare(results)
    assert len(found.points) == 300
    assert len(str(found).splitlines()) < 30
    assert "R0 is above 1 at 250 of the points." in str(found)


def test_the_effective_number_of_many_groups_is_the_largest_eigenvalue():
    contacts = np.random.default_rng(1).random((7, 7))
    model = stochepi.Model(
        compartments=["S[g]", "I[g]"],
        infected=["I"],
        transitions={
            "infection": "S[a] -> I[a] : S[a] * sum(C[a, b] * I[b], b) / 100",
            "recovery": "I[a] -> : 2 * I[a]",
        },
    )
    values = {"parameters": {"C": contacts.tolist()}, "initial": {"S": 100, "I": 1}, "t_end": 5}
    results = stochepi.run(stochepi.Scenario(model, groups={"g": 7}, method="ode", **values))
    radii = np.abs(np.linalg.eigvals(results.S_ode.values[:, :, None] * contacts / 200)).max(axis=1)
    np.testing.assert_allclose(results.effective_reproduction_number, radii, rtol=1e-12)


@pytest.mark.parametrize("name", stochepi.models())
def test_a_changed_number_gives_what_reading_the_scenario_again_would(name):
    base = stochepi.Scenario(name)
    numbers = {k: 1.25 * v for k, v in base.parameters.items() if isinstance(v, int | float)}
    changed = study(base.replace(seed=5, **numbers))
    again = read_toml(changed.to_toml(), name)
    assert changed.network is study(base).network
    assert changed.settings == again.settings
    assert changed.points[0].parameters == again.points[0].parameters
    assert (changed.points[0].initial == again.points[0].initial).all()
