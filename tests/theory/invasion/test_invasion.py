"""R0, R_initial and the branching probability, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import assert_share, scenario, sir, study

import stochepi
from stochepi.presentation.words.notes import sentences
from stochepi.theory.invasion.summary import invasion

SIR = ("S -> I : 3 * S * I / N", "I -> R : I")
CLOSED = {"infected": "I", "definitions": {"N": "S + I + R"}}


def theory(*transitions, **keys):
    return invasion(study(scenario(*transitions, **keys)).points[0])


@pytest.mark.parametrize(("immune", "R_initial"), [(0, 3), (500, 1.5)])
def test_immunity_lowers_R_initial_but_not_R0(immune, R_initial):
    found = theory(*SIR, **CLOSED, initial={"S": 998 - immune, "I": 2, "R": immune})
    assert list(found.disease_free_state) == [1000, 0, 0]
    assert (found.R0, found.R_initial) == pytest.approx((3, R_initial))
    assert found.extinction_probability == pytest.approx(R_initial**-2)


@pytest.mark.parametrize(
    ("R0", "extinction"),
    [(0, 1), (0.5, 1), (1, 1), (1.0001, 1 / 1.0001), (2, 0.5), (4, 0.25), (1e9, 1e-9)],
)
def test_extinction_on_both_sides_of_the_threshold(R0, extinction):
    found = invasion(study(sir(R0)).points[0])
    assert (found.R0, found.extinction_probability) == pytest.approx((R0, extinction), rel=1e-6)


@pytest.mark.parametrize(("first_case", "extinction"), [("H", 0.375), ("V", 2 / 3)])
def test_host_and_vector_are_not_one_over_R0(first_case, extinction):
    cycle = ("-> V : 0.5 * H", "H -> : 0.1 * H", "-> H : 0.2 * V", "V -> : 0.25 * V")
    model = scenario(
        *cycle,
        infected="HV",
        initial={first_case: 1},
        t_end=500,
        realizations=20_000,
        stop_at_threshold=True,
        outbreak_threshold=200,
    )
    found = invasion(study(model).points[0])
    assert (found.R0, found.extinction_probability) == pytest.approx((2, extinction))
    assert_share(~stochepi.run(model).major_outbreak, extinction)


def test_two_infectious_stages():
    stages = ("S -> A : 2 * S * (A + B) / 1000", "A -> B : 2 * A", "B -> : 2 * B")
    found = theory(*stages, infected="AB", initial={"S": 999, "A": 1})
    assert (found.R0, found.extinction_probability) == pytest.approx((2, 0.381966))


def test_infections_in_pairs():
    found = theory("-> 2 I : I", "I -> : I", infected="I", initial={"I": 1})
    assert (found.R0, found.extinction_probability) == pytest.approx((2, (5**0.5 - 1) / 2))


def test_the_disease_free_state_is_where_demography_and_vaccination_rest():
    flows = ("-> S : 10", "S -> V : 0.03 * S", "S -> D : 0.01 * S", "V -> D : 0.01 * V")
    found = theory(
        *flows, "S -> I : 0.008 * S * I", "I -> : I", infected="I", initial={"S": 5, "I": 1}
    )
    np.testing.assert_allclose(found.disease_free_state, [250, 750, np.nan, 0], rtol=1e-9)
    assert (found.R0, found.R_initial) == pytest.approx((2, 0.048))


@pytest.mark.parametrize(
    "extra",
    [
        ("R -> S : R",),
        ("R -> I : R * I / N",),
        ("R -> S : R", "R -> I : R * I / N"),
        ("S -> R : 0 * S",),
    ],
)
def test_the_recovered_are_put_back_whatever_else_befalls_them(extra):
    found = theory(*SIR, *extra, **CLOSED, initial={"S": 499, "I": 1, "R": 500})
    np.testing.assert_allclose(found.disease_free_state, [1000, 0, 0], atol=1e-6)


def test_a_tally_is_not_put_back():
    found = theory(
        "S -> cases + I : S * I / 50",
        "I -> : I",
        infected="I",
        initial={"S": 99, "I": 1, "cases": 1},
    )
    assert list(found.disease_free_state) == [100, 1, 0]


def test_the_branching_value_follows_waning_immunity():
    """Kendall's formula for a birth-death process with a time-dependent birth rate."""
    model = scenario(
        *SIR, "R -> S : 0.2 * R", **CLOSED, initial={"S": 199_999, "I": 1, "R": 800_000}, t_end=0.01
    )
    integral, _ = quad(lambda t: np.exp(-2 * t + 12 * (1 - np.exp(-0.2 * t))), 0, np.inf)
    assert invasion(study(model).points[0]).extinction_probability == pytest.approx(
        1 - 1 / (1 + integral)
    )


@pytest.mark.parametrize(
    "force",
    [
        "where(I > 0, 2 * I, 0)",
        "2 * max(0, I)",
        "2 * min(I, 5)",
        "2 * abs(I)",
        "2 * I + I^2",
        "2 * I + I^1.5",
    ],
)
def test_slopes_are_those_that_the_first_cases_see(force):
    assert (
        pytest.approx(2) == theory(f"-> I : {force}", "I -> : I", infected="I", initial={"I": 1}).R0
    )


def test_an_infected_compartment_that_leads_nowhere_needs_no_exit():
    found = theory("-> I : 2 * I", "I -> C : I", infected="IC", initial={"I": 1})
    assert (found.R0, found.extinction_probability) == pytest.approx((2, 0))


@pytest.mark.parametrize(
    ("transitions", "missing", "reason"),
    [
        (("S -> I : S * I",), "R0", "never stop being infectious"),
        (("S -> I : S * round(I)", "I -> : I"), "R0", "rounds the infected"),
        (("S -> I : S * sqrt(I)", "I -> : I"), "R0", "not proportional"),
        (("S -> I : S * I", "I -> : 3"), "extinction_probability", "not proportional"),
        (("S -> I : S * I", "I -> : I", "-> S : S"), "R0", "does not come to rest"),
        (
            ("S -> I : S * I", "I -> : I", "-> I : 1"),
            "extinction_probability",
            "brings in new cases",
        ),
        (("S -> I : S * (I + 0.1)", "I -> : I"), "extinction_probability", "brings in new cases"),
    ],
)
def test_what_does_not_apply_is_none_with_the_reason(transitions, missing, reason):
    found = theory(*transitions, infected="I", initial={"S": 9, "I": 1})
    assert getattr(found, missing) is None
    assert any(reason in note for note in sentences(found.notes))


@pytest.mark.parametrize(("vaccinated", "R0"), [(0, 3), (300, 2.28)])
def test_waning_returns_people_to_the_susceptible_beside_a_leaky_vaccine(vaccinated, R0):
    spread = ("S -> I : 3 * S * I / 1000", "V -> I : 0.6 * V * I / 1000")
    initial = {"S": 999 - vaccinated, "V": vaccinated, "I": 1}
    found = theory(*spread, "I -> R : I", "R -> S : R", infected="I", initial=initial)
    assert (found.R0, found.R_initial) == pytest.approx((R0, R0), rel=1e-3)


def test_travellers_are_put_back_where_they_are():
    spread = (
        "Sa -> Ia : 0.03 * Sa * Ia",
        "Sb -> Ib : 1e-6 * Sb * Ib",
        "Ia -> Ra : Ia",
        "Ib -> Rb : Ib",
    )
    travel = [f"{x}{a} -> {x}{b} : 1e-9 * {x}{a}" for x in "I" for a, b in ("ab", "ba")]
    found = theory(
        *spread, *travel, infected=["Ia", "Ib"], initial={"Sa": 50, "Ia": 10, "Ra": 40, "Sb": 1e6}
    )
    assert (found.R0, found.R_initial) == pytest.approx((3, 1.8))


@pytest.mark.parametrize("targets", ["C + R", "R + C"])
def test_the_order_of_targets_does_not_matter(targets):
    initial = {"S": 499, "I": 1, "R": 500}
    found = theory(
        "S -> I : 3 * S * I / 1000", f"I -> {targets} : I", infected="I", initial=initial
    )
    assert (found.R0, found.R_initial) == pytest.approx((3, 1.5))


@pytest.mark.parametrize("seed", [1e-3, 1e-9, 1e-15])
def test_a_tiny_fraction_is_not_taken_for_no_cases(seed):
    found = theory("S -> I : 3 * S * I", "I -> : I", infected="I", initial={"S": 1, "I": seed})
    assert (found.R0, found.extinction_probability) == (pytest.approx(3 + 3 * seed), None)
