"""The same population, written another way, gets the same results."""

import math
import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from support import scenario, sir

import stochepi

SEEDS = range(8)


def random_model(seed):
    """Arrows as (sources, targets, rate), the infected, and the start."""
    random = np.random.default_rng(seed)
    a, b, c, d, e, f = random.uniform(0.5, 1.5, 6).round(3)
    force = f"({2 * a} * I + {b / 10} * W) / 4000"
    arrows = [
        ("S", "E", f"S * {force}"),
        ("V", "E", f"{c / 2} * V * {force}"),
        ("E", "I", f"{d} * E"),
        ("I", "R", f"{e / 2} * I"),
        ("", "W", f"{5 * f} * I"),
        ("W", "", "W"),
    ]
    extras = [
        [("R", "S", "0.01 * R")],
        [("S", "V", "0.004 * S")],
        [("R", "I", "0.02 * R"), ("R", "D", "0.3 * R")],
        [("", "E", "0.05 * I")],
    ]
    arrows += [arrow for extra in extras if random.random() < 0.5 for arrow in extra]
    return arrows, ["EIW", "I"][seed % 2], {"S": 3000, "V": 600, "R": 0, "I": 2}


def results(arrows, infected, initial, t_end=60, unit=1):
    texts = [f"{source} -> {target} : {rate}" for source, target, rate in arrows]
    given = scenario(*texts, infected=infected, initial=initial, t_end=t_end)
    point = stochepi.analyze(given).points[0]
    keys = ("R0", "R_initial", "branching_minor_outbreak_probability", "outbreak_threshold")
    ode = point["ode"]
    return [
        *map(point.get, keys),
        ode["total_infections"],
        ode["peak_infected"],
        ode["peak_time"] * unit,
    ]


def renamed(arrows, infected, initial):
    def swap(text):
        return re.sub(
            "[A-Z]", lambda name: dict(zip("SEIRVWD", "WIDSREV", strict=True))[name[0]], text
        )

    arrows = [tuple(map(swap, arrow)) for arrow in arrows]
    return results(arrows, swap(infected), {swap(name): count for name, count in initial.items()})


def reordered(arrows, infected, initial):
    return results(arrows[::-1], infected[::-1], initial)


def split_transitions(arrows, infected, initial):
    halves = [(a, b, f"{share} * {rate}") for a, b, rate in arrows for share in (0.3, 0.7)]
    return results(halves, infected, initial)


def in_weeks(arrows, infected, initial):
    return results([(a, b, f"7 * {rate}") for a, b, rate in arrows], infected, initial, 60 / 7, 7)


def two_groups(arrows, infected, initial):
    """Of unequal size, mixing evenly, with the first cases in the smaller."""

    def within(text, group):
        own = re.sub("[SEIRVD]", rf"\g<0>{group}", text)
        return re.sub(r"I\d(?= \+)", "(I1 + I2)", own)

    arrows = [tuple(within(x, g) for x in arrow) for arrow in arrows for g in (1, 2)]
    start = {"S1": 998, "S2": 2002, "V1": 200, "V2": 400, "I1": 2}
    listed = [within(name, group) for name in infected for group in (1, 2)]
    return results(list(dict.fromkeys(arrows)), list(dict.fromkeys(listed)), start)


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s > 0)) for s in SEEDS]
)
def test_no_result_depends_on_how_it_is_written(seed):
    expected = results(*random_model(seed))
    assert None not in expected
    for rewritten in (renamed, reordered, split_transitions, in_weeks):
        assert rewritten(*random_model(seed)) == approx(expected, rel=1e-5), rewritten.__name__
    # A first case is put back among its own group's susceptibles, which moves a part in 3,000.
    assert two_groups(*random_model(seed)) == approx(expected, rel=3e-3)


@pytest.mark.parametrize(("population", "R0"), [(60, 1.3), (1000, 2), (10**4, 1.05), (10**6, 8)])
def test_a_well_mixed_threshold_lies_between_the_textbook_sizes(population, R0):
    major = population * brentq(lambda z: z - 1 + math.exp(-R0 * z), 1e-6, 1)
    minor = 12 / math.log((1 + R0) ** 2 / (4 * R0))
    ceiling = max(major / 2, min(population ** (2 / 3), population / 2))
    expected = math.ceil(min(math.sqrt(minor * major), ceiling))
    uncounted = scenario(
        f"-> I : {R0} * ({population} - I - R) * I / {population}",
        "I -> R : I",
        infected="I",
        initial={"I": 1},
        t_end=200,
    )
    for given in (sir(R0, population), uncounted):
        assert stochepi.analyze(given).points[0]["outbreak_threshold"] == approx(expected, abs=1)


def test_the_threshold_lies_below_a_first_wave_that_a_lockdown_ends():
    pause = [{"at": 4, "set": {"beta": 0.5}}, {"at": 16, "set": {"beta": 2}}]
    results = stochepi.run(sir(population=10**4, cases=10, events=pause, t_end=60))
    assert results.major_outbreak.mean() > 0.9 > (results.total_infections > 5000).mean()
