"""The compiled solver, with scipy's steps and closed forms as its oracles."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ive
from support import scenario, study

import stochepi
from stochepi.engines.ode import solver
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solver import solve_ode, solve_odes
from stochepi.engines.ode.stepwise import solve_stepwise

SIR = ("infection = S -> I : b * S * I / 1000", "I -> R : 0.1 * I")
START = {"initial": {"S": 990, "I": 10}, "parameters": {"b": 0.3}, "t_end": 120, "infected": "I"}
SERIES = {"times": [0, 20, 45.5], "values": [0.3, 0.05, 0.4]}
SMOOTH = {
    "plain": scenario(*SIR, **START, count=["infection"]),
    "events": scenario(
        *SIR,
        **START,
        events=[
            {"at": [0, 30], "set": {"b": "b * (0.5 + I / 1000)", "I": "I + 5"}},
            {"at": 12, "every": 36, "move": ["S -> R : 0.2", "S -> : 0.1"]},
        ],
    ),
    "steps": scenario(*SIR, **START | {"parameters": {"b": SERIES}}),
    "lines": scenario(*SIR, **START | {"parameters": {"b": SERIES | {"interpolation": "linear"}}}),
    "switch in time": scenario(*SIR, "S -> R : where(mod(t, 7) < 0.01, S, 0)", **START),
    "pulse that an event moves": scenario(
        *SIR,
        "R -> S : R * exp(-((t - when) / 0.01)^2)",
        **START | {"parameters": {"b": 0.3, "when": 10}},
        events=[{"at": 50, "set": {"when": "t + 40"}}],
    ),
    "capacity": scenario(*SIR, "I -> R : min(0.1 * I, 4)", "S -> R : 0.1", **START),
    "stages": stochepi.Scenario(
        stochepi.Model(
            compartments=list("SIR"),
            infected=["I"],
            transitions={"infection": "S -> I : 3e-4 * S * I", "recovery": "I -> R : 0.1 * I"},
            stages={"recovery": 12},
        ),
        initial=START["initial"],
        t_end=120,
    ),
}


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.delattr(solver, "solve_stepwise")


@pytest.mark.parametrize("name", SMOOTH)
def test_it_takes_smooth_models_and_agrees_with_scipy(name, compiled_only):
    case = study(SMOOTH[name])
    ours, theirs = (
        f(case.points[0], case.times, case.counted) for f in (solve_ode, solve_stepwise)
    )
    np.testing.assert_allclose(ours.curves, theirs.curves, rtol=2e-7, atol=1e-9)
    np.testing.assert_allclose(ours.parameters, theirs.parameters, rtol=1e-8)
    np.testing.assert_allclose(ours.heights, theirs.heights, rtol=1e-8)
    assert ours.peak_time == pytest.approx(theirs.peak_time, abs=1e-5)


@pytest.mark.parametrize("name", ["country", "dengue-endemic"])
def test_groups_and_long_runs(name, compiled_only, request):
    case = study(stochepi.load(request.config.rootpath / "scenarios" / f"{name}.toml"))
    ours, theirs = (f(case.points[0], case.times) for f in (solve_ode, solve_stepwise))
    np.testing.assert_allclose(ours.curves, theirs.curves, rtol=1e-6, atol=1e-9)


def test_outputs_between_steps_are_as_accurate_as_the_steps(compiled_only):
    """The fast decay limits the step, and the polynomial would then be a thousand times off."""
    case = study(
        scenario(
            "-> V : 2 * I", "V -> : 4 * V", "I -> : 0.05 * I", initial={"I": 5, "V": 9}, t_end=100
        )
    )
    point = case.points[0]
    exact = solve_ivp(
        lambda t, y: MeanField(point).drift(y, t),
        (0, 100),
        point.initial,
        "DOP853",
        case.times,
        rtol=1e-13,
        atol=0,
        max_step=0.2,
    )
    np.testing.assert_allclose(solve_ode(point, case.times).states, exact.y, rtol=3e-9)


def test_a_point_does_not_depend_on_its_neighbours():
    """Among them are stiff ones that scipy takes, and events at different times."""
    case = study(
        scenario(
            *SIR,
            "R -> S : w * R",
            **START | {"parameters": {"b": 0.3, "w": 0, "day": 0}},
            events=[{"at": "day", "set": {"b": 0.15}}],
            sweep={"w": [0, 0.01, 1e5], "day": [0, 7.5, 40, 200]},
        )
    )
    for point, among in zip(case.points, solve_odes(case.points, case.times), strict=True):
        alone = solve_ode(point, case.times)
        assert (alone.curves == among.curves).all()
        assert (alone.summits == among.summits).all()


@pytest.mark.parametrize("solve", [solve_ode, solve_stepwise])
@pytest.mark.parametrize("sharpness", [50, 2000, 1e5])
def test_no_pulse_is_missed_though_the_run_starts_on_one(solve, sharpness):
    case = study(scenario(f"-> X : exp({sharpness} * (cos(2 * pi * t / 365) - 1))", t_end=3832.5))
    total = solve(case.points[0], case.times).states[0, -1]
    assert total == pytest.approx(10.5 * 365 * ive(0, sharpness), rel=1e-7)


@pytest.mark.parametrize("solve", [solve_ode, solve_stepwise])
def test_no_pulse_is_missed_on_a_ramp(solve):
    case = study(scenario("-> X : t / 100 + exp(-((t - 613) / 0.1)^2)", t_end=1000))
    total = solve(case.points[0], case.times).states[0, -1]
    assert total - 5000 == pytest.approx(0.1 * np.sqrt(np.pi), rel=1e-4)


@pytest.mark.parametrize("solve", [solve_ode, solve_stepwise])
def test_a_rise_to_a_plateau_peaks_at_the_end(solve):
    case = study(scenario(SIR[0], "I -> S : 0.1 * I", **START | {"t_end": 3000}))
    assert solve(case.points[0], case.times).peak_time == 3000


def test_the_point_that_blows_up_is_named():
    values = {"parameters": {"k": 0}, "initial": {"X": 1}, "sweep": {"k": [0.01, 0.2]}}
    with pytest.raises(stochepi.SimulationError, match=r"t = 5 for k = 0\.2"):
        stochepi.run(scenario("-> X : k * X^2", t_end=10, method="ode", **values))
