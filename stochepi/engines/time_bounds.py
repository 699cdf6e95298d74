"""Bounds on expressions of the time, over many spans at once."""

from collections.abc import Callable, Sequence

import numpy as np

from stochepi.expressions.bounds import Bounds, enclose
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.tree import TIME, ZERO, Expression, Name, calls, fold
from stochepi.expressions.values import Array, numpy_function, stacked_rows

# From the spans' first and last instants, and the parameters: the lows and highs, a row each.
BoundsFunction = Callable[[Array, Array, Array], tuple[Array, Array]]

_SPAN = {TIME: Bounds(Name("from time"), Name("to time"), nonnegative=True)}
_KINKS = ("minimum", "maximum", "absolute")


def plain_bounds(roots: Sequence[Expression], parameters: Sequence[str]) -> BoundsFunction:
    """By interval arithmetic. They are the true range where t appears once."""
    ends = [end for bounds in enclose(roots, _SPAN) for end in (bounds.low, bounds.high)]
    function = numpy_function(ends, parameters, ["from time", "to time"])

    def bounds(starts: Array, lasts: Array, values: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            rows = stacked_rows(function(values, (starts, lasts)), len(starts))
        return rows[::2], rows[1::2]

    return bounds


def repeats_time(roots: Sequence[Expression]) -> bool:
    uses = fold(roots, lambda n, inner: int(n.name == TIME) if isinstance(n, Name) else sum(inner))
    return max(uses, default=0) > 1


def _slopes(roots: Sequence[Expression]) -> list[Expression]:
    return [gradient.get(TIME, ZERO) for gradient in gradients(roots, [TIME])]


def slope_bounds(roots: Sequence[Expression], parameters: Sequence[str]) -> BoundsFunction:
    """At a kink the slope jumps, and only plain bounds hold."""
    is_plain = calls(roots, _KINKS) or not repeats_time(roots)
    return (plain_bounds if is_plain else taylor_bounds)(_slopes(roots), parameters)


def taylor_bounds(roots: Sequence[Expression], parameters: Sequence[str]) -> BoundsFunction:
    """For spans without a jump. Where t appears twice, these close in far faster than plain ones.

    The mean-value form holds across a kink too. The form of second order needs a smooth root.
    """
    first = _slopes(roots)
    second = _slopes(first)
    is_smooth = np.array([not calls([root], _KINKS) for root in roots])[:, None]
    enclosures = plain_bounds([*roots, *first, *second], parameters)
    centres = numpy_function([*roots, *first], parameters, [TIME])

    def bounds(starts: Array, lasts: Array, values: Array) -> tuple[Array, Array]:
        (low, least_slope, least_bend), (high, most_slope, most_bend) = (
            np.split(side, 3) for side in enclosures(starts, lasts, values)
        )
        middles = (starts + lasts) / 2
        reach = np.maximum(middles - starts, lasts - middles)
        with np.errstate(all="ignore"):
            value, slope = np.split(stacked_rows(centres(values, (middles,)), len(starts)), 2)
            up = down = np.maximum(np.abs(least_slope), np.abs(most_slope)) * reach
            linear = np.where(is_smooth, np.abs(slope) * reach, np.inf)
            up = np.fmin(up, linear + np.maximum(most_bend, 0) * reach**2 / 2)
            down = np.fmin(down, linear - np.minimum(least_bend, 0) * reach**2 / 2)
            rounding = 1e-14 * np.maximum(np.abs(low), np.abs(high))
            return np.fmax(low, value - down - rounding), np.fmin(high, value + up + rounding)

    return bounds
