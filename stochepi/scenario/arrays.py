"""Values by group: lists, tables by label and stored rows, brought to one form."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi import limits
from stochepi.errors import InputError
from stochepi.expressions.naming import canonical
from stochepi.model.groups import Quantity
from stochepi.scenario.schema import number_or_expression

_MOST_VALUES_IN_LISTS = 10_000  # a TOML reader takes seconds over a million list items


def is_series(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and "file" not in value
        and bool({"times", "values", "interpolation"} & value.keys())
    )


def is_array(value: Any) -> bool:
    return isinstance(value, list | dict) and not is_series(value)


def compacted(value: Any, array: NDArray[Any]) -> Any:
    large = array.size > _MOST_VALUES_IN_LISTS and array.dtype == float and array.ndim <= 2
    return as_rows(array) if large and isinstance(value, list) else value


def to_array(value: Any, quantity: Quantity) -> NDArray[Any]:
    """Floats or, if some of the values are expressions, objects."""
    limits.enforce(quantity.size, limits.ARRAY_VALUES, "values in one array", "Use fewer groups.")
    if has_rows(value):
        rows = _from_rows(value)
        value = rows[0] if len(quantity.axes) == 1 and len(rows) == 1 else rows
        if quantity.axes[2:] and sum(map(len, rows)) == quantity.size:
            value = np.reshape(list(itertools.chain(*rows)), quantity.shape).tolist()
    items = _flattened(value, quantity, 0, "")
    if set(map(type, items)) <= {int, float} and all(abs(item) < 1e308 for item in items):
        return np.array(items, dtype=float).reshape(quantity.shape)
    for element, item in zip(quantity.elements, items, strict=True):
        try:
            number_or_expression(item)
        except ValueError as error:
            raise InputError(f"{element} is {item!r:.40}", f"It {error}.") from None
    return np.array(items, dtype=object).reshape(quantity.shape)


def _flattened(value: Any, quantity: Quantity, depth: int, place: str) -> list[Any]:
    group = quantity.axes[depth]
    if isinstance(value, Mapping):
        by_position = {group.position(canonical(label)): item for label, item in value.items()}
        for label in (label for k, label in enumerate(group.labels) if k not in by_position):
            raise InputError(f"{place}there is no value for {label!r}", "Give one for each label.")
        value = [by_position[k] for k in range(len(group))]
    if not isinstance(value, list) or len(value) != len(group):
        count = f"are {len(value)} values" if isinstance(value, list) else "is no list"
        raise InputError(
            f"{place}there {count}, but {group.name} has {len(group)} members",
            "Give one value for each member.",
        )
    if depth + 1 == len(quantity.axes):
        return value
    inner = (
        _flattened(v, quantity, depth + 1, f"{place}in row {k + 1} ") for k, v in enumerate(value)
    )
    return [item for row in inner for item in row]


def as_rows(array: NDArray[Any]) -> dict[str, list[str]]:
    rows = np.reshape(array, (-1, array.shape[-1] if array.ndim else 1)).tolist()
    return {"rows": [",".join(repr(value).removesuffix(".0") for value in row) for row in rows]}


def as_lists(value: Any) -> Any:
    """An array that is kept as rows of text, as its numbers. Any other value stays as it is."""
    if is_series(value):
        return {key: item for key, item in value.items() if key != "read"}
    if not has_rows(value):
        return value
    rows = _from_rows(value)
    if len(rows) != 1:
        return rows
    return rows[0] if rows[0][1:] else only_value(value)


def has_rows(value: Any) -> bool:
    return isinstance(value, dict) and "rows" in value and value.keys() <= {"rows", "file", "read"}


def _from_rows(value: Mapping[str, Any]) -> list[list[float]]:
    try:
        return [list(map(float, row.split(","))) for row in value["rows"]]
    except (AttributeError, TypeError, ValueError):
        raise InputError("`rows` is damaged", "Give `file` alone, or a list.") from None


def only_value(value: Mapping[str, Any]) -> float:
    """Of rows that stand for one number."""
    numbers = list(itertools.chain(*_from_rows(value)))
    if len(numbers) != 1:
        raise InputError("one value is wanted here", "Give a number or an expression.")
    return numbers[0]
