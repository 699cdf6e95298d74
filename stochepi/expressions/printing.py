"""Expression tree to text, which the parser reads back as the same arithmetic."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from stochepi import limits
from stochepi.expressions.functions import FUNCTION_OF
from stochepi.expressions.tree import Call, Expression, Name, Number, fold

_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(8)
# The symbol, its own level, and the loosest level that needs no brackets on its left and right.
_INFIX = {
    "either": (" or ", _OR, _OR, _OR),
    "both": (" and ", _AND, _AND, _AND),
    "less": (" < ", _COMPARISON, _SUM, _SUM),
    "less_equal": (" <= ", _COMPARISON, _SUM, _SUM),
    "equal": (" == ", _COMPARISON, _SUM, _SUM),
    "not_equal": (" != ", _COMPARISON, _SUM, _SUM),
    "multiply": (" * ", _PRODUCT, _PRODUCT, _SIGN),
    "divide": (" / ", _PRODUCT, _PRODUCT, _SIGN),
    "power": ("^", _POWER, _ATOM, _SIGN),
}
_MIRRORED = {"less": " > ", "less_equal": " >= "}


class _Text(NamedTuple):
    text: str
    level: int
    subtracted: str = ""  # of a negation: what follows the minus sign in a sum

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


def to_text(expression: Expression) -> str:
    return fold([expression], _visit)[0].text


def to_value(expression: Expression) -> float | str:
    """As a scenario holds it: a number where it is one."""
    if isinstance(expression, Number) and math.isfinite(value := expression.value):
        return int(value) if value.is_integer() and abs(value) < limits.COUNT else value
    return to_text(expression)


def _visit(node: Expression, inner: Sequence[_Text]) -> _Text:
    if isinstance(node, Name):
        return _Text(node.name, _ATOM)
    if isinstance(node, Number):
        return _number(node.value)
    assert isinstance(node, Call)
    # Shared nodes are written out at each use, which could double the text at every level.
    length = sum(len(part.text) for part in inner)
    limits.enforce(length, limits.EXPRESSION_CHARACTERS, "characters in one formula", "Split it.")
    if node.operation == "negate":
        return _Text(f"-{inner[0].within(_POWER)}", _SIGN, inner[0].within(_PRODUCT))
    if node.operation == "add":
        rest = (f" - {t.subtracted}" if t.subtracted else f" + {t.within(_SUM)}" for t in inner[1:])
        return _Text(inner[0].within(_SUM) + "".join(rest), _SUM)
    if node.operation not in _INFIX:
        arguments = ", ".join(part.text for part in inner)
        return _Text(f"{FUNCTION_OF[node.operation]}({arguments})", _ATOM)
    symbol, level, left, right = _INFIX[node.operation]
    if node.operation in _MIRRORED and isinstance(node.arguments[0], Number):
        symbol, inner = _MIRRORED[node.operation], inner[::-1]
    return _Text(inner[0].within(left) + symbol + inner[1].within(right), level)


def _number(value: float) -> _Text:
    if math.isnan(value):
        return _Text("sqrt(-1)", _ATOM)
    if math.isinf(value):
        return _Text("1 / 0" if value > 0 else "-1 / 0", _PRODUCT)
    digits = "pi" if value == math.pi else repr(value + 0.0).removesuffix(".0")
    return _Text(digits, _SIGN if value < 0 else _ATOM)
