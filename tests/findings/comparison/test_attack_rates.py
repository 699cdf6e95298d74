import numpy as np
import pytest
from scipy.optimize import fsolve
from support import engines

import stochepi

PEOPLE, CONTACTS = np.array([300, 700]), np.array([[3.0, 1.0], [0.4, 1.2]])
SPREAD = "S[a] * sum(C[a, b] * I[b] / N[b], b)"


def ages(*more, compartments=(), **keys):
    flows = {"infection": f"S[a] -> I[a] : {SPREAD}", "recovery": "I[a] -> R[a] : I[a]"}
    model = stochepi.Model(
        compartments=["S[age]", "I[age]", "R[age]", *compartments],
        infected=["I"],
        transitions=flows | {f"other_{k}": flow for k, flow in enumerate(more)},
    )
    keys = {"initial": {"S": "N - I", "I": [2, 0]}, "t_end": 60, "realizations": 200} | keys
    values = {"C": CONTACTS, "N": PEOPLE}
    return stochepi.Scenario(
        model, groups={"age": ["young", "old"]}, parameters=values, seed=1, **keys
    )


def rates(results):
    return stochepi.compare(results).points[0]["attack_rates"]


@pytest.mark.parametrize("method", ["ode", "gillespie"])
def test_the_odes_are_those_of_the_final_size_equations(method):
    first = np.array([2, 0]) / PEOPLE
    exact = fsolve(lambda z: z - (1 - first) * -np.expm1(-CONTACTS @ (z + first)), [0.9, 0.9])
    found = rates(stochepi.run(ages(method=method)))
    assert [(r["member"], r["population"]) for r in found] == [("young", 300), ("old", 700)]
    assert [r["rate"]["ode"] for r in found] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("flows", "keys"),
    [
        ([], {}),
        (["S[a] -> R[a] : 0.05 * S[a]"], {}),
        (["R[a] -> S[a] : 0.1 * R[a]"], {"t_end": 20}),
        ([], {"events": [{"at": 2, "move": "S[old] -> R[old] : 0.5"}]}),
    ],
    ids=["closed", "vaccination", "waning", "campaign"],
)
def test_they_are_the_infections_and_not_the_loss_of_susceptibles(flows, keys):
    case = ages(*flows, **keys)
    found, counted = rates(stochepi.run(case)), stochepi.run(case, count=["infection"])
    per_head = counted.infection_count_final / PEOPLE
    for whose, sample in (("all", per_head), ("major", per_head[counted.major_outbreak])):
        assert [r["rate"][whose]["estimate"] for r in found] == pytest.approx(
            sample.mean("realization").values
        )
    assert [r["rate"]["ode"] for r in found] == pytest.approx(
        counted.infection_count_ode[-1].values / PEOPLE
    )


def test_they_take_the_place_of_the_end_states():
    text = str(stochepi.compare(stochepi.run(ages())))
    assert "Attack rate" in text and "S[young]" not in text


def test_people_and_vectors_are_kept_apart():
    model = stochepi.Model(
        compartments=["S[p]", "I[p]", "R[p]", "U[p]", "V[p]"],
        infected=["I", "V"],
        transitions={
            "bite": "S[a] -> I[a] : S[a] * V[a] / 100",
            "meal": "U[a] -> V[a] : U[a] * I[a] / 100",
            "recovery": "I[a] -> R[a] : I[a]",
            "death": "V[a] -> U[a] : V[a]",
        },
    )
    start = {"S": [99, 50], "I": [1, 0], "U": 400}
    case = stochepi.Scenario(model, groups={"p": ["x", "y"]}, initial=start, t_end=30, method="ode")
    results = stochepi.run(case)
    found = [r for r in rates(results) if r["group"]]
    assert [r["population"] for r in rates(results) if not r["group"]] == [150, 800]
    assert "adds up I, V" in str(stochepi.compare(results))
    assert [(r["hosts"], r["population"]) for r in found] == [
        ("S", 100),
        ("S", 50),
        ("U", 400),
        ("U", 400),
    ]
    total = sum(r["infections"]["ode"] for r in found)
    assert total == pytest.approx(float(results.total_infections_ode))


def test_strains_split_nobody_before_infection_and_get_none():
    flows = {"infection": "S -> I[k] : 2 * S * I[k] / 100", "recovery": "I[k] -> R : I[k]"}
    model = stochepi.Model(compartments=["S", "I[strain]", "R"], infected=["I"], transitions=flows)
    keys = {"initial": {"S": 98, "I": 1}, "t_end": 9, "method": "ode"}
    assert rates(stochepi.run(stochepi.Scenario(model, groups={"strain": 2}, **keys))) is None


def test_a_move_at_time_zero_is_part_of_the_start():
    events = [{"at": 0, "move": "S[old] -> S[young] : 0.5"}]
    found = rates(stochepi.run(ages(events=events, method="ode")))
    assert [r["population"] for r in found] == pytest.approx([650, 350])
    assert all(0 < r["rate"]["ode"] < 1 for r in found)


@pytest.mark.parametrize(
    ("flows", "events", "has_rates"),
    [
        (["S[old] -> S[young] : 0.1 * S[old]"], [], False),
        ([], [{"at": 1, "move": "S[old] -> S[young] : 0.5"}], False),
        (["-> S[young] : 0.01"], [], True),
    ],
)
def test_a_group_that_many_join_gets_counts_and_no_rates(flows, events, has_rates):
    comparison = stochepi.compare(stochepi.run(ages(*flows, events=events)))
    found = comparison.points[0]["attack_rates"]
    assert [bool(r["rate"]) for r in found] == [has_rates] * 2
    assert ("attack rate" in comparison["summary"]) == has_rates


@engines(["gillespie"])
def test_the_runs_that_are_simulated_again_under_a_policy_are_the_archives(method):
    cull = [
        {"when": f"R[{a}] >= 5", "once": True, "move": [f"S[{a}] -> R[{a}] : 0.5"]}
        for a in ("young", "old")
    ]
    results = stochepi.run(ages(policies={"cull": {"events": cull}}, method=method))
    for point, mean in zip(
        stochepi.compare(results).points, results.total_infections.mean("realization"), strict=True
    ):
        assert sum(
            r["infections"]["all"]["estimate"] for r in point["attack_rates"]
        ) == pytest.approx(float(mean))
