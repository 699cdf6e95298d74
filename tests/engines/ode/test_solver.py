import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import run, scenario, study

import stochepi
from stochepi.engines.ode.mean_field import MeanField


def test_logistic_growth_is_solved_tightly():
    result = run(
        "S -> I : 2 * S * I / 100", "I -> S : I", initial={"S": 99, "I": 1}, t_end=20, method="ode"
    )
    np.testing.assert_allclose(result.I_ode, 50 / (1 + 49 * np.exp(-result.time)), rtol=1e-8)


def test_a_stiff_system():
    robertson = ("A -> B : 0.04 * A", "B -> C : 3e7 * B^2", "B -> A : 1e4 * B * C")
    end = run(*robertson, initial={"A": 1}, times=[40, 4e10], method="ode")
    assert end.A_ode.values == pytest.approx([0.7158271, 5.2083e-8], rel=1e-5)


def test_the_second_wave_comes_on_time_after_a_trough_of_1e_minus_40():
    """The oracle follows log(I), for which no trough is small."""
    turnover, times = 1e-3, np.linspace(0, 2000, 401)

    def logarithmic(_, state):
        return [turnover * (1 - state[0]) - 3 * state[0] * np.exp(state[1]), 3 * state[0] - 1]

    oracle = solve_ivp(
        logarithmic, (0, 2000), [1, np.log(1e-4)], t_eval=times, rtol=1e-12, atol=1e-13, max_step=1
    )
    result = run(
        f"-> S : {turnover}",
        f"S -> : {turnover} * S",
        "S -> I : 3 * S * I",
        "I -> : I",
        initial={"S": 1, "I": 1e-4},
        times=times,
        method="ode",
    )
    assert result.I_ode.min() < 1e-40
    np.testing.assert_allclose(np.log(result.I_ode), oracle.y[1], atol=1e-4)


def test_the_jacobian_matches_finite_differences():
    model = scenario("S -> I : S * I / (1 + S + I^2)", "I -> R : min(I, 3) + exp(-R) * I", t_end=1)
    field, state = MeanField(study(model).points[0]), np.array([5.0, 2.0, 0.7])
    columns = [(field.drift(state + h) - field.drift(state - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(field.jacobian(state), np.transpose(columns), atol=1e-8)


@pytest.mark.parametrize("size", [1e4, 1e8])
def test_a_flow_that_a_threshold_switches_on_fills_an_empty_compartment(size):
    policy = ("S -> I : 0.3 * S * I", "I -> R : 0.1 * I", "S -> V : where(I > 0.01, 0.05 * S, 0)")
    keys = {"t_end": 365, "system_size": size, "method": "ode"}
    empty = run(*policy, initial={"S": 0.999, "I": 0.001}, **keys)
    stocked = run(*policy, initial={"S": 0.999, "I": 0.001, "V": 1}, **keys)
    assert empty.V_ode[-1] == pytest.approx(float(stocked.V_ode[-1]) - size)
    assert empty.V_ode[-1] > 0.5 * size


@pytest.mark.parametrize(
    "doses",
    [
        ("A -> V : where(A > 0, 60, 0)", "B -> V : 40 * (B > 0)"),
        ("A -> V : 100 * A / (A + B)", "B -> V : 100 * B / (A + B)"),
    ],
)
@pytest.mark.slow
def test_a_fixed_supply_that_outlasts_its_takers(doses):
    result = run(*doses, "-> A : 5", initial={"A": 600, "B": 400}, t_end=30, method="ode")
    assert result.V_ode[-1] == pytest.approx(1150)


@pytest.mark.slow
def test_on_off_control_slides_along_its_threshold():
    control = ("-> I : where(I > 100 and t >= 0, 0.05, 0.3) * I", "I -> R : 0.1 * I")
    result = run(*control, initial={"I": 10}, times=[50, 100], method="ode")
    np.testing.assert_allclose(result.I_ode, 100, rtol=1e-6)
    assert result.R_ode.diff("time")[0] == pytest.approx(500, rel=1e-6)


def test_a_narrow_window_of_the_state_is_not_stepped_over():
    result = run("-> X : where(50 < Y < 52, 100, 0)", "-> Y : 1", t_end=100, method="ode")
    assert result.X_ode[-1] == pytest.approx(200)


def test_each_source_of_a_constant_flow_runs_dry_in_turn():
    doses = ("A -> V : 100", "B -> W : 100")
    result = run(*doses, initial={"A": 1000, "B": 3000}, t_end=60, method="ode")
    np.testing.assert_allclose(result.V_ode, np.minimum(100 * result.time, 1000), atol=1e-5)
    np.testing.assert_allclose(result.W_ode, np.minimum(100 * result.time, 3000), atol=1e-5)


def test_a_solver_that_creates_people_is_stopped(monkeypatch):
    def unthrottled(point):
        return frozenset()

    monkeypatch.setattr("stochepi.engines.ode.mean_field._unstoppable", unthrottled)
    with pytest.raises(stochepi.SimulationError, match="totals are off"):
        run("A -> V : 100", initial={"A": 1000}, t_end=60, method="ode")


def random_flows(seed):
    """Constant, capped and switched flows along a random acyclic graph, in densities."""
    random, arrows = np.random.default_rng(seed), []
    for source, target in itertools.combinations("ABCDE", 2):
        level, other = random.uniform(0.02, 0.3), random.choice([n for n in "ABCDE" if n != source])
        forms = [
            f"{level}",
            f"min({level}, 2 * {source})",
            f"where(t > {random.uniform(1, 5)}, {level}, 0)",
            f"where({other} > {random.uniform(0.1, 0.9)}, {level}, 0)",
            f"{level} * {source}",
        ]
        if random.random() < 0.55:
            arrows.append(f"{source} -> {target} : {random.choice(forms)}")
    return ["-> A : 0.01", *arrows], dict(
        zip("ABCDE", random.uniform(0, 1, 5).round(2), strict=True)
    )


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s > 1)) for s in range(30)]
)
def test_the_ode_is_the_limit_of_large_populations(seed):
    arrows, start = random_flows(seed)
    size = 200_000
    result = run(*arrows, initial=start, system_size=size, t_end=10, output_step=1, realizations=8)
    total = sum(result[f"{name}_ode"] for name in "ABCDE")
    np.testing.assert_allclose(total / size, sum(start.values()) + 0.01 * result.time, rtol=1e-7)
    for name in "ABCDE":  # a run strays by about the root of the size; at a switch, so may a mean
        np.testing.assert_allclose(
            result[f"{name}_mean"], result[f"{name}_ode"], atol=5 * size**0.5
        )
