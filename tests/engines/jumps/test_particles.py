"""A realization that is stopped and copied is the same process."""

import numpy as np
import pytest
from scipy import stats
from support import STOCHASTIC, assert_follows, assert_share, engines, scenario, study

from stochepi.engines.jumps.layout import CLOCK
from stochepi.engines.jumps.particles import Climbers, Particles, Swarm
from stochepi.expressions.tree import Name

RUNS = 20_000


@pytest.mark.slow
@engines(STOCHASTIC)
def test_stopping_at_times_changes_no_distribution(method):
    events = [{"at": 1, "move": "X -> : 0.5"}, {"at": 1.5, "set": {"k": 0.2}}]
    case = scenario(
        "X -> : k * t * X", parameters={"k": 0.1}, initial={"X": 400}, events=events, t_end=3
    )
    options = {"tau-leap": {"leap_tolerance": 0.03}, "split-step": {"step": 0.1}}.get(method, {})
    particles = Particles(study(case).points[0], np.array([3.0]), seed=1, **options)
    swarm = Swarm(particles, RUNS)
    for k, time in enumerate((0, 0.4, 1, 2, 3)):
        lanes = swarm.advance(k * RUNS, time, np.arange(RUNS), lambda done: None)
        assert (lanes[:, CLOCK] == time).all()
    left = 0.5 * np.exp(-0.05 * 1.5**2 - 0.1 * (9 - 1.5**2))
    assert_follows(lanes[:, particles.rows["X"]].astype(int), stats.binom(400, left))


@pytest.mark.slow
@engines(["gillespie"])
def test_copies_set_out_from_the_level_with_streams_of_their_own(method):
    case = scenario("X -> 2 X : X", "X -> : 2 * X", initial={"X": 1}, t_end=100)
    particles = Climbers(study(case).points[0], 100, Name("X"), seed=1)
    cloud = particles.onwards(0, RUNS, level=3)
    assert_share(cloud.has_reached, 1 / 7)  # the gambler's ruin
    one = cloud[cloud.has_reached][:1]
    copies = particles.onwards(RUNS, RUNS, 5, (one, np.zeros(RUNS, np.int64)))
    assert_share(copies.has_reached, 7 / 31)
    assert (copies.times > one.times).all() and set(copies.highest) == {3, 4, 5}
