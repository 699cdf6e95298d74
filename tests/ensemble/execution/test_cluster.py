"""A real Dask cluster on the loopback interface."""

import os
import signal
import socket

import pytest
import xarray as xr
from support import run, scenario, sir

import stochepi
from stochepi.ensemble import deterministic
from stochepi.ensemble.execution import cluster
from stochepi.ensemble.execution.checkpoints import Checkpoints

distributed = pytest.importorskip("distributed")
# Dask warns of the worker that is killed, and leaves its sockets to the garbage collector.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    scratch = {"local_directory": str(tmp_path_factory.mktemp("dask"))}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options, **scratch) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


def test_threads_and_a_cluster_that_loses_a_worker_give_one_archive(client, command, monkeypatch):
    case = sir(population=5000, realizations=2000, sweep={"beta": [2, 3]}, count=["recovery"])
    for workers in (1, 2):
        stochepi.run(case, output=f"threads{workers}.nc", workers=workers).close()

    victim, kept, keep = next(iter(client.run(os.getpid).values())), [], Checkpoints.keep

    def keep_and_kill(self, result):
        kept.append(keep(self, result))
        if len(kept) == 5:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(Checkpoints, "keep", keep_and_kill)
    address = client.scheduler.address
    assert (
        command("run", "threads1.nc", "-o", "dask.nc", "--no-plot", "--scheduler", address)[0] == 0
    )
    assert len(kept) > 5
    assert victim not in client.run(os.getpid).values()
    for other in ("threads2.nc", "dask.nc"):
        xr.testing.assert_identical(xr.load_dataset(other), xr.load_dataset("threads1.nc"))


def test_a_client_in_python_stays_open_and_reports_a_bad_rate(client):
    failing = scenario("-> X : 3", "X -> : X", "odd = -> Y : 8 - X", t_end=50)
    with pytest.raises(stochepi.SimulationError, match="'odd' is -1"):
        stochepi.run(failing, scheduler=client)
    decay = {"initial": {"X": 9}, "t_end": 1}
    remote = stochepi.run(scenario("X -> : X", **decay), scheduler=client)
    xr.testing.assert_identical(remote, run("X -> : X", **decay))


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECTION_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(stochepi.InputError, match="cannot reach a Dask scheduler"):
            stochepi.run(sir(), scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_sweep_of_the_ode_is_solved_by_the_workers(client, monkeypatch):
    case = sir(method="ode", sweep={"beta": {"from": 0.5, "to": 3, "count": 70}})
    here = stochepi.run(case)
    solve = deterministic.solve_odes

    def on_workers_only(*arguments):
        distributed.get_worker()  # which raises anywhere else
        return solve(*arguments)

    monkeypatch.setattr(deterministic, "solve_odes", on_workers_only)
    xr.testing.assert_identical(stochepi.run(case, scheduler=client), here)


def test_draws_policies_and_outcomes_travel_to_the_workers(client):
    case = sir(
        uncertain={"beta": {"distribution": "uniform", "low": 1, "high": 3}},
        policies={"less": {"parameters": {"beta": "beta / 2"}}},
        outcomes={"top": {"max": "I"}},
        realizations=200,
    )
    xr.testing.assert_identical(stochepi.run(case, scheduler=client), stochepi.run(case))


def test_a_closed_client(client):
    closed = distributed.Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(stochepi.InputError, match="Client is closed"):
        stochepi.run(sir(), scheduler=closed)


def test_a_worker_without_the_package_is_named_before_work_is_sent(client):
    def hide(is_hidden):
        import sys

        name = "stochepi.ensemble.execution.cluster"
        sys.modules.update({name: None}) if is_hidden else sys.modules.pop(name)

    address = next(iter(client.nthreads()))
    client.run(hide, True, workers=[address])
    try:
        with pytest.raises(stochepi.SimulationError, match=f"{address} cannot import stochepi"):
            stochepi.run(sir(), scheduler=client)
    finally:
        client.run(hide, False, workers=[address])


def test_split_steps_and_fits_are_the_same_on_a_cluster(client):
    steps = sir(method="split-step", realizations=100, t_end=20)
    xr.testing.assert_equal(stochepi.run(steps, scheduler=client), stochepi.run(steps))
    data = {"ill": {"distribution": "poisson", "mean": "I + 1", "times": [1, 2], "values": [3, 9]}}
    case = sir(data=data, uncertain={"beta": {"distribution": "uniform", "low": 1, "high": 3}})
    assert stochepi.fit(case, scheduler=client, iterations=100) == stochepi.fit(
        case, iterations=100
    )
