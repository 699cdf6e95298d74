"""Exported files are valid, and solve to our ODE both in libRoadRunner and when read back."""

import warnings

import numpy as np
import pytest
from sbml_files import assert_solves_alike, load, needs_oracle
from support import scenario, sir, study

import stochepi
from stochepi.engines.ode.solver import solve_ode
from stochepi.formats.sbml.library import libsbml

SHORT = {"t_end": 6, "output_step": 0.3, "method": "ode"}


def outbreak(**keys):
    return sir(cases=10, **SHORT | keys)


def grouped():
    model = stochepi.Model(
        compartments=["S[age]", "I[age]", "S_child"],
        transitions={
            "infection": "S[a] -> I[a] : S[a] * sum(β[a, b] * I[b] / (S[b] + I[b]), b)",
            "recovery": "I[a] -> S_child : I[a]",
        },
        stages={"recovery": 3},
    )
    return stochepi.Scenario(
        model,
        groups={"age": ["child", "70+", "nobody"]},
        parameters={"β": [[2, 1, 0], [0.5, 1, 1], [1, 1, 1]]},
        initial={"S": [100, 200, 0], "I": [1, 0, 0]},
        **SHORT,
    )


def following(**series):
    return lambda: outbreak(
        parameters={"beta": {"times": [1, 2, 4], "values": [3, 0, 2], **series}}
    )


SCENARIOS = {
    "groups, stages and an empty group": grouped,
    "system size": lambda: outbreak(initial={"S": 0.99, "I": 0.0104}, system_size=1000),
    "step series": following(),
    "linear series": following(interpolation="linear"),
    "empty source": lambda: scenario("S -> V : 2", initial={"S": 5}, **SHORT),
    "functions": lambda: scenario(
        "-> X : (t > 1 and X) + mod(-t, 2) + sqrt(1 + sin(t)) + where(floor(t), min(X, 2), 1)",
        **SHORT,
    ),
    "derived from what events set": lambda: outbreak(
        parameters={"R0": 2, "beta": "R0 * gamma", "gamma": 1},
        events=[{"at": [0, 1.5, 1.5], "set": {"R0": "R0 + 1"}}],
    ),
    "repeats": lambda: outbreak(
        events=[{"at": [0.3, 0.9, 1], "every": 0.6, "set": {"I": "I + 5"}}]
    ),
    "order": lambda: outbreak(
        events=[
            {"when": "t >= 3", "set": {"I": "I + 1"}},
            {"at": 3, "set": {"I": "2 * I"}},
            {"at": 3, "set": {"I": "I + 7", "R": "I"}},
        ]
    ),
    "conditions": lambda: outbreak(
        events=[
            {"when": "I > 30", "once": True, "set": {"I": 5}},
            {"when": "S > 10", "set": {"gamma": 0.5}},
            {"when": "S > 20", "fire_at_start": False, "set": {"beta": 0}},
        ]
    ),
    "moves": lambda: outbreak(
        events=[{"at": 2, "move": ["S -> R : 0.3", "S -> I : 0.1", "I -> : 0.5"]}]
    ),
}


def exported(name, path):
    """Our curves, by SBML id."""
    original = SCENARIOS[name]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stochepi.export(original, path)
    assert ["expected number" in str(w.message) for w in caught] == [True] * (name == "moves")
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR), document.getErrorLog().toString()
    ids = {species.getName(): species.getId() for species in document.getModel().getListOfSpecies()}
    states = solve_ode(study(original).points[0], study(original).times).states
    return dict(
        zip(map(ids.get, study(original).network.compartments), states, strict=True)
    ), study(original).times


@needs_oracle
@pytest.mark.parametrize("name", SCENARIOS)
def test_libroadrunner_solves_it_alike(tmp_path, name):
    assert_solves_alike(tmp_path / "out.xml", *exported(name, tmp_path / "out.xml"))


@pytest.mark.parametrize("name", SCENARIOS)
def test_it_reads_back_alike(tmp_path, name):
    curves, _ = exported(name, tmp_path / "out.xml")
    results = stochepi.run(load(tmp_path / "out.xml", **SHORT))
    for id, curve in curves.items():
        np.testing.assert_allclose(results[f"{id}_ode"], curve, 1e-6, 1e-7)


def test_the_command_keeps_derived_values_and_the_reproduction_number(command, tmp_path):
    given = outbreak(parameters={"R0": 2, "beta": "R0 * gamma"}, sweep={"R0": [2, 3]})
    (tmp_path / "study.toml").write_text(given.to_toml())
    code, _, error = command("export", "study.toml", "-o", "out.xml")
    assert (code, "sweeps R0" in error, (tmp_path / "out.xml").exists()) == (2, True, False)
    assert command("export", "study.toml", "-o", "out.xml", "--set", "R0=4")[0] == 0
    back = load(tmp_path / "out.xml", {"infected": ["I"]})
    assert stochepi.run(back).reproduction_number == pytest.approx(4)
    assert stochepi.run(back.replace(R0=5)).reproduction_number == pytest.approx(5)


def test_a_test_of_equality_is_refused(tmp_path):
    given = outbreak(events=[{"when": "I == 50", "set": {"beta": 0}}])
    with pytest.raises(stochepi.InputError, match="event 1, whose condition tests a count with =="):
        stochepi.export(given, tmp_path / "out.xml")
