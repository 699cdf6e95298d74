"""Text to expression tree, by recursive descent. The text is never evaluated as Python."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping

from stochepi import limits
from stochepi.errors import InputError, unknown
from stochepi.expressions.functions import FUNCTIONS, Function, applied
from stochepi.expressions.tree import ZERO, Expression, Name, Number, call, chained

KEYWORDS = ("and", "or", "not")
QUOTED = "'(?:[^']|'')*'"  # a label, in which an apostrophe is written twice

_COMPARISONS: dict[str, Callable[[Expression, Expression], Expression]] = {
    "<": lambda left, right: call("less", left, right),
    "<=": lambda left, right: call("less_equal", left, right),
    ">": lambda left, right: call("less", right, left),
    ">=": lambda left, right: call("less_equal", right, left),
    "==": lambda left, right: call("equal", left, right),
    "!=": lambda left, right: call("not_equal", left, right),
}
_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(rf"\*\*|[<>=!]=|[-+*/^<>(),\[\]]|{QUOTED}")
_INSTEAD = {
    "%": "mod(a, b)",
    "&": "and",
    "|": "or",
    "!": "not",
    "=": "== to compare",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{SUPERSCRIPT TWO}": "^2",
}
_END = ""


def parse_expression(text: str, functions: Mapping[str, Function] = FUNCTIONS) -> Expression:
    limits.enforce(
        len(text),
        limits.EXPRESSION_CHARACTERS,
        "characters in one expression",
        "Split it into several [model.definitions].",
    )
    return _Parser(list(_tokens(unicodedata.normalize("NFC", text))), functions).whole()


def parse_value(value: float | str, functions: Mapping[str, Function] = FUNCTIONS) -> Expression:
    """A scenario value: a number, or an expression as text."""
    return parse_expression(value, functions) if isinstance(value, str) else Number(float(value))


def _tokens(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = start + 1
        if match := _NUMBER.match(text, start) or _SYMBOL.match(text, start):
            end = match.end()
        elif text[start].isidentifier():
            while end < len(text) and f"_{text[end]}".isidentifier() and text[end] not in _INSTEAD:
                end += 1
        elif not text[start].isspace():
            raise _stray(text[start])
        if not text[start].isspace():
            yield text[start:end]
        start = end


def _stray(character: str) -> InputError:
    remedy = f"Write {_INSTEAD[character]}." if character in _INSTEAD else "Remove it."
    return InputError(f"{character!r} has no meaning in an expression", remedy, culprit=character)


class _Parser:
    """One method per level of precedence, from the loosest to the tightest."""

    def __init__(self, tokens: list[str], functions: Mapping[str, Function]) -> None:
        self.functions = functions
        self.remaining = [_END, *reversed(tokens)]
        self.depth = 0

    @property
    def next(self) -> str:
        return self.remaining[-1]

    def take(self, *wanted: str) -> str | None:
        return self.remaining.pop() if self.next in wanted else None

    def nested(self, rule: Callable[[], Expression]) -> Expression:
        self.depth += 1
        limits.enforce(
            self.depth,
            limits.EXPRESSION_NESTING,
            "levels of nesting in one expression",
            "Move the inner parts to [model.definitions].",
        )
        result = rule()
        self.depth -= 1
        return result

    def whole(self) -> Expression:
        result = self.disjunction()
        if self.next != _END:
            raise self.leftover()
        return result

    def disjunction(self) -> Expression:
        result = self.conjunction()
        while self.take("or"):
            result = call("either", result, self.conjunction())
        return result

    def conjunction(self) -> Expression:
        result = self.comparison()
        while self.take("and"):
            result = call("both", result, self.comparison())
        return result

    def comparison(self) -> Expression:
        if self.take("not"):
            return call("equal", self.nested(self.comparison), 0)
        left = self.sum()
        links = []  # a < b < c means a < b and b < c
        while symbol := self.take(*_COMPARISONS):
            right = self.sum()
            links.append(_COMPARISONS[symbol](left, right))
            left = right
        return chained("both", links) if links else left

    def sum(self) -> Expression:
        terms = [self.product()]
        while symbol := self.take("+", "-"):
            terms.append(self.product() if symbol == "+" else -self.product())
        return call("add", *terms) if terms[1:] else terms[0]

    def product(self) -> Expression:
        result = self.factor()
        while symbol := self.take("*", "/"):
            result = result * self.factor() if symbol == "*" else result / self.factor()
        return result

    def factor(self) -> Expression:
        if sign := self.take("+", "-"):
            operand = self.nested(self.factor)
            return operand if sign == "+" else -operand
        base = self.atom()
        return call("power", base, self.nested(self.factor)) if self.take("^", "**") else base

    def atom(self) -> Expression:
        if self.take("("):
            inner = self.nested(self.disjunction)
            self.close()
            return inner
        token = self.next
        if _NUMBER.fullmatch(token):
            return _number(self.remaining.pop())
        if not token.isidentifier() or token in KEYWORDS:
            found = f"found {token!r}" if token else "the expression ends"
            raise InputError(
                f"expected a number or a name, but {found}",
                "Add the missing value, or remove the operator.",
                culprit=token,
            )
        self.remaining.pop()
        if self.take("("):
            return self.function(token)
        if self.take("["):
            return self.indexed(token)
        if token in FUNCTIONS and FUNCTIONS[token].is_reserved:
            raise InputError(f"{token!r} is a function", f"Write {token}(...).", culprit=token)
        return Number(math.pi) if token == "pi" else Name(token)

    def indexed(self, name: str) -> Expression:
        indices: list[Expression] = []
        while not indices or self.take(","):
            is_quoted = self.next.startswith("'")
            indices.append(
                Name(self.remaining.pop()) if is_quoted else self.nested(self.disjunction)
            )
        if not self.take("]"):
            raise InputError(
                f"the [ after {name} is not closed where it should be",
                "Add the ], or put a label that is no plain word in single quotes: S['70+'].",
                culprit=name,
            )
        return call("index", Name(name), *indices)

    def function(self, name: str) -> Expression:
        if name not in self.functions:
            error = unknown("function", name, self.functions)
            error.remedy += f" To multiply, write {name} * (...)."
            raise error
        arguments = [self.nested(self.disjunction)]
        while self.take(","):
            arguments.append(self.nested(self.disjunction))
        self.close()
        return applied(name, self.functions[name], arguments)

    def close(self) -> None:
        if self.next == _END:
            raise InputError("a '(' is never closed", "Add the missing ')'.", culprit="(")
        if not self.take(")"):
            raise self.leftover()

    def leftover(self) -> InputError:
        remedy = {
            ")": "Remove it, or add the '(' that it closes.",
            ",": "Write decimals with a point, and no separator between thousands.",
        }.get(self.next, "Put an operator before it: a product needs its *.")
        return InputError(f"unexpected {self.next!r}", remedy, culprit=self.next)


def _number(token: str) -> Number:
    if math.isinf(value := float(token)):
        raise InputError("a number is too large", "Stay below 1e308.", culprit=token)
    return Number(value) if value else ZERO
