"""The statistical checks must reject kernels that are deliberately wrong."""

import numpy as np
import pytest
import test_known_answers as known
from scipy import stats
from support import assert_alike, assert_follows, assert_mean, assert_share

from stochepi.engines import stochastic

FAULTS = {
    "every wait is the mean wait": ("exponential(", "(1.0 + 0.0 * ", "extinction"),
    "waits are 3% long": ("exponential(", "1.03 * exponential(", "extinction"),
    "waits are uniform": ("exponential(", "2.0 * (", "extinction"),
    "the choice is slightly biased": (" = pick\n", " = 0.98 * pick\n", "exits"),
    "the choice is squared": (" = pick\n", " = pick * pick\n", "final size"),
}
CHECKS = {
    "extinction": known.test_extinction_time_is_exact_and_censored,
    "exits": known.test_competing_exits_share_their_source,
    "final size": known.test_the_final_size_of_a_small_epidemic,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_kernel_is_rejected(fault, monkeypatch):
    right, wrong, check = FAULTS[fault]
    compile_source = stochastic.generated_function
    injected = []

    def sabotage(source, *arguments):
        injected.append(right in source)
        return compile_source(source.replace(right, wrong), *arguments)

    monkeypatch.setattr(stochastic, "generated_function", sabotage)
    with pytest.raises(AssertionError):
        CHECKS[check]("gillespie")
    assert any(injected)


def test_each_check_rejects_a_small_error():
    draw = np.random.default_rng(1)
    size = 20_000
    wrong = [
        lambda: assert_share(draw.random(size) < 0.53, 0.5),
        lambda: assert_mean(draw.exponential(1.06, size), 1),
        lambda: assert_follows(draw.binomial(40, 0.25, size), stats.poisson(10)),
        lambda: assert_follows(draw.gamma(1.2, 1 / 1.2, size), stats.expon()),
        lambda: assert_alike(draw.normal(0, 1, size), draw.normal(0, 1.2, size)),
    ]
    for check in wrong:
        with pytest.raises(AssertionError):
            check()
