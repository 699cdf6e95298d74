"""The statistical checks must reject kernels that are deliberately wrong."""

import numpy as np
import pytest
import test_known_answers as known
from scipy import stats
from support import assert_alike, assert_follows, assert_mean, assert_share

from stochepi.engines.compiled.lanes import WIDTH
from stochepi.engines.jumps import layout, simulator

pytestmark = pytest.mark.slow

WAIT, PICK = (f"= load(block, {row * WIDTH})\n" for row in (layout.WAIT, layout.PICK))
FAULTS = {
    "every wait is the mean wait": (WAIT, "= 1.0\n", "extinction"),
    "waits are 3% long": (WAIT, WAIT.replace("=", "= 1.03 *"), "extinction"),
    "waits are uniform": (WAIT, PICK.replace("=", "= 2.0 *"), "extinction"),
    "the choice is slightly biased": (PICK, PICK.replace("=", "= 0.98 *"), "exits"),
    "the choice is not uniform": (PICK, f"= sqrt({PICK[2:-1]})\n", "final size"),
}
CHECKS = {
    "extinction": known.test_extinction_time_is_exact_and_censored,
    "exits": known.test_competing_exits_share_their_source,
    "final size": known.test_the_final_size_of_a_small_epidemic,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_kernel_is_rejected(fault, monkeypatch):
    right, wrong, check = FAULTS[fault]
    compile_source = simulator.generated_function
    injected = []

    def sabotage(source, *arguments):
        injected.append(right in source)
        return compile_source(source.replace(right, wrong), *arguments)

    monkeypatch.setattr(simulator, "generated_function", sabotage)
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
