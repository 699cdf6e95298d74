"""The chance of extinction by each time, by uniformisation, which adds only positive terms."""

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from stochepi.expressions.values import Array
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.final_size import TOLERATED_LOSS
from stochepi.theory.exact.process import SMALLEST

_WORK_PER_STEP = 5_000  # the interpreter's share, in multiplications
_STEPS_PER_CHECK = 64
_NEGLIGIBLE = 1e-14


def extinct_by(chain: Chain, times: Array, most_work: float) -> Array:
    """NaN at the times that `most_work` multiplications do not reach, or that truncation spoils."""
    moves = chain.moves()
    leaving = moves.sum(axis=1) + chain.extinction + chain.loss
    pace = 1.02 * leaving.max() or 1.0
    # Two more states collect what has died out and what is lost.
    exits = sparse.csr_array(np.array([chain.extinction, chain.loss]))
    step = sparse.block_array(
        [[moves.T + sparse.diags_array(pace - leaving), None], [exits, pace * sparse.eye_array(2)]],
        format="csr",
    )
    step.data /= pace
    affordable = int(most_work / (step.nnz + _WORK_PER_STEP))
    needed = _window(pace * times)[1]

    mass = np.concatenate([chain.start, [0, 0]])
    history, is_over = [mass[-2:].copy()], False
    while len(history) <= min(needed.max(), affordable) and not is_over:
        for _ in range(_STEPS_PER_CHECK):
            mass = step @ mass
            history.append(mass[-2:].copy())
        mass[mass < 1e-305] = 0  # subnormal numbers are slow
        if mass[-1] > 3 * TOLERATED_LOSS:  # every time that is centred on a later step is spoilt
            affordable = min(affordable, int(_window(np.array(len(history)))[1]))
        is_over = mass[:-2].sum() < _NEGLIGIBLE * mass[-2]

    curve, ended = np.full(len(times), np.nan), np.array(history)
    for index in np.flatnonzero(is_over | (needed < len(ended))):
        extinct, lost = _poisson_average(ended, pace * times[index])
        if lost <= TOLERATED_LOSS:
            curve[index] = min(extinct, 1) if extinct > SMALLEST else 0
    return curve


def _window(mean: Array) -> tuple[Array, Array]:
    """A Poisson count falls below with a chance of 1e-20, and above with one of 1e-300."""
    return np.maximum(mean - 10 * np.sqrt(mean), 0), mean + 38 * np.sqrt(mean) + 250


def _poisson_average(by_step: Array, mean: float) -> Array:
    """After the last step the values stay as they are."""
    first, last = map(int, _window(np.array(mean)))
    if first >= len(by_step):
        return np.array(by_step[-1])
    steps = np.arange(first, last + 1)
    weights = np.exp(xlogy(steps, mean) - mean - gammaln(steps + 1))
    return np.array(weights @ by_step[steps.clip(max=len(by_step) - 1)] / weights.sum())
