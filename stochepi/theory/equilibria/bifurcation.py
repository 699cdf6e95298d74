"""Bifurcation diagrams: the stable and unstable branches, and the points at which they change."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.network import Network
from stochepi.model.point import Point
from stochepi.model.template import Template
from stochepi.theory.equilibria.continuation import (
    REACH,
    Curve,
    Span,
    distance,
    trace,
    unstable_directions,
)
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.notes import Note, attempt
from stochepi.theory.outbreak import check_rates

MOST_DIAGRAMS = 6
MOST_COMPARTMENTS = 40


@dataclass(frozen=True)
class Bifurcation:
    kind: str
    value: float
    R0: float | None
    state: dict[str, float]
    proportions: bool
    period: float | None


@dataclass(frozen=True)
class Branch:
    kind: str | None
    stability: str | None
    continuum: bool
    proportions: bool
    values: Sequence[float]
    states: dict[str, list[float]]


@dataclass(frozen=True)
class Diagram:
    parameter: str
    from_: float
    to: float
    log: bool
    parameters: Mapping[str, float]  # the other swept values
    compartments: list[str]  # their total is the height
    points: list[Bifurcation]
    branches: list[Branch]


@dataclass(frozen=True)
class _Change:
    kind: str
    value: float
    state: Array
    proportions: bool
    period: float | None = None  # of the oscillation that begins at a Hopf point


def bifurcation_diagrams(
    template: Template,
    parameter: str,
    span: Span,
    compartment: str | None,
    points: Sequence[Point],
    notes: list[Note],
) -> list[Diagram]:
    """One for each combination of the other swept values among the `points`."""
    network = template.network
    if len(network.compartments) > MOST_COMPARTMENTS:
        raise NotApplicableError(f"one is drawn for up to {MOST_COMPARTMENTS} compartments")
    others = [name for name in points[0].swept if name != parameter]
    distinct = dict.fromkeys(tuple(point.swept[name] for name in others) for point in points)
    cases = [dict(zip(others, values, strict=True)) for values in distinct]
    if len(cases) > MOST_DIAGRAMS:
        raise NotApplicableError(
            f"the sweep would need {len(cases)} of them, and the limit is {MOST_DIAGRAMS}; "
            f"fix {' or '.join(others)} with --set"
        )
    infected = list(dict.fromkeys(network.labels[name] for name in network.listed))
    shown = [compartment] if compartment else infected or list(network.reported)[:1]
    return [_diagram(template, parameter, span, fixed, shown, notes) for fixed in cases]


def _diagram(
    template: Template,
    parameter: str,
    span: Span,
    fixed: Mapping[str, float],
    shown: list[str],
    notes: list[Note],
) -> Diagram:
    def point_at(value: float) -> Point:
        return template.point({**fixed, parameter: value}, rounded=False)

    def reproduction_number(value: float) -> float:
        return DiseaseFree(point_at(value)).next_generation.reproduction_number

    def described(change: _Change) -> Bifurcation:
        R0 = attempt("R0", partial(reproduction_number, change.value), notes)
        state = template.network.by_label(change.state)
        return Bifurcation(change.kind, change.value, R0, state, change.proportions, change.period)

    for end in (span.low, span.high):
        check_rates(point_at(end))
    curves = trace(point_at, span, notes)
    found = [*_folds(curves, span), *(b for c in curves for b in _crossings(c, curves, span))]
    points = list(map(described, sorted(found, key=lambda change: change.value)))
    branches = [b for curve in curves for b in _branches(curve, span, template.network)]
    return Diagram(parameter, span.low, span.high, span.logarithmic, fixed, shown, points, branches)


def _branches(curve: Curve, span: Span, network: Network) -> Iterator[Branch]:
    """The stretches of one stability. Those too short to see belong to a bifurcation."""
    for stability, stretch in itertools.groupby(curve, key=lambda sample: sample[1].stability):
        values, equilibria = zip(*stretch, strict=True)
        if not _close(values[0], values[-1], span):
            states = [network.by_label(equilibrium.state) for equilibrium in equilibria]
            yield Branch(
                kind=equilibria[0].kind,
                stability=stability,
                continuum=all(equilibrium.continuum for equilibrium in equilibria),
                proportions=equilibria[0].proportions,
                values=values,
                states={name: [state[name] for state in states] for name in network.reported},
            )


def _folds(curves: Sequence[Curve], span: Span) -> Iterator[_Change]:
    """Where two curves begin together, or end together."""
    for side, edge in ((0, span.low), (-1, span.high)):
        ends = [curve[side] for curve in curves if not _close(curve[side][0], edge, span)]
        for (value, first), (other_value, second) in itertools.combinations(ends, 2):
            if _close(value, other_value, span) and distance(first, second) < 0.05:
                state = (first.state + second.state) / 2
                yield _Change("fold", value, state, first.proportions)


def _crossings(curve: Curve, curves: Sequence[Curve], span: Span) -> Iterator[_Change]:
    """Where an eigenvalue crosses the imaginary axis along a curve."""
    values = np.array([value for value, _ in curve])
    handled = -np.inf
    for (value, inner_left), (_, inner_right) in itertools.pairwise(curve):
        if unstable_directions(inner_left) == unstable_directions(inner_right) or value < handled:
            continue
        # Just outside the band in which the real part is lost in rounding.
        reach = 0.9 * REACH * span.scale(value)
        before, after = np.searchsorted(values, [value - reach, value + reach])
        if before == 0 or after == len(curve):  # the curve's end: a fold, or another's crossing
            continue
        (low, left), (handled, right) = curve[before - 1], curve[after]
        counts = unstable_directions(left), unstable_directions(right)
        if counts[0] == counts[1] or min(counts) < 0:
            continue
        start, inner_start, inner_end, end = (
            np.nan if e.eigenvalues is None else e.eigenvalues[min(counts)]
            for e in (left, inner_left, inner_right, right)
        )
        if not abs((inner_end - inner_start).real) < 0.5 * abs((end - start).real):
            yield _Change("switch", value, inner_left.state, left.proportions)
            continue
        if start.real * end.real < 0:
            share = start.real / (start.real - end.real)
        else:  # the crossing eigenvalue hides behind the zero of a continuum
            share = (value - low) / (handled - low)
        value, state = (
            low + share * (handled - low),
            left.state + share * (right.state - left.state),
        )
        if start.imag and end.imag and (counts[0] - counts[1]) % 2 == 0:
            period = 2 * np.pi / abs((start + share * (end - start)).imag)
            yield _Change("Hopf", value, state, left.proportions, period)
        else:
            met = any(_close(other[side][0], value, span) for other in curves for side in (0, -1))
            kind = "threshold" if left.continuum and not met else "transcritical"
            yield _Change(kind, value, state, left.proportions)


def _close(first: float, second: float, span: Span) -> bool:
    return abs(first - second) <= 3 * REACH * span.scale(first)
