"""Observed series, and the distributions by which they scatter about the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochepi.expressions.tree import Expression
from stochepi.expressions.values import Array

_POISSON_FROM = 1e15  # a size


@dataclass(frozen=True)
class Distribution:
    """Each function takes the arguments last, in the order of `keys`."""

    keys: tuple[str, ...]
    rule: str  # that valid arguments keep
    is_valid: Callable[..., Any]
    log_density: Callable[..., Any]  # of a value
    sample: Callable[..., Any]  # with a generator
    mean: Callable[..., Any] = lambda first, *others: first
    is_of_counts: bool = True


def _poisson(value: Any, mean: Any) -> Any:
    from scipy.special import gammaln, xlogy

    return xlogy(value, mean) - mean - gammaln(value + 1)


def _negative_binomial(value: Any, mean: Any, size: Any) -> Any:
    from scipy.special import betaln

    size = np.minimum(size, _POISSON_FROM)
    ways = -np.log(value + size) - betaln(value + 1, size)
    hits = np.where(value > 0, value * np.log(mean / (size + mean)), 0)
    return ways - size * np.log1p(mean / size) + hits


def _binomial(value: Any, trials: Any, probability: Any) -> Any:
    """The ODE's trials are not whole, and for them the factorials are gamma functions."""
    from scipy.special import betaln, xlog1py, xlogy

    misses = np.maximum(trials - value, 0)
    ways = -np.log1p(trials) - betaln(value + 1, misses + 1)
    density = ways + xlogy(value, probability) + xlog1py(misses, -probability)
    return np.where(value <= trials + 1e-9, density, -np.inf)


def _overdispersed(random: np.random.Generator, mean: Any, size: Any) -> Any:
    size = np.minimum(size, _POISSON_FROM)
    return random.poisson(np.minimum(random.gamma(size, mean / size), 1e18))


DISTRIBUTIONS = {
    "poisson": Distribution(
        ("mean",),
        "a finite mean that is not negative",
        lambda mean: (mean >= 0) & (mean < np.inf),
        _poisson,
        lambda random, mean: random.poisson(np.minimum(mean, 1e18)),
    ),
    "negative_binomial": Distribution(
        ("mean", "size"),
        "a finite mean that is not negative, and a size above 0",
        lambda mean, size: (mean >= 0) & (mean < np.inf) & (size > 0),
        _negative_binomial,
        _overdispersed,
    ),
    "binomial": Distribution(
        ("trials", "probability"),
        "trials that are not negative, and a probability from 0 to 1",
        lambda trials, chance: (trials >= 0) & (trials < np.inf) & (chance >= 0) & (chance <= 1),
        _binomial,
        lambda random, trials, chance: random.binomial(np.round(trials).astype(np.int64), chance),
        mean=lambda trials, chance: trials * chance,
    ),
    "normal": Distribution(
        ("mean", "sd"),
        "a finite mean, and an sd above 0",
        lambda mean, sd: (abs(mean) < np.inf) & (sd > 0),
        lambda value, mean, sd: -0.5 * (((value - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)),
        lambda random, mean, sd: random.normal(mean, sd),
        is_of_counts=False,
    ),
    "exact": Distribution(
        ("value",),
        "a finite value",
        lambda value: abs(value) < np.inf,
        lambda value, own: np.where(abs(own - value) <= 1e-9 * (1 + abs(value)), 0, -np.inf),
        lambda random, own: own,
        is_of_counts=False,
    ),
}


@dataclass(frozen=True, eq=False)
class Stream:
    """One series of data; a grouped one is a stream for each member."""

    name: str
    kind: str
    arguments: tuple[Expression, ...]
    # Each name that stands for an incidence, with the count of firings whose rise it is.
    windows: Mapping[str, Expression]
    times: Array
    values: Array  # NaN where nothing was observed

    @property
    def distribution(self) -> Distribution:
        return DISTRIBUTIONS[self.kind]

    @property
    def formulas(self) -> list[Expression]:
        return [*self.arguments, *self.windows.values()]

    def with_formulas(self, formulas: list[Expression]) -> "Stream":
        count = len(self.arguments)
        windows = dict(zip(self.windows, formulas[count:], strict=True))
        return replace(self, arguments=tuple(formulas[:count]), windows=windows)
