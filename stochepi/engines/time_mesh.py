"""Cuts time into cells within which the rates hold no surprise.

No cell has a jump of a `where`, `floor` or `mod` inside it, or a pulse that its ends do not
show. Interval arithmetic proves both, so that no sampling can miss one. Cells are half open.
"""

from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from stochepi import limits
from stochepi.errors import SimulationError
from stochepi.expressions.bounds import TRUTH_VALUED, Bounds, enclose
from stochepi.expressions.tree import TIME, Call, Expression, Name, call, fold, nodes, rebuilt
from stochepi.expressions.values import Array, numpy_function

_HIDDEN_BUMP = 1e-3  # relative to the level around it
_NEGLIGIBLE = 1e-12  # relative to the largest value anywhere
_LOOSE_BOUND = 0.1  # about the share of proposed jumps that thinning then rejects
_NEGLIGIBLE_AREA = 1e-4
_WAYS_TO_SPLIT = 16


def separate_time_parts(
    roots: Sequence[Expression], fixed: Collection[str]
) -> tuple[list[Expression], dict[str, Expression]]:
    """The roots with a name in place of each largest part made of t and `fixed` names alone."""
    uses_time: dict[Expression, bool] = {}
    uses_other: dict[Expression, bool] = {}
    parts: dict[Expression, Name] = {}

    def named(original: Expression, rewritten: Expression) -> Expression:
        if isinstance(original, Call) and uses_time[original] and not uses_other[original]:
            return parts.setdefault(original, Name(f"time part {len(parts)}"))
        return rewritten

    def visit(node: Expression, rewritten: Sequence[Expression]) -> Expression:
        name = node.name if isinstance(node, Name) else None
        arguments = node.arguments if isinstance(node, Call) else ()
        uses_time[node] = name == TIME or any(uses_time[a] for a in arguments)
        is_other = name not in (None, TIME) and name not in fixed
        uses_other[node] = is_other or any(uses_other[a] for a in arguments)
        return rebuilt(node, list(map(named, arguments, rewritten))) if uses_other[node] else node

    separated = list(map(named, roots, fold(roots, visit)))
    return separated, {name.name: part for part, name in parts.items()}


class TimeMesh:
    """For expressions of the time and of parameters alone."""

    def __init__(self, parts: Iterable[Expression], parameters: Sequence[str]) -> None:
        self.parts = list(parts)
        self._bounds = _bounds_function(self.parts, parameters)
        self._values = numpy_function(self.parts, parameters, [TIME])
        self._switch_bounds = _bounds_function(_switches(self.parts), parameters)

    def bounds(self, edges: Array, values: Array) -> tuple[Array, Array]:
        """The least and greatest value of each part (row) in each cell (column)."""
        return self._bounds(edges[:-1], np.nextafter(edges[1:], 0), values)

    def cut(self, edges: Array, values: Array, *, tight: bool = False) -> Array:
        """`edges` and more. If `tight`, the bounds in each cell are also close to each other."""
        if not self.parts:
            return edges
        edges = np.union1d(edges, self._switch_times(edges[0], edges[-1], values))
        while True:
            starts, lasts = edges[:-1], np.nextafter(edges[1:], 0)
            with np.errstate(all="ignore"):
                too_coarse = self._too_coarse(starts, lasts, values, tight)
            # The relative floor stops the search at a pole, where no cell is fine enough.
            too_coarse &= lasts - starts > 1e-13 * np.maximum(lasts, 1e-9 * edges[-1])
            if not too_coarse.any():
                return edges
            edges = np.union1d(edges, (starts + edges[1:])[too_coarse] / 2)
            _check_size(len(edges))

    def _too_coarse(
        self, starts: Array, lasts: Array, values: Array, tight: bool
    ) -> NDArray[np.bool_]:
        low, high = self._bounds(starts, lasts, values)
        first, last = (_stack(self._values(values, (ends,)), ends) for ends in (starts, lasts))
        level = np.maximum(np.abs(first), np.abs(last))
        largest = np.nan_to_num(level, posinf=0).max(axis=1, keepdims=True)
        fine = high - low <= 2 * np.abs(last - first) + _HIDDEN_BUMP * level + _NEGLIGIBLE * largest
        if tight:
            area = np.nan_to_num(np.minimum(np.abs(first), np.abs(last)), posinf=0) @ (
                lasts - starts
            )
            harmless = (high - low) * (lasts - starts) <= _NEGLIGIBLE_AREA * area[:, None]
            fine &= (high - low <= _LOOSE_BOUND * level) | harmless
        # Where a part has no value at all, a rate either does not use it, or will be reported.
        undefined = ~np.isfinite(first) & ~np.isfinite(last)
        return np.asarray((~fine & ~undefined).any(axis=0))

    def _switch_times(self, start: float, end: float, values: Array) -> Array:
        """The first instant after each jump, found to the last bit of a double."""
        # Positive doubles are ordered as their bit patterns are.
        lefts, rights = (np.array([time], dtype=float).view(np.int64) for time in (start, end))
        found = []
        while len(lefts):
            low, high = self._switch_bounds(lefts.view(float), rights.view(float), values)
            unsure = (low < high).any(axis=0)
            adjacent = rights - lefts <= 1
            found.append(rights[unsure & adjacent].view(float))
            lefts, rights = lefts[unsure & ~adjacent], rights[unsure & ~adjacent]
            _check_size(len(lefts) + sum(map(len, found)))
            stride = -((lefts - rights) // _WAYS_TO_SPLIT)
            offsets = stride[:, None] * np.arange(_WAYS_TO_SPLIT + 1)
            grid = lefts[:, None] + np.minimum(offsets, (rights - lefts)[:, None])
            distinct = grid[:, :-1] < grid[:, 1:]
            lefts, rights = grid[:, :-1][distinct], grid[:, 1:][distinct]
        return np.concatenate(found)


def _switches(parts: Sequence[Expression]) -> list[Expression]:
    """Step functions, one of which changes wherever a part can jump."""
    switches: list[Expression] = []
    for node in nodes(*parts):
        if isinstance(node, Call) and node.operation in {*TRUTH_VALUED, "floor"}:
            switches.append(node)
        elif isinstance(node, Call) and node.operation == "mod":
            switches.append(call("floor", call("divide", *node.arguments)))
    return switches


def _bounds_function(
    roots: Sequence[Expression], parameters: Sequence[str]
) -> Callable[[Array, Array, Array], tuple[Array, Array]]:
    span = Bounds(Name("from time"), Name("to time"), nonnegative=True)
    ends = [end for bounds in enclose(roots, {TIME: span}) for end in (bounds.low, bounds.high)]
    function = numpy_function(ends, parameters, ["from time", "to time"])

    def bounds(starts: Array, lasts: Array, values: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            rows = _stack(function(values, (starts, lasts)), starts)
        return rows[::2], rows[1::2]

    return bounds


def _stack(rows: Sequence[Array], like: Array) -> Array:
    return np.array([np.broadcast_to(row, like.shape) for row in rows]).reshape(
        len(rows), len(like)
    )


def _check_size(cells: int) -> None:
    if cells > limits.EVENT_TIMES:
        raise SimulationError(
            f"a rate or a condition changes course more than {limits.EVENT_TIMES:,} times\n"
            "Check its expression of t, or shorten the run."
        )
