"""What each compartment and transition is taken for."""

import numpy as np
import pytest
from support import STOCHASTIC, engines, run, scenario, study

import stochepi

N = {"N": "S + I + R"}
SIR = ("c = S -> I : S * I / N", "I -> R : I")


def read(*transitions, infected="I", **keys):
    network = study(scenario(*transitions, infected=infected, initial={"S": 9}, **keys)).network
    return "".join(network.unlisted), "".join(network.pathogens), "".join(network.infections)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (["R -> S : R", "S -> I : 0.1 * S"], ("", "", "c")),
        (["-> S : N", "-> I : 0.1 * N"], ("", "", "c")),
        (["S -> I : 0.1 * S / N"], ("", "", "c")),
        (["-> I : exp(-R)"], ("", "", "c")),
        (["R -> I : R"], ("R", "", "c")),
        (["R -> I : R", "R -> S : R", "r = R -> I : R * I / N"], ("R", "", "c")),
        (["R -> V : R", "v = V -> I : V * (I + 1)", "S -> I : S"], ("", "", "cv")),
        (["e = S -> E : S * I", "E -> I : E"], ("E", "", "ce")),
        (["I -> I + W : I", "w = S -> I : S * W / (9 + W)"], ("W", "W", "cw")),
        (["-> W : I + 1", "w = S -> I : S * (1 - exp(-W))"], ("W", "W", "cw")),
        (["-> W : I", "w = W + S -> I : S * W"], ("W", "W", "cw")),
        (["-> A : I", "A -> B : A", "w = S -> I : S * (A + B)"], ("AB", "AB", "cw")),
        (["-> W : I", "W -> : W"], ("", "", "c")),
        (["b = -> I : 0.1 * I"], ("", "", "cb")),
    ],
)
def test_with_only_I_listed(more, expected):
    assert read(*SIR, *more, definitions=N) == expected


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (["-> W : I", "-> W : W * (1 - W / 9)", "w = S -> I : S * W"], ("", "W", "cw")),
        (["v = -> W : (90 - W) * I", "w = S -> I : S * W"], ("", "", "cvw")),
        (["b = -> W : I", "W -> I : W"], ("", "", "cb")),
        (["I -> W : I", "w = S -> I : S * W"], ("", "", "cw")),
    ],
    ids=["water", "vectors without an S", "infected newborns", "corpses"],
)
def test_with_a_second_infected_compartment(more, expected):
    assert read(*SIR, *more, infected="IW", definitions=N) == expected


def test_the_keys_override_the_reading():
    water = ("s = -> W : I", "w = S -> I : S * W", "I -> : I")
    assert read(*water, infected="IW", infections=["s", "w"]) == ("", "", "sw")
    assert read(*water, importations=["w"]) == ("", "", "")
    with pytest.raises(stochepi.InputError, match="also among the importations"):
        read(*water, infections=["w"], importations=["w"])
    with pytest.raises(stochepi.InputError, match="so it is no importation"):
        read(*water, importations=["step2"])


@engines(STOCHASTIC)
def test_the_unlisted_count_for_extinction_but_not_for_the_peak(method):
    seir = ("S -> E : 2 * S * I / 3000", "E -> I : E", "E -> : E / 4", "I -> : I")
    keys = {"initial": {"S": 3000, "E": 1}, "t_end": 15, "method": method, "realizations": 200}
    short, full = (run(*seir, infected=listed, **keys) for listed in ("I", "IE"))
    for name in ("extinction_time", "total_infections", "infected_at_end", "outbreak_threshold"):
        np.testing.assert_array_equal(short[name], full[name])
    assert (short.peak_infected >= short.I.max("time")).all()
    assert (short.peak_infected < full.peak_infected)[short.major_outbreak].all()
    assert short.peak_infected.min() == 0
    assert short.peak_infected_ode == pytest.approx(float(short.I_ode.max()), rel=1e-2)
