import contextlib
import math

import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st

from stochepi import InputError
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.parser import parse_expression
from stochepi.expressions.tree import ZERO
from stochepi.expressions.values import evaluate

VALUES = {"x": 1.5, "y": 0.25, "β": 2.0, "lambda": 3.0}


def value(text):
    return evaluate(parse_expression(text), VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512), ("-2^2", -4), ("2**-1", 0.5), ("1/2", 0.5), ("8/4/2", 1), ("1-2-3", -4),
        ("0/0", 0), ("1/0", math.inf), ("1e-3 + .5 + 2.", 2.501), ("10_000", 1e4),
        ("β * lambda", 6), ("1 < x <= 1.5", 1), ("1 < x < 1.2", 0), ("not x > 2 and y", 1),
        ("x > 2 or y != y", 0), ("min(3, x, 2)", 1.5), ("max(x, 2)", 2), ("mod(-1, 7)", 6),
        ("mod(-5e-324, 2) >= 0", 1),
        ("where(x > 1, 5, sqrt(-1))", 5), ("floor(-x) + abs(-y)", -1.75), ("cos(pi)", -1),
        ("1 +\n 2\u00a0* 3", 7), ("+".join(["1"] * 5000), 5000), ("*".join(["1"] * 5000), 1),
    ],
    ids=lambda item: str(item)[:20],
)  # fmt: skip
def test_meaning(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expression ends"), ("x +", "expression ends"), ("(x", "never closed"),
        ("x)", r"unexpected '\)'"), ("2 x", r"needs its \*"), ("2x", r"needs its \*"),
        ("0,5", "decimals with a point"), ("x % 2", "mod"), ("x \u2212 1", "Write -"),
        ("x\u00b7y", r"Write \*"), ("epx(x)", "Did you mean 'exp'"), ("exp(x, y)", "1 argument"),
        ("min(x)", "2 or more"), ("exp", "is a function"), ("1e999", "too large"),
        ("__import__('os')", "unknown function"), ("x.real", "no meaning"),
        ("(" * 100 + "x" + ")" * 100, "nesting"), ("-" * 5000 + "x", "nesting"),
        ("not " * 500 + "x", "nesting"), ("x+" * 20000 + "x", "characters"),
    ],
    ids=lambda item: item[:20],
)  # fmt: skip
def test_mistakes_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        parse_expression(text)


def formulas(functions):
    return st.recursive(
        st.sampled_from(["x", "y", "2.0", "0.5", "3.0"]),
        lambda inner: st.one_of(
            st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join),
            st.tuples(st.sampled_from(["", "-", *functions]), inner).map("{0[0]}({0[1]})".format),
        ),
        max_leaves=8,
    )


def in_python(text):
    try:
        result = eval(text, {**vars(math), **VALUES})
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assume(isinstance(result, float) and abs(result) < 1e6)
    return result


@given(formulas(["exp", "sqrt", "sin", "log"]))
def test_precedence_is_pythons(text):
    expected = in_python(text)
    assume(math.isfinite(value(text)))  # Python passes through complex numbers
    assert value(text) == pytest.approx(expected, abs=1e-9)


@given(formulas(["exp", "sqrt", "sin", "cos", "log"]))
def test_derivatives_are_sympys(text):
    in_python(text)
    (gradient,) = gradients([parse_expression(text)], ["x"])
    ours = evaluate(gradient.get("x", ZERO), VALUES)
    theirs = sympy.sympify(text).diff("x").subs({"x": 1.5, "y": 0.25})
    assume(theirs.is_real and math.isfinite(ours) and abs(ours) < 1e6)
    assert ours == pytest.approx(float(theirs), abs=1e-7)


@given(st.text() | st.text("x1.e+-*/^()<>=, minotadr[]"))
def test_any_text_parses_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert parse_expression(text) is not None
