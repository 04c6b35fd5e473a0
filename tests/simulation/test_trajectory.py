import numpy as np
import pytest
import qutip
from hypothesis import given, settings, strategies as st
from support.physics import (
    qutip_states,
    random_hermitian,
    random_pulse,
    random_state,
    random_system,
)
from support.thermal import random_thermal_system, textbook

import ocp
from ocp.simulation import solution, summed
from ocp.simulation.equations import OperatorEquation


def test_the_papers_closed_form_at_zero_controls():
    a1, a2, a3, a4 = populations = 0.1, 0.2, 0.3, 0.4
    trajectory = ocp.simulate(ocp.Problem(ocp.two_qubits(), np.diag(populations), 60))
    first, second = np.exp(-0.04 * trajectory.times), np.exp(-0.12 * trajectory.times)
    x = np.zeros((len(first), 16))
    x[:, 0] = a1 + a2 * (1 - second) + (1 - first) * (a3 + a4 * (1 - second))
    x[:, 7] = second * (a2 + a4 - a4 * first)
    x[:, 12] = first * (a3 + a4 - a4 * second)
    x[:, 15] = a4 * first * second
    np.testing.assert_allclose(trajectory.coordinates, x, atol=1e-13)
    np.testing.assert_allclose(
        trajectory.bloch(1)[:, 2], x[:, [0, 7, 12, 15]] @ [1, -1, 1, -1], atol=1e-13
    )


@pytest.mark.parametrize(
    ("final_time", "entropy"), [(50, 0.257098), (200, 0.001626), (250, 0.000265)]
)
def test_the_papers_entropies(final_time, entropy):
    trajectory = ocp.simulate(ocp.Problem(ocp.two_qubits(), np.eye(4) / 4, final_time))
    assert trajectory.entropy()[-1] == pytest.approx(entropy, abs=5e-7)


@pytest.mark.parametrize(
    ("dims", "interpolation", "kind"),
    [
        ([2], "linear", {}),
        ([3], "constant", {"driven": True}),
        ([2, 2], "linear", {"closed": True}),
        ([2, 3], "linear", {"driven": True}),
        ([2, 2, 2], "constant", {}),
        ([4, 4], "linear", {}),
    ],
)
def test_states_and_quantities_are_qutips(dims, interpolation, kind):
    rng, d = np.random.default_rng(sum(dims)), int(np.prod(dims))
    system, start = random_system(rng, dims, **kind), random_state(rng, d, rank=2)
    pulse = random_pulse(rng, 4, interpolation=interpolation)
    ours = ocp.simulate(ocp.Problem(system, start, 4), pulse, times=pulse.times)
    states = qutip_states(system, start, pulse)
    operator = qutip.Qobj(random_hermitian(rng, d), dims=[dims] * 2)

    def agree(found, oracle):
        np.testing.assert_allclose(found, [oracle(rho) for rho in states], atol=1e-8, rtol=0)

    agree(ours.states, lambda rho: rho.full())
    agree(ours.entropy(), qutip.entropy_vn)
    agree(ours.linear_entropy(), qutip.entropy_linear)
    agree(ours.distance(start), lambda rho: np.linalg.norm(rho.full() - start))
    agree(
        ours.quantity(ocp.FreeEnergy(operator, 2)),
        lambda rho: qutip.expect(operator, rho).real - qutip.entropy_vn(rho) / 2,
    )
    last = len(dims) - 1
    agree(ours.reduced(last), lambda rho: rho.ptrace(last).full())
    agree(ours.entropy([0]), lambda rho: qutip.entropy_vn(rho.ptrace(0)))
    agree(ours.purity(last), lambda rho: rho.ptrace(last).purity())
    if last:
        rest = list(range(1, len(dims)))
        agree(
            ours.quantity(ocp.MutualInformation()), lambda rho: qutip.entropy_mutual(rho, [0], rest)
        )
        agree(
            ours.quantity(ocp.MutualInformation([last], [0])),
            lambda rho: qutip.entropy_mutual(rho.ptrace([0, last]), 0, 1),
        )
    if dims[0] == 2:
        paulis = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
        agree(ours.bloch(0), lambda rho: np.real(qutip.expect(paulis, rho.ptrace(0))))


def test_large_dense_operators_are_qutips():
    rng = np.random.default_rng(0)
    system, start = random_system(rng, [28]), random_state(rng, 28)
    pulse = random_pulse(rng, 0.4, intervals=2)
    ours = ocp.simulate(ocp.Problem(system, start, 0.4), pulse, times=pulse.times)
    assert isinstance(ours._solution._equation, OperatorEquation)
    theirs = [rho.full() for rho in qutip_states(system, start, pulse)]
    np.testing.assert_allclose(ours.states, theirs, atol=1e-11)


@pytest.mark.parametrize("thermal", [False, True])
def test_a_path_that_does_not_fit_in_memory_is_worked_out_again(thermal, monkeypatch):
    for name, numbers in (("_BLOCK", 1000), ("_AT_HAND", 2000), ("_STARTS", 30)):
        monkeypatch.setattr(solution, name, numbers)
    monkeypatch.setattr(summed, "_BATCH", 4000)
    monkeypatch.setattr(summed, "_AT_HAND", 8000)
    rng = np.random.default_rng(0)
    system = random_thermal_system(rng, 3, adiabatic=True) if thermal else random_system(rng, [3])
    start, pulse = random_state(rng, 3), random_pulse(rng, 3, intervals=3 if thermal else 30)
    ours = ocp.simulate(ocp.Problem(system, start, 3), pulse)
    assert len(ours._solution._offsets) > 3
    if thermal:
        first = ocp.Pulse(pulse.times[:3], {name: c[:3] for name, c in pulse.values.items()})
        times, theirs = pulse.times[[2, 0]], [textbook(system, start, first)[0], start]
    else:
        order = rng.permutation(31)
        times = pulse.times[order]
        theirs = np.array([rho.full() for rho in qutip_states(system, start, pulse)])[order]
    np.testing.assert_allclose(ours.at(times).states, theirs, atol=1e-9)


def test_too_many_states_are_refused_before_they_are_made():
    wide = ocp.simulate(ocp.Problem(ocp.System([200]), {"level": 0}, 1), times=np.zeros(2000))
    with pytest.raises(ocp.InputError, match=r"2000 states would take 0.596 GiB"):
        _ = wide.states


def test_qobjs_bring_their_dims():
    a = qutip.tensor(qutip.qeye(2), qutip.destroy(3))
    down = qutip.tensor(qutip.destroy(2), qutip.qeye(3))
    coupling, start = a.dag() * down + down.dag() * a, qutip.basis([2, 3], [1, 1])
    system = ocp.System(hamiltonian=coupling, jumps=[0.3 * a])
    assert system.dims == (2, 3)
    options = {"atol": 1e-13, "rtol": 1e-13}
    final = qutip.mesolve(coupling, start, [0, 2], [0.3 * a], options=options).states[-1]
    entropy = ocp.simulate(ocp.Problem(system, start, 2)).entropy(0)[-1]
    assert entropy == pytest.approx(qutip.entropy_vn(final.ptrace(0)), abs=1e-8)


@pytest.mark.parametrize("subsystem", [None, 1])
def test_the_entropy_rate_is_the_entropys_slope(subsystem):
    rng = np.random.default_rng(2)
    problem = ocp.Problem(random_system(rng, [2, 2], driven=True), random_state(rng, 4), 2)
    times = np.array([0.13, 0.9, 1.77])
    path = ocp.simulate(problem, random_pulse(rng, 2), times=times)
    slope = (
        path.at(times + 1e-6).entropy(subsystem) - path.at(times - 1e-6).entropy(subsystem)
    ) / 2e-6
    np.testing.assert_allclose(path.quantity(ocp.EntropyRate(subsystem)), slope, atol=1e-8)


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize(
    ("controls", "angle"),
    [
        (None, 1.0),
        ({"u": 3}, 6.0),
        ({"u": "t"}, 2.0),
        ({"u": [1, 2, 3]}, 4.0),
        ({"u": ocp.Pulse([0, 0.5, 2], {"u": [4, 0]}, "constant")}, 2.0),
        ({"u": ocp.Pulse([0, 0.5, 2], {"u": [4, 0, 0]})}, 1.0),
    ],
)
def test_controls_are_given_in_many_forms(controls, angle, interpolation):
    u = ocp.Control("u", (0.5, 1), hamiltonian={"X": 0.5})
    problem = ocp.Problem(ocp.System(controls=[u]), [1, 0], 2, grid=ocp.Grid(None, interpolation))
    assert ocp.simulate(problem, controls).bloch()[-1, 2] == pytest.approx(np.cos(angle), abs=1e-8)


@pytest.mark.parametrize("form", [{"constant": True}, {"basis": {"sines": 2}}, {"fixed": 1}])
def test_given_controls_count_as_they_are(form):
    u = ocp.Control("u", (-1, 1), hamiltonian={"X": 0.5}, **form)
    ours = ocp.simulate(ocp.Problem(ocp.System(controls=[u]), [1, 0], 2), {"u": [1, 4, 3]})
    assert ours.bloch()[-1, 2] == pytest.approx(np.cos(6), abs=1e-12)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    dims=st.sampled_from([[2], [3], [2, 2], [5]]),
    rank=st.integers(1, 2),
    closed=st.booleans(),
    final_time=st.floats(0.01, 30),
)
def test_a_state_stays_a_state(seed, dims, rank, closed, final_time):
    rng, d = np.random.default_rng(seed), int(np.prod(dims))
    system = random_system(rng, dims, closed=closed)
    problem = ocp.Problem(system, random_state(rng, d, rank), final_time)
    trajectory = ocp.simulate(problem, random_pulse(rng, final_time))
    eigenvalues, entropy = np.linalg.eigvalsh(trajectory.states), trajectory.entropy()
    np.testing.assert_allclose(eigenvalues.sum(axis=1), 1, atol=1e-12)
    assert eigenvalues.min() > -1e-12
    assert 0 <= entropy.min() <= entropy.max() <= np.log(d) + 1e-12
    assert not closed or np.ptp(entropy) < 1e-10


PROBLEM = ocp.Problem(random_system(np.random.default_rng(0), [3, 2]), np.eye(6) / 6, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ocp.simulate(PROBLEM, {"uu": 1}), "controls.uu: .*did you mean 'u'"),
        (lambda: ocp.simulate(PROBLEM, [1, 2]), "controls: must be an ocp.Pulse"),
        (lambda: ocp.simulate(PROBLEM, ocp.Pulse([0, 1], {"u": [0, 0]})), "controls: .*'n'"),
        (lambda: ocp.simulate(PROBLEM, {"u": 1e9}), "too stiff"),
        (lambda: ocp.simulate(PROBLEM, member=1), "member: .*0 to 0"),
        (lambda: ocp.simulate(PROBLEM, times=[2]), "times: .*0 to 1"),
        (lambda: ocp.simulate(PROBLEM).bloch(0), "subsystem: must be a qubit"),
        (lambda: ocp.simulate(PROBLEM).entropy(2), "subsystem: .*0 to 1"),
        (lambda: ocp.simulate(PROBLEM).reduced(None), "subsystem: must be a list"),
        (lambda: ocp.simulate(PROBLEM).quantity("entropy"), "quantity: must be a quantity"),
        (lambda: ocp.simulate(PROBLEM).quantity(ocp.State()), "quantity: .*states"),
        (lambda: ocp.simulate("steer"), "problem: must be an ocp.Problem"),
        (lambda: ocp.verify("steer", None), "problem: must be an ocp.Problem"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ocp.InputError, match=message):
        call()


def test_single_precision_is_not_a_mistake():
    problem, times = ocp.Problem(PROBLEM.system, np.eye(6) / 6, 0.3), np.float32([0, 0.3])
    assert ocp.simulate(problem, times=times).times[-1] == 0.3
    assert ocp.verify(problem, ocp.Pulse(times, {"u": [0, 0], "n": [0, 0]})).feasible
    assert ocp.Cost(ocp.Entropy(), weight=np.complex64(0.5 + 1e-8j)).weight == 0.5


def test_the_order_of_subsystems_is_not_changed_in_silence():
    with pytest.warns(ocp.InputNotice, match="rising order"):
        ocp.simulate(PROBLEM).reduced([1, 0])
