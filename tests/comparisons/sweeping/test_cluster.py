"""Sweeps and starts on a real Dask cluster, which these tests start on this machine."""

import logging
import os
import signal
import socket
import sys

import numpy as np
import pytest
from support import toy

import ocp
from comparisons import sweep
from ocp.running import cluster

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def test_an_address_gives_the_same_sweep_as_one_process(client):
    vary = {"final_time": [1, 2, 3, 4]}
    there = sweep(toy.decay(), vary, workers=client.scheduler.address)
    assert there.converged
    assert there.array().tolist() == sweep(toy.decay(), vary, workers=1).array().tolist()


def test_a_client_gives_the_same_starts_and_stays_open(client):
    problem = toy.decay(quantity=ocp.Custom("excited", lambda rho: rho[1, 1].real))
    here, there = (ocp.solve(problem, starts=3, workers=workers) for workers in (1, client))
    assert here.starts == there.starts
    assert client.submit(abs, -1).result() == 1


def test_an_interrupt_keeps_the_starts_under_way(client):
    home = os.getpid()

    def solver(run):
        toy.visit(run, 0.9)
        os.kill(home, signal.SIGTERM) if run.seed == 0 else None
        return toy.forever(run)

    with pytest.raises(ocp.Interrupted) as caught:
        toy.solve(solver, starts=20, workers=client)
    assert caught.value.result.objective == pytest.approx(toy.truth(0.9))
    assert len(caught.value.result.starts) <= 2
    toy.wait_for(lambda: not any(client.processing().values()))


def test_a_point_that_kills_its_workers_costs_no_other(client):
    def build(x):
        deadly = toy.only_in_a_worker(lambda: os._exit(1))
        return toy.decay(final_time=x, quantity=deadly if x == 2 else toy.EXCITED)

    found = sweep(build, {"x": [1, 2, 3, 4, 5]}, workers=client)
    assert "KilledWorker" in found.points[1].message
    assert found.array()[[0, 2, 3, 4]] == pytest.approx(np.exp([-1, -3, -4, -5]), abs=1e-5)


def test_an_address_where_nothing_listens_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ocp.InputError, match="workers: no Dask scheduler answers"):
            sweep(toy.decay(), {"final_time": [1]}, workers=address)


def test_without_dask_the_extra_is_named(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ModuleNotFoundError, match=r"pip install.*\[dask\]"):
        sweep(toy.decay(), {"final_time": [1]}, workers=client.scheduler.address)
