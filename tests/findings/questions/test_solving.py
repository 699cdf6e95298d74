"""`solve`, on means that are known exactly."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import scenario, sir

import stochepi
from stochepi import InputError

COVERAGE = Path(__file__).parents[3] / "scenarios" / "coverage.toml"


def arrivals(rate, **keys):
    outcomes = {"x": {"final": "X"}, "any": {"ever": "X > 0"}}
    return scenario(f"-> X : {rate}", parameters={"a": 1}, outcomes=outcomes, times=[1], **keys)


def test_the_coverage_needed(command):
    arguments = "--vary", "coverage=0:0.9", "--target", "major_outbreak=0.2", "--realizations", 3000
    code, text, _ = command("solve", COVERAGE, *arguments, "--json")
    found, exact = json.loads(text), 1 - 1 / (3 * 0.8)
    error = (found["value"]["high"] - found["value"]["low"]) / 2 / 1.96
    assert (code, found["theory"]) == (0, pytest.approx(exact, abs=1e-4))
    assert abs(found["value"]["estimate"] - exact) < 4 * error < 0.025


def test_no_crossing_and_several():
    case = arrivals("50 * a * (4 - a)", realizations=200)
    none = stochepi.solve(case, vary=("a", 0, 4), target=("x", 500))
    assert (none["value"], none["theory"], "no crossing" in str(none)) == (None, None, True)
    two = stochepi.solve(case, vary={"a": (0, 4)}, target={"x": 100})
    assert (two["value"], "2 crossings" in str(two)) == (None, True)
    found = [crossing["estimate"] for crossing in two["crossings"]]
    assert found == pytest.approx([2 - 2**0.5, 2 + 2**0.5], abs=4 * (100 / 200) ** 0.5 / 141)


def test_the_ode_alone_and_a_date():
    events = [{"at": "day", "set": {"a": 0}}]
    keys = {
        "parameters": {"a": 2, "day": 1},
        "start_date": "2026-01-01",
        "t_end": 40,
        "method": "ode",
    }
    case = scenario("-> X : a", outcomes={"x": {"final": "X"}}, events=events, **keys)
    found = stochepi.solve(case, vary="day=2026-01-02:2026-02-01", target="x=21")
    assert found["theory"] == pytest.approx(10.5, 1e-4) and "2026-01-11" in str(found)


@pytest.mark.slow
def test_the_interval_covers_at_its_stated_rate():
    case, seeds = arrivals("a", realizations=400), 200
    values = [
        stochepi.solve(case, vary=("a", 0.1, 3), target=("any", 0.6), seed=k, workers=1)["value"]
        for k in range(seeds)
    ]
    covers = np.mean([value["low"] <= -np.log(0.4) <= value["high"] for value in values])
    assert covers > 0.95 - 4 * np.sqrt(0.95 * 0.05 / seeds)
    ideal = 2 * 1.96 * np.sqrt(0.6 * 0.4 / 400) / 0.4
    assert np.mean([value["high"] - value["low"] for value in values]) < 1.3 * ideal


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": ("beat", 0, 1)}, "Did you mean 'beta'"),
        ({"vary": ("beta", 1, 0)}, "is empty"),
        ({"vary": "beta"}, "--vary coverage=0:1"),
        ({"target": ("major", 0.5)}, "unknown outcome"),
        ({"target": ("major_outbreak", 5)}, "is a chance"),
        ({"policies": {"a": {}}}, "--set policy="),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        stochepi.solve(sir(), **{"vary": ("beta", 0, 3), "target": ("major_outbreak", 0.5), **keys})


def test_a_crossing_beside_values_at_which_the_time_never_comes():
    keys = {"parameters": {"a": 1}, "start_date": "2026-01-01", "t_end": 10, "method": "ode"}
    case = scenario("-> X : a", outcomes={"w": {"first": "X > 1"}}, **keys)
    found = stochepi.solve(case, vary=("a", 0.01, 8), target="w=2026-01-09")
    assert found["theory"] == pytest.approx(1 / 8, rel=1e-4)
