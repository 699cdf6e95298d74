"""The right answers for models on which a guess about their parts gives a wrong one."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import assert_share

import stochepi


def load(name, **changes):
    return stochepi.load(Path(__file__).parent / "hard" / f"{name}.toml").replace(**changes)


def analysed(name, **changes):
    return stochepi.analyze(load(name, **changes)).points[0]


def compared(name, **changes):
    return stochepi.compare(stochepi.run(load(name, **changes))).points[0]


def causes(point):
    return {gap["quantity"]: gap["causes"] for gap in point["disagreements"]}


@pytest.mark.parametrize("t_end", [30, 2000])
def test_slow_vaccination(t_end):
    point = analysed("slow-vaccination", t_end=t_end)
    assert point["branching_extinction_probability"] == approx(0.334, abs=5e-4)
    assert (point["R0"], point["R_initial"]) == approx((0, 3))
    assert any("R0 = 0 holds only once" in note for note in point["notes"])


@pytest.mark.parametrize("births", [0, 3e-5, 3.3e-5, 0.01])
def test_a_population_that_shrinks_or_grows(births):
    point = analysed("shrinking-population", b=births)
    assert (point["R0"], point["branching_extinction_probability"]) == approx(
        (2.99951, 0.333388), abs=1e-5
    )


@pytest.mark.parametrize("dose", [100, 5000])
def test_spores_do_not_become_hosts(dose):
    point = analysed("spores-become-hosts", W=dose)
    assert (point["disease_free_state"]["S"], point["R0"]) == approx((1000, 2))
    assert point["branching_extinction_probability"] == approx(0.04487 ** (dose / 100), abs=1e-5)


def test_nobody_is_vaccinated_by_undoing_infection():
    point = analysed("everyone-vaccinated")
    assert point["disease_free_state"] == approx({"S": 8000, "V": 2000, "I": 0, "J": 0, "R": 0})
    assert point["R0"] == approx(1.68)
    assert any("left where they are" in note for note in point["notes"])


@pytest.mark.parametrize("name", ["cholera-water-not-listed", "cholera-shedding-counted"])
def test_cholera(name):
    analysis = stochepi.analyze(load(name))
    (point,) = analysis.points
    assert (point["R0"], point["ode"]["total_infections"]) == approx((2, 1593), rel=1e-3)
    assert point["branching_extinction_probability"] == approx(0.5, abs=0.01)
    roles = analysis["roles"]
    assert (roles["pathogens"], roles["infections"]) == (["W"], ["direct", "water"])
    assert roles["importations"] == []
    assert "Free-living pathogen" in str(analysis) and any("W" in note for note in point["notes"])


def test_imports_do_not_lower_the_reproduction_numbers():
    assert analysed("imports-lower-R0")["R0"] == approx(3)
    results = stochepi.run(load("imports-lower-R0", t_end=9, method="ode"))
    np.testing.assert_allclose(results.effective_reproduction_number, 3 * results.S_ode / 1000)


def test_an_equilibrium_with_tallies_keeps_the_total():
    (equilibrium,) = analysed("tally-equilibrium")["equilibria"]
    assert sum(equilibrium["state"][name] for name in "SEIRD") == approx(10_000)


def test_the_host_is_driven_extinct():
    point = analysed("host-extinction")
    assert point["ode"]["final_size"] == approx(1812.45, abs=0.005)
    assert point["notes"] == ["In the ODE the disease drives its host extinct."]


@pytest.mark.parametrize(
    ("name", "extinction"),
    [
        ("threshold-core-group", 1 / 3),
        ("slow-vaccination", 0.334),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in [
                ("shrinking-population", 0.333388),
                ("spores-become-hosts", 0.04487),
                ("cholera-water-not-listed", 0.507844),
                ("cholera-shedding-counted", 0.500798),
            ]
        ),
    ],
)
def test_the_ensemble_agrees(name, extinction):
    results = stochepi.run(load(name))
    assert_share(~results.major_outbreak, extinction, 0.002)
    assert stochepi.compare(results).verdict.startswith("The ensemble and theory agree")


def test_vaccination_at_time_zero_is_part_of_the_start():
    moved = compared("vaccination-at-time-0")
    written = compared("vaccination-at-time-0", events=None, S=3800, R=6199)
    for key in ("R0", "R_initial", "outbreak_threshold", "branching_minor_outbreak_probability"):
        assert moved[key] == approx(written[key], rel=1e-3)
    assert moved["R_initial"] == approx(0.95, abs=1e-3)
    assert moved["major_outbreak_probability"]["estimate"] == 0


@pytest.mark.slow
def test_a_wave_dies_out_on_a_ring_unless_the_towns_are_close():
    point = compared("ring-of-towns")
    assert point["agrees"] is False and "agree" not in point["verdict"]
    assert "wave_dies_out" in causes(point)["total_infections"]
    assert "wave_dies_out" not in str(causes(compared("ring-of-towns", eps=0.1)))


def test_the_fitter_strain_is_lost_unless_it_starts_with_many_cases():
    point = compared("two-strains-no-cause")
    assert causes(point) == {
        "total_infections": ["strain_lost"],
        "infected_at_end": ["strain_lost"],
    }
    assert compared("two-strains-no-cause", A=20)["agrees"]


@pytest.mark.slow
def test_measles_is_endemic_with_epidemics_that_noise_sustains():
    comparison = stochepi.compare(stochepi.run(load("measles-towns", sweep={"pop": [5e4, 3e5]})))
    for point in comparison.points:
        assert point["verdict"].startswith("The infection is endemic")
        assert causes(point)["peak_infected"] == ["sustained_oscillation"]
    assert comparison.points[0]["endemic"]["fade_out_probability"]["estimate"] == 1
    assert "times the ODE's" in comparison.verdict
