"""The models of the five papers, through the generic code, against values computed separately."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import study

import stochepi
from stochepi import Scenario
from stochepi.expressions.parser import parse_expression
from stochepi.expressions.values import evaluate
from stochepi.scenario.catalogue import builtin_names
from stochepi.theory.invasion.summary import invasion

ROOT = Path(__file__).parents[1]


def shipped(name, **changes):
    """A scenario file in its paper's units."""
    return stochepi.load(ROOT / "scenarios" / f"{name}.toml").replace(system_size=1, **changes)


def analyzed(case):
    (point,) = stochepi.analyze(case).points
    return point


def digits(expected, decimals=6):
    return approx(expected, abs=0.51 * 10**-decimals)


def state(equilibrium):
    return list(equilibrium["state"].values())


@pytest.mark.parametrize(
    ("change", "R0", "peak", "time"),
    [
        ({}, 85, 0.492846, 155.277),
        ({"beta": 0.5}, 50, 0.486970, 186.691),
        ({"beta": 0.2}, 20, 0.460561, 279.368),
        ({"sigma": 0.9}, 85, 0.919191, 26.214),
    ],
)
def test_seir_peaks(change, R0, peak, time):
    point = analyzed(shipped("seir-aneed", **change))
    assert point["R0"] == approx(R0)
    assert point["ode"]["peaks"]["I"] == {"value": digits(peak), "time": digits(time, 3)}


def test_seirs_settles_only_in_proportions():
    point = analyzed(shipped("seirs-aneed"))
    assert point["R0"] == digits(2.935215)
    assert point["ode"]["peaks"]["I"] == {"value": digits(0.196048), "time": digits(149.648, 3)}
    assert sum(point["ode"]["end_state"].values()) == digits(0.995061)
    (endemic,) = (e for e in point["equilibria"] if e["kind"] == "endemic")
    assert endemic["proportions"] and endemic["stability"] == "stable"
    assert state(endemic) == digits([0.340673, 0.012002, 0.023975, 0.623349])


def test_dengue():
    point = analyzed(Scenario("dengue-seir"))
    free, endemic = point["equilibria"]
    assert point["R0"] == digits(3.498357)
    s, e, i, _ = np.array(state(endemic)) / 10_000
    assert [s, e * 1e4, i * 1e4] == digits([0.285848, 1.397283, 1.955661])
    assert len(endemic["eigenvalues"]) == 3
    assert endemic["routh_hurwitz"]["met"] and not free["routh_hurwitz"]["met"]
    assert endemic["sensitivity"]["beta"]["S"] == -1  # s = 1 / R0


@pytest.mark.slow
def test_logistic_model_is_unstable_beyond_a_hopf_point():
    analysis = stochepi.analyze(Scenario("seir-logistic"), bifurcation=("beta", 1e-6, 1))
    (point,) = analysis.points
    free, empty, endemic = point["equilibria"]
    assert state(free) == digits([384.794667, 0, 0, 0]) and state(empty) == [0, 0, 0, 0]
    assert point["R0"] == digits(240448.58, 2)
    assert state(endemic)[:2] == digits([0.00160032, 0.00119912], 8)
    assert state(endemic)[2:] == digits([1.499194, 1.498594])
    assert endemic["stability"] == "unstable" and not endemic["routh_hurwitz"]["met"]
    spectrum = [[7.3345e-5, 0.017313], [7.3345e-5, -0.017313], [-1.0004, 0], [-2.00095, 0]]
    np.testing.assert_allclose(endemic["eigenvalues"], spectrum, rtol=3e-5)
    threshold, hopf = analysis["bifurcations"][0]["points"]
    assert (threshold["kind"], threshold["R0"]) == ("transcritical", approx(1))
    assert (hopf["kind"], hopf["value"]) == ("Hopf", digits(0.0104063, 7))


def test_logistic_model_from_its_very_stiff_start():
    dataset = stochepi.run(shipped("logistic-stiff"))
    end = dataset.sel(time=10)
    assert float(end["E_ode"]) == digits(38978, 0)
    assert [float(end["I_ode"]), float(end["R_ode"])] == digits([4.295086e8, 4.294696e8], -2)
    assert dataset["S_ode"].min() >= 0


def test_treatment_case_1():
    point = analyzed(shipped("treatment-case-1"))
    (only,) = point["equilibria"]
    assert point["R0"] == digits(0.315126)
    assert state(only) == approx([5, 0, 0, 0]) and only["stability"] == "stable"


def test_treatment_case_2():
    point = analyzed(shipped("treatment-case-2"))
    _, endemic = point["equilibria"]
    assert point["R0"] == digits(1.556315) and endemic["stability"] == "stable"
    assert state(endemic) == digits([8.410473, 4.815088, 2.877543, 10.962067])
    printed = invasion(study(shipped("treatment-case-2", beta=20)).points[0]).R0
    assert printed == digits(3.4585, 4)


@pytest.mark.parametrize(
    ("name", "exposed"),
    [("alpha1", [5.251728, 4.218391, 1.989079]), ("alpha2", [5.395020, 4.347733, 3.498756])],
)
@pytest.mark.slow
def test_treatment_case_3(name, exposed):
    points = stochepi.analyze(shipped(f"treatment-case-3-{name}")).points
    assert [point["equilibria"][-1]["state"]["E"] for point in points] == digits(exposed)


@pytest.mark.slow
def test_limited_treatment_persists_below_the_threshold():
    analysis = stochepi.analyze(shipped("treatment-capacity", beta=9))
    (point,) = analysis.points
    assert point["R0"] == digits(0.885794)
    assert [(e["stability"], e["state"]["I"]) for e in point["equilibria"]] == [
        ("stable", 0),
        ("unstable", digits(0.740157)),
        ("stable", digits(2.430764)),
    ]
    fold, threshold, corner = analysis["bifurcations"][0]["points"]
    assert (fold["kind"], fold["value"]) == ("fold", digits(7.86309, 5))
    assert (threshold["kind"], threshold["value"]) == ("transcritical", digits(10.160375))
    assert (corner["kind"], corner["state"]["I"]) == ("fold", approx(0.5))  # at the capacity


def test_host_vector():
    point = analyzed(Scenario("host-vector"))
    assert point["R0"] == digits(2590.993, 3)
    assert point["sensitivity"] == digits(
        {"p_h": 0.5, "p_v": 0.5, "sigma_v": 1, "gamma_h": -0.169662, "delta_h": -0.329630}
        | {"mu_h": -0.500781, "nu_v": 0.082915, "nu_h": 0.000073, "mu_v": -1.082915}
        | {"B_h": 0.5, "B_v": 0.5}
    )


@pytest.mark.parametrize(
    ("first", "extinction"), [("I_h", digits(0.00338903, 8)), ("I_v", digits(4.39534e-5, 10))]
)
def test_host_vector_extinction_from_the_disease_free_state(first, extinction):
    start = {"S_h": "B_h / mu_h - I_h", "S_v": "B_v / mu_v - I_v", "I_h": 0, first: 1}
    (point,) = study(Scenario("host-vector", initial=start)).points
    assert invasion(point).extinction_probability == extinction


@pytest.mark.parametrize(
    ("model", "printed"),
    [
        ("dengue-seir", "alpha * beta / ((mu + alpha) * (mu + gamma))"),
        (
            "seir-treatment",
            "beta * b * gamma / ((gamma + eta) * (delta + eta + r + d) * (eta + alpha1 * b))",
        ),
        ("seir-recruitment", "nu * beta * B / (mu * (mu + nu) * (mu + gamma + delta))"),
    ],
)
def test_the_formula_for_R0_is_the_papers(model, printed):
    case = Scenario(model)
    point = analyzed(case)
    derived, printed = map(parse_expression, (point["R0_formula"]["text"], printed))
    assert point["R0"] == approx(evaluate(printed, study(case).points[0].parameters))
    random = np.random.default_rng(0)
    values = {name: random.uniform(0.1, 2) for name in study(case).template.parameters}
    assert evaluate(derived, values) == approx(evaluate(printed, values))


@pytest.mark.slow
def test_the_page_of_models_is_up_to_date():
    """Its equations, and a sample of its values: the whole table takes long."""
    script = runpy.run_path(str(ROOT / "docs" / "update_models.py"))
    page = (ROOT / "docs" / "reference" / "models.md").read_text(encoding="utf-8")
    expected = [script["equations"](name) for name in builtin_names()]
    expected += [value for *_, value in script["mahto_and_dey"]()]
    assert [text for text in expected if text not in page] == [], "Run docs/update_models.py"
