import numpy as np
import pytest
import qutip
from scipy.linalg import expm
from support.physics import (
    qutip_states,
    random_hermitian,
    random_pulse,
    random_state,
    random_system,
)
from support.thermal import random_thermal_system

import ocp
from ocp import Cost


def qutip_map(system, pulse):
    unit = qutip.to_super(qutip.qeye(list(system.dims)))
    return qutip_states(system, unit, pulse)[-1]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("dims", [[3], [2, 2]])
def test_quantities_of_a_map_are_qutips(dims, closed):
    rng, d = np.random.default_rng(1), int(np.prod(dims))
    system, pulse = random_system(rng, dims, closed=closed), random_pulse(rng, 1, 2)
    gate = qutip.Qobj(expm(1j * random_hermitian(rng, d)), dims=[dims] * 2)
    channel, theirs = qutip.rand_super_bcsz(dims, seed=1), qutip_map(system, pulse)
    costs = [ocp.GateInfidelity(gate), ocp.ChannelDistance(channel), ocp.ChannelEntropy()]
    truth = ocp.verify(ocp.Problem(system, None, 1, [Cost(q) for q in costs]), pulse)
    choi, target = (qutip.to_choi(each).full() / d for each in (theirs, channel))
    weights = np.maximum(np.linalg.eigvalsh(choi), 1e-300)
    assert list(truth.terms.values()) == pytest.approx(
        [
            1 - qutip.average_gate_fidelity(theirs, gate),
            np.linalg.norm(choi - target),
            -weights @ np.log(weights),
        ],
        abs=1e-9,
    )
    np.testing.assert_allclose(truth.trajectories[0].at(1).choi()[0], choi, atol=1e-10)


@pytest.mark.parametrize("closed", [False, True])
def test_a_gate_with_leakage_is_the_mean_over_the_six_cardinal_states(closed):
    rng = np.random.default_rng(2)
    system, pulse = random_system(rng, [4], closed=closed), random_pulse(rng, 1, 2)
    gate, embedding = expm(1j * random_hermitian(rng, 2)), np.eye(4)[:, [3, 1]]
    theirs, fidelities, kept = qutip_map(system, pulse), [], []
    for pauli in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()):
        for ket in pauli.eigenstates()[1]:
            final = theirs(qutip.Qobj(embedding @ ket.full()).proj())
            fidelities.append(qutip.fidelity(final, qutip.Qobj(embedding @ gate @ ket.full())) ** 2)
            kept.append(final.diag()[[1, 3]].real.sum())
    costs = [Cost(ocp.GateInfidelity(gate, [3, 1])), Cost(ocp.Leakage([3, 1]))]
    truth = ocp.verify(ocp.Problem(system, None, 1, costs), pulse)
    expected = [1 - np.mean(fidelities), 1 - np.mean(kept)]
    assert list(truth.terms.values()) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("adiabatic", [False, True])
def test_the_map_of_a_bath_takes_each_state_where_it_goes(adiabatic):
    rng = np.random.default_rng(3)
    system, start = random_thermal_system(rng, 3, adiabatic=adiabatic), random_state(rng, 3)
    ours = ocp.simulate(ocp.Problem(system, start, 2), random_pulse(rng, 2, 2), times=[1.3])
    image = 3 * np.einsum("iajb,ij->ab", ours.choi()[0].reshape(3, 3, 3, 3), start)
    np.testing.assert_allclose(image, ours.states[0], atol=1e-12)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_closeness_to_a_state_is_qutips(rank):
    rng = np.random.default_rng(rank)
    system, start = random_system(rng, [2, 3]), random_state(rng, 6)
    pulse, target = random_pulse(rng, 1, 2), qutip.Qobj(random_state(rng, 3, rank))
    ours = ocp.simulate(ocp.Problem(system, start, 1), pulse, times=[1])
    theirs = qutip_states(system, start, pulse)[-1].ptrace(1)
    fidelity = qutip.fidelity(theirs, target) ** 2
    assert ours.quantity(ocp.Fidelity(target, 1)) == pytest.approx(fidelity, abs=1e-7)
    if rank == 3:
        entropy = qutip.entropy_relative(theirs, target)
        assert ours.quantity(ocp.RelativeEntropy(target, 1)) == pytest.approx(entropy, abs=1e-9)


def test_a_gate_alone_has_no_state():
    system = ocp.System(hamiltonian={"X": 0.5})
    ours = ocp.simulate(ocp.Problem(system, None, 2, Cost(ocp.GateInfidelity({"X": 1}))))
    infidelity = ours.quantity(ocp.GateInfidelity({"X": 1}))
    np.testing.assert_allclose(infidelity, 2 / 3 * np.cos(ours.times / 2) ** 2, atol=1e-13)
    assert not ours.has_state
    with pytest.raises(ocp.InputError, match="initial_state: is needed"):
        ours.entropy()
