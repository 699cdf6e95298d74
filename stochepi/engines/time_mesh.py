"""Cuts time into cells within which the rates hold no surprise.

No cell has a jump of a `where`, `floor` or `mod` inside it, or a pulse that its ends do not
show. Interval arithmetic proves both, so that no sampling can miss one. Cells are half open.
"""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stochepi import limits
from stochepi.engines.time_bounds import (
    BoundsFunction,
    plain_bounds,
    repeats_time,
    slope_bounds,
    taylor_bounds,
)
from stochepi.errors import SimulationError
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.tree import TIME, Call, Expression, Name, call, fold, nodes, rebuilt
from stochepi.expressions.values import Array, numpy_function, stacked_rows

_HIDDEN_BUMP = 1e-3  # relative to the level around it
_SHARP = 4  # a slope, in ranges of the cell per length of the cell
_NEGLIGIBLE = 1e-12  # relative to the largest value anywhere
_LOOSE_BOUND = 0.1  # about the share of proposed jumps that thinning then rejects
_NEGLIGIBLE_AREA = 1e-4
_WAYS_TO_SPLIT = 16
_FEW_CELLS = 500
# Where terms cancel, as in 1 - x / (1 + x), bounds stay loose. What is negligible is then raised
# until so many cells suffice.
_ATTEMPTS = (_NEGLIGIBLE, 2_000), (1e-9, 2_000), (1e-6, 20_000), (1e-5, limits.EVENT_TIMES)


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


@dataclass(frozen=True)
class Cells:
    edges: Array
    low: Array  # of each part (row) in each cell (column); those of the slopes may follow
    high: Array


class TimeMesh:
    """For expressions of the time and of parameters alone."""

    def __init__(self, parts: Iterable[Expression], parameters: Sequence[str]) -> None:
        self.parts = list(parts)
        self._plain = plain_bounds(self.parts, parameters)
        self._taylor = taylor_bounds(self.parts, parameters) if repeats_time(self.parts) else None
        self._parameters = parameters
        self._values = numpy_function(self.parts, parameters, [TIME])
        self._switch_bounds = plain_bounds(_switches(self.parts), parameters)

    def cut(self, edges: Array, values: Array) -> Array:
        """`edges` and more, so that no cell hides anything."""
        if not self.parts:
            return edges
        edges = np.union1d(edges, self._switch_times(edges[0], edges[-1], values))
        attempts = _ATTEMPTS if self._taylor else [(_NEGLIGIBLE, limits.EVENT_TIMES)]
        return self._merged(self._with_slopes, edges, values, False, attempts).edges

    def for_thinning(self, edges: Array, values: Array, further: Array) -> Cells:
        """As `cut`, with bounds that are close to each other, and then with the `further` edges."""
        merged = None
        if self.parts:
            edges = np.union1d(edges, self._switch_times(edges[0], edges[-1], values))
            merged = self._merged(self._taylor, edges, values, True) if self._taylor else None
            # The cells decide a seed's paths, so plain bounds are kept wherever they will do.
            most = 4 * len(merged.edges) + _FEW_CELLS if merged else limits.EVENT_TIMES
            plain = self._refined(self._plain, edges, values, True, most)
            edges, merged = (
                (merged.edges, merged) if merged and plain is None else (_checked(plain), None)
            )
        edges = np.union1d(edges, further)
        if merged is None:
            return Cells(edges, *self._plain(edges[:-1], np.nextafter(edges[1:], 0), values))
        within = np.searchsorted(merged.edges, edges[:-1], side="right") - 1
        return Cells(edges, merged.low[:, within], merged.high[:, within])

    def on_cells_of(self, edges: Array, own: Cells, further: Array, values: Array) -> Cells:
        """Bounds over other cells, cut at the `further` edges; or `own`, if they are loose."""
        low, high = self._plain(edges[:-1], np.nextafter(edges[1:], 0), values)
        with np.errstate(all="ignore"):
            area, own_area = (
                abs(h) @ np.diff(e) for h, e in ((high, edges), (own.high, own.edges))
            )
        if not (np.isfinite([low, high]).all() and (area <= 2 * own_area).all()):
            return own
        cut = np.union1d(edges, further)
        within = np.searchsorted(edges, cut[:-1], side="right") - 1
        return Cells(cut, low[:, within], high[:, within])

    def _with_slopes(self, starts: Array, lasts: Array, values: Array) -> tuple[Array, Array]:
        sides = (
            bounds(starts, lasts, values) for bounds in (self._taylor or self._plain, self._slopes)
        )
        low, high = map(np.vstack, zip(*sides, strict=True))
        return low, high

    @cached_property
    def _slopes(self) -> BoundsFunction:
        return slope_bounds(self.parts, self._parameters)

    def _refined(
        self,
        bounds: BoundsFunction,
        edges: Array,
        values: Array,
        tight: bool,
        most: int,
        negligible: float = _NEGLIGIBLE,
    ) -> Array | None:
        """None if it takes more than the `most` cells."""
        while len(edges) <= most:
            starts, lasts = edges[:-1], np.nextafter(edges[1:], 0)
            cells = Cells(edges, *bounds(starts, lasts, values))
            too_coarse = self._too_coarse(cells, values, tight, negligible)
            # The relative floor stops the search at a pole, where no cell is fine enough.
            too_coarse &= lasts - starts > 1e-13 * np.maximum(lasts, 1e-9 * edges[-1])
            if not too_coarse.any():
                return edges
            edges = np.union1d(edges, (starts + edges[1:])[too_coarse] / 2)
        return None

    def _merged(
        self,
        bounds: BoundsFunction,
        kept: Array,
        values: Array,
        tight: bool,
        attempts: Sequence[tuple[float, int]] = _ATTEMPTS,
    ) -> Cells:
        """Cells as fine as loose bounds need, and then joined as far as those bounds allow."""
        for negligible, most in attempts:
            edges = self._refined(bounds, kept, values, tight, most + len(kept), negligible)
            if edges is not None:
                break
        edges = _checked(edges)
        cells, idle = Cells(edges, *bounds(edges[:-1], np.nextafter(edges[1:], 0), values)), 0
        for turn in itertools.count():
            inner = np.arange(1 + turn % 2, len(cells.edges) - 1, 2)
            inner = inner[~np.isin(cells.edges[inner], kept)]
            coarse = self._too_coarse(_without(cells, inner), values, tight, negligible)
            joined = inner[~coarse[inner - 1 - np.arange(len(inner))]]
            cells, idle = _without(cells, joined), 0 if len(joined) else idle + 1
            if idle == 2:
                break
        return cells

    def _too_coarse(
        self, cells: Cells, values: Array, tight: bool, negligible: float
    ) -> NDArray[np.bool_]:
        starts, lasts = cells.edges[:-1], np.nextafter(cells.edges[1:], 0)
        with np.errstate(all="ignore"):
            first, last = (
                stacked_rows(self._values(values, (at,)), len(at)) for at in (starts, lasts)
            )
            count = len(self.parts)
            level, width = np.maximum(np.abs(first), np.abs(last)), (cells.high - cells.low)[:count]
            levels = [level]
            if negligible > _NEGLIGIBLE:  # a late span may hold nothing but the noise of cancelling
                earlier = np.linspace(0, starts[0], 17)
                levels.append(np.abs(stacked_rows(self._values(values, (earlier,)), len(earlier))))
            largest = np.nan_to_num(np.hstack(levels), posinf=0).max(axis=1, keepdims=True)
            fine = width <= 2 * np.abs(last - first) + _HIDDEN_BUMP * level + negligible * largest
            if len(cells.low) > count:
                # Ends that differ much can still hide a pulse, unless all turns are gentle.
                fall, rise = (
                    -cells.low[count:] * (lasts - starts),
                    cells.high[count:] * (lasts - starts),
                )
                turn = np.minimum(np.minimum(fall, rise), width)
                is_sharp = np.maximum(fall, rise) > _SHARP * width
                fine &= ~(is_sharp & (turn > _HIDDEN_BUMP * level + negligible * largest))
            if tight:
                least = np.nan_to_num(np.minimum(np.abs(first), np.abs(last)), posinf=0)
                area = least @ (lasts - starts)
                harmless = width * (lasts - starts) <= _NEGLIGIBLE_AREA * area[:, None]
                fine &= (width <= _LOOSE_BOUND * level) | harmless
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
            _checked(np.concatenate([lefts.view(float), *found]))
            stride = -((lefts - rights) // _WAYS_TO_SPLIT)
            offsets = stride[:, None] * np.arange(_WAYS_TO_SPLIT + 1)
            grid = lefts[:, None] + np.minimum(offsets, (rights - lefts)[:, None])
            distinct = grid[:, :-1] < grid[:, 1:]
            lefts, rights = grid[:, :-1][distinct], grid[:, 1:][distinct]
        return np.concatenate(found)


def _without(cells: Cells, inner: NDArray[np.intp]) -> Cells:
    """With the cells on both sides of these edges joined."""
    firsts = np.delete(np.arange(len(cells.edges) - 1), inner)
    low, high = (
        np.minimum.reduceat(cells.low, firsts, 1),
        np.maximum.reduceat(cells.high, firsts, 1),
    )
    return Cells(np.delete(cells.edges, inner), low, high)


def _switches(parts: Sequence[Expression]) -> list[Expression]:
    """Step functions, one of which changes wherever a part can jump."""
    switches: list[Expression] = []
    for node in nodes(*parts):
        if isinstance(node, Call) and node.operation in {*TRUTH_VALUED, "floor"}:
            switches.append(node)
        elif isinstance(node, Call) and node.operation == "mod":
            switches.append(call("floor", call("divide", *node.arguments)))
    return switches


def _checked(edges: Array | None) -> Array:
    if edges is None or len(edges) > limits.EVENT_TIMES:
        raise SimulationError(
            f"a rate or a condition changes course more than {limits.EVENT_TIMES:,} times\n"
            "Check its expression of t, or shorten the run."
        )
    return edges
