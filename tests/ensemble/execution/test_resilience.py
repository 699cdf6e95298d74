"""Real processes that are killed, run out of disk, or aim at one file. Nothing may be lost."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from support import sir

import stochepi
from stochepi.ensemble.execution import batches, capacity

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]

PREVIOUS = b"the previous archive"
# Runs the command line, but stops dead on call number N of a function, until it gets a signal.
PAUSING = """
import importlib, itertools, pathlib, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
module, owner, name, number = sys.argv[1].split(":")
holder = importlib.import_module(module)
holder = getattr(holder, owner) if owner else holder
original, calls = getattr(holder, name), itertools.count(1)
def pausing(*arguments, **options):
    if next(calls) == int(number):
        pathlib.Path("paused").touch()
        time.sleep(600)
    return original(*arguments, **options)
setattr(holder, name, pausing)
from stochepi.cli import main
main(sys.argv[2:])
"""
RUN = ["run", "case.toml", "-o", "run.nc", "--no-plot"]


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = sir(realizations=600, sweep={"beta": [2, 3]}, seed=None)
    Path("case.toml").write_text(scenario.to_toml())
    Path("run.nc").write_bytes(PREVIOUS)
    return scenario


def paused_at(moment):
    process = subprocess.Popen(
        [sys.executable, "-c", PAUSING, moment, *RUN], stderr=subprocess.PIPE, text=True
    )
    while not Path("paused").exists():
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.02)
    Path("paused").unlink()
    return process


def assert_resumes_to_an_unbroken_run(command, monkeypatch, most_simulated):
    assert Path("run.nc").read_bytes() == PREVIOUS
    simulated, simulate = [], batches.BatchRunner.__call__
    monkeypatch.setattr(
        batches.BatchRunner, "__call__", lambda *a: simulated.append(a) or simulate(*a)
    )
    assert command(*RUN, "--resume")[0] == 0
    assert len(simulated) <= most_simulated
    xr.testing.assert_identical(
        xr.load_dataset("run.nc"), stochepi.run(stochepi.load("run.nc"), workers=1)
    )
    assert Path("run.nc.bak").read_bytes() == PREVIOUS
    assert sorted(os.listdir()) == ["case.toml", "run.nc", "run.nc.bak"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("moment", "sent", "most_simulated"),
    [
        ("stochepi.ensemble.results.archive::_define:1", signal.SIGKILL, 26),
        ("numpy::save:150", signal.SIGKILL, 22),  # halfway through a batch's file
        ("stochepi.ensemble.results.dataset:Layout:_put:20", signal.SIGKILL, 12),  # and the archive
        ("stochepi.ensemble.results.dataset:Layout:_put:20", signal.SIGINT, 12),
        ("stochepi.files::_back_up:1", signal.SIGKILL, 0),  # just before it is put in place
    ],
)
def test_a_killed_run_loses_nothing(case, command, monkeypatch, moment, sent, most_simulated):
    process = paused_at(moment)
    process.send_signal(sent)
    errors = process.communicate()[1]
    assert "Traceback" not in errors
    assert sent == signal.SIGKILL or "--resume" in errors
    if not most_simulated:
        assert command("compare", "run.nc.partial/archive.tmp")[0] == 0  # by now it is whole
    else:
        assert command("compare", "run.nc.partial/archive.tmp")[0] == 2
    assert_resumes_to_an_unbroken_run(command, monkeypatch, most_simulated)


def test_a_full_disk_loses_nothing(case, command, monkeypatch):
    import resource

    stochepi.run(case)  # so that the compiled code is already on disk
    finished = subprocess.run(
        [sys.executable, "-m", "stochepi", *RUN],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000)),
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 1
    assert "could not write" in finished.stderr
    assert "Traceback" not in finished.stderr
    assert_resumes_to_an_unbroken_run(command, monkeypatch, most_simulated=25)


def test_a_second_run_a_changed_scenario_and_a_damaged_batch(case, command, monkeypatch):
    process = paused_at("stochepi.ensemble.results.dataset:Layout:_put:20")
    try:
        code, _, errors = command(*RUN)
        assert (code, "another run is writing" in errors) == (2, True)
    finally:
        process.kill()
        process.communicate()

    code, _, errors = command(*RUN, "--resume", "--set", "gamma=2")
    assert (code, "had another parameters.gamma" in errors) == (2, True)
    for damaged, kept_bytes in zip(
        sorted(Path("run.nc.partial").glob("*.npz")), (0, 500), strict=False
    ):
        damaged.write_bytes(damaged.read_bytes()[:kept_bytes])
    assert_resumes_to_an_unbroken_run(command, monkeypatch, most_simulated=14)


def test_a_broken_run_is_set_aside_when_not_resumed(case, command, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("stochepi.files._back_up", interrupt)
        assert command(*RUN)[0] == 130
        assert "was not resumed" in command(*RUN)[2]
    assert any(Path("run.nc.partial.bak").glob("*.npz"))
    assert_resumes_to_an_unbroken_run(command, monkeypatch, most_simulated=0)


def test_a_run_that_would_fail_again_leaves_nothing(tmp_path):
    model = stochepi.Model(compartments=["X"], transitions={"a": "-> X : 1", "b": "X -> : 9 - X"})
    scenario = stochepi.Scenario(model, t_end=1, initial={"X": 8}, seed=1).replace(X=9, t_end=0.001)
    with pytest.raises(stochepi.SimulationError):
        stochepi.run(
            scenario.replace(X=8, t_end=0.1, realizations=10**5), output=tmp_path / "run.nc"
        )
    assert not list(tmp_path.iterdir())


def test_results_too_large_for_the_disk_are_refused_at_once(case, command, monkeypatch):
    monkeypatch.setattr(capacity.shutil, "disk_usage", lambda _: type("Usage", (), {"free": 10**9}))
    code, _, errors = command(*RUN, "--realizations", 10**7)
    assert (code, 'record = "summary"' in errors) == (2, True)
    assert sorted(os.listdir()) == ["case.toml", "run.nc"]  # noqa: PTH208
