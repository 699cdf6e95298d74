"""What cannot be imported faithfully is refused by name, and files are read however saved."""

import gzip
import math

import numpy as np
import pytest
from sbml_files import load, with_attributes, write
from support import study

import stochepi

DECAY = ["species X = 100", "k = 0.5", "decay: X -> ; k * X"]
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.xml"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["when X < 50: k = 1 | Delay=2"], "a delay other than 0, in the event 'event_1'"),
        (["when X < 50: k = 1 | Delay=k"], "a delay that is not a plain number"),
        (["when X < 50: k = 1 | Priority=X"], "a priority that is not a plain number"),
        (["when X < 5: k = 1 | Priority=1", "when X < 5: k = 2 | Priority=1"], "random order"),
        (["y := delay(X, 1)"], "the function delay, in the rule for 'y'"),
        (["y := rateOf(X)"], "the function rateOf"),
        (["y := arctan(X)"], "the function arctan"),
        (["y := factorial(X)"], "factorial"),
        (["y := missing"], "not valid SBML.*missing"),
        (["y := z", "z := y"], "not valid SBML"),
        (["concentration C = 1", "C' = 1", "cell' = 1"], "rate rule for a concentration, 'C'"),
        (["concentration C = 1", "when X < 5: C = 1; cell = 2"], "setting a concentration, 'C'"),
        (
            ["function f0 = lambda(x, x * x)", "y := f39(X)"]
            + [f"function f{k} = lambda(x, f{k - 1}(f{k - 1}(x)))" for k in range(1, 40)],
            "terms in 'f",
        ),
    ],
)
def test_unsupported_constructs(path, lines, message):
    with pytest.raises(stochepi.InputError, match=message):
        load(write(path, *DECAY, *lines))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: with_attributes(m.createAlgebraicRule(), Math="k - 1"), "algebraic rules"),
        (lambda m: with_attributes(m.createConstraint(), Math="X > 0"), "constraints"),
        (lambda m: m.getReaction(0).setFast(True), "fast reactions, such as 'decay'"),
        (lambda m: m.getReaction(0).unsetKineticLaw(), "'decay' has no kinetic law"),
        (lambda m: m.getSpecies(0).setBoundaryCondition(True), "changes anything"),
        (lambda m: m.getSpecies(0).unsetInitialAmount(), "gives 'X' no value"),
    ],
)
def test_unsupported_elements(path, edit, message):
    with pytest.raises(stochepi.InputError, match=message):
        load(write(path, *DECAY, level=(2, 4), edit=edit))


def test_the_scenario_can_supply_a_missing_value(path):
    write(path, *DECAY, edit=lambda model: model.getParameter("k").unsetValue())
    with pytest.raises(stochepi.InputError, match="gives 'k' no value"):
        load(path)
    assert study(load(path, parameters={"k": 2})).points[0].parameters["k"] == 2


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (["k' = -X"], "k_rate_rule"),
        (["k' = exp(-time^2)"], "k_rate_rule"),
        (["species Y = 5", "Y' = -Y"], "Y_rate_rule"),
        (["species Y = 5", "swap: X <-> Y; X - Y"], "swap_reversible"),
        (["birth: -> 0.5 X; 1"], "birth_scaled_stoichiometry"),
    ],
)
@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_flows_have_no_ensemble_even_from_a_stored_scenario(path, lines, name, method):
    stored = stochepi.Scenario.from_toml(load(write(path, *DECAY, *lines)).to_toml())
    with pytest.raises(stochepi.InputError, match=f"{name}.*no stochastic meaning"):
        stochepi.run(stored.replace(method=method))


def test_rate_rules_give_no_reproduction_number(path):
    write(path, "species E = 1", "species I = 0", "E' = 4 * I - E", "I' = E - I")
    results = stochepi.run(load(path, {"infected": ["E", "I"]}))
    assert math.isnan(results.reproduction_number)  # counting onset as infection would give 2


@pytest.mark.parametrize("line", ["dose: S -> ; 2", "S' = -2"])
def test_an_amount_that_would_go_negative_stops_the_run(path, line):
    write(path, "species S = 5", line)
    with pytest.raises(stochepi.SimulationError, match=r"take S below zero at t = 2\.5"):
        stochepi.run(load(path))
    results = stochepi.run(load(path, {"empty_source": "wait"}))
    np.testing.assert_allclose(results.S_ode, np.maximum(5 - 2 * results.time, 0), atol=1e-8)


def test_a_piecewise_with_no_true_piece_is_not_taken_for_zero(path):
    write(path, "species X = 5", "birth: -> X; piecewise(1, time < 2)")
    with pytest.raises(stochepi.SimulationError, match="'birth' is nan at t = 2"):
        stochepi.run(load(path))


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({}, {"parameters": {"kk": 1}}, "unknown parameter 'kk'"),
        ({}, {"parameters": {"v": 1}}, "Its start is the parameter v_start"),
        ({}, {"initial": {"y": 1}}, "'y' follows a rule"),
        ({"use": "sir"}, {}, "`use` cannot go with `sbml`"),
        ({"sbml": 3}, {}, "no path"),
        ({"sbml": "absent.xml"}, {}, "cannot read .*absent.xml"),
    ],
)
def test_mistakes_in_the_scenario(path, model, keys, message):
    with pytest.raises(stochepi.InputError, match=message):
        load(write(path, *DECAY, "v' = 1", "y := X"), model, **keys)


def titled(path):
    return write(path, *DECAY, edit=lambda model: model.setName("Décès")).read_text("utf-8")


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("utf-16", "UTF-8"), ("latin-1", "ISO-8859-1")],
)
def test_encodings(path, encoding, declared):
    text, expected = titled(path), load(path).to_toml()
    path.write_bytes(text.replace("UTF-8", declared).replace("\n", "\r\n").encode(encoding))
    assert load(path).to_toml() == expected
    assert "Décès" in expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:400], "not valid XML"),
        (lambda text: "", "not valid XML"),
        (lambda text: "<html/>", "not <sbml>"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE s [<!ENTITY e "x">]><sbml'), "DOCTYPE"),
        (lambda text: text.replace("<sbml", f"<sbml {COMP}"), "package 'comp'"),
        (lambda text: text.replace("<times/>", "<apply>" * 9000), "nested more than"),
        (lambda text: text.replace("<times/>", "<plus/>" + "<cn>1</cn>" * 9000), "terms"),
        (lambda text: text.replace("UTF-8", "klingon"), "encoding that it declares"),
        (lambda text: text.encode("cp1252"), "not UTF-8"),
        (lambda text: gzip.compress(text.encode()), "compressed"),
        (lambda text: text.replace('value="0.5"', 'value="0,5"'), "not valid SBML"),
    ],
)
def test_bad_files(path, change, message):
    content = change(titled(path))
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(stochepi.InputError, match=message):
        load(path)
