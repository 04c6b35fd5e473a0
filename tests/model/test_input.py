"""Rounding is not a mistake, and nothing is misread in silence."""

import copy
import pickle

import numpy as np
import pytest
import qutip

import ocp
from ocp import Control, Cost, InputNotice, Problem, System

pytestmark = pytest.mark.filterwarnings("error::ocp.InputNotice")

DOWN, X = np.array([[0, 1], [0, 0]]), {"X": 1}
UNITARY = qutip.rand_unitary(4, seed=1).full().astype(np.complex64)


def rotated(eigenvalues):
    return UNITARY @ np.diag(np.float32(eigenvalues)) @ UNITARY.conj().T


class Foreign:
    """An array of another library, such as JAX."""

    def __init__(self, values):
        self._values = np.asarray(values)
        self.shape, self.ndim, self.dtype = (
            getattr(self._values, name) for name in ("shape", "ndim", "dtype")
        )

    def __array__(self, dtype=None, copy=None):
        return self._values.astype(dtype or self.dtype)


@pytest.mark.parametrize("kind", [np.array, Foreign, lambda x: np.array(x, dtype=complex)])
def test_numbers_may_come_in_any_array(kind):
    u = Control("u", kind([-1, 1]), hamiltonian=X, guess=kind([0, 1]), max_slew=kind(2))
    system = System(hamiltonian=kind([[1, 0], [0, -1]]), jumps=(DOWN, kind(0.5)), controls=u)
    costs = [ocp.J_O(None, kind(2)), Cost(ocp.Entropy(), target=kind(0.25))]
    problem = Problem(system, kind([0, 1]), kind(5), costs)
    numbers = [*u.bounds, u.max_slew, system.jumps[0].rate, problem.final_time]
    numbers += [problem.costs[0].weight, problem.costs[1].target]
    assert numbers == [-1, 1, 2, 0.5, 5, -0.5, 0.25]
    assert {type(number) for number in numbers} == {float}
    assert ocp.two_qubits(u_max=kind(4), decay=kind([1, 2])).controls[0].bounds == (-4, 4)


def test_single_precision_is_made_exact():
    problem = Problem(System(hamiltonian=rotated([1, 2, 3, 4])), rotated([0.5, 0.5, 0, 0]), 1)
    H, rho = problem.system.hamiltonian, problem.initial_state
    assert np.array_equal(H, H.conj().T) and rho.trace() == pytest.approx(1, abs=1e-14)
    assert np.linalg.eigvalsh(rho)[0] > -1e-15
    gate = ocp.GateInfidelity(UNITARY).gate
    np.testing.assert_allclose(gate @ gate.conj().T, np.eye(4), atol=1e-14)
    with pytest.warns(InputNotice, match="missed being Hermitian"):
        assert np.array_equal(System(hamiltonian=qutip.Qobj(rotated([1, 2, 3, 4]))).hamiltonian, H)


def test_a_value_that_rounding_put_past_a_bound_is_that_bound():
    assert Control("u", (-0.1, 0.1), hamiltonian=X, start=np.float32(0.1)).start == 0.1
    assert ocp.Pulse([-1e-18, 1], {}).times[0] == 0
    with pytest.raises(ocp.InputError, match="within the bounds"):
        Problem(System(controls=Control("u", (0, 0.1), hamiltonian=X, end=0.10001)), [1, 0], 1)


def test_the_output_of_mesolve_is_a_start():
    a = qutip.destroy(4)
    cooled = qutip.mesolve(a.dag() * a, qutip.coherent(4, 1), np.linspace(0, 20, 50), [a])
    for state in (cooled.states[-1].full(), np.diag([1 + 6e-9, 0, 0, -6e-9])):
        start = Problem(System([4]), state, 1).initial_state
        assert np.linalg.eigvalsh(start)[0] > -1e-15 and np.abs(start - state).max() < 1e-6


@pytest.mark.parametrize(
    "shape", ["0.42 - 0.5*cos(2*pi*t/T) + 0.08*cos(4*pi*t/T)", "sin(pi*t/T)", np.hanning(101)]
)
def test_a_rate_may_touch_zero(shape):
    rate = shape if isinstance(shape, str) else ocp.Table(np.linspace(0, 13, 101), shape)
    problem = Problem(System(drives=ocp.Drive(rate, jumps=[DOWN])), [0, 1], 13)
    area = {"0": 0.42, "s": 2 / np.pi}.get(str(shape)[0], 0.5) * 13
    assert ocp.simulate(problem).states[-1][1, 1].real == pytest.approx(np.exp(-area), rel=1e-5)


def test_a_rate_that_is_negative_by_rounding_is_taken():
    run = ocp.simulate(Problem(System(jumps=[(DOWN, 1), (DOWN.T, -1e-18)]), [0, 1], 1))
    assert run.states[-1][1, 1].real == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("ket", [[0.707, 0.707], qutip.coherent(8, 1.5, method="analytic")])
def test_a_ket_that_is_nearly_normalised_has_no_entropy(ket):
    with pytest.warns(InputNotice, match="normalised"):
        assert ocp.entropy(ket) == pytest.approx(0, abs=1e-12)


def test_a_bra_and_a_vectorised_state_mean_their_state():
    ket = qutip.rand_ket([2, 3], seed=1)
    for form in (ket.dag(), qutip.operator_to_vector(ket.proj())):
        start = Problem(System([2, 3]), form, 1).initial_state
        np.testing.assert_allclose(start, ket.proj().full(), atol=1e-15)


def test_bare_matrices_take_their_subsystems_from_the_start():
    swap = System(hamiltonian=np.eye(4)[[0, 2, 1, 3]])
    start, members = qutip.basis([2, 2], [0, 1]), [ocp.Member(system=swap)]
    run = ocp.simulate(Problem(swap, start, np.pi / 4, members=members))
    assert run.entropy([0])[-1] == pytest.approx(np.log(2))
    with pytest.warns(InputNotice, match="subsystem 0 is the whole system"):
        Problem(swap, start.full(), 1, Cost(ocp.Entropy([0])))


def test_restricted_spaces_and_factors_of_size_one():
    modes = qutip.enr_destroy([2, 2, 2], 1)
    assert System(hamiltonian=modes[0].dag() * modes[0], jumps=modes).dims == (4,)
    H = qutip.tensor(qutip.sigmaz(), qutip.qeye(1))
    assert System(hamiltonian=H).dims == System(H.dims).dims == (2,)
    with pytest.warns(InputNotice, match=r"counted in \[2, 3\]"):
        assert System(hamiltonian=qutip.tensor(H, qutip.qeye(3))).dims == (2, 3)


@pytest.mark.parametrize("kind", [ocp.Distance, ocp.Fidelity])
def test_subsystems_out_of_order_get_a_notice(kind):
    with pytest.warns(InputNotice, match="rising order"):
        assert kind([0, 0, 1, 0], [1, 0]).subsystem == (0, 1)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_no_array_of_a_copy_can_be_edited(copied):
    bath = ocp.Bath("b", X, "fermi", 1, 1)
    drive = ocp.Drive(ocp.Table([0, 1], [0, 1]), jumps=[DOWN])
    system = System(hamiltonian={"Z": 1}, drives=drive, baths=bath)
    problem = copied(Problem(system, [1, 0], 1, Cost(ocp.ChannelDistance([np.eye(2)]))))
    (drive,), (bath,) = problem.system.drives, problem.system.baths
    arrays = [problem.initial_state, problem.system.hamiltonian, bath.coupling]
    arrays += [drive.jumps[0].operator, drive.amplitude.values, *problem.costs[0].quantity.kraus]
    assert [array.flags.writeable for array in arrays] == [False] * 6


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: System(hamiltonian=np.diag([1, -1 - 0.1j])), "complex.*jumps"),
        (lambda: System(hamiltonian=qutip.liouvillian(qutip.sigmaz()).full()), "Liouvillian"),
        (lambda: System([2], hamiltonian=["Z0", ["X0", "t"]]), "goes into a Drive"),
        (lambda: System(jumps=[(DOWN, 0.1 + 0.1j)]), r"jumps\[0\].rate: .*\.real"),
        (lambda: ocp.Expectation(qutip.basis(2, 0)), "a ket or a bra. Give its projector"),
        (lambda: Problem(System([2]), [[0.6, 0.8j]], 1), "may be a bra or a ket"),
        (lambda: Problem(System([2]), [0.25, 0.75], 1), "populations"),
        (lambda: Problem(System([2]), [0.5, 0, 0, 0.5], 1), "populations|vectorised"),
        (lambda: ocp.partial_trace(qutip.basis([3, 2], [0, 1]), [2, 3], [0]), r"on \[2, 3\]"),
        (
            lambda: Problem(
                System(hamiltonian=np.eye(6)),
                qutip.basis([3, 2], [0, 1]),
                1,
                Cost(ocp.Distance(qutip.basis([2, 3], [0, 1]))),
            ),
            r"cost\[0\].state: .* on \[3, 2\]",
        ),
    ],
)
def test_a_slip_is_called_by_its_name(build, message):
    with pytest.raises(ocp.InputError, match=message):
        build()
