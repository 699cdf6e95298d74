"""The operations of `stochepi.model.operations`, for compiled code. Tests hold the two equal."""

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
    return value.intrinsic("exp")


@lanewise
def log(value: Value) -> Value:
    return value.intrinsic("log")


@lanewise
def sqrt(value: Value) -> Value:
    return value.intrinsic("sqrt")


@lanewise
def sin(value: Value) -> Value:
    return value.intrinsic("sin")


@lanewise
def cos(value: Value) -> Value:
    return value.intrinsic("cos")


@lanewise
def floor(value: Value) -> Value:
    return value.intrinsic("floor")


@lanewise
def mod(value: Value, period: Value) -> Value:
    return value - period * (value / period).intrinsic("floor")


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
