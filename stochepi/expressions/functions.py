"""Every function that a user can write, declared once.

A function is a tree of `operations`, and the back ends know only those. So one that can be written
with the existing operations needs its line here and nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass

from stochepi.errors import InputError
from stochepi.expressions.tree import Expression, Name, call, chained, total


@dataclass(frozen=True)
class Function:
    arity: int | None  # None: two or more
    operation: str = ""  # if it is just that, applied from left to right
    definition: Callable[..., Expression] | None = None
    # For f(term, indices...): what joins the terms, once the groups are known.
    joins: Callable[[list[Expression]], Expression] | None = None
    # Released scenarios may use the name of a later function for a value of their own.
    is_reserved: bool = False


def initial_name(name: str) -> str:
    """What initial(name) is called once parsed. No user's name has brackets."""
    return f"initial({name})"


def initial_of(name: str) -> str | None:
    return name[len("initial(") : -1] if name.startswith("initial(") else None


def _initial(of: Expression) -> Expression:
    if not isinstance(of, Name):
        raise InputError(
            "initial() takes one name, without indices",
            "Write it as in initial(S) + initial(I).",
            culprit="initial",
        )
    return Name(initial_name(of.name))


def _product(factors: list[Expression]) -> Expression:
    """By halves, so that a thousand factors make no deep tree."""
    half = len(factors) // 2
    return _product(factors[:half]) * _product(factors[half:]) if half else factors[0]


FUNCTIONS = {
    "min": Function(None, "minimum", is_reserved=True),
    "max": Function(None, "maximum", is_reserved=True),
    "abs": Function(1, "absolute", is_reserved=True),
    "exp": Function(1, "exp", is_reserved=True),
    "log": Function(1, "log", is_reserved=True),
    "sqrt": Function(1, "sqrt", is_reserved=True),
    "sin": Function(1, "sin", is_reserved=True),
    "cos": Function(1, "cos", is_reserved=True),
    "floor": Function(1, "floor", is_reserved=True),
    "mod": Function(2, "mod", is_reserved=True),
    "where": Function(3, "where", is_reserved=True),
    "ceil": Function(1, definition=lambda x: -call("floor", -x)),
    "round": Function(1, definition=lambda x: call("floor", x + 0.5)),
    "initial": Function(1, definition=_initial),
    "sum": Function(None, joins=total),
    "prod": Function(None, joins=_product),
}
OVER_INDICES = {name: f.joins for name, f in FUNCTIONS.items() if f.joins}
FUNCTION_OF = {f.operation: name for name, f in FUNCTIONS.items() if f.operation}


def applied(name: str, function: Function, arguments: list[Expression]) -> Expression:
    if function.joins:
        if not arguments[1:] or not all(isinstance(index, Name) for index in arguments[1:]):
            raise InputError(
                f"{name}() takes a term and then its indices",
                f"Write it as in {name}(I[b], b).",
                culprit=name,
            )
        return call(name, *arguments)
    if function.arity is None and arguments[1:]:
        return chained(function.operation, arguments)
    if len(arguments) != function.arity:
        raise InputError(
            f"{name}() takes {function.arity or '2 or more'} argument(s), not {len(arguments)}",
            "Separate arguments with commas, and write decimals with a point.",
            culprit=name,
        )
    if function.definition:
        return function.definition(*arguments)
    return call(function.operation, *arguments)
