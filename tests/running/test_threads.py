import os

import pytest
import threadpoolctl
from support import toy

import ocp
from ocp.running.threads import cores, single_thread


def test_every_blas_has_one_thread_in_a_solve_and_gets_its_own_back():
    ocp.solve(toy.decay(), ocp.Collocation(form="full"))

    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["prefix"]: pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2):
        before = threads()
        with single_thread():
            assert set(threads().values()) == {1}
        assert threads() == before
    assert before["libcasadi-tp-openblas"] == 2


@pytest.mark.parametrize(
    ("omp", "numba", "expected"), [("", "x", 6), ("4,2", "", 4), ("4", "3", 3), ("64", "0", 6)]
)
def test_cores_obey_the_affinity_and_the_environment(monkeypatch, omp, numba, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(6), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    assert cores() == expected


def test_a_worker_keeps_to_one_core():
    def solver(run):
        return toy.stay(run)._replace(message=f"{cores()} core")

    assert toy.solve(solver, starts=2, workers=2).message == "1 core"
