import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from support import scenario, study

from stochepi import Scenario
from stochepi.findings.equilibria import labelled
from stochepi.presentation.released_json import released
from stochepi.presentation.words.notes import sentences
from stochepi.theory.equilibria.search import find_equilibria
from stochepi.theory.notes import attempt


def equilibria(case, notes=None):
    point, said = study(case).points[0], []
    found = attempt("equilibria", lambda: find_equilibria(point, said), said)
    if notes is not None:
        notes += sentences(said)
    return found and released([labelled(point, equilibrium) for equilibrium in found])


def summary(case):
    return [(e["stability"], *e["state"].values()) for e in equilibria(case)]


def expect(*rows):
    return [(stability, *(approx(x, rel=1e-9, abs=0) for x in state)) for stability, *state in rows]


def sis(infection="2 * S * I / (S + I)", **keys):
    keys = {"initial": {"S": 99, "I": 1}, **keys}
    return scenario(f"S -> I : {infection}", "I -> S : I", infected="I", **keys)


@pytest.mark.parametrize("size", [1, 1e4, 1e9])
def test_closed_sis_has_two_states_with_one_eigenvalue_each(size):
    free, endemic = equilibria(sis(system_size=size))
    assert (free["kind"], free["stability"]) == ("disease-free", "unstable")
    assert (endemic["kind"], endemic["stability"]) == ("endemic", "stable")
    assert free["state"] == approx({"S": 100 * size, "I": 0})
    assert endemic["state"] == approx({"S": 50 * size, "I": 50 * size})
    np.testing.assert_allclose([free["eigenvalues"], endemic["eigenvalues"]], [[[1, 0]], [[-1, 0]]])


@pytest.mark.parametrize(
    ("R0", "stabilities"),
    [(1 - 1e-6, ["stable"]), (1, ["marginal"]), (1 + 1e-6, ["unstable", "stable"])],
)
def test_only_the_threshold_itself_is_marginal(R0, stabilities):
    beta = f"{R0!r} * (mu + alpha) * (mu + gamma) / alpha"
    found = equilibria(Scenario("dengue-seir", parameters={"beta": beta}))
    assert [e["stability"] for e in found] == stabilities


def test_a_double_root_and_a_centre_are_marginal():
    fold = scenario("-> X : 1 + X^2", "X -> : 2 * X", initial={"X": 5})
    assert summary(fold) == [("marginal", approx(1))]
    predation = scenario("-> S : 2 * S", "S -> I : S * I / 10", "I -> : 3 * I", initial={"S": 5})
    assert summary(predation) == expect(("marginal", 30, 20), ("unstable", 0, 0))


@pytest.mark.parametrize("model", ["sir", "sir-mass-action"])
@pytest.mark.parametrize(("gamma", "stability"), [(0.1, "unstable"), (0.5, "marginal")])
def test_a_closed_epidemic_has_one_continuum(model, gamma, stability):
    notes = []
    (found,) = equilibria(Scenario(model, parameters={"gamma": gamma}), notes)
    assert found["continuum"] and found["stability"] == stability
    assert found["state"] == {"S": 1000, "I": 0, "R": 0}
    assert sorted(real for real, _ in found["eigenvalues"]) == approx(sorted([0, 0.25 - gamma]))
    assert "continuum" in notes[0]


def test_a_total_conserved_by_the_rates_is_set_aside_but_a_slow_leak_is_not():
    _, conserved = equilibria(Scenario("seirs", parameters={"alpha": 0}))
    assert not conserved["proportions"] and len(conserved["eigenvalues"]) == 3
    assert sum(conserved["state"].values()) == approx(65274)
    _, leaking = equilibria(Scenario("seirs", parameters={"alpha": 1e-12}))
    assert leaking["proportions"] and sum(leaking["state"].values()) == approx(1)
    assert leaking["population_growth_rate"] / leaking["state"]["I"] * 1e12 == approx(-1)


def test_a_growing_population_settles_in_proportions():
    case = scenario(
        *("-> S : 0.1 * (S + I)", "S -> I : S * I / (S + I)", "I -> : I / 4", "S -> : S / 20"),
        infected="I",
        initial={"S": 99, "I": 1},
    )
    assert summary(case) == expect(("unstable", 0, 0), ("unstable", 1, 0), ("stable", 1 / 8, 7 / 8))
    growth = [e["population_growth_rate"] for e in equilibria(case)]
    assert growth == [None, approx(0.05), approx(0.1 - 1 / 160 - 7 / 32)]


def test_a_tally_does_not_prevent_an_equilibrium():
    notes = []
    case = scenario("S -> I + C : S * I / 50", "I -> S : I", infected="I", initial={"S": 100})
    assert equilibria(case, notes)[1]["state"] == {"S": approx(50), "I": approx(50), "C": None}
    assert "No equilibrium value for C" in notes[0]


def test_each_strain_has_its_own_equilibrium():
    case = scenario(
        *("-> S : 10", "S -> : S / 10", "S -> I : S * I / 20", "S -> J : S * J / 30"),
        *("I -> : I", "J -> : J"),
        infected="IJ",
    )
    rows = ("unstable", 100, 0, 0), ("unstable", 30, 0, 7), ("stable", 20, 8, 0)
    assert summary(case) == expect(*rows)


@pytest.mark.parametrize(
    "contact", ["where(I > 60, 4, 2)", "2 + 2 * (I > 60)", "where(I > 60 and S < 90, 4, 2)"]
)
def test_each_side_of_a_switch_is_searched(contact):
    rows = ("unstable", 100, 0), ("stable", 50, 50), ("stable", 25, 75)
    assert summary(sis(f"({contact}) * S * I / 100")) == expect(*rows)


def test_a_root_outside_its_own_branch_is_no_equilibrium():
    notes = []
    (only,) = equilibria(sis("where(I > 20, 1.1, 2) * S * I / 100"), notes)
    assert only["kind"] == "disease-free"
    assert "jump of a `where`" in notes[0]


def test_a_rate_that_vanishes_by_itself():
    case = scenario("-> X : X * (1 - X / 1e7)", initial={"X": 3})
    assert summary(case) == expect(("stable", 1e7), ("unstable", 0))


def test_importation_leaves_no_disease_free_state():
    (only,) = equilibria(sis("S / 4"))
    assert only["kind"] == "endemic" and only["state"] == approx({"S": 80, "I": 20})


def test_no_stability_is_claimed_without_a_slope():
    free, endemic = equilibria(sis("S * sqrt(I) / 10"))
    assert free["stability"] is None and free["eigenvalues"] is None
    assert endemic["state"]["S"] == approx(50 * (5**0.5 - 1))


def test_a_large_model_is_skipped_with_the_reason():
    notes = []
    assert equilibria(scenario(*(f"X{i} -> : X{i}" for i in range(501))), notes) is None
    assert "up to 500 compartments" in notes[0]


def endemic_roots(b, beta, alpha1, alpha2, gamma, delta, r, capacity, d, eta):
    """The treatment model reduced by hand to one equation in I, and scanned for sign changes."""

    def excess(cases):
        outflow = (delta + d + eta) * cases + r * np.minimum(cases, capacity)
        incidence = outflow * (gamma + eta) / gamma
        S = np.maximum(b - incidence, 0) / eta
        return beta * S * cases / (1 + alpha1 * S + alpha2 * cases) / incidence - 1

    grid = np.geomspace(1e-12, 1e8, 100_000)
    changes = np.flatnonzero(np.diff(np.sign(excess(grid))))
    return [brentq(excess, grid[i], grid[i + 1], xtol=1e-30) for i in changes]


@pytest.mark.slow
def test_no_root_is_missed_or_invented_over_many_scales():
    random, counts = np.random.default_rng(1), set()
    decades = {"b": (-1, 4), "alpha1": (-4, 0), "alpha2": (-4, 0), "gamma": (-2, 1), "r": (-1, 1)}
    decades |= {"delta": (-2, 0), "d": (-3, 0), "eta": (-5, -1)}
    for _ in range(80):
        values = {name: 10 ** random.uniform(*ends) for name, ends in decades.items()}
        values["capacity"] = values["b"] * 10 ** random.uniform(-3, 0)
        threshold = "(gamma + eta) * (delta + eta + r + d) * (eta + alpha1 * b) / (b * gamma)"
        beta = f"{10 ** random.uniform(-0.5, 0.7)} * {threshold}"
        case = Scenario("seir-treatment", parameters={**values, "beta": beta}, system_size=1)
        expected = endemic_roots(**values, beta=study(case).points[0].parameters["beta"])
        found = [e["state"]["I"] for e in equilibria(case) if e["kind"] == "endemic"]
        assert found == approx(expected, rel=1e-6), values
        counts.add(len(found))
    assert counts >= {0, 1, 2}


def test_the_search_does_not_wait_for_sympy():
    code = (
        "import sys, stochepi; from stochepi.theory.equilibria.search import find_equilibria;"
        "find_equilibria(stochepi.Scenario('seirs')._study.points[0], []);"
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("first_cases", [1, 3000])
def test_both_branches_of_a_backward_bifurcation_are_found(first_cases):
    """With a leaky vaccine the endemic levels are the roots of a quadratic."""
    random, bistable = np.random.default_rng(4), 0
    for beta, leak, dose, waning in 10 ** random.uniform(
        [-0.7, -1.5, -2, -3.5], [0.3, -0.7, -1, -2], (25, 4)
    ):
        model = scenario(
            *(f"S -> I : {beta} * S * I / 1e4", f"V -> I : {leak * beta} * V * I / 1e4"),
            *("I -> S : 0.1 * I", f"S -> V : {dose} * S", f"V -> S : {waning} * V"),
            infected="I",
            initial={"S": 10_000 - first_cases, "I": first_cases},
        )
        i = np.polynomial.Polynomial([0, 1])
        out = leak * beta * i + waning
        shares = (beta * (1 - i) * (out + leak * dose) - 0.1 * (out + dose)).roots()
        levels = sorted(1e4 * x.real for x in shares if not x.imag and 0 < x.real < 1)
        point = study(model).points[0]
        found = [e.state[point.network.index["I"]] for e in find_equilibria(point, [])]
        assert found == pytest.approx([0, *levels])
        bistable += len(levels) == 2
    assert bistable >= 5
