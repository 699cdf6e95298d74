"""What each operation of an expression means, for numpy scalars and arrays alike.

Nothing here raises: a meaningless operation gives NaN or infinity, for the caller to report with
the transition's name. `engines.compiled.operations` holds the same for compiled code.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np


def _divide(numerator: Any, denominator: Any) -> Any:
    if isinstance(denominator, float) and denominator:  # by far the commonest case
        return numerator / denominator
    return numerator / np.where((numerator == 0) & (denominator == 0), 1.0, denominator)


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, float):
        return if_true if condition else if_false
    return np.where(condition != 0, if_true, if_false)


def _mod(value: Any, period: Any) -> Any:
    rest = value - period * np.floor(value / np.float64(period))
    return _where(np.float64(rest * np.sign(period) < 0), np.float64(0), rest)  # from rounding


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: np.float64(test(*arguments))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: functools.reduce(operator.add, terms),
    "negate": operator.neg,
    "multiply": operator.mul,
    "divide": _divide,
    "power": np.power,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "absolute": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
    "where": _where,
    "less": _truth(operator.lt),
    "less_equal": _truth(operator.le),
    "equal": _truth(operator.eq),
    "not_equal": _truth(operator.ne),
    "both": _truth(np.logical_and),
    "either": _truth(np.logical_or),
    "mod": _mod,
}
