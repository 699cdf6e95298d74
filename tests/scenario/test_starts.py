"""initial(x), and conditions that hold from the start."""

import pytest
from support import METHODS, engines, run, scenario, study

import stochepi


def test_initial_follows_overrides_and_sweeps_but_not_events():
    given = scenario(
        "S -> I : k * S / N",
        parameters={"k": 2, "N": "initial(S) + initial(I)", "first": "initial(k)"},
        initial={"S": "100 - I", "I": "k"},
        events=[{"at": 1, "set": {"k": 9}}],
        sweep={"S": [5, 6]},
        observe=["first"],
        method="ode",
        t_end=2,
    )
    assert [point.parameters["N"] for point in study(given).points] == [7, 8]
    assert study(given.replace(S=1, k=3)).points[0].parameters["N"] == 4
    assert (stochepi.run(given).first_ode == 2).all()


@pytest.mark.parametrize(
    ("rate", "keys", "message"),
    [
        ("initial(S)", {}, r"under \[parameters\] only"),
        ("k", {"parameters": {"k": "initial(Z)"}}, "unknown compartment or parameter"),
        ("k", {"parameters": {"k": "initial(S + 1)"}}, "takes one name"),
        ("k", {"parameters": {"k": "initial(j)", "j": "t"}}, "follows time"),
        ("k", {"parameters": {"k": "initial(S)"}, "initial": {"S": "k"}}, "circle"),
    ],
)
def test_misuses_of_initial(rate, keys, message):
    with pytest.raises(stochepi.InputError, match=message):
        scenario(f"S -> : {rate}", **keys)


@engines(METHODS)
def test_a_condition_may_have_to_lapse_first(method):
    events = [
        {"when": "X > 0", "fire_at_start": False, "set": {"Y": "Y + 1"}},
        {"at": 1, "set": {"X": 0}},
        {"at": 2, "set": {"X": 1}},
    ]
    keys = {"events": events, "times": [0, 1, 2], "method": method, "realizations": 3}
    results = run("Z -> : Z", initial={"X": 1, "Y": 0}, **keys)
    assert (results["Y_ode" if method == "ode" else "Y"] == [0, 0, 1]).all()
