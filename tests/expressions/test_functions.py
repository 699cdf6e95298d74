"""Each function and operator of the language, through each back end. A new one is included."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import METHODS, assert_counts, engines, run, scenario, study

import stochepi
from stochepi.engines.compiled import operations as compiled
from stochepi.engines.compiled.assembler import table_function
from stochepi.expressions.bounds import Bounds, enclose
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.functions import FUNCTIONS
from stochepi.expressions.operations import OPERATIONS
from stochepi.expressions.parser import parse_expression
from stochepi.expressions.printing import to_text
from stochepi.expressions.tree import ZERO, Name, calls
from stochepi.expressions.values import evaluate, numpy_function
from stochepi.formats.sbml.reading.mathml import MathReader
from stochepi.formats.sbml.writing import mathml
from stochepi.presentation.page.equations import equations
from stochepi.theory.invasion.symbolic import to_sympy, value_of

ARGUMENTS = ["x", "y", "x * y"]
TEXTS = [
    *(
        f"{name}({', '.join(ARGUMENTS[: function.arity or 2])})"
        for name, function in FUNCTIONS.items()
        if not function.joins and name != "initial"  # these are gone before any back end
    ),
    *(f"x {symbol} y" for symbol in ["+", "-", "*", "/", "^", "<", "<=", "==", "!=", "and", "or"]),
]
AT = {"x": 2.7, "y": 0.8}


def printed(tree):
    return evaluate(parse_expression(to_text(tree)), AT)


def generated(tree):
    return numpy_function([tree], AT)(np.array([*AT.values()]))[0]


def interpreted(tree):
    return table_function([tree], AT)(np.array([*AT.values()]))[0]


def symbolic(tree):
    return value_of(to_sympy([tree], AT, ())[0], AT)


def bounded(tree):
    (bounds,) = enclose([tree], {"x": Bounds(Name("a"), Name("b"))})
    span = {**AT, "a": AT["x"] - 1e-9, "b": AT["x"] + 1e-9}
    low, high = evaluate(bounds.low, span), evaluate(bounds.high, span)
    assert low <= evaluate(tree, AT) <= high and high == approx(low)
    return low


def through_sbml(tree):
    model = (document := mathml.libsbml.SBMLDocument(3, 2)).createModel()
    for name, formula in mathml.FUNCTIONS.values():
        definition = model.createFunctionDefinition()
        definition.setId(name)
        definition.setMath(mathml.libsbml.parseL3Formula(formula))
    own = {operation: name for operation, (name, _) in mathml.FUNCTIONS.items()}
    written = mathml.MathWriter({name: name for name in AT}, own, ()).number(tree)
    return evaluate(MathReader(document.getModel()).read(written, Name), AT)


def test_the_language_reaches_every_operation():
    used = {node.operation for node in calls(map(parse_expression, TEXTS), OPERATIONS)}
    assert used == set(OPERATIONS)
    assert [name for name in used - {"add", "multiply"} if not hasattr(compiled, name)] == []


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize(
    "route", [printed, generated, interpreted, symbolic, bounded, through_sbml]
)
def test_every_back_end_gives_the_same_value(route, text):
    tree = parse_expression(text)
    assert route(tree) == approx(evaluate(tree, AT))


@pytest.mark.parametrize("text", TEXTS)
def test_it_has_its_derivative_and_is_typeset(text):
    tree = parse_expression(text)
    below, above = (evaluate(tree, {**AT, "x": AT["x"] + step}) for step in (-1e-6, 1e-6))
    slope = evaluate(gradients([tree], ["x"])[0].get("x", ZERO), AT)
    assert slope == approx((above - below) / 2e-6, abs=1e-7)
    network = study(scenario(f"-> X : {text}", parameters=AT)).network
    assert "<mi>x</mi>" in equations(network)


@pytest.mark.parametrize("x", [-2.5, -1.2, -1, -0.3, 0, 0.49, 0.5, 1.5, 2.5, 7, 1e12 + 0.75])
def test_rounding(x):
    assert evaluate(parse_expression("ceil(x)"), {"x": x}) == math.ceil(x)
    nearest = evaluate(parse_expression("round(x)"), {"x": x})
    assert nearest % 1 == 0 and -0.5 < nearest - x <= 0.5  # so a half goes up


@engines(METHODS)
def test_steps_in_time_are_followed(method):
    results = run("-> X : 40 * (ceil(t) + round(t))", times=[3], method=method)
    assert_counts(results, "X", 3, stats.poisson(40 * (6 + 4.5)))


@pytest.mark.parametrize("shares", [[0.5, 0.25, 0.1], [0.5, 1, 0.1], [0.001] * 2000])
def test_a_product_over_a_group(shares):
    model = stochepi.Model(compartments=["X"], transitions={"in": "-> X : prod(1 - p[g], g)"})
    given = stochepi.Scenario(model, groups={"g": len(shares)}, parameters={"p": shares}, times=[1])
    results = stochepi.run(given.replace(method="ode"))
    assert results.X_ode.item() == approx(np.prod(1 - np.array(shares)))


def test_later_functions_leave_their_names_free():
    results = run(
        "-> prod : round(round) * ceil",
        parameters={"round": 2.4, "ceil": 3},
        times=[1],
        method="ode",
    )
    assert results.prod_ode.item() == approx(6)
