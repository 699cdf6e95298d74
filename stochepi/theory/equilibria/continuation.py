"""Equilibria along a parameter, joined into curves.

The full search runs on a grid, so a curve that touches no other is found too. Wherever the
equilibria of two neighbours differ in number or stability, bisection closes in on the change.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from stochepi.model.point import Point
from stochepi.theory.equilibria.search import Equilibrium, find_equilibria
from stochepi.theory.notes import Caveat, Note

GRID_STEPS = 60
REACH = 1e-4  # changes this close, relatively, are one bifurcation

_BRACKET = 1e-8
_MOST_SAMPLES = 2_000

Curve = list[tuple[float, Equilibrium]]


@dataclass(frozen=True)
class Span:
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 100 * self.low

    def scale(self, value: float) -> float:
        """What a distance near `value` is compared with."""
        width = self.high - self.low
        return value if self.logarithmic else min(max(abs(value), 1e-3 * width), width)


def trace(point_at: Callable[[float], Point], span: Span, notes: list[Note]) -> list[Curve]:
    space = np.geomspace if span.logarithmic else np.linspace
    grid: list[float] = space(span.low, span.high, GRID_STEPS + 1).tolist()
    remarks: list[Note] = []
    samples = {value: find_equilibria(point_at(value), remarks) for value in grid}
    notes += (r for r in remarks if r.kind in (Caveat.TOO_MANY_SWITCHES, Caveat.TOO_MANY_FACES))

    def sample(value: float, *neighbours: float) -> None:
        known = [equilibrium for neighbour in neighbours for equilibrium in samples[neighbour]]
        samples[value] = find_equilibria(point_at(value), [], near=known)

    def differ(first: float, second: float) -> bool:
        return _signature(samples[first]) != _signature(samples[second])

    # What the search missed at one value is picked up from the next, or it would pass for a fold.
    for neighbour, value in [*itertools.pairwise(grid), *itertools.pairwise(grid[::-1])]:
        if differ(neighbour, value):
            sample(value, value, neighbour)

    pending = list(itertools.pairwise(grid))
    while pending and len(samples) < _MOST_SAMPLES:
        low, high = pending.pop()
        if not differ(low, high):
            continue
        middle, scale = (low + high) / 2, span.scale(low)
        if high - low > _BRACKET * scale and low < middle < high:
            sample(middle, low, high)
            pending += [(low, middle), (middle, high)]
            continue
        for value in (low - REACH * scale, high + REACH * scale):  # to interpolate between
            if span.low < value < span.high:
                below = max(known for known in samples if known <= value)
                sample(value, below, min(known for known in samples if known >= value))
    if pending:
        notes.append(Caveat.TOO_MANY_CHANGES())
    return _joined(sorted(samples.items()))


def unstable_directions(equilibrium: Equilibrium) -> int:
    spectrum = equilibrium.eigenvalues
    return -1 if spectrum is None else int(np.count_nonzero(spectrum.real > 0))


def distance(first: Equilibrium, second: Equilibrium) -> float:
    """The largest difference of logarithms; infinite between states of different families."""
    if _family(first) != _family(second):
        return np.inf
    occupied = first.state > 0
    return float(np.abs(np.log(first.state[occupied] / second.state[occupied])).max(initial=0))


def _family(equilibrium: Equilibrium) -> tuple[bytes, bool]:
    return (equilibrium.state > 0).tobytes(), equilibrium.proportions


def _signature(equilibria: Sequence[Equilibrium]) -> Counter[object]:
    return Counter((_family(e), unstable_directions(e)) for e in equilibria)


def _joined(samples: Sequence[tuple[float, list[Equilibrium]]]) -> list[Curve]:
    curves: list[Curve] = []
    growing: list[Curve] = []
    for value, equilibria in samples:
        gaps = np.reshape(
            [distance(curve[-1][1], e) for curve in growing for e in equilibria],
            (len(growing), len(equilibria)),
        )
        pairs = zip(*linear_sum_assignment(np.minimum(gaps, 1e3) ** 2), strict=True)
        continued = {new: growing[old] for old, new in pairs if gaps[old, new] < np.inf}
        growing = [continued.get(index, []) for index in range(len(equilibria))]
        for curve, equilibrium in zip(growing, equilibria, strict=True):
            if not curve:
                curves.append(curve)
            curve.append((value, equilibrium))
    return curves
