"""Means and standard deviations that are built up one batch at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.expressions.values import Array


@dataclass(frozen=True)
class Moments:
    count: int
    centre: Array
    squares: Array  # the sum of squared deviations from the centre

    def __add__(self, other: Moments) -> Moments:
        """The moments of both groups together (Chan, Golub and LeVeque's update)."""
        if not self.count or not other.count:
            return self if self.count else other
        count = self.count + other.count
        shift = other.centre - self.centre
        squares = self.squares + other.squares + shift**2 * (self.count * other.count / count)
        return Moments(count, self.centre + shift * (other.count / count), squares)

    @property
    def mean(self) -> Array:
        return self.centre if self.count else np.full_like(self.centre, np.nan)

    @property
    def sd(self) -> Array:
        """The sample standard deviation, which needs two realizations."""
        return np.sqrt(self.squares / (self.count - 1 if self.count > 1 else np.nan))


def stacked(upper: Moments, lower: Moments) -> Moments:
    """Of two sets of variables in the same realizations."""
    centres, squares = (upper.centre, lower.centre), (upper.squares, lower.squares)
    return Moments(upper.count, np.vstack(centres), np.vstack(squares))


def moments_by_outcome(paths: NDArray[Any], is_major: NDArray[np.bool_]) -> tuple[Moments, Moments]:
    """Of the rest, and of the major outbreaks. `paths` is [variable, realization, time]."""
    from stochepi.engines.compiled.jit import entry_point
    from stochepi.engines.compiled.moments import sum_up

    means, squares = np.zeros((2, 2, paths.shape[0], paths.shape[2]))
    entry_point(sum_up, paths, is_major, means, squares)(paths, is_major, means, squares)
    majors = int(is_major.sum())
    return (
        Moments(len(is_major) - majors, means[0], squares[0]),
        Moments(majors, means[1], squares[1]),
    )
