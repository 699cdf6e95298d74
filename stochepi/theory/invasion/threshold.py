"""The default number of new infections at which an outbreak counts as major."""

import math

from scipy.optimize import brentq

_WITHOUT_A_POPULATION = 1000
_TAIL_LENGTHS = 12  # a minor outbreak outgrows this many decay lengths about once in 10^6


def default_threshold(susceptibles: float, reproduction_number: float | None) -> int:
    """A size between the minor outbreaks and the major ones. docs/methods.md has the reasoning."""
    if susceptibles < 1:
        return _WITHOUT_A_POPULATION
    if reproduction_number is None:
        return math.ceil(susceptibles / 10)
    excess = reproduction_number - 1
    if excess < 1e-6:
        return math.ceil(susceptibles / 2)
    attack_rate = brentq(lambda z: z + math.expm1(-reproduction_number * z), 1e-7, 1)
    major = susceptibles * attack_rate
    minor = _TAIL_LENGTHS / math.log1p(excess**2 / (4 * reproduction_number))
    ceiling = max(major / 2, min(susceptibles ** (2 / 3), susceptibles / 2))
    return math.ceil(min(math.sqrt(minor * major), ceiling))
