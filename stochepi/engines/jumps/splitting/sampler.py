"""Binomial and Poisson numbers for a block of lanes, each from one uniform number.

Each is the quantile at that number, so that nearly equal runs stay nearly equal. Below a variance
of 6 the masses are added up. From there on it is Giles's (2016) expansion about the normal
quantile, which has no loop and is within 0.0005 of the true law in total variation.
"""

import math

from stochepi.engines.compiled import operations as op
from stochepi.engines.compiled.blocks import Block, everywhere
from stochepi.engines.compiled.jit import inlined
from stochepi.engines.compiled.lanes import flag_bits, lanewise
from stochepi.engines.compiled.values import Value
from stochepi.engines.jumps.streams import BITS_OF_ONE, exponential

EXPANDED_FROM = 6.0
_MOST_SUMMED = 64  # the masses add up to 1 only within rounding
# A least-squares fit of z / (2u - 1) in sqrt(3 - log(4u(1 - u))) - 3, for z the normal quantile of
# u. It is within 1e-5 up to 3 standard deviations, and 1e-4 out to the last double.
_NORMAL = (
    3.2334958996,
    1.6948099277,
    -0.0560654404749,
    -0.0352372062452,
    0.0564582814669,
    -0.0324820807597,
    0.00114251168736,
    0.00986411197972,
    -0.00504754353923,
    -1.23559975945e-05,
    0.000891349722685,
    -0.000355874154109,
    6.02035146802e-05,
    -3.92076578229e-06,
)


@lanewise
def uniform_for(key: Value, salt: Value) -> Value:
    """SplitMix64's mix. A number that no lane needs can be skipped, as none depends on another."""
    bits = key.as_bits() + salt.as_bits()
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return (((bits ^ (bits >> 31)) >> 12) | BITS_OF_ONE).as_double() - (1 - 2.0**-53)


@lanewise
def normal_quantile(uniform: Value) -> Value:
    tail = exponential(uniform * (uniform.like(1.0) - uniform) * 4.0)
    ratio: Value = ((tail + 3.0).intrinsic("sqrt") - 3.0).polynomial(_NORMAL)
    return ratio * uniform.fused(2.0, -1.0)


@lanewise
def one_less_decay(hazard: Value, decay: Value) -> Value:
    """1 - decay, where decay is exp(-hazard), with all its digits."""
    series = hazard * hazard.polynomial([(-1) ** k / math.factorial(k + 1) for k in range(4)])
    return hazard.test("<", 1e-3).choose(series, hazard.like(1.0) - decay)


@lanewise
def hazard_of(probability: Value) -> Value:
    """-log(1 - probability), likewise."""
    series = probability * probability.polynomial([1, 1 / 2, 1 / 3, 1 / 4])
    return probability.test("<", 1e-3).choose(
        series, exponential(probability.like(1.0) - probability)
    )


@inlined
def count(uniform: Block, mean: Block, chance: Block, hazard: Block, odds: Block) -> Block:
    """For a `chance` of at most a half, with its odds, and the `hazard` of all trials together.

    With a chance and odds of 0 it is Poisson, and the hazard is the mean.
    """
    rest = 1.0 - chance
    variance = mean * rest
    is_wide = op.less_equal(EXPANDED_FROM, variance)
    found = everywhere(0.0)
    # The mass at 0 is at least 1 - mean, which settles most draws of a rare event.
    is_open = op.but_not(op.less(1.0 - mean, uniform), is_wide)
    if flag_bits(is_open):
        mass = op.exp(0.0 - hazard)
        left, first = op.where(is_open, uniform - mass, -1.0), mean / rest + odds
        for done in range(0, _MOST_SUMMED, 2):
            if not flag_bits(op.less(0.0, left)):
                break
            for k in range(done + 1, done + 3):
                found = op.add_if(op.less(0.0, left), found, 1.0)
                mass = mass * (first * (1.0 / k) - odds)
                left = left - mass
    if flag_bits(is_wide):
        z, sd = normal_quantile(uniform), op.sqrt(variance)
        square, both, skew, inverse = z * z, chance * rest, rest - chance, 1.0 / sd
        second = (14.0 * both - 2.0 - (1.0 + 2.0 * both) * square) * z * (1 / 72)
        third = skew * (2.0 + both) * ((3.0 * square + 7.0) * square - 16.0) * (1 / 1620)
        offset = op.fused(sd, z, (2.0 + 2.0 * chance + skew * square) * (1 / 6))
        wide = op.floor(mean + op.fused(op.fused(third, inverse, second), inverse, offset))
        found = op.where(is_wide, op.where(op.less(wide, 0.0), 0.0, wide), found)
    return found
