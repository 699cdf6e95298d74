import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import STANDARD_ERRORS, scenario, sir

import stochepi


def drawn(results, panel):
    (axes,) = stochepi.plot(results, panel).axes
    return axes, {line.get_label().strip(): line.get_xydata().T for line in axes.lines}


def susceptible_and_infected(times, beta=2.5, people=1000):
    def slopes(_, x):
        return -beta * x[0] * x[1] / people, beta * x[0] * x[1] / people - x[1]

    return solve_ivp(slopes, (0, times[-1]), [people - 1, 1], t_eval=times, rtol=1e-9, atol=1e-9).y


@pytest.fixture(scope="module")
def case():
    return sir(population=1000, realizations=400, t_end=30).replace(beta=2.5, gamma=1)


@pytest.mark.parametrize("record", ["trajectories", "summary"])
def test_curves_are_smooth_on_a_coarse_grid_and_are_the_archives_runs(case, record):
    coarse = stochepi.run(case, output_step=10, record=record)
    _, lines = drawn(coarse, "time_course")
    times, ode = lines["ODE"]
    assert np.diff(times).max() < 0.1
    np.testing.assert_allclose(ode, susceptible_and_infected(times)[1], rtol=1e-5, atol=1e-5)
    fine = stochepi.run(case, times=times)
    np.testing.assert_allclose(lines["Mean of all runs"][1], fine.I_mean)
    peaks = coarse.peak_infected[coarse.major_outbreak]
    np.testing.assert_array_equal(lines["Peaks of runs"][1], peaks[:200])


def test_incidence_and_its_bands_need_no_count(case):
    axes, lines = drawn(stochepi.run(case), "incidence")
    times, ode = lines["ODE"]
    assert axes.get_ylabel() == f"New infections per {times[0]:g} days"
    edges = np.append(0, times)
    np.testing.assert_allclose(ode, -np.diff(susceptible_and_infected(edges)[0]), atol=1e-4)
    paths = stochepi.run(case, times=np.union1d(edges, 30))
    new = -np.diff(paths.S[paths.major_outbreak, : len(edges)])
    for band, levels in zip(axes.collections, ([0.25, 0.75], [0.025, 0.975]), strict=True):
        x, y = band.get_paths()[0].vertices.T
        found = [[end(y[x == time]) for time in times] for end in (np.min, np.max)]
        np.testing.assert_allclose(found, np.quantile(new, levels, axis=0))


@pytest.mark.parametrize("method", ["tau-leap", "split-step"])
@pytest.mark.slow
def test_incidence_adds_up_under_the_approximate_methods(case, method):
    results = stochepi.run(case, method=method)
    new, sizes = drawn(results, "incidence")[1]["Mean of all runs"][1], results.total_infections
    error = float(sizes.std()) * np.sqrt(2 / len(sizes))
    assert new.sum() == pytest.approx(float(sizes.mean()), abs=STANDARD_ERRORS * error)


def test_events_are_marked_when_they_fire():
    events = [{"at": 2, "set": {"k": 3}}, {"when": "X > 11", "once": True, "move": "X -> Y : 0.5"}]
    level = {"times": [0, 7, 8], "values": [1, 2, 2]}
    case = scenario(
        "-> X : k",
        "-> Y : level",
        parameters={"k": 1, "level": level},
        events=events,
        t_end=10,
        method="ode",
    )
    _, lines = drawn(stochepi.run(case), "X")
    marks = [lines[name][0] for name in ("Event: k = 3", "Event in ODE: X → Y", "level changes")]
    np.testing.assert_allclose(marks, [[2], [5], [7]])


def test_a_sweep_overlays_its_curves_with_their_peaks(case):
    results = stochepi.run(case, sweep={"beta": [2, 4]})
    axes, lines = drawn(results, "overlay")
    assert {"beta = 2", "beta = 4"} <= set(lines)
    dots = [
        line.get_ydata()[0]
        for line in axes.lines
        if line.get_marker() == "o" and len(line.get_ydata())
    ]
    medians = results.peak_infected.where(results.major_outbreak).median("realization")
    np.testing.assert_allclose(dots, medians, atol=1)


def test_overrides_stand_in_the_title_until_it_is_rewritten(command):
    command("new", "sir")
    changes = ["--set", "beta=0.5", "--set", "I=3", "--seed", 1, "--realizations", 20, "--no-plot"]
    assert "(beta = 0.5, I = 3)" in command("run", "sir.toml", *changes)[1].splitlines()[0]
    assert "I = 3)" in stochepi.plot("results/sir.nc").get_suptitle()
    again = stochepi.load("results/sir.nc").replace(beta=0.4)
    assert "(beta = 0.4, I = 3)" in str(stochepi.analyze(again))
    assert again.title == stochepi.analyze(again)["title"] == stochepi.load("sir.toml").title
    assert str(stochepi.analyze(again.replace(title="Mine"))).startswith("Mine\n")


def test_a_wave_between_the_output_times_is_drawn(case):
    events = [{"at": 22, "set": {"S": 3000, "R": 0, "I": 30}}]
    results = stochepi.run(case, events=events, t_end=60, output_step=20, method="ode")
    times, ode = drawn(results, "time_course")[1]["ODE"]
    assert times[ode.argmax()] > 22
    assert ode.max() == pytest.approx(float(results.peak_infected_ode), rel=0.01)


def test_a_cycle_in_step_with_the_output_times_is_not_drawn_flat():
    events = [{"at": 2, "every": 7, "move": "X -> : 0.5"}]
    case = scenario(
        "-> X : 1", initial={"X": 12}, events=events, t_end=364, output_step=7, method="ode"
    )
    results = stochepi.run(case)
    ode = drawn(results, "X")[1]["ODE"][1]
    assert np.ptp(results.X_ode.values) < 1e-6
    assert (ode.min(), ode.max()) == pytest.approx((7, 14), abs=0.3)


def test_every_policy_of_a_sweep_is_overlaid(case):
    policies = {name: {"parameters": {"gamma": rate}} for name, rate in (("a", 1.1), ("b", 1.2))}
    results = stochepi.run(case, policies=policies, sweep={"beta": [2, 3, 4, 5]}, method="ode")
    axes, lines = drawn(results, "overlay")
    assert {"baseline", "a", "b"} <= set(lines) and axes.get_title("left").endswith("at beta = 4")


@pytest.mark.parametrize("sweep", [None, {"beta": [0.6, 1.2]}])
def test_an_epidemic_under_way_is_drawn_without_a_threshold(sweep):
    figure = stochepi.plot(
        stochepi.run(sir(0.9, cases=200, t_end=50, realizations=30, sweep=sweep))
    )
    labels = [label for axes in figure.axes for label in axes.get_legend_handles_labels()[1]]
    assert "Mean of all runs" in labels
    assert [label for label in labels if "ajor" in label or "hreshold" in label] == []
