"""Gates, channels and fidelities, against QuTiP's propagators and measures."""

import numpy as np
import pytest
import qutip
from support.physics import assert_derivatives_agree, random_hermitian, random_state

import ocp
from ocp import ChannelDistance, ChannelEntropy, Cost, GateInfidelity, Problem, System
from ocp.numerics import coordinates

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def noisy(dims, seed=0):
    """A system without controls, and its map at t = 1."""
    rng, d = np.random.default_rng(seed), int(np.prod(dims))
    H, L = random_hermitian(rng, d), random_hermitian(rng, d) + 1j * random_hermitian(rng, d)
    H, L = (qutip.Qobj(matrix, dims=[dims, dims]) for matrix in (H, 0.4 * L))
    return System(hamiltonian=H, jumps=[L]), qutip.liouvillian(H, [L]).expm()


def final(system, quantity, start=None):
    return ocp.simulate(Problem(system, start, 1, Cost(quantity))).quantity(quantity)[-1]


@pytest.mark.parametrize("dims", [[2], [3], [2, 2]])
@pytest.mark.parametrize("form", [lambda u: u, qutip.to_super, qutip.to_choi, qutip.Qobj.full])
def test_the_gate_infidelity_is_qutips(dims, form):
    (system, channel), gate = noisy(dims), qutip.rand_unitary(dims, seed=2)
    expected = 1 - qutip.average_gate_fidelity(channel, gate)
    assert final(system, GateInfidelity(form(gate))) == pytest.approx(expected, abs=1e-10)


def test_on_a_subspace_it_is_the_mean_over_kets_with_leakage():
    (system, channel), gate = noisy([4]), qutip.rand_unitary(2, seed=3).full()
    into = np.eye(4)[:, [3, 1]]
    # The six states on the axes of the Bloch sphere have the second moments of all kets.
    paulis = (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
    kets = [ket.full() for pauli in paulis for ket in pauli.eigenstates()[1]]
    ends = [channel(qutip.Qobj(into @ ket).proj()) for ket in kets]
    targets = [qutip.Qobj(into @ gate @ ket).proj() for ket in kets]
    fidelity = np.mean([qutip.expect(a, b).real for a, b in zip(targets, ends, strict=True)])
    kept = np.mean([qutip.expect(qutip.Qobj(into @ into.T), end).real for end in ends])
    assert final(system, GateInfidelity(gate, [3, 1])) == pytest.approx(1 - fidelity, abs=1e-10)
    assert final(system, ocp.Leakage([3, 1])) == pytest.approx(1 - kept, abs=1e-10)


@pytest.mark.parametrize("form", [lambda s: s, qutip.to_choi, qutip.to_chi, qutip.to_kraus])
def test_a_channels_distance_and_entropy_are_those_of_qutips_choi_matrix(form):
    (system, channel), (_, other) = noisy([2, 2]), noisy([2, 2], seed=1)
    ours, theirs = (qutip.Qobj(qutip.to_choi(each).full() / 4) for each in (channel, other))
    distance = (ours - theirs).norm("fro")
    assert final(system, ChannelDistance(form(other))) == pytest.approx(distance, abs=1e-9)
    assert final(system, ChannelEntropy()) == pytest.approx(qutip.entropy_vn(ours), abs=1e-9)


def test_an_expression_for_a_gate_is_read_on_the_subspace():
    quantity = GateInfidelity("X0*Z1", subspace=[0, 1, 3, 4])
    (cost,) = Problem(System([3, 3]), None, 1, Cost(quantity)).costs
    assert np.array_equal(cost.quantity.gate, np.kron([[0, 1], [1, 0]], np.diag([1, -1])))


def test_a_gate_typed_to_three_digits_is_made_unitary():
    with pytest.warns(ocp.InputNotice, match="unitary"):
        np.testing.assert_allclose(GateInfidelity(HADAMARD.round(3)).gate, HADAMARD, atol=1e-14)


@pytest.mark.parametrize(("rank", "subsystem"), [(1, None), (3, None), (1, [1]), (2, [0])])
def test_the_fidelity_and_the_relative_entropy_are_qutips(rank, subsystem):
    rng, size = np.random.default_rng(rank), 2 if subsystem else 4
    system, start = System([2, 2]), qutip.Qobj(random_state(rng, 4), dims=[[2, 2]] * 2)
    rho = qutip.Qobj((start.ptrace(subsystem) if subsystem else start).full())
    sigma, full = qutip.Qobj(random_state(rng, size, rank)), qutip.Qobj(random_state(rng, size))
    fidelity, relative = ocp.Fidelity(sigma, subsystem), ocp.RelativeEntropy(full, subsystem)
    # QuTiP takes the roots of eigenvalues that are mere rounding.
    expected = qutip.fidelity(rho, sigma) ** 2, qutip.entropy_relative(rho, full)
    assert final(system, fidelity, start) == pytest.approx(expected[0], abs=1e-7)
    assert final(system, relative, start) == pytest.approx(expected[1], abs=1e-10)
    for quantity in (fidelity, relative):
        states = coordinates.to_coordinates(start.full())[None]
        assert_derivatives_agree(quantity.feature(system), states)


def qutrit(quantity, start=None):
    return Problem(System([3]), start, 1, Cost(quantity))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GateInfidelity([[1, 1], [1, -1]]), "gate: must be unitary"),
        (lambda: GateInfidelity(noisy([2])[1]), "gate: .*channel with noise; see channel_distance"),
        (lambda: qutrit(GateInfidelity("n0")), r"cost\[0\].gate: must be unitary"),
        (lambda: qutrit(GateInfidelity(HADAMARD)), "gate: .*or come with a subspace of 2"),
        (lambda: qutrit(GateInfidelity(HADAMARD, [0, 1, 2])), "subspace: must list 2"),
        (lambda: qutrit(GateInfidelity(HADAMARD, [0, 3])), "subspace: .*states 0 to 2"),
        (lambda: GateInfidelity(HADAMARD, [0, 0]), "subspace: .*different"),
        (lambda: ChannelDistance([np.diag([1, 0.5])]), "kraus: must be complete"),
        (lambda: ChannelDistance([np.eye(2), np.zeros((3, 3))]), "kraus: .*of one size"),
        (lambda: ChannelDistance([]), "kraus: must be a list"),
        (lambda: ChannelDistance(qutip.liouvillian(None, [qutip.destroy(2)])), "positive map"),
        (lambda: qutrit(ChannelDistance(["a0", "n0"])), r"cost\[0\].kraus: must be complete"),
        (lambda: qutrit(ocp.Entropy()), "initial_state: must be given"),
        (lambda: qutrit(ocp.RelativeEntropy([1, 0, 0]), np.eye(3) / 3), "state: .*full rank"),
        (lambda: qutrit(ocp.Fidelity([1, 0]), np.eye(3) / 3), "state: must be 3×3"),
        (lambda: Problem(System([17]), None, 1, Cost(ChannelEntropy())), "subspace: .*at most 256"),
        (
            lambda: Problem(System([2, 3]), None, 1, Cost(GateInfidelity(qutip.qeye([3, 2])))),
            r"gate: must be an operator on \[2, 3\]",
        ),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(ocp.InputError, match=message):
        build()
