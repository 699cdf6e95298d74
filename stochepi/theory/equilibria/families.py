"""The equilibria of many points. Those whose equations have one form are searched together."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from stochepi.engines.ode.mean_field import MeanField, by_code
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import TIME, depend_on, nodes
from stochepi.expressions.values import Array, numpy_function, stacked_rows
from stochepi.model.point import Point
from stochepi.theory.equilibria.balance import Balance
from stochepi.theory.equilibria.roots import Root, search_each
from stochepi.theory.equilibria.search import (
    Equilibrium,
    completed,
    find_equilibria,
    in_counts,
    in_order,
    in_proportions,
)
from stochepi.theory.notes import Note, attempt

Found = tuple[list[Equilibrium] | None, list[Note]]

_VALUES_PER_PASS, _MOST_POINTS = 2**21, 500


def equilibria_at(point: Point) -> Found:
    caveats: list[Note] = []
    return attempt("equilibria", lambda: find_equilibria(point, caveats), caveats), caveats


def equilibria_at_each(
    points: Sequence[Point], free_states: Sequence[Array | None]
) -> Iterator[Found]:
    """What `equilibria_at` gives for each point. They come with their disease-free states."""
    found: dict[Point, Found] = {}
    state_at = dict(zip(points, free_states, strict=True))
    for family in _families(points):
        with suppress(NotApplicableError):
            found.update(_together(family, state_at))
    return (found.get(point) or equilibria_at(point) for point in points)


def _families(points: Sequence[Point]) -> Iterator[list[Point]]:
    """With one start, and with the same parts of the rates positive, zero and negative."""
    for field, places in by_code(map(MeanField, points)):
        parts = nodes(*field.expressions)
        varies = depend_on(parts, {*field.network.index, TIME})
        fixed = [part for part, moves in zip(parts, varies, strict=True) if not moves]
        values = np.array([points[place].parameter_values for place in places]).T
        with np.errstate(all="ignore"):
            results = numpy_function(fixed, list(field.point.parameters))(values)
        signs = np.sign(stacked_rows(results, len(places)))
        families = defaultdict(list)
        for place, pattern in zip(places, signs.T, strict=True):
            families[points[place].initial.tobytes(), pattern.tobytes()].append(points[place])
        size = len(field.network.compartments)
        most = min(_VALUES_PER_PASS // (len(field.expressions) * (40 + 3 * size)) + 1, _MOST_POINTS)
        for family in families.values():
            lots = (family[first : first + most] for first in range(0, len(family), most))
            yield from (lot for lot in lots if lot[1:])


def _together(
    points: Sequence[Point], free_states: Mapping[Point, Array | None]
) -> Iterator[tuple[Point, Found]]:
    counts, shares = Balance(field := MeanField(points[len(points) // 2])), None
    values = np.array([point.parameter_values for point in points]).T
    suits = counts.suits(values)
    if counts.may_have_proportions and counts.is_homogeneous:
        suits &= (shares := Balance(field, proportions=True)).suits(values)
    points, values = list(itertools.compress(points, suits)), values[:, suits]
    if not points:
        return
    caveats: list[Note] = []
    found = _searched(counts, values, [free_states[point] for point in points], caveats)
    for column, more in enumerate(
        _searched(shares, values, [None] * len(points), caveats) if shares else ()
    ):
        found[column] += in_proportions(counts.with_values(values[:, column]), more)
    for point, equilibria in zip(points, found, strict=True):
        notes = list(caveats)
        yield point, (in_order(point, equilibria, notes), list(dict.fromkeys(notes)))


def _searched(
    balance: Balance, values: Array, free_states: Sequence[Array | None], caveats: list[Note]
) -> list[list[Equilibrium]]:
    each: list[list[Root]] = []
    shared: dict[object, list[Root]] = {}  # most points have the same roots without infection
    for column, roots in enumerate(search_each(balance, values, caveats)):
        own, state = balance.with_values(values[:, column]), free_states[column]
        free = tuple(root for root in roots if not root.state[balance.infected].any())
        if (key := (free, None if state is None else state.tobytes())) not in shared:
            shared[key] = completed(own, list(free), state)
        each.append(shared[key] + completed(own, [r for r in roots if r not in free], None))
    owners = [column for column, roots in enumerate(each) for _ in roots]
    found = iter(in_counts(balance.with_values(values[:, owners]), [r for e in each for r in e]))
    return [[next(found) for _ in roots] for roots in each]
