"""Random streams: one xoshiro256++ generator (Blackman and Vigna) for each realization.

A generator's four words are kept as the bits of four doubles, beside the rest of a lane's state.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from stochepi.engines.compiled.arrays import Lane
from stochepi.engines.compiled.jit import inlined
from stochepi.engines.compiled.lanes import WIDTH, lanewise, load, primitive, store
from stochepi.engines.compiled.values import Value
from stochepi.engines.jumps.layout import PICK, STREAM, WAIT

BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_TWO_TO_52 = 0x4330000000000000
_FRACTION = 2**52 - 1


def stream_key(seed: int) -> NDArray[np.uint64]:
    """256 well-mixed bits, so that neighbouring seeds share nothing."""
    return np.random.SeedSequence(seed).generate_state(4, np.uint64).astype(np.uint64)


@inlined
def seed_stream(lane: Lane, key: NDArray[np.uint64], realization: int) -> None:
    """Each word is output number `realization` of a SplitMix64 sequence, so no two are alike."""
    for word in range(4):
        bits = key[word] + np.uint64(realization) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        lane[STREAM + word] = np.uint64(bits ^ (bits >> np.uint64(31))).view(np.float64)


@primitive
def next_uniform(_: Any, w0: Any, w1: Any, w2: Any, w3: Any) -> Any:
    """A uniform number strictly between 0 and 1, and the generator's next four words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (Value(builder, word).as_bits() for word in arguments)
        output = (a + d).rotated(23) + a
        c, d = c ^ a, d ^ b
        words = a ^ d, b ^ c, c ^ (b << 17), d.rotated(45)
        uniform = ((output >> 12) | BITS_OF_ONE).as_double() - (1 - 2.0**-53)
        results = [uniform.raw, *(word.as_double().raw for word in words)]
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(w0, 5)(w0, w1, w2, w3), emit


@lanewise
def exponential(uniform: Value) -> Value:
    """-log(uniform), inline: a call to the library would take the lanes one at a time."""
    # uniform = 2^exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2).
    bits = uniform.as_bits() + (BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent = ((bits >> 52) | _BITS_OF_TWO_TO_52).as_double() - (2.0**52 + 1023)
    mantissa = ((bits & _FRACTION) + _BITS_OF_ROOT_HALF).as_double()
    # log(mantissa) = 2 atanh(ratio), and the ratio is below 0.172, so the series is short.
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = (ratio * ratio).polynomial([-2 / (2 * k + 1) for k in range(9)])
    return ratio.fused(series, exponent * -math.log(2))


@inlined
def draw(block: Any) -> None:
    """Give each lane of a register the two numbers for its next jump."""
    wait, w0, w1, w2, w3 = next_uniform(
        load(block, STREAM * WIDTH),
        load(block, (STREAM + 1) * WIDTH),
        load(block, (STREAM + 2) * WIDTH),
        load(block, (STREAM + 3) * WIDTH),
    )
    pick, w0, w1, w2, w3 = next_uniform(w0, w1, w2, w3)
    store(block, STREAM * WIDTH, w0)
    store(block, (STREAM + 1) * WIDTH, w1)
    store(block, (STREAM + 2) * WIDTH, w2)
    store(block, (STREAM + 3) * WIDTH, w3)
    store(block, PICK * WIDTH, pick)
    store(block, WAIT * WIDTH, exponential(wait))
