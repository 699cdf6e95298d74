import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr


@pytest.fixture
def sir_file(command):
    assert command("new", "sir")[0] == 0
    return "sir.toml"


def test_from_new_to_compare(command, sir_file):
    code, printed, _ = command("run", sir_file, "--seed", 5, "--realizations", 200)
    assert code == 0
    assert "Major outbreak" in printed and "Minor outbreak" not in printed
    assert "Minor outbreak" in command("compare", "results/sir.nc", "--details")[1]
    assert Path("results/sir.png").read_bytes().startswith(b"\x89PNG")
    assert command("compare", "results/sir.nc")[1] == printed

    (point,) = json.loads(command("compare", "results/sir.nc", "--json")[1])["points"]
    assert (point["R0"], point["branching_extinction_probability"]) == pytest.approx((2.5, 0.4))
    assert set(point["minor_outbreak_probability"]) == {"estimate", "low", "high"}

    assert command("run", "results/sir.nc", "-o", "again.nc", "--no-plot", "--workers", 1)[0] == 0
    xr.testing.assert_identical(xr.load_dataset("again.nc"), xr.load_dataset("results/sir.nc"))
    assert not Path("again.png").exists()


def test_set_reaches_parameters_initial_values_and_run_keys(command, sir_file):
    changes = ["beta=3 * gamma", "gamma=.5", "I=4", "t_end=7", "method=ode", "count=[recovery]"]
    assert command("run", sir_file, "--no-plot", *(f"--set={change}" for change in changes))[0] == 0
    result = xr.load_dataset("results/sir.nc")
    assert (result.reproduction_number, result.I_ode[0], result.time[-1]) == pytest.approx(
        (3, 4, 7)
    )
    assert "realization" not in result.dims
    assert "recovery_count_ode" in result


def test_a_figure_that_cannot_be_written_is_found_out_first(command, sir_file):
    Path("run.png").mkdir()
    assert command("run", sir_file, "-o", "run.nc")[0] == 2
    assert not Path("run.nc").exists()


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--set", "bta=1"], 2, "Did you mean 'beta'"),
        (["--set", "beta"], 2, "NAME=VALUE"),
        (["--set", "beta=gama"], 2, "Did you mean 'gamma'"),
        (["--set", "I=0.3"], 2, "system_size"),
        (["--method", "euler"], 2, "unknown choice"),
        (["--realizations", "0"], 2, "greater than or equal to 1"),
        (["--seed", "-1"], 2, "greater than or equal to 0"),
        (["-o", "sir.toml"], 2, ".nc"),
        (["-o", "sir.toml/run.nc"], 2, "cannot write"),
        (["--set", "beta=-0.1"], 1, "'infection'"),
    ],
)
def test_a_failure_has_its_exit_code_and_leaves_no_file(command, sir_file, options, code, message):
    found_code, printed, errors = command("run", sir_file, *options)
    assert (found_code, printed) == (code, "")
    assert message in errors
    assert os.listdir() == [sir_file]  # noqa: PTH208


def test_an_error_in_set_does_not_blame_the_file(command, sir_file):
    assert "line" not in command("run", sir_file, "--set", "beta=gama")[2].replace(
        "command line", ""
    )


def test_new_overwrites_nothing(command, sir_file):
    Path(sir_file).write_text("my edits")
    assert command("new", "sir")[0] == 2
    assert Path(sir_file).read_text() == "my edits"


def test_models_are_listed(command):
    assert "seir " in command("models")[1]


def test_help_imports_no_numerical_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "stochepi", "--help"]
    finished = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "xarray", "matplotlib", "sympy", "pydantic"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_long_run_shows_a_bar_and_ctrl_c_stops_it(command, sir_file):
    import pty

    terminal, child_end = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "stochepi", "run", sir_file, "--set=S=1e11", "--set=I=1e9"],
        stderr=child_end,
        env={**os.environ, "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    os.close(child_end)
    try:
        shown = b""
        while b"1,000 realizations" not in shown:
            shown += os.read(terminal, 1000)
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=20) == 130  # the run itself would take days
    finally:
        process.kill()
        os.close(terminal)
    assert not list(Path().rglob("*.nc"))
