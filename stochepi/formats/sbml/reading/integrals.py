"""Rate rules solved in closed form, so that they stay exact whatever the parameters become.

The rules are our own because a computer algebra system answers for generic values: its integral
of exp(-k t) divides by k, and a sweep may well pass through k = 0.
"""

import itertools
from collections.abc import Callable

from stochepi.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    names,
    substitute,
    total,
)

_HIGHEST_POWER = 8
_NEARLY_LEVEL = 1e-5  # below it the midpoint rule beats a difference of two nearly equal values


class NoClosedFormError(Exception):
    pass


def solution(name: str, start: Expression, rate: Expression) -> Expression:
    """Of d name / dt = rate, in which every other name but the time is a constant."""
    now = Name(TIME)
    if name not in names(rate):
        return start + _integral(rate, ZERO, now)
    inflow, growth = _line(rate, name)
    result = _times(start, call("exp", _integral(growth, ZERO, now)))
    if inflow is ZERO:
        return result
    if TIME in names(growth, inflow):
        raise NoClosedFormError
    spread = _integral(call("exp", growth * now), ZERO, now)
    # Near an unstable rest, the second form would be a small difference of two huge terms.
    from_start = start + _times(inflow + growth * start, spread)
    return call("where", call("less", 0, growth), from_start, result + inflow * spread)


def _times(factor: Expression, growing: Expression) -> Expression:
    """0 if the factor is, even once the other has overflowed."""
    return call("where", factor, factor * growing, 0)


def _integral(f: Expression, low: Expression, high: Expression) -> Expression:
    if TIME not in names(f):
        return f * _span(low, high)
    first, *others = arguments = f.arguments if isinstance(f, Call) else (f,)
    steady = [TIME not in names(argument) for argument in arguments]
    match f.operation if isinstance(f, Call) else None, steady:
        case "add", _:
            return total(_integral(term, low, high) for term in arguments)
        case "negate", _:
            return -_integral(first, low, high)
        case "multiply", [True, False]:
            return first * _integral(others[0], low, high)
        case ("multiply" | "divide") as operation, [False, True]:
            return call(operation, _integral(first, low, high), others[0])
        case "where", _:
            return _by_pieces(first, others[0], others[1], low, high)
        case "exp", _:
            return _of_line(f, first, lambda u: call("exp", u), low, high)
        case "sin", _:
            return _of_line(f, first, lambda u: -call("cos", u), low, high)
        case "cos", _:
            return _of_line(f, first, lambda u: call("sin", u), low, high)
        case "power", [True, False]:
            exact = _integral(call("exp", call("log", first) * others[0]), low, high)
            return call("where", first, exact, _at(f, total([low, high]) / 2) * _span(low, high))
    return total(
        coefficient * _span(_raised(low, power), _raised(high, power)) / power
        for power, coefficient in enumerate(_polynomial(f, TIME), 1)
        if coefficient is not ZERO
    )


def _of_line(
    f: Expression,
    inner: Expression,
    antiderivative: Callable[[Expression], Expression],
    low: Expression,
    high: Expression,
) -> Expression:
    """For a function of a + b t."""
    _, slope = _line(inner, TIME)
    exact = (antiderivative(_at(inner, high)) - antiderivative(_at(inner, low))) / slope
    is_level = call("less", call("absolute", slope * _span(low, high)), _NEARLY_LEVEL)
    return call("where", is_level, _at(f, total([low, high]) / 2) * _span(low, high), exact)


def _by_pieces(
    test: Expression, yes: Expression, no: Expression, low: Expression, high: Expression
) -> Expression:
    if TIME not in names(test):
        return call("where", test, _integral(yes, low, high), _integral(no, low, high))
    if not isinstance(test, Call) or len(test.arguments) != 2:
        raise NoClosedFormError
    left, right = test.arguments
    if test.operation == "both":
        return _by_pieces(left, call("where", right, yes, no), no, low, high)
    if test.operation == "either":
        return _by_pieces(left, yes, call("where", right, yes, no), low, high)
    if TIME in names(right):
        left, right, yes, no = right, left, no, yes
    is_threshold = isinstance(left, Name) and TIME not in names(right)
    if test.operation not in ("less", "less_equal") or not is_threshold:
        raise NoClosedFormError
    switch = call("maximum", right, low)  # lower ends stay constant, so each piece begins once
    # A piece that has not begun may have no finite value, and 0 times that is not 0.
    return total(
        call("where", call("less", start, end), _integral(piece, start, end), 0)
        for piece, start, end in ((yes, low, call("minimum", switch, high)), (no, switch, high))
    )


def _line(f: Expression, variable: str) -> tuple[Expression, Expression]:
    """The intercept and the slope."""
    intercept, *rest = _polynomial(f, variable)
    if len(rest) != 1:
        raise NoClosedFormError
    return intercept, rest[0]


def _polynomial(f: Expression, variable: str) -> list[Expression]:
    """The coefficients, from the constant one upwards."""
    if variable not in names(f):
        return [f]
    if not isinstance(f, Call):
        return [ZERO, ONE]
    match f.operation, f.arguments:
        case "add", terms:
            rows = (_polynomial(term, variable) for term in terms)
            return [total(column) for column in itertools.zip_longest(*rows, fillvalue=ZERO)]
        case "negate", (value,):
            return _product([-ONE], _polynomial(value, variable))
        case "multiply", (left, right):
            return _product(_polynomial(left, variable), _polynomial(right, variable))
        case "divide", (top, bottom) if variable not in names(bottom):
            return _product(_polynomial(top, variable), [ONE / bottom])
        case "power", (base, Number(power)) if power in range(_HIGHEST_POWER):
            result: list[Expression] = [ONE]
            for _ in range(int(power)):
                result = _product(result, _polynomial(base, variable))
            return result
    raise NoClosedFormError


def _product(left: list[Expression], right: list[Expression]) -> list[Expression]:
    if len(left) + len(right) > _HIGHEST_POWER + 2:
        raise NoClosedFormError
    terms: list[list[Expression]] = [[] for _ in range(len(left) + len(right) - 1)]
    for (i, a), (j, b) in itertools.product(enumerate(left), enumerate(right)):
        if a is not ZERO and b is not ZERO:
            terms[i + j].append(b if a is ONE else a if b is ONE else a * b)
    return list(map(total, terms))


def _raised(time: Expression, power: int) -> Expression:
    return time if time is ZERO or power == 1 else call("power", time, power)


def _span(low: Expression, high: Expression) -> Expression:
    return high if low is ZERO else high - low


def _at(f: Expression, time: Expression) -> Expression:
    return substitute([f], {TIME: time})[0]
