"""Sizes past which input is refused at once. docs/reference/scenarios.md lists them for users."""

from stochepi.errors import InputError, Key

FILE_BYTES = 64 * 2**20
EXPRESSION_CHARACTERS = 20_000
EXPRESSION_NESTING = 64
COMPARTMENTS = 20_000
TRANSITIONS = 100_000
ARRAY_VALUES = 25_000_000
NAMED_VALUES = 20_000
TERMS = 2_000_000
DATA = 20_000
SWEEP_POINTS = 10_000
OUTPUT_TIMES = 1_000_000
EVENT_TIMES = 200_000
REALIZATIONS = 10**9
STEPS = 10**9  # of the split-step method, in one realization
# Kernels hold counts as doubles, which are exact integers up to 2^53, about 9e15.
COUNT = 10**15


def enforce(amount: float, limit: int, what: str, remedy: str, *, key: Key = ()) -> None:
    if amount > limit:
        shown = f"{amount:,.0f}" if amount < 1e18 else "far too many"
        raise InputError(f"{shown} {what}, but the limit is {limit:,}", remedy, key=key)
