"""What imported models mean: against libRoadRunner, and against answers known in closed form."""

import math
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from sbml_files import assert_solves_alike, load, needs_oracle, with_attributes, write
from scipy import stats
from support import assert_counts, study

import stochepi

DECAY = ["species X = 100", "k = 0.5", "decay: X -> ; k * X"]
SIR = [
    "size cell = 2",
    "concentration S = 495",
    "concentration I = 5",
    "concentration R = 0",
    "beta = 2",
    "N = 0",
    "start N = S + I + R",
    "function contact = lambda(S, beta, I, beta * S * I)",
    "infection: S + I -> 2 I; cell * contact(I, beta, S) / N",
    "recovery: I -> R; cell * beta * I; beta = 0.5",
]
TWO = ["species A = 10", "species B = 20", "flow: A -> B; 0.1 * A"]
ON_TIME = "piecewise(1, time < 1, time^2, time >= 1 && time < 3, exp(-time / 2))"

MODELS = {
    "concentrations, functions and local parameters": SIR,
    "boundary species": [*DECAY, "boundary F = 3", "birth: F -> X; 2 * F"],
    "rules on species": [*SIR, "concentration T = 0", "T := S + I", "share := I / T"],
    "a reaction's id as its rate": [*SIR, "incidence := infection"],
    "starts from rules": [*DECAY, "c := 2 + X * cos(time)", "start k = c / 200"],
    "starts from what events set": [
        *DECAY,
        "j = 0",
        "start j = k",
        "in: -> X; j",
        "when time > 1: k = 2",
    ],
    "reversible": ["species A = 1", "species B = 20", "r: A <-> B; 2 * (A - B * sin(time)^2)"],
    "fractional stoichiometry": [*TWO, "r: 0.5 A -> 1.5 B; A"],
    "rate rule through zero": [*DECAY, "v = 1", "v' = -X / 20 - v", "in: -> X; v^2"],
    "rate rules alone": ["x = 1", "y = 0", "x' = y", "y' = -x"],
    "rate rule on a concentration": [
        "size cell = 3",
        "concentration C = 1",
        "C' = C * (1 - C / 5)",
    ],
    "rate rule and event": [*DECAY, "v' = X / 100", "when v > 1: v = -2"],
    "rate rule on a species, of time": [*DECAY, "boundary F = 3", "F' = time", "in: F -> X; F"],
    "rate rules in a chain": [*DECAY, "v = 1", "k' = v / 10", "v' = 2"],
    "rate rule in pieces": [*DECAY, f"k' = {ON_TIME}"],
    "rate rule of waves": [*DECAY, "w = 0", "k' = cos(w * time) + sin(3 * time + 1) + 0.5^time"],
    "rate rule of relaxation": [*DECAY, "k' = 2 * (0.1 - k)"],
    "rate rule with no closed form": [*DECAY, "k' = exp(-time^2)"],
    "growing compartment": [*SIR, "cell' = 0.5"],
    "compartment by a rule": [*SIR, "cell := 2 + sin(time)"],
    "compartment by an event": [*SIR, "when time >= 1: cell = 5", "when time >= 2: I = 30"],
    "t >= T shows at T": [*DECAY, "when time >= 2: X = 70 | Delay=0"],
    "t > T shows after T": [*DECAY, "when time > 2: X = 70"],
    "t > T on a rule's input": [*DECAY, "life := 1 / k", "when time > 2: k = 1"],
    "t > 0": [*DECAY, "when time > 0: X = 70"],
    "true from the start": [*DECAY, "when X > 50: k = 0.1", "when time >= 3: X = 60"],
    "false before the start": [*DECAY, "when X > 50: k = 0.1 | InitialValue=0"],
    "set off at the start": [
        *DECAY,
        "when time >= 0: X = 300 | InitialValue=0",
        "when X > 200: k = 2",
    ],
    "values from the trigger": [
        *TWO,
        "when time >= 1: A = B | Priority=1",
        "when time >= 1: B = A | Priority=2",
    ],
    "values from the firing": [
        *TWO,
        "when time >= 1: A = 2 * B | Priority=1 UseValuesFromTriggerTime=0",
        "when time >= 1: B = A | Priority=2",
    ],
    "persistent": [*TWO, "when A < 9: B = 0 | Priority=1", "when A < 9: A = 10 | Priority=2"],
    "not persistent": [
        *TWO,
        "when A < 9: B = 0 | Priority=1 Persistent=0",
        "when A < 9: A = 10 | Priority=2",
    ],
}
FORMULAS = [
    *(f"{f}(time / 5 + 0.1)" for f in ("tan", "cot", "sec", "csc", "sinh", "cosh")),
    *(f"{f}(time / 5 + 0.1)" for f in ("tanh", "sech", "csch", "coth")),
    *(f"{f}(time / 5 + 0.1)" for f in ("arctanh", "arcsech", "arccsch", "ln", "log10", "sqrt")),
    *("arcsinh(time - 2)", "arccosh(time + 1)", "arccoth(time + 2)", "log(3, time + 1)"),
    *("root(3, time)", "ceil(time - 2.2)", "floor(2.2 - time)", "factorial(4)", "abs(1 - time)"),
    *("rem(time - 2.2, 0.75)", "quotient(time - 2.2, 0.75)", "min(1, time, 2)", "max(time, 2)"),
    *("2^-time", "-time^2", "(-2)^2", "2^(time^2)", "(2^time)^2", "1 / (2 / (time + 1))"),
    *("1 - (time - 2)", "3 - -(time + 1)", "exponentiale * pi", "avogadro", "2.5e-3 * time"),
    "piecewise(1, xor(time > 1, time > 2, time > 3), 0)",
    "piecewise(1, implies(time > 1, time > 3), 2, !(time == 2) || false, 3)",
    "piecewise(1, lt(1, time, 3), 2, geq(4, time, 3.5), 0)",
    f"piecewise({', '.join(f'{k}, time < {k / 25}' for k in range(90))}, -1)",
    " + ".join(["time"] * 600),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.xml"


def assert_like_the_oracle(path):
    scenario = load(path)
    results = stochepi.run(scenario)
    ids = [*study(scenario).network.compartments, *study(scenario).settings.observe]
    ids = [id for id in ids if not id.endswith(("_rise", "_fall"))]
    assert_solves_alike(path, {id: results[f"{id}_ode"] for id in ids}, study(scenario).times)


@needs_oracle
@pytest.mark.parametrize("name", MODELS)
def test_the_ode_is_that_of_libroadrunner(path, name):
    assert_like_the_oracle(write(path, *MODELS[name]))


@needs_oracle
def test_every_function_of_mathml(path):
    assert_like_the_oracle(write(path, *DECAY, *(f"f{k} := {f}" for k, f in enumerate(FORMULAS))))


@needs_oracle
def test_conversion_factors_and_assigned_stoichiometry(path):
    def edit(model):
        for name in ("c", "d"):
            model.getParameter(name).setConstant(True)
        model.setConversionFactor("c")
        model.getSpecies("B").setConversionFactor("d")
        model.getReaction(0).getProduct(0).setId("n")

    assert_like_the_oracle(write(path, *TWO, "c = 2", "d = 0.3", "start n = c + 1", edit=edit))


@needs_oracle
def test_level_2_and_its_stoichiometry_math(path):
    def edit(model):
        with_attributes(model.getReaction(0).getProduct(0).createStoichiometryMath(), Math="1 + 2")

    assert_like_the_oracle(write(path, *SIR, "when I > 1: beta = 0", level=(2, 4), edit=edit))


def test_amounts_overrides_and_sweeps(path):
    write(path, *SIR)
    keys = {"parameters": {"recovery_beta": 1}, "sweep": {"beta": [2, 3], "S": [990, 4000]}}
    scenario = load(path, {"infected": ["I"]}, **keys)
    results = stochepi.run(scenario)
    # R0 is beta only if the initial assignment to N follows the swept start.
    np.testing.assert_allclose(results.reproduction_number, [[2, 2], [3, 3]])
    assert results.I_ode.isel(time=0).values.tolist() == [[10, 10], [10, 10]]
    assert study(scenario.replace(S=90, beta=2)).points[0].parameters["N"] == 50


def test_system_size_scales_species_but_not_parameters(path):
    rules = ["species T = 0", "T := 2 * X", "double := 2 * X", "boundary F = 0.5", "F' = 1"]
    write(path, "species X = 0.25", "decay: X -> ; X", *rules)
    results = stochepi.run(load(path, system_size=400, method="gillespie"))
    assert_counts(results, "X", 1, stats.binom(100, math.exp(-1)))
    np.testing.assert_allclose(results["T"], 2 * results.X)
    np.testing.assert_allclose(results["double"], 2 * results.X / 400)
    np.testing.assert_allclose(results.F_ode, 400 * (0.5 + results.time))


@pytest.mark.parametrize("fading", [0, 1e-9, 1])
def test_a_rate_rule_of_time_runs_stochastically_for_any_parameters(path, fading):
    write(path, "species X = 0", "c = 5", "k = 1", "k' = 4 * exp(-c * time)", "in: -> X; k")
    results = stochepi.run(load(path, parameters={"c": fading, "k_start": 3}, method="gillespie"))
    arrivals = 6 + (4 * (1 + math.exp(-2)) if fading == 1 else 8)
    assert_counts(results, "X", 2, stats.poisson(arrivals))


def test_a_solved_rate_rule_is_not_kept_when_its_inputs_change(path):
    write(path, *DECAY, "speed = 1", "v' = speed", "first = 0", "start first = speed")
    results = stochepi.run(
        load(path, events=[{"at": 1, "set": {"speed": 0}}], observe=["v", "first"])
    )
    np.testing.assert_allclose(results.v_ode, np.minimum(results.time, 1), atol=1e-9)
    assert (results.first_ode == 1).all()
    with pytest.raises(stochepi.InputError, match=r"initial\(speed\) depends on .* time"):
        load(path).replace(speed={"times": [0, 1], "values": [1, 0]})


def test_simultaneous_events_keep_their_values_in_every_realization(path):
    write(path, *TWO, "when A < 9: A = B", "when A < 9: B = A")
    results = stochepi.run(load(path, method="gillespie", realizations=100))
    assert (results.A + results.B == 30).all()
    assert (results.A_final > results.B_final).mean() > 0.3


def test_a_reversible_flag_alone_does_not_bar_an_ensemble(path):
    write(path, "species X = 100", "e = 0.5", "decay: X <-> ; (1 - e) * X")
    assert_counts(
        stochepi.run(load(path, method="gillespie")), "X", 2, stats.binom(100, 1 / math.e)
    )


def test_reserved_words_are_renamed_aloud(path):
    def edit(model):  # the formula parser would take these for its own
        for old, new in (("X", "t"), ("k", "exp")):
            model.getElementBySId(old).setId(new)
            for element in model.getListOfAllElements():
                element.renameSIdRefs(old, new)

    write(path, *DECAY, "t_ = 1", edit=edit)
    with pytest.warns(stochepi.StochepiWarning, match="so it is called '(t__|exp_)'"):
        results = stochepi.run(load(path))
    np.testing.assert_allclose(results.t___ode, 100 * np.exp(-results.time / 2))


def test_the_scenario_adds_events_and_definitions(path):
    keys = {"events": [{"at": 1, "set": {"X": 7}}], "observe": ["half"]}
    write(path, *DECAY, "when time >= 2: X = 9")
    results = stochepi.run(load(path, {"definitions": {"half": "X / 2"}}, **keys))
    assert results.half_ode.sel(time=[1, 2]).values.tolist() == [3.5, 4.5]


def test_an_archive_runs_again_without_the_file_or_the_library(command, tmp_path, path):
    write(path, *SIR, "share := I / N")
    text = '[model]\nsbml = "model.xml"\ninfected = ["I"]\n[run]\nt_end = 2\nrealizations = 20\n'
    (tmp_path / "study.toml").write_text(text)
    assert command("run", "study.toml", "-o", "first.nc", "--no-plot")[0] == 0
    path.unlink()
    script = """if True:
        import sys; sys.modules["libsbml"] = None
        import stochepi
        print(stochepi.load("first.nc").to_toml())
        try: stochepi.load("study.toml")
        except stochepi.InputError as error: print(error, file=sys.stderr)
    """
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "pip install python-libsbml" in done.stderr
    with xr.open_dataset("first.nc") as first:
        xr.testing.assert_equal(first, stochepi.run(stochepi.Scenario.from_toml(done.stdout)))
