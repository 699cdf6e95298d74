import numpy as np
import pytest
from pytest import approx
from support import scenario

import stochepi
from stochepi import InputError, Scenario, StochepiWarning


def diagram(case, *along):
    (found,) = stochepi.analyze(case, bifurcation=along or None)["bifurcations"]
    return found


def located(found):
    return [(point["kind"], point["value"]) for point in found["points"]]


def sis(infection="b * S * I / 100", **keys):
    keys = {"parameters": {"b": 2}, "initial": {"S": 80, "I": 20}, **keys}
    return scenario(f"S -> I : {infection}", "I -> S : I", infected="I", **keys)


def lines(axes, label):
    return [line for line in axes.get_lines() if line.get_label() == label]


@pytest.mark.parametrize("ends", [(0, 3), (0.37, 2.9), (1e-3, 1e3)])  # 1 is on the grid, or not
def test_transcritical_point_and_branches_of_sis(ends):
    found = diagram(sis(), "b", *ends)
    assert located(found) == [("transcritical", approx(1))]
    assert [(b["kind"], b["stability"]) for b in found["branches"]] == [
        ("disease-free", "stable"),
        ("disease-free", "unstable"),
        ("endemic", "stable"),
    ]
    endemic = found["branches"][-1]
    expected = 100 * (1 - 1 / np.array(endemic["values"]))
    np.testing.assert_allclose(endemic["states"]["I"], expected, atol=1e-9)


def test_along_an_initial_value():
    assert located(diagram(sis(), "S", 1, 90)) == [("transcritical", approx(30))]


@pytest.mark.slow
def test_a_closed_curve_that_touches_no_other():
    # The equilibria lie on the circle (X - 3)^2 + (p - 2)^2 = 1.
    case = scenario("-> X : 6 * X", "X -> : X^2 + 8 + (p - 2)^2", parameters={"p": 2})
    found = diagram(case, "p", 0, 4)
    assert located(found) == [("fold", approx(1)), ("fold", approx(3))]
    assert [point["state"]["X"] for point in found["points"]] == approx([3, 3], rel=1e-3)


def test_hopf_point_of_the_brusselator():
    case = scenario(
        *("-> X : 2", "Y -> X : X^2 * Y", "X -> Y : b * X", "X -> : X"), parameters={"b": 1}
    )
    (point,) = diagram(case, "b", 1, 8)["points"]
    assert (point["kind"], point["value"], point["period"]) == ("Hopf", approx(5), approx(np.pi))


def test_a_jump_in_stability_is_no_hopf_point():
    case = scenario(
        *("-> X : 2", "Y -> X : X^2 * Y", "X -> Y : where(p < 1.03, 4, 6) * X", "X -> : X"),
        parameters={"p": 1},
    )
    assert located(diagram(case, "p", 0, 2)) == [("switch", approx(1.03))]


def test_the_threshold_of_a_continuum():
    assert located(diagram(Scenario("sir"), "beta", 0.01, 0.3)) == [("threshold", approx(0.1))]


def test_one_diagram_for_each_other_swept_value():
    case = sis(sweep={"S": [30, 80], "b": [1, 2]})
    diagrams = stochepi.analyze(case, bifurcation=("b", 0.5, 3))["bifurcations"]
    assert [d["parameters"] for d in diagrams] == [{"S": 30}, {"S": 80}]
    assert [d["points"][0]["value"] for d in diagrams] == approx([2, 1])


def test_long_run_states_are_drawn_over_the_diagram():
    request = {"parameter": "b", "from": 0.5, "to": 4}
    case = sis(sweep={"b": [2, 4, 9]}, bifurcation=request, t_end=20, realizations=50)
    dataset = stochepi.run(case)
    axes = stochepi.plot(dataset).axes[-1]
    drawn = [line.get_ydata() for line in lines(axes, "Runs at t = 20")]
    np.testing.assert_array_equal(drawn, dataset["I_final"].sel(b=[2, 4]))
    means = [line.get_xydata()[0] for line in lines(axes, "Mean of surviving runs")]
    np.testing.assert_allclose(means, [[2, 50], [4, 75]], atol=5)  # 4 standard errors, and the bias


def test_a_diagram_that_fails_does_not_cost_a_run_its_figure():
    case = sis(bifurcation={"parameter": "b", "from": -1, "to": 1}, t_end=1, method="ode")
    with pytest.warns(StochepiWarning, match="No bifurcation diagram"):
        assert stochepi.plot(stochepi.run(case)).axes


def test_phase_plane_and_overlay_show_each_point_of_the_sweep():
    asked = {"overlay": ["I"], "phase_plane": ["S", "I"]}
    dataset = stochepi.run(sis(sweep={"b": [2, 4]}, plot=asked, t_end=5, method="ode"))
    overlay, plane = stochepi.plot(dataset).axes[-2:]
    over_time, in_plane = (
        [line.get_xydata().T for line in axes.lines if line.get_linestyle() == "--"][:2]
        for axes in (overlay, plane)
    )
    np.testing.assert_array_equal(in_plane, np.stack([dataset.S_ode, dataset.I_ode], axis=1))
    np.testing.assert_allclose(
        [np.interp(dataset.time, *curve) for curve in over_time], dataset.I_ode, rtol=1e-3
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[plot]\nphase_plane = ["S"]', "two axes"),
        ('[plot]\noverlay = ["i"]', "Did you mean 'I'"),
        ("[plot]\nphaseplane = []", "Did you mean 'phase_plane'"),
        ('[bifurcation]\nparameter = "bta"\nfrom = 0\nto = 1', "Did you mean 'beta'"),
        ('[bifurcation]\nparameter = "beta"\nform = 0\nto = 1', "Did you mean 'from'"),
        ('[bifurcation]\nparameter = "beta"\nfrom = 1\nto = 1', "empty"),
    ],
)
def test_a_bad_request_is_refused_with_its_line(table, message):
    with pytest.raises(InputError, match=message) as refusal:
        Scenario.from_toml(f'[model]\nuse = "sir"\n{table}')
    assert "line" in refusal.value.place
