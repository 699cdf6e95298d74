"""The criteria of `make verify` accept a right sampler and reject wrong ones."""

import numpy as np
import pytest

from verification import dsmts

MEAN = np.linspace(0, 100, 51)


def repeated_misses(draw, *, exact):
    def attempt(number):
        paths = draw(np.random.default_rng(number), (dsmts.REALIZATIONS, len(MEAN)))
        return dsmts.scores(paths, MEAN, np.sqrt(MEAN), exact=exact, heavy_tailed=False)

    return dsmts.judged(attempt)[1]


@pytest.mark.parametrize(
    ("draw", "passes_exact", "passes_approximate"),
    [
        (lambda rng, size: rng.poisson(MEAN, size), True, True),
        (lambda rng, size: rng.poisson(MEAN * 1.01, size), False, True),
        (lambda rng, size: rng.poisson(MEAN * 1.03, size), False, False),
        (lambda rng, size: rng.normal(MEAN, 0.93 * np.sqrt(MEAN), size), False, False),
        (lambda rng, size: rng.poisson(MEAN, size) + (MEAN == 0), False, False),
        (lambda rng, size: np.full(size, np.nan), False, False),
    ],
    ids=["right", "1% high", "3% high", "too narrow", "wrong start", "NaN"],
)
def test_verdicts(draw, passes_exact, passes_approximate):
    assert (repeated_misses(draw, exact=True) == 0) == passes_exact
    assert (repeated_misses(draw, exact=False) == 0) == passes_approximate
