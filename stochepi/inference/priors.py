"""The priors, on a scale without bounds on which the samplers work.

What cannot be negative is taken by its logarithm, since data often fix only a product, and such a
ridge is then straight. A logit would bend it. So any other bound is a soft clip, which changes the
scale only very near that bound.
"""

import numpy as np
from scipy.special import expit

from stochepi.expressions.values import Array
from stochepi.model.draws import Uncertain

_SOFTNESS = 0.01
_PAST_A_BOUND = 6  # softnesses, beyond which a value hardly changes


class Priors:
    """Values have the unknowns along their last axis."""

    def __init__(self, unknowns: tuple[Uncertain, ...]) -> None:
        self._laws = [each.distribution for each in unknowns]
        self._is_count = np.array([each.is_count for each in unknowns])
        self._ends = np.array([law.support() for law in self._laws], dtype=float).T
        self._is_log, self._sd = self._ends[0] >= 0, np.array([law.std() for law in self._laws])
        self._low, self._high = self._scaled(self._ends)
        self._soft = _SOFTNESS * np.minimum(self._high - self._low, 1)

    @property
    def useful_range(self) -> Array:
        """Its lows and its highs, on the free scale."""
        margin = _PAST_A_BOUND * self._soft
        return np.array([self._low - margin, self._high + margin])

    def natural(self, free: Array) -> Array:
        values = self._unscaled(self._clipped(free))
        return np.where(self._is_count, np.floor(values + 0.5), values)

    def at(self, uniforms: Array) -> Array:
        """On the free scale, near these quantiles of the priors."""
        values = [
            law.ppf(uniforms[..., k].clip(1e-9, 1 - 1e-9)) for k, law in enumerate(self._laws)
        ]
        return np.maximum(
            self._scaled(np.stack(values, axis=-1)), np.where(self._is_log, -300, -np.inf)
        )

    @np.errstate(all="ignore")
    def log_density(self, free: Array) -> Array:
        """On the free scale, up to a constant."""
        clipped = self._clipped(free)
        values = self._unscaled(clipped)
        slopes = expit((free - self._low) / self._soft) * expit((self._high - free) / self._soft)
        total = (np.log(slopes) + np.where(self._is_log, clipped, 0)).sum(axis=-1)
        for k, law in enumerate(self._laws):
            total += law.logpdf(values[..., k])
        return np.where(np.isfinite(total), total, -np.inf)

    def _clipped(self, free: Array) -> Array:
        below, above = (
            np.logaddexp(0, gap / self._soft) for gap in (self._low - free, free - self._high)
        )
        return np.asarray(free + self._soft * (below - above))

    @np.errstate(all="ignore")
    def _scaled(self, values: Array) -> Array:
        return np.where(self._is_log, np.log(values), values / self._sd)

    def _unscaled(self, scaled: Array) -> Array:
        values = np.where(self._is_log, np.exp(np.minimum(scaled, 700)), scaled * self._sd)
        return np.clip(values, self._ends[0], self._ends[1])
