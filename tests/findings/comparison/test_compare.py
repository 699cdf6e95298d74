import numpy as np
import pytest
from scipy import stats
from support import run, sir

import stochepi
from stochepi.ensemble.intervals import proportion

FATES = ["minor_outbreak", "major_extinct", "major_persisting", "undecided"]


def compared(scenario):
    return stochepi.compare(stochepi.run(scenario))


@pytest.mark.parametrize(("successes", "trials"), [(0, 10), (3, 10), (10, 10), (4999, 10_000)])
def test_intervals_are_wilsons(successes, trials):
    oracle = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    found = proportion(successes, trials)
    assert (found.low, found.high) == pytest.approx(tuple(oracle))


def test_the_four_fates_partition_the_runs():
    result = stochepi.run(sir(t_end=14, outbreak_threshold=700))
    (point,) = stochepi.compare(result).points
    extinct, major = result.I_final.values == 0, result.total_infections.values >= 700
    expected = [extinct & ~major, extinct & major, ~extinct & major, ~extinct & ~major]
    assert all(members.any() for members in expected)
    assert [point[f"{fate}_probability"]["estimate"] for fate in FATES] == [
        m.mean() for m in expected
    ]
    assert point["undecided"] == expected[3].sum()
    assert point["extinct_by_end_probability"]["estimate"] == extinct.mean()


def test_a_large_population_agrees_with_theory():
    comparison = compared(sir(population=10_000))
    assert comparison.verdict.startswith("The ensemble and theory agree")
    assert comparison.warnings == []
    sizes = comparison.points[0]["total_infections"]
    assert sizes["all"]["high"] < sizes["major"]["low"]


def test_a_small_population_near_the_threshold_does_not():
    comparison = compared(sir(R0=1.3, population=60, realizations=20_000))
    assert comparison.verdict.startswith("The ensemble and theory disagree")
    assert any("does not separate two clear modes" in text for text in comparison.warnings)


def test_a_run_too_short_to_tell_says_so():
    comparison = compared(sir(t_end=1))
    assert comparison.verdict.startswith("Too many runs are undecided")
    assert any("Raise t_end" in text for text in comparison.warnings)


def test_persisting_runs_stand_beside_the_endemic_equilibrium():
    sis = ("S -> I : 2 * S * I / 1000", "I -> S : I")
    result = run(*sis, infected="I", initial={"S": 999, "I": 1}, t_end=40)
    infected = stochepi.compare(result).points[0]["state_at_end"]["I"]
    assert (infected["equilibrium"], infected["ode"]) == pytest.approx((500, 500))
    assert infected["persisting"]["estimate"] == result.I_final[result.I_final > 0].mean()


def test_stopped_runs_claim_nothing_about_the_end():
    (point,) = compared(sir(stop_at_threshold=True)).points
    assert point["minor_outbreak_probability"]["estimate"] > 0
    assert point["extinct_by_end_probability"] is None
    assert point["total_infections"]["major"] is None
    assert any("stopped at the threshold" in note for note in point["notes"])


def test_a_sweep_and_a_selection_from_it():
    result = stochepi.run(sir(population=5000, sweep={"beta": [0.5, 2, 4]}))
    comparison = stochepi.compare(result)
    assert [point["parameters"] for point in comparison.points] == [
        {"beta": b} for b in (0.5, 2, 4)
    ]
    branching = [point["branching_extinction_probability"] for point in comparison.points]
    np.testing.assert_allclose(branching, [1, 0.5, 0.25])
    assert "at each of the 3 points" in comparison.verdict
    assert stochepi.compare(result.sel(beta=2)).points[0]["R0"] == pytest.approx(2)
    with pytest.raises(stochepi.InputError, match="masked"):
        stochepi.compare(result.where(result.major_outbreak))
    with pytest.raises(stochepi.InputError, match="realization dimension"):
        stochepi.compare(result.isel(realization=slice(10)))


@pytest.mark.parametrize(
    "sweep", [None, {"beta": [0.5, 3]}, {"beta": [2, 3], "I": [1, 2]}, {"system_size": [1, 100]}]
)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"method": "ode"},
        {"record": "summary"},
        {"stop_at_threshold": True},
        {"realizations": 1},
    ],
    ids=str,
)
@pytest.mark.slow
def test_every_kind_of_run_prints_and_plots(sweep, keys):
    title = "<b>[bold]$x^$"
    result = stochepi.run(
        sir(population=100, t_end=20, title=title, sweep=sweep, **{"realizations": 30, **keys})
    )
    comparison = stochepi.compare(result)
    assert title in str(comparison)
    assert "nan" not in str(comparison)
    assert "<b>" not in comparison._repr_html_()
    figure = stochepi.plot(result)
    assert figure.get_suptitle() == title
    assert all(axes.has_data() for axes in figure.axes)


@pytest.mark.parametrize("sweep", [None, {"k": [1, 2]}])
def test_a_model_without_infection_gets_means_only(sweep):
    result = run("-> X : k", "X -> : X", parameters={"k": 1}, t_end=30, sweep=sweep)
    assert "extinction_time" not in result
    comparison = stochepi.compare(result)
    assert comparison.points[0]["R0"] is None
    assert "only the means" in str(comparison)
    assert stochepi.plot(result).axes[0].has_data()
