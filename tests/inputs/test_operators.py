"""Expressions, named states and large systems, against QuTiP."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import qutip
from support.files import assert_same, refusal

import ocp
from ocp.model.system import sparse_generators

A, B = qutip.tensor(qutip.destroy(3), qutip.qeye(2)), qutip.tensor(qutip.qeye(3), qutip.destroy(2))
Y = qutip.tensor(qutip.qeye(3), qutip.sigmay())


def chain(count):
    hopping = "+".join(f"X{j}*X{j + 1} + Y{j}*Y{j + 1}" for j in range(count - 1))
    u = ocp.Control("u", (-1, 1), hamiltonian="Z0/2")
    system = ocp.System([2] * count, hamiltonian=hopping, jumps=[("a1", 0.5)], controls=[u])
    start = {"product": [{"coherent": 0.3 + 1j}, [0.6, 0.8], *[{"thermal": 1}] * (count - 2)]}
    return ocp.Problem(system, start, 1, ocp.Cost(ocp.Distance({"level": 1}, [0, 1])))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*pi*n0*(n0 - I)", 2 * np.pi * A.dag() * A.dag() * A * A),
        ("1j*(dag(a0)*a1\n - a0*dag(a1))/sqrt(2)", 1j * (A.dag() * B - A * B.dag()) / 2**0.5),
        ("-(a0 + dag(a0))^3 + 0.5 - Y1", -((A + A.dag()) ** 3) + 0.5 - Y),
        ("sqrt(-4)*dag(2j*a1)", 4 * B.dag()),
        ("+".join(["Y1"] * 300), 300 * Y),
    ],
)
def test_an_expression_is_its_matrix(text, expected):
    system = ocp.System([3, 2], jumps=[text])
    np.testing.assert_allclose(system.jumps[0].operator, expected.full(), atol=1e-13)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X0", "subsystem 0 has 3 levels"),
        ("n2", "count from 0 to 1"),
        ("a0", "Hermitian"),
        ("n0*cos(t)", "drive"),
        ("I/n0", "divides by an operator"),
        ("n0/0", "divides by zero"),
        ("n0**0.5", "whole powers"),
        ("9**9**9**9*I", "overflows"),
        ("n0.real", "may hold only"),
        ("n0 +", "an expression"),
    ],
)
def test_a_wrong_expression_is_refused_under_its_key(text, cause):
    error = refusal(lambda: ocp.System([3, 2], drives=[ocp.Drive(1, hamiltonian=text)]))
    assert error.mistakes[0][0].endswith("hamiltonian") and cause in str(error)


def test_named_states():
    start = {"product": [{"thermal": 0.5}, {"coherent": "1+0.5j"}, {"level": 1}]}
    parts = (
        qutip.thermal_dm(3, 0.5),
        qutip.coherent(4, 1 + 0.5j, method="analytic").unit().proj(),
        qutip.fock_dm(2, 1),
    )
    rho = ocp.Problem(ocp.System([3, 4, 2]), start, 1).initial_state
    np.testing.assert_allclose(rho, qutip.tensor(*parts).full(), atol=1e-15)


@pytest.mark.parametrize(
    ("state", "key"),
    [
        ({"level": 6}, "level"),
        ({"thermal": 1}, "thermal"),
        ({"product": [{"level": 0}]}, "product"),
        ({"product": [[1, 0], [1, 0]]}, "product[0]"),
        ({"product": [{"thermal": -1}, [1, 0]]}, "product[0].thermal"),
    ],
)
def test_a_wrong_named_state_is_refused(state, key):
    error = refusal(ocp.Problem, ocp.System([3, 2]), state, 1)
    assert error.mistakes[0][0] == f"initial_state.{key}"


@pytest.mark.parametrize("d", [3, 10])
def test_sparse_generators_act_as_the_liouvillian(d):
    h, jump = qutip.rand_herm(d, seed=1), qutip.rand_unitary(d, seed=2) * qutip.destroy(d)
    rho, system = qutip.rand_dm(d, seed=3), ocp.System(hamiltonian=h, jumps=[(jump, 0.25)])
    found = ocp.to_matrix(sparse_generators(system)[0] @ ocp.to_coordinates(rho))
    np.testing.assert_allclose(found, qutip.liouvillian(h, [jump / 2])(rho).full(), atol=1e-13)


def test_the_largest_problem_is_saved_small_and_exactly(tmp_path):
    problem = pickle.loads(pickle.dumps(chain(8).with_control("u", max_slew=1)))
    path = ocp.save_problem(problem, tmp_path / "short.toml")
    assert path.stat().st_size < 2000
    assert_same(ocp.load_problem(path), problem)
    bare = replace(problem.system, hamiltonian=problem.system.hamiltonian.copy())
    problem = replace(problem, system=bare, initial_state=np.exp(1j * np.arange(256)) / 16)
    path = ocp.save_problem(problem, tmp_path / "bare.toml")
    assert path.stat().st_size < 50_000
    assert_same(ocp.load_problem(path), problem)


def test_what_is_too_large_is_refused_with_a_remedy():
    dense = ocp.System(jumps=[np.ones((256, 256))])
    assert "ocp.simulate" in str(refusal(lambda: dense.generators))
    assert "basis" in str(refusal(sparse_generators, dense))
    assert "fewer levels" in str(refusal(ocp.System, [257]))
    assert "fewer jumps" in str(refusal(lambda: ocp.System([256], jumps=["a0"] * 600)))


def test_arrays_stay_read_only_in_copies():
    for problem in (chain(2), copy.deepcopy(chain(2)), pickle.loads(pickle.dumps(chain(2), 4))):
        system = problem.system
        arrays = system.hamiltonian, system.jumps[0].operator, system.generators
        assert not any(a.flags.writeable for a in (*arrays, problem.initial_state))
