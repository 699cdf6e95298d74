"""Expressions to numbers: directly, or through generated straight-line source."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.expressions.operations import OPERATIONS
from stochepi.expressions.tree import Call, Expression, Name, Number, fold

Array = NDArray[np.float64]


def known_values(roots: Iterable[Expression], values: Mapping[str, float]) -> list[float | None]:
    """Each root's value, or None where it also depends on names that `values` lacks.

    The missing names are taken to be finite and not negative, so 0 * x and min(0, x) are known.
    """

    def visit(node: Expression, arguments: Sequence[float | None]) -> float | None:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Name):
            return values.get(node.name)
        assert isinstance(node, Call)
        if None not in arguments:
            return float(OPERATIONS[node.operation](*map(np.float64, arguments)))
        if node.operation in ("multiply", "minimum", "both") and 0 in arguments:
            return 0.0
        if node.operation in ("divide", "power") and arguments[0] == 0:
            return 0.0
        if node.operation == "where":
            condition, if_true, if_false = arguments
            if condition is not None:
                return if_true if condition else if_false
            return if_true if if_true == if_false else None
        return None

    with np.errstate(all="ignore"):
        return fold(roots, visit)


def evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    (value,) = known_values([expression], values)
    assert value is not None, "names are checked before evaluation"
    return value


def array_values(roots: Iterable[Expression], values: Mapping[str, Any]) -> list[Any]:
    """As `evaluate`, for names whose values may be arrays."""

    def visit(node: Expression, arguments: Sequence[Any]) -> Any:
        if isinstance(node, Call):
            return OPERATIONS[node.operation](*arguments)
        assert isinstance(node, Name | Number)
        return np.asarray(values[node.name] if isinstance(node, Name) else node.value, float)

    with np.errstate(all="ignore"):
        return fold(roots, visit)


class Listing:
    """Straight-line source, one operation a line, with repeated work done once.

    It holds only identifiers made up here and by `leaf`, never the user's text.
    """

    def __init__(self, leaf: Callable[[Name | Number], str]) -> None:
        self.leaf = leaf
        self._variables: dict[str, str] = {}

    @property
    def lines(self) -> list[str]:
        return [f"{variable} = {code}" for code, variable in self._variables.items()]

    def compute(self, roots: Iterable[Expression]) -> list[str]:
        """Append the lines that the roots need, and return the variables that hold them."""
        return fold(roots, self._visit)

    def _visit(self, node: Expression, arguments: Sequence[str]) -> str:
        if not isinstance(node, Call):
            assert isinstance(node, Name | Number)
            return self._assign(self.leaf(node))
        if node.operation == "add":
            result = arguments[0]
            for term in arguments[1:]:
                result = self._assign(f"{result} + {term}")
            return result
        if node.operation == "multiply":
            return self._assign(" * ".join(arguments))
        return self._assign(f"{node.operation}({', '.join(arguments)})")

    def _assign(self, code: str) -> str:
        return self._variables.setdefault(code, f"v{len(self._variables)}")


def numpy_function(
    outputs: Sequence[Expression], *inputs: Sequence[str]
) -> Callable[..., list[Any]]:
    """A function with one argument per group of `inputs`, returning the outputs' values.

    Each argument is indexed by position in its group, and must yield numpy scalars or arrays.
    The caller decides what numpy does about floating-point errors.
    """
    places = {
        name: f"input{g}[{i}]" for g, group in enumerate(inputs) for i, name in enumerate(group)
    }
    numbers: dict[float, int] = {}

    def leaf(node: Name | Number) -> str:
        if isinstance(node, Name):
            return places[node.name]
        return f"numbers[{numbers.setdefault(node.value, len(numbers))}]"

    listing = Listing(leaf)
    results = listing.compute(outputs)
    header = f"def generated({', '.join(f'input{g}' for g in range(len(inputs)))}):"
    source = "\n    ".join([header, *listing.lines, f"return [{', '.join(results)}]"])
    namespace: dict[str, Any] = {**OPERATIONS, "numbers": [np.float64(n) for n in numbers]}
    exec(source, namespace)
    function: Callable[..., list[Any]] = namespace["generated"]
    return function


def stacked_rows(rows: Sequence[Any], columns: int) -> Array:
    """The results of a `numpy_function` as one table. A row that is constant comes as a number."""
    table = np.empty((len(rows), columns))
    for row, values in zip(table, rows, strict=True):
        row[:] = values
    return table
