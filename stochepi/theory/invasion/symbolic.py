"""Our expression trees as sympy objects, and a limit on how long sympy may work on them."""

import itertools
import operator
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np
import sympy

from stochepi.errors import NotApplicableError
from stochepi.expressions.operations import OPERATIONS
from stochepi.expressions.tree import Call, Expression, Name, Number, fold

Symbolic = Any  # sympy is not typed

_LARGEST_EXACT = 10**30
_BUILDERS: dict[str, Callable[..., Symbolic]] = {
    "add": sympy.Add,
    "negate": operator.neg,
    "multiply": operator.mul,
    "divide": lambda top, bottom: top if top == 0 else top / bottom,
    "power": lambda base, power: base ** (sympy.Float(power) if _is_large(power) else power),
    "exp": lambda value: sympy.exp(value.evalf(15) if value.is_number and value else value),
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "floor": sympy.floor,
    "mod": lambda value, period: value - period * sympy.floor(value / period),
}


def to_sympy(
    roots: Iterable[Expression], values: Mapping[str, float], zero: Collection[str]
) -> list[Symbolic]:
    """Each root on the branch of every min, max, abs and where that `values` select.

    The names in `zero` become 0, and all others symbols.
    """
    Pair = tuple[Symbolic, np.float64]

    def visit(node: Expression, arguments: Sequence[Pair]) -> Pair:
        if isinstance(node, Number):
            return _number(node.value), np.float64(node.value)
        if isinstance(node, Name):
            symbol = sympy.S.Zero if node.name in zero else sympy.Symbol(node.name)
            return symbol, np.float64(values[node.name])
        assert isinstance(node, Call)
        parts, numbers = zip(*arguments, strict=True)
        value = np.float64(OPERATIONS[node.operation](*numbers))
        match node.operation:
            case "where":
                return parts[1 if numbers[0] else 2], value
            case "minimum" | "maximum":
                return parts[0 if value == numbers[0] else 1], value
            case "absolute":
                return -parts[0] if numbers[0] < 0 else parts[0], value
            case operation if operation not in _BUILDERS:  # a comparison, or logic
                return sympy.Integer(int(value)), value
        result = _BUILDERS[node.operation](*parts)
        # Arithmetic on huge integers is the one thing that `time_limit` cannot interrupt.
        factor = result.as_coeff_Mul()[0]
        if factor.is_Rational and max(abs(factor.p), factor.q) > _LARGEST_EXACT:
            raise NotApplicableError("its numbers are too long to read")
        return result, value

    with np.errstate(all="ignore"):
        return [result for result, _ in fold(roots, visit)]


def value_of(expression: Symbolic, values: Mapping[str, float]) -> float:
    """NaN if it is not a real number."""
    numbers = {symbol: sympy.Float(values[symbol.name]) for symbol in expression.free_symbols}
    result = sympy.N(expression.xreplace(numbers))
    return float(result) if result.is_real else np.nan


class _OutOfTime(BaseException):
    """No Exception, which sympy would catch in places."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Give up on the block after this much processor time.

    A trace function does it, since signals need Unix and the main thread, and a thread cannot be
    stopped from outside.
    """
    deadline, lines = time.thread_time() + seconds, itertools.count()

    def check(frame: FrameType, event: str, argument: object) -> Any:
        # At a line, since a generator that is being closed would swallow an exception on entry.
        if event == "line" and next(lines) % 64 == 0 and time.thread_time() > deadline:
            raise _OutOfTime
        return check

    previous = sys.gettrace()
    sys.settrace(check)
    try:
        yield
    except (_OutOfTime, RecursionError):
        raise NotApplicableError(f"none was found in {seconds:g} seconds") from None
    finally:
        sys.settrace(previous)


def _number(value: float) -> Symbolic:
    """0.5 as 1/2, so that terms cancel exactly; pi and the like as decimals."""
    exact = float(f"{value:.6g}") == value and (not value or 1e-12 < abs(value) < 1e15)
    return sympy.Rational(repr(value)) if exact else sympy.Float(value)


def _is_large(power: Symbolic) -> bool:
    return bool(power.is_Rational and max(abs(power.p), power.q) > 16)
