"""Estimates with their sampling error."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Estimate:
    estimate: float
    low: float
    high: float


def proportion(successes: int, trials: int, confidence: float = 0.95) -> Estimate:
    """Wilson's score interval, which stays meaningful at 0 and 1."""
    z = normal_quantile(confidence)
    centre = (successes + z**2 / 2) / (trials + z**2)
    margin = z * math.sqrt(successes * (trials - successes) / trials + z**2 / 4) / (trials + z**2)
    return Estimate(
        successes / trials,
        centre - margin if successes else 0.0,
        centre + margin if successes < trials else 1.0,
    )


def mean(sample: NDArray[Any], confidence: float = 0.95) -> Estimate | None:
    """Student's interval. One value gives an unbounded one, and none gives no estimate."""
    from scipy.special import stdtrit

    if not len(sample):
        return None
    centre, margin = float(sample.mean()), math.inf
    if len(sample) > 1:
        quantile = float(stdtrit(len(sample) - 1, (1 + confidence) / 2))
        margin = quantile * float(sample.std(ddof=1)) / math.sqrt(len(sample))
    return Estimate(centre, centre - margin, centre + margin)


def rate(counts: NDArray[Any], spans: NDArray[Any], confidence: float = 0.95) -> Estimate:
    """Events per unit of time, with Poisson's interval allowing for the scatter between runs."""
    from scipy.special import gammaincinv, stdtrit

    events, time, runs = float(counts.sum()), float(spans.sum()), len(counts)
    clumping = 1.0
    if events and runs > 1:
        widening = float(stdtrit(runs - 1, (1 + confidence) / 2)) / normal_quantile(confidence)
        scatter = float(((counts - spans * events / time) ** 2).sum()) * runs / (runs - 1) / events
        clumping = max(scatter * widening**2, 1.0 if events < 30 else 0.1)
    worth, tail = events / clumping, (1 - confidence) / 2
    ends = gammaincinv(worth, tail) if events else 0.0, gammaincinv(worth + 1, 1 - tail)
    return Estimate(events / time, *(float(end) * clumping / time for end in ends))


def paired_shares(first: NDArray[Any], second: NDArray[Any], confidence: float = 0.95) -> Estimate:
    """The first share less the second. Bonett and Price's interval holds with few unlike pairs."""
    count, gained, lost = len(first), int(np.sum(first > second)), int(np.sum(first < second))
    up, down = (gained + 1) / (count + 2), (lost + 1) / (count + 2)
    margin = normal_quantile(confidence) * math.sqrt((up + down - (up - down) ** 2) / (count + 2))
    estimate = (gained - lost) / count
    return Estimate(
        estimate,
        min(max(up - down - margin, -1), estimate),
        max(min(up - down + margin, 1), estimate),
    )


def spread(sample: NDArray[Any], confidence: float = 0.95) -> Estimate | None:
    """The standard deviation. Its error comes from the fourth moment, as counts are not normal."""
    if (count := len(sample)) < 4:
        return None
    sd = float(sample.std(ddof=1))
    kurtosis = float((((sample - sample.mean()) / (sd or 1)) ** 4).mean())
    error = math.sqrt(max(kurtosis - (count - 3) / (count - 1), 2 / count) / count) / 2
    factor = math.exp(normal_quantile(confidence) * error)
    return Estimate(sd, sd / factor, sd * factor)


def median(sample: NDArray[Any], confidence: float = 0.95) -> Estimate | None:
    """From order statistics. NaN stands for a value that is later than all the others."""
    from scipy.special import bdtrik

    count = len(sample)
    ordered = np.concatenate([[np.nan], np.sort(sample), [np.nan]])
    centre = float(ordered[[(count + 1) // 2, count // 2 + 1]].mean())
    if math.isnan(centre):
        return None
    tail = (1 - confidence) / 2
    rank = math.floor(bdtrik(tail, count, 0.5)) + 1 if 0.5**count <= tail else 0
    return Estimate(centre, ordered[rank], ordered[count + 1 - rank])


def differs(sample: NDArray[Any], value: float, confidence: float) -> bool:
    """Whether the mean is further from `value` than sampling error allows.

    Outcomes are skewed, and a sample may have missed a rare kind of run. So Student's interval is
    widened as in Bernstein's inequality, by the pull of a few runs at the edge of the range.
    No outcome is below 0, which limits the pull downwards.
    """
    if (found := mean(sample, confidence)) is None:
        return False
    reach = max(float(np.ptp(sample)), abs(found.estimate - value), 1.0)
    reach = min(reach, max(found.estimate, 1.0)) if value < found.estimate else reach
    unseen = normal_quantile(confidence) ** 2 * reach / len(sample)
    return not found.low - unseen <= value <= found.high + unseen


def normal_quantile(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)
