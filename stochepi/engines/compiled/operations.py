"""The operations of expressions, for compiled code. Tests hold them equal to numpy's."""

import math

from stochepi.engines.compiled.lanes import lanewise
from stochepi.engines.compiled.values import Value


def _truth(flags: Value) -> Value:
    # LLVM folds the 1 and 0 away wherever the next operation only tests them.
    return flags.choose(1.0, 0.0)


@lanewise
def negate(value: Value) -> Value:
    return -value


@lanewise
def divide(numerator: Value, denominator: Value) -> Value:
    empty = numerator.test("==", 0.0) & denominator.test("==", 0.0)
    return empty.choose(0.0, numerator / denominator)


@lanewise
def power(base: Value, exponent: Value) -> Value:
    return base.intrinsic("pow", exponent)


@lanewise
def minimum(first: Value, second: Value) -> Value:
    return (first.test("<", second) | first.test("!=", first)).choose(first, second)


@lanewise
def maximum(first: Value, second: Value) -> Value:
    return (first.test(">", second) | first.test("!=", first)).choose(first, second)


@lanewise
def absolute(value: Value) -> Value:
    return value.intrinsic("fabs")


@lanewise
def exp(value: Value) -> Value:
    """Inline, like sin and cos, because a library call would take the lanes one at a time."""
    value = value.test(">", 800.0).choose(800.0, value.test("<", -800.0).choose(-800.0, value))
    twos = (value * (1 / math.log(2))).intrinsic("rint")
    rest = twos.fused(-2.3190468138462996e-17, twos.fused(-math.log(2), value))
    result = rest.polynomial([1 / math.factorial(k) for k in range(14)])
    half = (twos * 0.5).intrinsic("floor")  # 2^twos itself may be out of range
    for exponent in (half, twos - half):
        result = result * ((exponent + (2.0**52 + 1023)).as_bits() << 52).as_double()
    return result


@lanewise
def log(value: Value) -> Value:
    return value.intrinsic("log")


@lanewise
def sqrt(value: Value) -> Value:
    return value.intrinsic("sqrt")


@lanewise
def sin(value: Value) -> Value:
    turns = (value * (1 / math.pi)).intrinsic("rint")
    return _sine_about(value, turns, turns)


@lanewise
def cos(value: Value) -> Value:
    turns = value.fused(1 / math.pi, 0.5).intrinsic("rint")
    return _sine_about(value, turns - 0.5, turns)


def _sine_about(value: Value, centre: Value, sign_changes: Value) -> Value:
    """(-1)^sign_changes * sin(value - centre * pi), where the difference is within pi / 2."""
    rest = centre.fused(-1.2246467991473532e-16, centre.fused(-math.pi, value))
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
    sine = rest * (rest * rest).polynomial(series)
    sine = sine.test(">", 1.0).choose(1.0, sine.test("<", -1.0).choose(-1.0, sine))
    return (sine.as_bits() ^ ((sign_changes + 1.5 * 2.0**52).as_bits() << 63)).as_double()


@lanewise
def floor(value: Value) -> Value:
    return value.intrinsic("floor")


@lanewise
def mod(value: Value, period: Value) -> Value:
    rest = value - period * (value / period).intrinsic("floor")
    overshoots = period.test("<", 0.0).choose(-rest, rest).test("<", 0.0)  # from rounding
    return overshoots.choose(0.0, rest)


@lanewise
def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    return condition.test("!=", 0.0).choose(if_true, if_false)


@lanewise
def less(left: Value, right: Value) -> Value:
    return _truth(left.test("<", right))


@lanewise
def less_equal(left: Value, right: Value) -> Value:
    return _truth(left.test("<=", right))


@lanewise
def equal(left: Value, right: Value) -> Value:
    return _truth(left.test("==", right))


@lanewise
def not_equal(left: Value, right: Value) -> Value:
    return _truth(left.test("!=", right))


@lanewise
def both(left: Value, right: Value) -> Value:
    return _truth(left.test("!=", 0.0) & right.test("!=", 0.0))


@lanewise
def either(left: Value, right: Value) -> Value:
    return _truth(left.test("!=", 0.0) | right.test("!=", 0.0))


# Not available in a model's expressions: only the kernels use these.


@lanewise
def quotient(numerator: Value, denominator: Value) -> Value:
    """Plain division, where 0 / 0 cannot arise."""
    return numerator / denominator


@lanewise
def lower(first: Value, second: Value) -> Value:
    """The minimum in one instruction, where NaN is caught elsewhere."""
    return first.test("<", second).choose(first, second)


@lanewise
def but_not(wanted: Value, excluded: Value) -> Value:
    return _truth(wanted.test("!=", 0.0) & excluded.test("==", 0.0))


@lanewise
def add_if(condition: Value, value: Value, amount: Value) -> Value:
    return condition.test("!=", 0.0).choose(value + amount, value)


@lanewise
def fused(value: Value, factor: Value, addend: Value) -> Value:
    return value.fused(factor, addend)
