"""SBML's mathematics to expression trees."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from stochepi import limits
from stochepi.errors import InputError, unsupported
from stochepi.expressions.bounds import as_truth
from stochepi.expressions.functions import FUNCTIONS, applied
from stochepi.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    Name,
    Number,
    call,
    nodes,
    substitute,
    total,
)
from stochepi.formats.sbml.library import libsbml

Lookup = Callable[[str], Expression]
Build = Callable[..., Expression]

_AVOGADRO = 6.02214179e23  # as Level 3 fixes it
_MOST_NESTED_PIECES = 8


def _plain(operation: str) -> Build:
    return functools.partial(call, operation)


def _chained(operation: str, if_none: Expression) -> Build:
    return lambda *operands: functools.reduce(_plain(operation), operands) if operands else if_none


def _relation(operation: str, *, mirrored: bool = False) -> Build:
    def build(*operands: Expression) -> Expression:
        pairs = itertools.pairwise(operands[::-1] if mirrored else operands)
        return _chained("both", ONE)(*(call(operation, *pair) for pair in pairs))

    return build


def _reciprocal(build: Build) -> Build:
    return lambda x: ONE / build(x)


def _not(x: Expression) -> Expression:
    return call("equal", x, 0)


def _quotient(top: Expression, bottom: Expression) -> Expression:
    """Rounded towards zero, so that the remainder has the sign of `top`."""
    ratio = top / bottom
    return call("where", call("less", ratio, 0), -call("floor", -ratio), call("floor", ratio))


def _sinh(x: Expression) -> Expression:
    return (call("exp", x) - call("exp", -x)) / 2


def _cosh(x: Expression) -> Expression:
    return (call("exp", x) + call("exp", -x)) / 2


def _tanh(x: Expression) -> Expression:
    """In a form that does not overflow to inf / inf."""
    return ONE - Number(2.0) / (call("exp", x * 2) + 1)


def _arcsinh(x: Expression) -> Expression:
    size = call("log", call("absolute", x) + call("sqrt", x * x + 1))
    return call("where", call("less", x, 0), -size, size)


def _arccosh(x: Expression) -> Expression:
    return call("log", x + call("sqrt", x * x - 1))


def _arctanh(x: Expression) -> Expression:
    return call("log", (ONE + x) / (ONE - x)) / 2


def _root(degree: Expression, x: Expression) -> Expression:
    is_square = isinstance(degree, Number) and degree.value == 2
    return call("sqrt", x) if is_square else call("power", x, ONE / degree)


def _factorial(x: Expression) -> Expression:
    if not isinstance(x, Number) or x.value not in range(171):
        raise unsupported("the factorial of anything but a small whole number", "Write it out.")
    return Number(float(math.factorial(int(x.value))))


def _delay(x: Expression, lag: Expression) -> Expression:
    if not isinstance(lag, Number) or lag.value:
        raise unsupported("the function delay", "A chain of compartments can stand in for a lag.")
    return x


def _piecewise(*parts: Expression) -> Expression:
    """Values and conditions in turn, then perhaps what holds otherwise."""
    if len(parts) < 2:
        return parts[0] if parts else Number(math.nan)
    if len(parts) <= 2 * _MOST_NESTED_PIECES + 1:
        return call("where", parts[1], parts[0], _piecewise(*parts[2:]))
    half = len(parts) // 4 * 2  # halved, since expressions can nest only so deep
    is_early = _chained("either", ZERO)(*parts[1:half:2])
    return call("where", is_early, _piecewise(*parts[: half - 1]), _piecewise(*parts[half:]))


_BY_NAME: dict[str, Build] = {
    "NAME_TIME": lambda: Name(TIME),
    "NAME_AVOGADRO": lambda: Number(_AVOGADRO),
    "CONSTANT_E": lambda: Number(math.e),
    "CONSTANT_PI": lambda: Number(math.pi),
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "PLUS": lambda *terms: total(terms),
    "MINUS": lambda first, second=None: -first if second is None else first - second,
    "TIMES": _chained("multiply", ONE),
    "DIVIDE": _plain("divide"),
    "POWER": _plain("power"),
    "FUNCTION_POWER": _plain("power"),
    "FUNCTION_ROOT": _root,
    "FUNCTION_ABS": _plain("absolute"),
    "FUNCTION_EXP": _plain("exp"),
    "FUNCTION_LN": _plain("log"),
    "FUNCTION_LOG": lambda base, x: call("log", x) / call("log", base),
    "FUNCTION_FLOOR": _plain("floor"),
    "FUNCTION_CEILING": lambda x: applied("ceil", FUNCTIONS["ceil"], [x]),
    "FUNCTION_FACTORIAL": _factorial,
    "FUNCTION_MIN": _chained("minimum", Number(math.nan)),
    "FUNCTION_MAX": _chained("maximum", Number(math.nan)),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda top, bottom: top - bottom * _quotient(top, bottom),
    "FUNCTION_SIN": _plain("sin"),
    "FUNCTION_COS": _plain("cos"),
    "FUNCTION_TAN": lambda x: call("sin", x) / call("cos", x),
    "FUNCTION_COT": lambda x: call("cos", x) / call("sin", x),
    "FUNCTION_SEC": _reciprocal(_plain("cos")),
    "FUNCTION_CSC": _reciprocal(_plain("sin")),
    "FUNCTION_SINH": _sinh,
    "FUNCTION_COSH": _cosh,
    "FUNCTION_TANH": _tanh,
    "FUNCTION_CSCH": _reciprocal(_sinh),
    "FUNCTION_SECH": _reciprocal(_cosh),
    "FUNCTION_COTH": _reciprocal(_tanh),
    "FUNCTION_ARCSINH": _arcsinh,
    "FUNCTION_ARCCOSH": _arccosh,
    "FUNCTION_ARCTANH": _arctanh,
    "FUNCTION_ARCCSCH": lambda x: _arcsinh(ONE / x),
    "FUNCTION_ARCSECH": lambda x: _arccosh(ONE / x),
    "FUNCTION_ARCCOTH": lambda x: _arctanh(ONE / x),
    "FUNCTION_DELAY": _delay,
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_EQ": _relation("equal"),
    "RELATIONAL_NEQ": _relation("not_equal"),
    "RELATIONAL_LT": _relation("less"),
    "RELATIONAL_LEQ": _relation("less_equal"),
    "RELATIONAL_GT": _relation("less", mirrored=True),
    "RELATIONAL_GEQ": _relation("less_equal", mirrored=True),
    "LOGICAL_NOT": _not,
    "LOGICAL_AND": lambda *tests: as_truth(_chained("both", ONE)(*tests)),
    "LOGICAL_OR": lambda *tests: as_truth(_chained("either", ZERO)(*tests)),
    "LOGICAL_XOR": lambda *tests: _chained("not_equal", ZERO)(*map(as_truth, tests)),
    "LOGICAL_IMPLIES": lambda premise, conclusion: call("either", _not(premise), conclusion),
}
_BUILDERS = {getattr(libsbml, f"AST_{name}"): build for name, build in _BY_NAME.items()}


class MathReader:
    """Calls of the model's function definitions are written out."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._bodies: dict[str, Expression] = {}

    def read(self, node: Any, lookup: Lookup) -> Expression:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return lookup(node.getName())
        if kind == libsbml.AST_REAL_E:  # mantissa * 10**exponent would round twice
            mantissa, _, power = repr(node.getMantissa()).partition("e")
            return Number(float(f"{mantissa}e{int(power or 0) + node.getExponent()}"))
        if node.isNumber():
            return Number(float(node.getValue()))
        arguments = [self.read(operand, lookup) for operand in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._applied(node.getName(), arguments)
        if kind not in _BUILDERS:
            name = "rateOf" if kind == libsbml.AST_FUNCTION_RATE_OF else node.getName()
            raise unsupported(f"the function {name}", "Write the formula without it.")
        try:
            return _BUILDERS[kind](*arguments)
        except TypeError:
            raise InputError(
                f"{node.getName()} cannot take {len(arguments)} argument(s)", "Mend the formula."
            ) from None

    def _applied(self, name: str, arguments: Sequence[Expression]) -> Expression:
        function = self._model.getFunctionDefinition(name)
        if function is None or function.getBody() is None:
            raise InputError(f"the function {name!r} has no definition", "Give it a formula.")
        if name not in self._bodies:
            body = self.read(function.getBody(), lambda own: Name(f"argument {own}"))
            size = len(nodes(body))
            limits.enforce(size, limits.EXPRESSION_CHARACTERS, f"terms in {name!r}", "Simplify it.")
            self._bodies[name] = body
        places = (function.getArgument(k).getName() for k in range(function.getNumArguments()))
        values = {f"argument {own}": value for own, value in zip(places, arguments, strict=True)}
        return substitute([self._bodies[name]], values)[0]


def _operands(node: Any) -> list[Any]:
    """libsbml reads a + b + c as (a + b) + c, which for a long sum is too deep to recurse on."""
    kind = node.getType()
    later: list[Any] = []
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        is_chain = kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
        if not (is_chain and children and children[0].getType() == kind):
            return children + later
        node, later = children[0], children[1:] + later
