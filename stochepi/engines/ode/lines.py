"""The backward equations of a branching process, by Runge and Kutta's classical steps.

The unknown is 1 - E[z^infections; the line ends], for one case of each type and a column for each
z. At z = 1 it is the chance of survival, which a bad season can make tiny. So nothing is ever
subtracted from 1: two chances a and b combine as a + b - ab.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled.arrays import Doubles, Integers
from stochepi.engines.compiled.jit import compiled, inlined

Columns = NDArray[np.complexfloating[Any, Any]]


class Ways(NamedTuple):
    parents: Integers
    types: Integers  # by way: who is there afterwards,
    counts: Integers  # and how many of each
    unmarked: Columns  # by way: 1 - z^infections


def step_back(ways: Ways, rates: Doubles, step: float, values: Columns, work: Columns) -> None:
    """`rates` has a row for each half step, in the order of time. `work` is three more `values`."""
    slope, trial, total = work[0], work[1], work[2]
    for end in range(len(rates) - 1, 0, -2):
        for stage in range(4):
            _balance(ways, rates[end - (stage + 1) // 2], trial if stage else values, slope)
            weight, reach = step / (3 if 0 < stage < 3 else 6), step / (2 if stage < 2 else 1)
            for k in range(values.shape[0]):
                for z in range(values.shape[1]):
                    total[k, z] = (total[k, z] if stage else values[k, z]) + weight * slope[k, z]
                    trial[k, z] = values[k, z] + reach * slope[k, z]
                    if stage == 3:
                        values[k, z] = total[k, z]


@compiled
def _balance(ways: Ways, rates: Doubles, values: Columns, slope: Columns) -> None:
    slope[:] = 0
    for way, parent in enumerate(ways.parents):
        for z in range(values.shape[1] if rates[way] else 0):
            goes_on = ways.unmarked[way, z]
            for k in range(ways.types.shape[1]):
                goes_on = _with_more(goes_on, values[ways.types[way, k], z], ways.counts[way, k])
            slope[parent, z] += rates[way] * (goes_on - values[parent, z])


@inlined
def _with_more(so_far: complex, each: complex, count: int) -> complex:
    while count:
        if count & 1:
            so_far += each - so_far * each
        each, count = each * (2 - each), count >> 1
    return so_far
