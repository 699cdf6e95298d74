"""Totals that the dynamics conserve, whether by the arrows or, as with births mu N, the rates."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from stochepi.expressions.values import Array


def conserved_totals(stoichiometry: Array, flows: Array) -> Array:
    """Weights (one row per total) under which the drift is zero for every column of `flows`.

    They are in echelon form, so a total that leaves out the first compartments shows as such.
    """
    drifts, by_compartment = _scaled_drifts(stoichiometry, flows)
    directions, sizes, _ = np.linalg.svd(drifts)
    candidates = directions.T[np.count_nonzero(sizes > 1e-12) :]
    candidates, pivots = echelon(candidates, range(len(stoichiometry)))
    weights = candidates / by_compartment * by_compartment[pivots, None]
    whole = np.round(weights)
    weights = np.where(np.abs(weights - whole) < 1e-7 * np.abs(whole), whole, weights)
    return np.asarray(weights[_hold(weights, stoichiometry, flows)])


def have_just_these_totals(stoichiometry: Array, weights: Array, flows: Array) -> NDArray[np.bool_]:
    """For each of a stack of `flows`."""
    sizes = np.linalg.svd(_scaled_drifts(stoichiometry, flows)[0], compute_uv=False)
    are_all = (sizes > 1e-12).sum(axis=1) == len(stoichiometry) - len(weights)
    return np.asarray(are_all & _hold(weights, stoichiometry, flows).all(axis=1))


def _scaled_drifts(stoichiometry: Array, flows: Array) -> tuple[Array, Array]:
    turnover = np.abs(stoichiometry) @ np.abs(flows)
    by_sample = _nonzero(turnover.max(axis=-2, keepdims=True))
    by_compartment = _nonzero((turnover / by_sample).max(axis=-1, initial=0))
    return stoichiometry @ flows / by_sample / by_compartment[..., None], by_compartment


def _hold(weights: Array, stoichiometry: Array, flows: Array) -> NDArray[np.bool_]:
    """Judged against only the flows that change it, a total with a very slow leak is found out."""
    changes = weights @ stoichiometry
    changes[np.abs(changes) < 1e-9 * (np.abs(weights) @ np.abs(stoichiometry))] = 0
    holds = np.abs(changes @ flows) <= 1e-10 * (np.abs(changes) @ np.abs(flows))
    return np.asarray(holds.all(axis=-1))


def echelon(rows: Array, columns: Iterable[int]) -> tuple[Array, list[int]]:
    """Reduced row echelon form and its pivot columns, tried in the order given."""
    rows = rows.copy()
    pivots: list[int] = []
    for column in columns:
        done = len(pivots)
        if done == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) > 1e-8:
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done] = pivot
            pivots.append(column)
    rows[np.abs(rows) < 1e-9] = 0
    return rows[: len(pivots)], pivots


def _nonzero(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1)
