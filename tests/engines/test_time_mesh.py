"""Rates in which t appears twice, whose plain interval bounds are loose."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import METHODS, assert_counts, engines, run

import stochepi
from stochepi.engines.time_mesh import TimeMesh
from stochepi.expressions.parser import parse_expression
from stochepi.expressions.values import evaluate, numpy_function

LOGISTIC = "exp(t / 5 - 6) / (1 + exp(t / 5 - 6))"
SMOOTH = [f"1 - {LOGISTIC}", f"1 - 0.7 * {LOGISTIC}", "t / (t + 10)", "0.01 * t - 0.0001 * t^2"]
PULSE = "t / (t + 10) + 900 * exp(-((t - 61.7) / 0.002)^2)"


@pytest.mark.parametrize(
    "text", [*SMOOTH, PULSE, "abs(t - 30) / (t + 1)", "where(t < 9, t, 3) / (1 + t)"]
)
def test_few_cells_bound_every_value(text):
    part = parse_expression(text)
    cells = TimeMesh([part], []).for_thinning(np.array([0.0, 100]), np.zeros(0), np.zeros(0))
    assert len(cells.edges) < 1000
    times = cells.edges[:-1] + np.linspace(0, 0.999, 200)[:, None] * np.diff(cells.edges)
    (values,) = numpy_function([part], ["t"])([times])
    assert (cells.low - 1e-15 <= values).all() and (values <= cells.high + 1e-15).all()
    assert len(TimeMesh([part], []).cut(np.array([0.0, 100]), np.zeros(0))) < 100


@engines(METHODS)
@pytest.mark.parametrize("text", [SMOOTH[0], PULSE])
def test_arrivals_follow_the_integral(text, method):
    part = parse_expression(text)
    area = quad(lambda t: evaluate(part, {"t": t}), 0, 100, points=[61.68, 61.7, 61.72], limit=200)[
        0
    ]
    result = run(f"-> X : 3 * ({text})", times=[100], method=method)
    assert_counts(result, "X", 100, stats.poisson(3 * area))


@pytest.mark.parametrize("t_end", [100, 1000])
def test_a_logistic_lockdown_is_the_same_however_it_is_written(t_end):
    curves = [
        stochepi.run(stochepi.Scenario("sir"), beta=beta, t_end=t_end, method="ode").R_ode
        for beta in (f"0.3 * (1 - {LOGISTIC})", "0.3 / (1 + exp(t / 5 - 6))")
    ]
    np.testing.assert_allclose(*curves, rtol=1e-7)


@pytest.mark.parametrize("start", [1e12, 1e14])
def test_waits_below_the_clocks_precision_are_refused(start):
    late = {"k": {"times": [0, start], "values": [0, 1e4]}}
    with pytest.raises(stochepi.SimulationError, match="faster than a clock can resolve"):
        run("-> X : k", parameters=late, times=[0, start, start + 1])
