"""A result does not depend on the number of threads, to the last bit."""

from dataclasses import replace

import numpy as np
import pytest
from support.physics import random_state, random_system

import ocp
from ocp.running.threads import cores


@pytest.fixture
def on_one_and_two_threads(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda process: {0, 1}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)

    def solve(problem, iterations):
        results = []
        for threads in (1, 2):
            with monkeypatch.context() as patch:
                patch.setenv("NUMBA_NUM_THREADS", str(threads))
                assert cores() == threads
                results.append(ocp.solve(problem, ocp.Collocation(max_iterations=iterations)))
        return results

    return solve


def assert_identical(one, two):
    assert (one.status, one.objective) == (two.status, two.objective)
    assert [p._replace(seconds=0) for p in one.phases] == [
        p._replace(seconds=0) for p in two.phases
    ]
    assert one.evaluations == two.evaluations
    for name, values in one.controls.values.items():
        np.testing.assert_array_equal(values, two.controls.values[name])


def test_members_side_by_side(on_one_and_two_threads):
    rng = np.random.default_rng(0)
    members = [ocp.Member(system=random_system(rng, [3])) for _ in range(3)]
    problem = ocp.Problem(members[0].system, random_state(rng, 3), 2, ocp.Cost(ocp.Entropy()))
    assert_identical(*on_one_and_two_threads(replace(problem, members=members), 150))
