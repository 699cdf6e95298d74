"""The kinds of array that kernels take, and ragged tables."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled.jit import inlined

Lane = NDArray[np.float64]  # all that one realization in flight remembers
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]


Indices = NDArray[np.uint32]


class Ragged(NamedTuple):
    """A list of lists of indices. Values that go with the entries lie in an array beside it."""

    starts: Indices  # where each list begins, and where the last one ends
    entries: Indices


def ragged(lists: Iterable[Collection[int]]) -> Ragged:
    lists = list(lists)
    return Ragged(starts(lists), np.fromiter(itertools.chain(*lists), np.uint32))


def starts(lists: Iterable[Sized]) -> Indices:
    return np.fromiter(itertools.accumulate(map(len, lists), initial=0), np.uint32)


def amounts(tables: Iterable[Mapping[int, float]]) -> Doubles:
    """The values that go with `ragged(tables)`."""
    return np.array([amount for table in tables for amount in table.values()], dtype=float)


@inlined
def entries_of(table: Ragged, index: int | np.uint64) -> range:
    first = np.uint64(index)
    return range(np.uint64(table.starts[first]), np.uint64(table.starts[first + np.uint64(1)]))
