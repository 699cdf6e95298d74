"""What must hold for any model, values and seed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import STOCHASTIC, engines, run

pytestmark = pytest.mark.slow

rates = st.floats(0, 5).filter(lambda rate: rate == 0 or rate > 1e-6)
counts = st.integers(0, 40) | st.integers(0, 3000)


@pytest.mark.filterwarnings("ignore:Nobody is infected")
@engines(STOCHASTIC)
@settings(max_examples=15)
@given(st.tuples(*[rates] * 5), st.tuples(*[counts] * 3), st.integers(0, 2**128 - 1))
def test_counts_add_up(method, values, initial, seed):
    result = run(
        "infection = S -> I : a * S * I / (S + I + R)",
        "recovery = I -> R : b * I",
        "R -> S : c * R",
        "S -> R : d",
        "2 R -> 2 S : e",
        infected="I",
        parameters=dict(zip("abcde", values, strict=True)),
        initial=dict(zip("SIR", initial, strict=True)),
        count=["infection", "recovery"],
        t_end=3,
        realizations=70,
        seed=seed,
        method=method,
    )
    assert all((result[name] >= 0).all() for name in "SIR")
    assert (sum(initial) == result.S + result.I + result.R).all()
    assert (initial[1] + result.infection_count - result.recovery_count == result.I).all()
    assert (result.infection_count.diff("time") >= 0).all()
    assert (result.total_infections == result.infection_count_final).all()
    assert (result.I_final == result.I.isel(time=-1)).all()
    assert (result.peak_infected >= result.I.max("time")).all()
    assert ((result.I == 0) == (result.time >= result.extinction_time)).all()
    assert (result.major_outbreak == (result.total_infections >= result.outbreak_threshold)).all()
    np.testing.assert_allclose(result.I_mean, result.I.mean("realization"), atol=1e-10)
    np.testing.assert_allclose(result.I_sd, result.I.std("realization", ddof=1), atol=1e-10)
