"""The fate of the first cases by the date of their arrival, from one backward solution."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.theory.invasion.branching import inversion
from stochepi.theory.periodic.path import DATES, Path

_MOST_IN_A_STEP, _FEWEST_STEPS = 0.25, 4
_MOST_WORK, _MOST_RATES, _MOST_PERIODS = 3e8, 2e7, 5_000
_CONVERGED, _GOOD_ENOUGH = 1e-8, 1e-6


@dataclass(frozen=True)
class ByArrival:
    first_cases: dict[str, float]
    outbreak_threshold: int | None
    time: Array  # within the period
    major_outbreak_probability: Array | None
    survival_probability: Array  # of never dying out; NaN if it does not settle, near R0 = 1
    reproduction_number: Array  # if the rates stayed as they are then


def by_arrival(path: Path, cases: Array, threshold: int | None, can_survive: bool) -> ByArrival:
    points, weights = inversion(threshold) if threshold else (np.zeros(0, complex),) * 2
    values, is_settled = _periodic_solution(path, np.append(points, 1), can_survive)
    with np.errstate(under="ignore"):
        ended = ((1 - values[:, cases > 0]) ** cases[cases > 0, None]).prod(axis=1)
    if not is_settled[:-1].all():
        raise NotApplicableError("the backward equations do not settle within the limit of work")
    major = (1 - (ended[:, :-1] @ weights).real).clip(0, 1).round(7) if threshold else None
    survival = (1 - ended[:, -1].real).clip(0, 1) if is_settled[-1] else np.full(DATES, math.nan)
    numbers = np.full(DATES, math.nan)
    for piece in (piece for piece in path.pieces if piece.date is not None):
        with suppress(NotApplicableError):
            split = path.offspring.ways.split(path.rates(piece, np.zeros(1))[0])
            numbers[piece.date] = split.reproduction_number
    named = zip(path.free.network.infected_in_order, cases.tolist(), strict=True)
    firsts = {path.free.network.labels[name]: count for name, count in named if count}
    return ByArrival(firsts, threshold, path.dates, major, survival, numbers)


def _periodic_solution(
    path: Path, points: np.typing.NDArray[np.complex128], can_survive: bool
) -> tuple[np.typing.NDArray[np.complex128], np.typing.NDArray[np.bool_]]:
    """By date, type and point; and whether each point's values have settled."""
    from stochepi.engines.compiled.jit import entry_point  # numba is slow to import
    from stochepi.engines.ode.lines import Ways, step_back

    offspring, (types, counts) = path.offspring, path.offspring.left
    parents = offspring.ways.parent.astype(np.int64)
    ways = Ways(parents, types, counts, 1 - points ** offspring.infections[:, None])
    steps = []
    for piece in path.pieces:
        rates = path.rates(piece, np.linspace(0, 1, 5)).max(axis=0)
        fastest = np.bincount(parents, rates * np.maximum(counts.sum(axis=1) - 1, 1)).max()
        steps.append(
            max(math.ceil((piece.end - piece.start) * fastest / _MOST_IN_A_STEP), _FEWEST_STEPS)
        )
    if 2 * sum(steps) * len(parents) > _MOST_RATES:
        raise NotApplicableError("the rates are too many, or too fast beside the period")
    tables = [
        (
            piece,
            path.rates(piece, np.linspace(0, 1, 2 * count + 1)),
            (piece.end - piece.start) / count,
        )
        for piece, count in zip(path.pieces, steps, strict=True)
    ]
    values = np.ones((offspring.types, len(points)), complex)
    values[:, -1] = can_survive
    work, found = np.empty((3, *values.shape), complex), np.zeros((DATES, *values.shape), complex)
    back = entry_point(step_back, ways, *tables[0][1:], values, work)
    for _ in range(int(np.clip(_MOST_WORK / (sum(steps) * ways.unmarked.size), 4, _MOST_PERIODS))):
        before = found.copy()
        for piece, rates, step in reversed(tables):
            back(ways, rates, step, values, work)
            if piece.date is not None:
                found[piece.date] = values
            for moves in reversed(piece.moves):
                values = moves.T @ values
        # Marked values enter the inversion with large weights, and so must settle more finely.
        changes = abs(found - before).max(axis=(0, 1)) * np.where(points == 1, 1, 1e3)
        if changes.max() < _CONVERGED:
            break
    return found, changes < _GOOD_ENOUGH
