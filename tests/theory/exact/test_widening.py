"""Open populations. The expected values are from sparse LU solutions on generous boxes."""

import numpy as np
import pytest
from support import scenario, study

import stochepi
from stochepi.theory.exact import region
from stochepi.theory.exact.persistence import Persistence
from stochepi.theory.exact.process import Process


def solved(*arrows, infected="I", **keys):
    case = scenario(*arrows, infected=infected, **{"outbreak_threshold": 46, **keys})
    (point,) = stochepi.analyze(case, exact=True).points
    return point["exact"], " ".join(point["notes"])


def demography(births, contact, deaths):
    return f"-> S : {births}", f"S -> I : {contact} * S * I", "I -> : I", f"S -> : {deaths} * S"


def reservoir(decay, susceptible):
    arrows = ("a = S -> I : 0.02 * S * W", "-> W : 5 * I", f"W -> : {decay} * W", "I -> : I")
    return solved(*arrows, infected="IW", infections=["a"], initial={"S": susceptible, "I": 1})


@pytest.mark.slow
def test_the_survivors_get_room_that_the_start_does_not_need():
    exact, _ = solved(*demography(8, 0.005, 0.02), initial={"S": 10, "I": 1})
    assert exact["quasi_stationary_mean"] == pytest.approx({"S": 164.286148, "I": 4.75852975})
    assert exact["quasi_stationary_sd"] == pytest.approx({"S": 21.5801974, "I": 3.93327557})


@pytest.mark.slow
def test_a_first_wave_far_above_the_equilibrium():
    exact, _ = solved(*demography(1, 0.05, 0.01), initial={"S": 99, "I": 1})
    assert exact["mean_extinction_time"] == pytest.approx(5.5865484324, rel=1e-9)
    assert exact["minor_outbreak_probability"] == pytest.approx(0.2032578, abs=1e-7)


@pytest.mark.slow
def test_a_reservoir_that_decays_as_fast_as_its_hosts():
    exact, notes = reservoir(decay=1, susceptible=19)
    assert exact["mean_extinction_time"] == pytest.approx(5.4732895321, rel=1e-9)
    assert exact["quasi_stationary_mean"] is None
    assert "settle too slowly" in notes


@pytest.mark.slow
def test_a_reservoir_whose_survivors_have_infected_everybody():
    exact, _ = reservoir(decay=2, susceptible=12)
    assert exact["quasi_stationary_mean"] == pytest.approx(
        {"S": 0, "I": 0.35542351, "W": 1.7771176}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arrows", "susceptible", "time", "mean", "sd"),
    [
        (demography(3, 0.005, 0.03), 5, 1.02009318, 1.58860242, 0.96165793),
        (demography(0.1, 0.02, 0.001), 30, 1.45817464, 1.08956739, 0.31184634),
        (
            ("S -> 2 S : S / 2", "S -> : S * S / 120", "S -> I : 0.04 * S * I", "I -> : I"),
            *(5, 1.40696874, 6.76456569, 5.02211813),
        ),
        (("I -> 11 I : 0.07 * I", "I -> : I"), 0, 1.23760761, 9.17262213, 12.66752778),
        (("I -> 2 I : 0.99 * I", "I -> : I"), 0, np.log(100) / 0.99, 100, np.sqrt(9900)),
    ],
    ids=["subcritical", "slow births", "logistic births", "bursts", "nearly critical"],
)
def test_open_populations(arrows, susceptible, time, mean, sd):
    exact, _ = solved(*arrows, initial={"S": susceptible, "I": 1})
    assert exact["mean_extinction_time"] == pytest.approx(time, rel=1e-7)
    assert exact["quasi_stationary_mean"]["I"] == pytest.approx(mean, rel=1e-7)
    assert exact["quasi_stationary_sd"]["I"] == pytest.approx(sd, rel=1e-7)


@pytest.mark.slow
def test_a_critical_process_keeps_its_curve_and_gets_no_mean_time():
    exact, notes = solved("I -> 2 I : I", "I -> : I", initial={"I": 1}, times=[1, 9])
    assert exact["mean_extinction_time"] is None
    assert "no end in sight" in notes
    assert exact["extinction_over_time"]["probability"] == pytest.approx([0.5, 0.9])


@pytest.mark.slow
def test_a_rare_way_to_endless_growth_gets_no_mean_time():
    arrows = ("E -> I : 1e-8 * E", "E -> : E", "I -> 2 I : 2 * I", "I -> : I")
    exact, notes = solved(*arrows, infected="EI", initial={"E": 1})
    assert exact["lost_probability"] == pytest.approx(5e-9)
    assert exact["mean_extinction_time"] is None
    assert "outgrows" in notes


def test_a_shape_that_depends_on_the_bound_is_not_given():
    """With constant rates the edge is seldom met, and yet it decides who survives."""
    exact, _ = solved("I -> 2 I : min(I, 1) / 2", "I -> : min(I, 1)", initial={"I": 1})
    assert exact["mean_extinction_time"] == pytest.approx(2)
    assert exact["quasi_stationary_mean"] is None


def test_the_last_step_is_shortened_to_fit_the_limit(monkeypatch):
    monkeypatch.setattr(region, "_MOST_STORED_STATES", 60)
    case = scenario("I -> 2 I : 0.8 * I", "I -> : I", infected="I", initial={"I": 1})
    found = Persistence.within(region.Region.around(Process(study(case).points[0])))
    assert 50 < found.chain.size <= 60
    assert found.lost < 1e-6
    with pytest.raises(stochepi.errors.NotApplicableError, match="may last very long"):
        found.mean_extinction_time()
    with pytest.raises(stochepi.errors.NotApplicableError, match="surviving runs outgrow"):
        found.quasi_stationary()
