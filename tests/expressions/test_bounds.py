"""Exact simulation of time-dependent rates rests on these bounds never being too narrow."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stochepi.expressions.bounds import Bounds, enclose
from stochepi.expressions.parser import parse_expression
from stochepi.expressions.tree import Name, nodes
from stochepi.expressions.values import numpy_function

FORMS = [
    *(
        f"({{}}) {symbol} ({{}})"
        for symbol in ["+", "-", "*", "/", "<", ">=", "==", "!=", "and", "or"]
    ),
    *(
        f"{name}({{}})"
        for name in [
            "-",
            "not ",
            "abs",
            "exp",
            "log",
            "sqrt",
            "sin",
            "cos",
            "floor",
            "ceil",
            "round",
        ]
    ),
    *(f"{name}({{}}, {{}})" for name in ["min", "max", "mod"]),
    *(f"({{}})^{exponent}" for exponent in [2, 3, -1, -2, 0.5]),
    "abs({})^({})",
    "where({}, {}, {})",
]
formulas = st.recursive(
    st.sampled_from(["t", "t", "(t - 3)", "x", "y", "2", "0"]),
    lambda inner: st.builds(
        lambda form, *parts: f"({form.format(*parts)})", st.sampled_from(FORMS), inner, inner, inner
    ),
    max_leaves=10,
)


@settings(max_examples=600)
@given(formulas, st.floats(0, 8), st.sampled_from([0, 0.01, 1, 7]))
def test_bounds_hold_every_value(text, start, width):
    expression = parse_expression(text)
    (bounds,) = enclose([expression], {"t": Bounds(Name("a"), Name("b"), True)}, {"x"})
    times, fixed = np.linspace(start, start + width, 201), np.array([1.5, -0.7])
    with np.errstate(all="ignore"):
        low, high = numpy_function([bounds.low, bounds.high], "ab", "xy")(times[[0, -1]], fixed)
        *parts, values = np.broadcast_arrays(
            times, *numpy_function(nodes(expression), "t", "xy")([times], fixed)
        )
    valid = values[np.isfinite([*parts, values]).all(axis=0)]
    slack = 1e-12 * (1 + np.abs(valid))
    assert not (valid < low - slack).any()
    assert not (valid > high + slack).any()
