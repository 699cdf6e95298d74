"""The building blocks of the kernels: operations, the logarithm, the generator, the cache."""

import itertools
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from support import scenario, sir

import stochepi
from stochepi.engines.compiled import operations
from stochepi.engines.compiled.jit import cache_folder, processor_features
from stochepi.engines.compiled.lanes import GENERATED_SIGNATURE, REGISTER_WIDTH, WIDTH, load, store
from stochepi.engines.jumps.streams import exponential, next_uniform
from stochepi.expressions.operations import OPERATIONS

AWKWARD = [0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 700.0, -800.0, 1e-300, 12345.678, math.inf, math.nan]
UNARY = {"negate", "absolute", "exp", "log", "sqrt", "sin", "cos", "floor"}


def in_lanes(operation, *columns):
    padded = np.array([np.resize(column, len(column) + WIDTH) for column in columns])
    result = np.empty(padded.shape[1])
    loads = ", ".join(f"load(rows, first + {i * len(result)})" for i in range(len(columns)))
    source = f"lambda rows, out, first: (store(out, first, operation({loads})), 0)[1]"
    function = eval(source, {"load": load, "store": store, "operation": operation})
    kernel = numba.cfunc(GENERATED_SIGNATURE)(function).ctypes
    for first in range(0, len(columns[0]), REGISTER_WIDTH):
        kernel(*(np.ctypeslib.as_ctypes(array.ravel()) for array in (padded, result)), first)
    return result[: len(columns[0])]


@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - {"add", "multiply"}))
def test_compiled_operations_equal_numpy_ones(name):
    arity = 1 if name in UNARY else 3 if name == "where" else 2
    columns = np.array(list(itertools.product(AWKWARD, repeat=arity))).T
    with np.errstate(all="ignore"):
        expected = OPERATIONS[name](*columns)
        one_at_a_time = [OPERATIONS[name](*row) for row in columns.T]
    np.testing.assert_allclose(one_at_a_time, expected, rtol=1e-15)
    np.testing.assert_allclose(in_lanes(getattr(operations, name), *columns), expected, rtol=1e-14)


def test_the_inline_logarithm_is_accurate_over_all_uniforms():
    near_ends = np.geomspace(2.0**-53, 0.5, 2000)
    uniforms = np.concatenate([near_ends, 1 - near_ends, np.linspace(0.001, 0.999, 4000)])
    expected = [-math.log(uniform) for uniform in uniforms]
    np.testing.assert_allclose(in_lanes(exponential, uniforms), expected, rtol=2e-15)


def test_the_generator_is_xoshiro256_plus_plus():
    published = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    advance = numba.njit(lambda a, b, c, d: next_uniform(a, b, c, d))
    words = np.array([1, 2, 3, 4], dtype=np.uint64).view(np.float64)
    for output in published:
        uniform, *words = advance(*words)
        assert uniform == ((output >> 12) + 0.5) / 2**52


SCRIPT = """
import numba.core.event, stochepi
with numba.core.event.install_recorder("numba:compile") as recorder:
    swept = stochepi.Scenario("sir", parameters={"R0": 2, "beta": "R0 * gamma"},
                              sweep={"R0": [0.5, 2, 4]}, seed=1, realizations=50)
    total = int(stochepi.run(swept).total_infections.sum())
print(total, len(recorder.buffer))
"""


def run_with_cache(folder, copies=1):
    environment = {**os.environ, "STOCHEPI_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", SCRIPT]
    processes = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(copies)
    ]
    return [tuple(map(int, process.communicate()[0].split())) for process in processes]


@pytest.mark.slow
def test_the_cache_is_shared_reused_and_repaired(tmp_path):
    # The driver takes long to compile and is the same for every model, so it is brought along.
    stochepi.run(sir(realizations=1))
    (tmp_path / cache_folder().name).mkdir(mode=0o700)
    for entry in filter(Path.is_dir, cache_folder().glob("[!s]*")):
        shutil.copytree(entry, tmp_path / cache_folder().name / entry.name)
    (total, _), (same_total, _) = run_with_cache(tmp_path, copies=2)
    assert total == same_total
    assert len(list(tmp_path.rglob("stochepi_step_*.py"))) == 1  # for the whole sweep
    assert run_with_cache(tmp_path) == [(total, 0)]

    for machine_code in tmp_path.rglob("stochepi_step_*.nbc"):
        machine_code.write_bytes(machine_code.read_bytes()[:100])
    assert run_with_cache(tmp_path)[0][0] == total
    assert run_with_cache(tmp_path) == [(total, 0)]


def test_a_run_needs_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("STOCHEPI_CACHE_DIR", str(tmp_path / "file" / "cache"))
    result = stochepi.run(scenario("7 A -> 11 B : 1", initial={"A": 15}, t_end=1000))
    assert (result.B_final == 22).all()


def test_generated_source_holds_none_of_the_users_text(tmp_path, monkeypatch):
    monkeypatch.setenv("STOCHEPI_CACHE_DIR", str(tmp_path))
    secret = scenario("secret_a = 13 secret_b -> : secret_c", parameters={"secret_c": 1}, t_end=1)
    stochepi.run(secret)
    (source,) = tmp_path.rglob("stochepi_step_*.py")
    assert "secret" not in source.read_text()


@pytest.mark.slow
@pytest.mark.skipif(
    "+avx512f" not in processor_features(), reason="there is no wider one to compare"
)
def test_paths_do_not_depend_on_the_width_of_the_registers():
    program = (
        "import stochepi;"
        "found = stochepi.run(stochepi.Scenario('seirs', seed=1, realizations=77));"
        "print(found.I.values.tolist(), found.peak_time.values.tolist())"
    )
    narrow = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx2"}
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | more)
        for more in ({}, narrow)
    )
    assert first == second
