"""Uncertain values, of which each realization has its own draw."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochepi.expressions.ranges import Range
from stochepi.expressions.values import Array


@dataclass(frozen=True, eq=False)
class Uncertain:
    """It has a `distribution` of scipy's, or `rows` to pick from."""

    name: str
    targets: tuple[str, ...]  # the parameters that take the draw
    stream: str  # those that share one are drawn together, from the same row
    distribution: Any = None
    rows: Array | None = None
    is_count: bool = False

    def at(self, uniforms: Array) -> Array:
        if self.rows is None:
            values = np.asarray(self.distribution.ppf(uniforms), dtype=float)
        else:
            values = self.rows[(uniforms * len(self.rows)).astype(int)]
        return np.floor(values + 0.5) if self.is_count else values

    @property
    def median(self) -> float:
        return float(self.distribution.median() if self.rows is None else np.median(self.rows))

    @property
    def support(self) -> Range:
        low, high = (
            self.distribution.support() if self.rows is None else (min(self.rows), max(self.rows))
        )
        return (
            (float(np.floor(low)), float(np.ceil(high)))
            if self.is_count
            else (float(low), float(high))
        )


def draws(uncertain: Sequence[Uncertain], seed: int, first: int, count: int) -> Array:
    """By value and realization. Each depends on the seed, its stream and its number alone."""
    numbers = np.arange(first + 1, first + count + 1, dtype=np.uint64)
    found = np.empty((len(uncertain), count))
    for row, each in zip(found, uncertain, strict=True):
        sequence = np.random.SeedSequence(seed, spawn_key=[zlib.crc32(each.stream.encode())])
        key = sequence.generate_state(1, np.uint64)[0]
        bits = key + numbers * np.uint64(0x9E3779B97F4A7C15)  # SplitMix64, which can skip ahead
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        row[:] = each.at(((bits >> np.uint64(12)) + 0.5) * 2.0**-52)
    return found


def even_draws(uncertain: Sequence[Uncertain], count: int) -> Array:
    """A few that cover the distributions far more evenly than chance would: Sobol's points."""
    from scipy.stats import qmc

    streams = list(dict.fromkeys(each.stream for each in uncertain))
    points = qmc.Sobol(len(streams), scramble=False).random(count).T + 0.5 / count
    rows = [each for each in uncertain if each.rows is not None]
    found = np.empty((len(uncertain), count))
    for row, each in zip(found, uncertain, strict=True):
        uniforms = points[streams.index(each.stream)]
        if each.rows is not None:  # even in the first value of the file, at least
            leader = next(other.rows for other in rows if other.stream == each.stream)
            assert leader is not None
            order = np.argsort(leader, kind="stable")
            uniforms = (order[(uniforms * len(order)).astype(int)] + 0.5) / len(order)
        row[:] = each.at(uniforms)
    return found
