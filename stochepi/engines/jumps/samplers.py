"""Poisson and binomial numbers from a lane's own stream, exact for means up to 10^15.

Large means use Hörmann's transformed rejection (PTRS and BTRS, 1993). The usual form of its
acceptance test subtracts log-factorials, which leaves no digits at 10^12; this one does not.
"""

import math

from stochepi.engines.compiled.arrays import Lane
from stochepi.engines.compiled.jit import compiled, inlined
from stochepi.engines.compiled.operations import floor
from stochepi.engines.jumps.layout import STREAM
from stochepi.engines.jumps.streams import next_uniform

_INVERT_BELOW = 10.0


@inlined
def uniform(lane: Lane) -> float:
    value, lane[STREAM], lane[STREAM + 1], lane[STREAM + 2], lane[STREAM + 3] = next_uniform(
        lane[STREAM], lane[STREAM + 1], lane[STREAM + 2], lane[STREAM + 3]
    )
    return float(value)


@compiled
def poisson(lane: Lane, mean: float) -> float:
    if mean < _INVERT_BELOW:
        count, mass, left = 0.0, math.exp(-mean), uniform(lane)
        while left > mass > 0:
            count, left = count + 1, left - mass
            mass *= mean / count
        return count if mass > 0 else 0.0  # the masses add up to 1 only within rounding
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(lane) - 0.5, uniform(lane)
        margin = 0.5 - abs(u)
        count = _whole_part((2 * a / margin + b) * u + 0.43, mean)
        if margin >= 0.07 and v * (b - 2) <= 0.9277 * (b - 2) - 3.6224:
            return count
        if count >= 0 and (margin >= 0.013 or v <= margin):
            hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
            if math.log(v * hat) <= _log_poisson_mass(count, mean):
                return count


@compiled
def binomial(lane: Lane, trials: float, probability: float) -> float:
    rarer = min(probability, 1 - probability)
    count = _rare_binomial(lane, trials, rarer) if rarer > 0 else 0.0
    return count if probability <= 0.5 else trials - count


@compiled
def _rare_binomial(lane: Lane, trials: float, probability: float) -> float:
    mean, odds = trials * probability, probability / (1 - probability)
    if mean < _INVERT_BELOW:
        count, mass, left = 0.0, math.exp(trials * math.log1p(-probability)), uniform(lane)
        while left > mass > 0:
            count, left = count + 1, left - mass
            mass *= odds * (trials - count + 1) / count
        return count if mass > 0 else 0.0
    spread = math.sqrt(mean * (1 - probability))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * probability
    mode = _whole_part(probability, mean)
    while True:
        u, v = uniform(lane) - 0.5, uniform(lane)
        margin = 0.5 - abs(u)
        count = _whole_part((2 * a / margin + b) * u + 0.5, mean)
        if not 0 <= count <= trials:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return count
        # A binomial mass is proportional to the Poisson masses of the successes and the failures.
        ratio = _log_poisson_mass(count, mean) - _log_poisson_mass(mode, mean)
        ratio += _log_poisson_mass(trials - count, trials - mean)
        ratio -= _log_poisson_mass(trials - mode, trials - mean)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / margin**2 + b)) <= ratio:
            return count


@inlined
def _whole_part(offset: float, mean: float) -> float:
    """floor(offset + mean), without losing the offset's fraction to a huge mean."""
    whole = floor(mean)
    result: float = whole + floor(offset + (mean - whole))
    return result


@compiled
def _log_poisson_mass(count: float, mean: float) -> float:
    if count < 10:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    excess, inverse = count - mean, 1 / count
    stirling = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    deviance = count * math.log1p(excess / mean) - excess
    return -deviance - 0.5 * math.log(2 * math.pi * count) - stirling
