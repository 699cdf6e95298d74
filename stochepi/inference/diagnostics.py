"""The rank-normalised R-hat and the bulk effective size of Vehtari et al. (2021).

Draws are by chain and then by step.
"""

import math

import numpy as np
from scipy.special import ndtri

from stochepi.expressions.values import Array


def r_hat(draws: Array) -> float:
    """The worse of that for the draws and that for their distances from the median."""
    halves = _split(draws)
    return max(
        _plain_r_hat(_normal_scores(own)) for own in (halves, abs(halves - np.median(halves)))
    )


def effective_size(draws: Array) -> float:
    scores = _normal_scores(_split(draws))
    chains, steps = scores.shape
    waves = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * steps)
    covariances = np.fft.irfft(abs(waves) ** 2)[:, :steps].mean(axis=0) / steps
    within = covariances[0] * steps / (steps - 1)
    if not (pooled := covariances[0] + scores.mean(axis=1).var(ddof=1)) > 1e-20:
        return math.nan
    correlations = np.append(1, 1 - (within - covariances[1:]) / pooled)
    # Geyer's rule: sums of neighbours, for as long as they are positive and falling.
    pairs = np.minimum.accumulate(correlations[: steps // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(
        chains * steps / max(2 * pairs[pairs > 0].sum() - 1, 1 / math.log10(chains * steps))
    )


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    from scipy.stats import rankdata

    return np.asarray(ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4)))


def _plain_r_hat(draws: Array) -> float:
    steps, between = draws.shape[1], float(draws.mean(axis=1).var(ddof=1))
    if (within := float(draws.var(axis=1, ddof=1).mean())) < 1e-20:
        return math.inf if between > 1e-20 else 1.0
    return math.sqrt((steps - 1) / steps + between / within)
