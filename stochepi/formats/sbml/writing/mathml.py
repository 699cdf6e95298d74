"""Expression trees to SBML's mathematics."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Any

from stochepi import limits
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.tree import TIME, Call, Expression, Name, Number, fold
from stochepi.formats.sbml.library import libsbml

_KINDS = {
    "add": libsbml.AST_PLUS,
    "negate": libsbml.AST_MINUS,
    "multiply": libsbml.AST_TIMES,
    "divide": libsbml.AST_DIVIDE,
    "power": libsbml.AST_FUNCTION_POWER,
    "minimum": libsbml.AST_FUNCTION_MIN,
    "maximum": libsbml.AST_FUNCTION_MAX,
    "absolute": libsbml.AST_FUNCTION_ABS,
    "exp": libsbml.AST_FUNCTION_EXP,
    "log": libsbml.AST_FUNCTION_LN,
    "sqrt": libsbml.AST_FUNCTION_ROOT,
    "sin": libsbml.AST_FUNCTION_SIN,
    "cos": libsbml.AST_FUNCTION_COS,
    "floor": libsbml.AST_FUNCTION_FLOOR,
    "where": libsbml.AST_FUNCTION_PIECEWISE,
    "less": libsbml.AST_RELATIONAL_LT,
    "less_equal": libsbml.AST_RELATIONAL_LEQ,
    "equal": libsbml.AST_RELATIONAL_EQ,
    "not_equal": libsbml.AST_RELATIONAL_NEQ,
    "both": libsbml.AST_LOGICAL_AND,
    "either": libsbml.AST_LOGICAL_OR,
}
# What MathML lacks: our quotient, for which 0 / 0 is 0, and a remainder with the period's sign.
FUNCTIONS = {
    "divide": ("ratio", "lambda(a, b, piecewise(0, a == 0 && b == 0, a / b))"),
    "mod": ("modulo", "lambda(a, b, a - b * floor(a / b))"),
}


class MathWriter:
    """`ids` gives the SBML id of each name, and `functions` that of each of the FUNCTIONS."""

    def __init__(
        self, ids: Mapping[str, str], functions: Mapping[str, str], nonzero: Container[str]
    ) -> None:
        self._ids, self._functions, self._nonzero = ids, functions, nonzero
        self.functions_used: set[str] = set()
        self._terms = 0

    def number(self, expression: Expression) -> Any:
        # MathML cannot share a part, so the formula may be far larger than its tree.
        self._terms += fold([expression], lambda _, sizes: 1 + sum(sizes))[0]
        limits.enforce(self._terms, limits.TERMS, "terms in the SBML file", "Use fewer groups.")
        return _as_number(expression, fold([expression], self._visit)[0])

    def truth(self, expression: Expression) -> Any:
        return _as_truth(expression, fold([expression], self._visit)[0])

    def _visit(self, node: Expression, inner: Sequence[Any]) -> Any:
        if isinstance(node, Number):
            return _number(node.value)
        if isinstance(node, Name) and node.name == TIME:
            return _node(libsbml.AST_NAME_TIME, name="time")
        if isinstance(node, Name):
            return _node(libsbml.AST_NAME, name=self._ids[node.name])
        assert isinstance(node, Call)
        operation, pairs = node.operation, list(zip(node.arguments, inner, strict=True))
        if operation in ("both", "either"):
            return _node(_KINDS[operation], *(_as_truth(*pair) for pair in pairs))
        values = [_as_number(*pair) for pair in pairs]
        if operation == "where":
            return _node(_KINDS[operation], values[1], _as_truth(*pairs[0]), values[2])
        if operation == "sqrt":
            return _node(_KINDS[operation], _number(2.0), *values)
        if operation == "mod" or (operation == "divide" and self._may_be_zero(node.arguments[1])):
            self.functions_used.add(operation)
            return _node(libsbml.AST_FUNCTION, *values, name=self._functions[operation])
        return _node(_KINDS[operation], *values)

    def _may_be_zero(self, node: Expression) -> bool:
        if isinstance(node, Number):
            return not node.value
        return not (isinstance(node, Name) and node.name in self._nonzero)


def _is_truth(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.operation in TRUTH_VALUED


def _as_number(expression: Expression, node: Any) -> Any:
    if not _is_truth(expression):
        return node
    return _node(libsbml.AST_FUNCTION_PIECEWISE, _number(1.0), node, _number(0.0))


def _as_truth(expression: Expression, node: Any) -> Any:
    return node if _is_truth(expression) else _node(libsbml.AST_RELATIONAL_NEQ, node, _number(0.0))


def _number(value: float) -> Any:
    if value == math.pi:
        return _node(libsbml.AST_CONSTANT_PI)
    node = _node(libsbml.AST_REAL)
    node.setValue(float(value))
    return node


def _node(kind: int, *children: Any, name: str = "") -> Any:
    node = libsbml.ASTNode(kind)
    if name:
        node.setName(name)
    for child in children:
        node.addChild(child.deepCopy())  # a parent takes its children over
    return node
