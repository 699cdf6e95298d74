import json
import sys
import time

import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw
from support import scenario

import stochepi
from stochepi import Scenario
from stochepi.errors import NotApplicableError
from stochepi.expressions.parser import parse_expression
from stochepi.expressions.values import evaluate
from stochepi.scenario.catalogue import builtin_text
from stochepi.theory.equilibria.stability import routh_hurwitz
from stochepi.theory.invasion.symbolic import time_limit


def analyzed(case):
    (point,) = stochepi.analyze(case).points
    return point


def two_groups(contacts, **keys):
    transitions = [
        f"S{a} -> I{a} : S{a} * ({row[0]} * I0 + {row[1]} * I1) / 100"
        for a, row in enumerate(contacts)
    ]
    recoveries = ["I0 -> : g * I0", "I1 -> : g * I1"]
    start = {"S0": 99, "I0": 1, "S1": 50}
    return scenario(*transitions, *recoveries, infected=["I0", "I1"], initial=start, **keys)


def vaccination(**parameters):
    return scenario(
        *("-> S : mu * N", "S -> V : v * S", "I -> R : g * I"),
        *("S -> I : b * S * I / N", "V -> I : e * b * V * I / N"),
        *(f"{name} -> : mu * {name}" for name in "SVIR"),
        infected="I",
        definitions={"N": "S + V + I + R"},
        parameters={"mu": 0.01, "v": 0.02, "b": 2, "e": 0.1, "g": 0.5} | parameters,
        initial={"S": 999, "I": 1},
    )


@pytest.mark.parametrize(
    ("build", "first", "second"),
    [
        (vaccination, {"v": 0}, {"mu": 0.03, "v": 0.07, "b": 0.3, "e": 0.4, "g": 0.2}),
        (
            lambda **values: two_groups([["a", "b"], ["c", "d"]], parameters=values),
            {"a": 1, "b": 2, "c": 3, "d": 4, "g": 9},
            {"a": 5, "b": 0.1, "c": 2, "d": 1, "g": 2},
        ),
    ],
)
def test_a_formula_holds_at_other_values_too(build, first, second):
    formula = analyzed(build(**first))["R0_formula"]
    values = second | formula["disease_free_values"]
    expected = analyzed(build(**second))["R0"]
    assert evaluate(parse_expression(formula["text"]), values) == approx(expected)


def test_names_that_sympy_knows_stay_the_users():
    case = scenario(
        "S -> I : lambda * E * S * I",
        "I -> : gamma * I",
        infected="I",
        parameters={"lambda": 0.01, "E": 3, "gamma": 1},
        initial={"S": 100},
    )
    assert analyzed(case)["R0_formula"] == {
        "text": "E*S*lambda/gamma",
        "latex": r"\frac{E {S^*} \lambda}{\gamma}",
        "disease_free_values": {"S": 100},
    }


def test_the_formula_follows_the_branch_along_a_sweep():
    case = scenario(
        *("S -> I : min(a, b) * S * I / (S + I)", "I -> : I"),
        infected="I",
        parameters={"a": 1, "b": 2},
        initial={"S": 100},
        sweep={"a": [1, 3]},
    )
    assert [p["R0_formula"]["text"] for p in stochepi.analyze(case).points] == ["a", "b"]


def test_a_hard_formula_is_given_up(monkeypatch):
    monkeypatch.setattr("stochepi.theory.invasion.formula.MOST_SECONDS", 0.3)
    rate = "(((a + b + c)^16 + a)^16 + b)^16"
    case = scenario(
        *(f"S -> I : {rate} * S * I", "I -> : I"),
        infected="I",
        parameters=dict.fromkeys("abc", 0.1),
        initial={"S": 100},
    )
    start = time.thread_time()
    point = analyzed(case)
    assert time.thread_time() - start < 5
    assert point["R0_formula"] is None and point["R0"] > 0
    assert "No formula for R0: none was found in 0.3 seconds." in point["notes"]


def test_the_time_limit_stops_a_loop_without_calls_and_cleans_up():
    def spin():
        for _ in range(10**8):
            pass

    before = sys.gettrace()
    with pytest.raises(NotApplicableError), time_limit(0.01):
        spin()
    assert sys.gettrace() is before


def test_next_generation_matrices_and_growth_rate():
    point = analyzed(Scenario("seir"))
    assert point["next_generation"]["compartments"] == ["E", "I"]
    np.testing.assert_allclose(point["next_generation"]["F"], [[0, 0.4], [0, 0]])
    np.testing.assert_allclose(point["next_generation"]["V"], [[0.2, 0], [-0.2, 0.2]])
    assert point["growth_rate"] == approx(0.2 * (2**0.5 - 1))


def test_routh_hurwitz_of_a_cubic():
    polynomial, determinants = routh_hurwitz(np.array([0.5 + 2j, 0.5 - 2j, -3]))
    assert list(polynomial) == [1, 2, 1.25, 12.75]
    assert determinants == [2, 2 * 1.25 - 12.75, 12.75 * (2 * 1.25 - 12.75)]


def test_indices_pass_through_derived_parameters():
    case = Scenario("sir", parameters={"R0": 2, "beta": "R0 * gamma"})
    assert analyzed(case)["sensitivity"] == {"R0": 1, "beta": 1, "gamma": 0}


@pytest.mark.parametrize("size", [1, 7])
def test_indices_pass_through_the_initial_total(size):
    case = scenario(
        *("S -> I : b * S * I", "I -> S : g * I"),
        infected="I",
        parameters={"b": 0.04, "g": 1, "N": 100},
        initial={"S": "N - 1", "I": 1},
        system_size=size,
    )
    point = analyzed(case)
    assert point["sensitivity"] == approx({"b": 1, "g": -1, "N": 1})
    indices = point["equilibria"][1]["sensitivity"]  # I = N - g / b
    assert {name: indices[name]["I"] for name in indices} == approx(
        {"b": 1 / 3, "g": -1 / 3, "N": 4 / 3}
    )


def test_no_index_is_given_at_a_kink():
    case = scenario(
        *("S -> I : min(a, 2) * S * I / 100", "I -> : g * I"),
        infected="I",
        parameters={"a": 2, "g": 1},
        initial={"S": 100},
    )
    point = analyzed(case)
    assert point["sensitivity"] == {"a": None, "g": -1}
    assert any("kink" in note for note in point["notes"])


@pytest.mark.parametrize("run", [{}, {"t_end": 10}, {"times": [0, 500]}])
def test_the_final_size_does_not_depend_on_the_end_of_the_run(run):
    case = scenario(
        *("S -> I : 0.25 * S * I / 1000", "I -> R : 0.1 * I"),
        infected="I",
        initial={"S": 999, "I": 1},
        **run,
    )
    point = analyzed(case)
    ode = point["ode"]
    assert ode["final_size"] == approx(999 + 400 * lambertw(-999 / 400 * np.exp(-2.5)).real)
    if "t_end" in run:
        assert ode["total_infections"] < 10 and any("highest" in n for n in point["notes"])
    else:
        assert ode["peak_infected"] == approx(1000 - 400 * (1 + np.log(999 / 400)))


def test_a_trough_between_waves_is_no_final_size():
    assert analyzed(Scenario("dengue-seir", t_end=2000))["ode"]["final_size"] is None


def test_a_model_without_infection_still_gets_its_equilibria():
    point = analyzed(scenario("-> X : a", "X -> : X / 2", parameters={"a": 3}))
    assert point["R0"] is None and point["sensitivity"] is None and point["ode"] is None
    (only,) = point["equilibria"]
    assert only["state"] == approx({"X": 6}) and only["sensitivity"] == {"a": {"X": 1}}


@pytest.mark.filterwarnings("ignore:Nobody is infected")
def test_a_large_model_gets_R0_and_reasons_for_the_rest():
    transitions = [f"S{i} -> I{i} : 2 * S{i} * I{(i + 1) % 260}" for i in range(260)]
    transitions += [f"I{i} -> : I{i}" for i in range(260)]
    infected, start = [f"I{i}" for i in range(260)], {f"S{i}": 1 for i in range(260)}
    point = analyzed(scenario(*transitions, infected=infected, initial=start, t_end=1))
    assert point["R0"] == approx(2)
    skipped = [point[key] for key in ("R0_formula", "equilibria")]
    assert skipped == [None] * 2 and sum("up to" in note for note in point["notes"]) == 3


@pytest.fixture
def sir_file(tmp_path):
    (tmp_path / "sir.toml").write_text(builtin_text("sir").partition("[run]")[0])
    return "sir.toml"


def test_the_command_needs_no_run_table(command, sir_file):
    code, out, _ = command("analyze", sir_file, "--set", "beta=0.3", "--json")
    (point,) = json.loads(out)["points"]
    assert code == 0 and point["R0"] == approx(3) and point["parameters"] == {}
    assert point["disease_free_state"] == {"S": 1000, "I": 0, "R": 0}
    assert point["branching_extinction_probability"] == approx(1 / 3)


def test_the_command_prints_and_draws(command, sir_file, tmp_path):
    code, out, _ = command("analyze", sir_file, "--bifurcation", "beta=0:0.3", "--plot", "a.png")
    assert code == 0 and "R0 = beta/gamma" in out and "threshold" in out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--bifurcation", "beta"], 2, "NAME=FROM:TO"),
        (["--bifurcation", "bta=1:2"], 2, "Did you mean 'beta'?"),
        (["--bifurcation", "beta=2:1"], 2, "lower end first"),
        (["--bifurcation", "beta=1:inf"], 2, "finite"),
        (["--bifurcation", "beta=-1:1"], 1, "'infection'"),
        (["--plot", "sir.toml"], 2, ".png"),
        (["--set", "beta=-0.1"], 1, "'infection'"),
    ],
)
def test_the_command_explains_bad_input(command, sir_file, options, code, message):
    outcome, out, error = command("analyze", sir_file, *options)
    assert (outcome, out) == (code, "") and message in error


def test_a_sweep_is_printed_as_one_table():
    analysis = stochepi.analyze(Scenario("sir", title="[bold]$x", sweep={"beta": [0.05, 0.4]}))
    assert [point["R0"] for point in analysis.points] == approx([0.5, 4])
    rows = [line.split()[:2] for line in repr(analysis).splitlines()]
    assert rows[0] == ["[bold]$x"] and ["0.05", "0.5"] in rows and ["0.4", "4"] in rows


def test_the_bars_are_the_indices():
    (axes,) = stochepi.plot(stochepi.analyze(Scenario("seir"))).axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    widths = [bar.get_width() for bar in axes.patches]
    assert dict(zip(names, widths, strict=True)) == {"beta": 1, "gamma": -1, "sigma": 0}
