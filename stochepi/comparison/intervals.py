"""Estimates with their sampling error."""

import math
from statistics import NormalDist
from typing import Any, TypedDict

from numpy.typing import NDArray


class Estimate(TypedDict):
    estimate: float
    low: float
    high: float


def proportion(successes: int, trials: int, confidence: float = 0.95) -> Estimate:
    """Wilson's score interval, which stays meaningful at 0 and 1."""
    z = _normal_quantile(confidence)
    centre = (successes + z**2 / 2) / (trials + z**2)
    margin = z * math.sqrt(successes * (trials - successes) / trials + z**2 / 4) / (trials + z**2)
    return {
        "estimate": successes / trials,
        "low": centre - margin if successes else 0.0,
        "high": centre + margin if successes < trials else 1.0,
    }


def mean(sample: NDArray[Any], confidence: float = 0.95) -> Estimate | None:
    """Student's interval. One value gives an unbounded one, and none gives no estimate."""
    from scipy.special import stdtrit

    if not len(sample):
        return None
    centre, margin = float(sample.mean()), math.inf
    if len(sample) > 1:
        quantile = float(stdtrit(len(sample) - 1, (1 + confidence) / 2))
        margin = quantile * float(sample.std(ddof=1)) / math.sqrt(len(sample))
    return {"estimate": centre, "low": centre - margin, "high": centre + margin}


def _normal_quantile(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)
