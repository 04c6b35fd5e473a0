"""What mesolve takes is read as the same master equation. QuTiP's Liouvillian is the oracle."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.interpolate import CubicSpline
from support.files import assert_same

import ocp
from ocp.model.lindblad import Lindbladian
from ocp.model.system import amplitudes, keyed_terms

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*setuptools")

A = qutip.tensor(qutip.destroy(3), qutip.qeye(2))
B = qutip.tensor(qutip.qeye(3), qutip.destroy(2))
N, X = A.dag() * A, A + A.dag()
RHO = qutip.rand_dm([3, 2], seed=1)
TLIST, ARGS = np.linspace(0, 4, 21), {"w": 1.7, "g": 0.3 - 0.2j, "T": 2.5}
FEEDBACK = {"s": qutip.MESolver.ExpectFeedback(N)}
SAMPLES = np.cos(TLIST) * np.exp(0.4j * TLIST)


def carrier(t, w):
    return np.exp(1j * w * t)


def evo(terms, **options):
    return qutip.QobjEvo(terms, args=ARGS, tlist=TLIST, **options)


def velocity(problem, time):
    system = problem.system
    factors = amplitudes(system, np.zeros((0, 1)), np.array([time]), problem.final_time)[:, 0]
    terms = [
        Lindbladian.of(term, system.dimension).on(RHO.full()) for _, term in keyed_terms(system)
    ]
    return np.tensordot(factors, terms, 1)


def problem_of(H, c_ops=None, **more):
    return ocp.Problem(ocp.System(hamiltonian=H, jumps=c_ops, **more), RHO, 4)


FORMS = {
    "constant terms": ([N, X, [A, 0.5j], [A.dag(), -0.5j]], [A]),
    "nothing": ([[0 * X, "t"]], [0 * qutip.liouvillian(N)]),
    "one pair": ([X, "sin(t)"], A),
    "strings with args": ([N, [X, "np.cos(w*t)*exp(-(t/T)**2)"], [N, "t>1.5"]], None),
    "a window": ([N, [X, "(1<=t<3)*2 + np.heaviside(t - 2, 1)"]], []),
    "complex strings": ([[A, "g*exp(1j*w*t)"], [A.dag(), "conj(g)/exp(1j*w*t)"]], []),
    "Python in a string": ([N, [X, "erf(t) if t < 2 else spe.j0(t)"]], []),
    "samples": ([N, [X, SAMPLES.real]], []),
    "complex samples": ([[A, SAMPLES], [A.dag(), SAMPLES.conj()]], []),
    "a spline of SciPy": ([[X, CubicSpline(TLIST, SAMPLES.real, bc_type="clamped")]], []),
    "a function with a dict": ([N, [X, lambda t, args: np.sin(args["w"] * t)]], []),
    "a function with keywords": ([N, [X, lambda t, **args: args["w"] * (t > 1)]], []),
    "complex functions": ([N, [A, carrier], [A.dag(), lambda t, w: carrier(-t, w)]], []),
    "a string against a function": ([[A, carrier], [A.dag(), "exp(-1j*w*t)"]], []),
    "QobjEvo": (evo([N, [X, "sin(w*t)"], [B + B.dag(), SAMPLES.imag]]), []),
    "QobjEvo of steps": (evo([X, SAMPLES.real], order=0), [evo([A, SAMPLES], order=0)]),
    "QobjEvo of lines": (evo([X, SAMPLES.real], order=1), [evo([A, SAMPLES], order=1)]),
    "QobjEvo of order 2": (evo([X, SAMPLES.real], order=2), []),
    "QobjEvo arithmetic": (N + evo([A, carrier]) + evo([A, carrier]).dag(), []),
    "collapse operators": (N, [B, [A, "sqrt(t)*g"], [A.dag(), carrier], [N, SAMPLES]]),
    "a sum as collapse operator": (N, [[A, [B, "g*exp(1j*t)"], [N, lambda t: np.sin(t)]]]),
    "samples that touch zero": (N, [[A, 1.0 * (TLIST > 2)]]),
    "Liouvillian": (qutip.liouvillian(N + X, [A + 0.3j, N, 0.1 * B]), [B.dag()]),
    "dissipators": (N, [qutip.lindblad_dissipator(A + B), qutip.liouvillian(X, [N])]),
    "a dissipator in time": (N, [[qutip.lindblad_dissipator(A), "1 + sin(t)"]]),
    "Liouvillians in time": (
        [qutip.liouvillian(N, [A]), [qutip.liouvillian(X), lambda t: np.cos(t)]],
        [],
    ),
    "Liouvillian of a QobjEvo": (
        qutip.liouvillian(evo([N, [A, carrier], [A.dag(), "exp(-1j*w*t)"]]), [evo([B, "t"])]),
        [],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_equation_is_that_of_mesolve_and_stands_alone_in_a_file(form, tmp_path):
    H, c_ops = FORMS[form]
    problem = problem_of(H, c_ops, args=ARGS, tlist=TLIST)
    listed = c_ops if isinstance(c_ops, list) else [c_ops] * (c_ops is not None)
    expected = qutip.MESolver(evo(H), [evo(c) for c in listed]).rhs
    assert problem.system.dims == (3, 2)
    for time in np.random.default_rng(0).uniform(0, 4, 12):
        wanted = expected(time)(RHO).full()
        np.testing.assert_allclose(velocity(problem, time), wanted, atol=2e-9)
    assert_same(ocp.load_problem(ocp.save_problem(problem, tmp_path / "p.toml")), problem)
    assert_same(pickle.loads(pickle.dumps(problem)), problem)


def test_the_states_are_those_of_mesolve():
    H, c_ops = [N, [X, lambda t, w: np.sin(w * t) * (t < 3)]], [[A, "exp(-t)"]]
    options = {"atol": 1e-12, "rtol": 1e-12, "nsteps": 10**6}
    expected = qutip.mesolve(H, RHO, TLIST, c_ops, args=ARGS, options=options).states[-1]
    found = ocp.simulate(problem_of(H, c_ops, args=ARGS)).states[-1]
    np.testing.assert_allclose(found, expected.full(), atol=1e-8)


def test_strings_stay_formulas_and_may_name_controls():
    H = evo([N, [A, "w*exp(1j*t)"], [A.dag(), "w*exp(-1j*t)"]])
    system = problem_of(H, controls=ocp.Control("w", (0, 1))).system
    factors = amplitudes(system, np.array([[0.25]]), np.array([2.0]), 4)[2:, 0]
    assert all(isinstance(drive.amplitude, str) for drive in system.drives)
    assert factors == pytest.approx([0.25 * np.cos(2), 0.25 * np.sin(2)])


def test_time_is_counted_from_the_first_of_tlist():
    H = [[X, "t"], [N, lambda t: t**2], [B + B.dag(), TLIST]]
    with pytest.warns(ocp.InputNotice, match=r"tlist\[0\] = -2; .* final time 4"):
        problem = problem_of(H, tlist=TLIST - 2)
    expected = qutip.liouvillian(-1.5 * X + 2.25 * N + 0.5 * (B + B.dag()))(RHO).full()
    np.testing.assert_allclose(velocity(problem, 0.5), expected, atol=1e-9)


def test_arrays_serve_as_operators_too():
    system = ocp.System(hamiltonian=[{"Z": 1}, [np.array([[0, 1], [1, 0]]), "cos(t)"]])
    assert system.hamiltonian.tolist() == [[1, 0], [0, -1]]
    assert system.drives[0].hamiltonian.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("scale", [1, 1e9])
def test_a_liouvillian_gives_back_its_sparse_operators(scale):
    a, b = (qutip.destroy([8, 8][i]) for i in range(2))
    a, b = qutip.tensor(a, qutip.qeye(8)), qutip.tensor(qutip.qeye(8), b)
    H = scale * (a.dag() * b + a * b.dag())
    system = ocp.System(hamiltonian=qutip.liouvillian(H, [0.1 * a, 0.1 * b]))
    np.testing.assert_allclose(system.hamiltonian, H.full(), atol=1e-13 * scale)
    found = sorted((np.sqrt(j.rate) * j.operator for j in system.jumps), key=lambda m: m[0, 1].real)
    np.testing.assert_allclose(found, [0.1 * a.full(), 0.1 * b.full()], atol=1e-12)


def test_a_control_may_multiply_a_dissipator():
    pump = ocp.Control("n", (0, 2), jumps=qutip.lindblad_dissipator(qutip.destroy(2)))
    run = ocp.simulate(ocp.Problem(ocp.System(controls=pump), [0, 1], 1), {"n": 2})
    assert run.states[-1][1, 1].real == pytest.approx(np.exp(-2))


def test_a_redfield_tensor_needs_negative_rates():
    H, coupling = qutip.sigmaz() + 0.4 * qutip.sigmax(), (qutip.sigmax(), lambda w: 0.1 * (w > 0))
    R = qutip.bloch_redfield_tensor(H, [coupling], sec_cutoff=-1, fock_basis=True)
    start = qutip.qeye(2) / 2
    with pytest.raises(ocp.InputError, match="negative_rates"):
        ocp.Problem(ocp.System(hamiltonian=R), start, 1)
    run = ocp.simulate(ocp.Problem(ocp.System(hamiltonian=R, negative_rates=True), start, 1))
    np.testing.assert_allclose(run.states[-1], R.expm()(start).full(), atol=1e-10)


def test_a_number_beside_an_operator_stays_a_rate_with_a_notice():
    with pytest.warns(ocp.InputNotice, match="mesolve would square it"):
        assert ocp.System(jumps=[[A, 0.1]]).jumps[0].rate == 0.1
    assert ocp.System(jumps=[(A, 0.1)]).jumps[0].rate == 0.1


def test_a_copy_adds_no_drive_and_follows_a_function_further():
    problem = problem_of([N, [X, np.sin]])
    longer = replace(problem, system=replace(problem.system, jumps=[A]), final_time=9)
    (drive,) = longer.system.drives
    assert drive.amplitude.at(np.array(8.5)) == pytest.approx(np.sin(8.5), abs=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problem_of([N, [A, "sin(t)"]]), "hamiltonian: .* add up to a Hermitian"),
        (lambda: problem_of([[X, "exp(1j*t)"]]), "hamiltonian: .* Hermitian operator, but do not"),
        (lambda: problem_of([[X, lambda t: 1 + 1j * (t > 3)]]), r"do not at t = 3\.00"),
        (lambda: problem_of([[A, "t"], [A.dag(), "t + (1<t<1.00001)"]]), "do not at t = 1"),
        (lambda: problem_of([N, [X, SAMPLES.real]]), r"hamiltonian\[1\]: .*tlist"),
        (lambda: problem_of([[X, np.ones(5)]], tlist=TLIST), "21 samples"),
        (lambda: problem_of([[X, [0, 1, 0]]], tlist=[0, 1, 2]), "known from t = 0 to 2"),
        (lambda: problem_of([[X, "sin(w*t)"]]), "unknown name 'w'; give its value in args"),
        (lambda: problem_of([[X, "sin(t"]]), "no formula"),
        (lambda: problem_of([[X, carrier]]), "the function failed .* 'w'"),
        (lambda: problem_of([N, [X, np.nan]]), "a finite coefficient"),
        (lambda: problem_of([[X, None]]), "must be a coefficient"),
        (lambda: problem_of(lambda t: N * t), r"returns an operator.*\[H0, \[H1, f1\]"),
        (lambda: problem_of(qutip.QobjEvo(lambda t: N * t)), "returns an operator"),
        (lambda: problem_of(N, [lambda t: A]), r"jumps\[0\]: .*returns an operator"),
        (lambda: problem_of([N, qutip.liouvillian(N)]), "mixes operators and superoperators"),
        (lambda: problem_of([N, [qutip.sigmax(), "t"]]), "terms on one space"),
        (lambda: problem_of([N, [X.permute([1, 0]), "t"]]), "terms on one space"),
        (lambda: problem_of(qutip.to_super(X)), "must be a Liouvillian"),
        (lambda: problem_of(-qutip.spre(N) - qutip.spost(N)), "of trace 1"),
        (lambda: problem_of(qutip.to_choi(qutip.to_super(X))), "qutip.to_super"),
        (lambda: problem_of(N, [(A, "t")]), r"jumps\[0\]: has a rate that depends on time"),
        (lambda: problem_of([[X, lambda t, s: 1]], args=FEEDBACK), "args: has feedback"),
        (lambda: problem_of(qutip.QobjEvo([X, lambda t, s: 1], args=FEEDBACK)), "has feedback"),
        (lambda: problem_of(N, args=[1]), "args: must be a dict"),
        (lambda: ocp.Control("u", (0, 1), hamiltonian=[X, "t"]), "constant here.*Drive"),
        (lambda: ocp.Drive(SAMPLES.real, hamiltonian=X), "ocp.Table"),
        (lambda: ocp.Expectation(evo([X, "t"])), "operator: must be constant"),
        (lambda: ocp.Jump(qutip.lindblad_dissipator(A)), "was a superoperator"),
        (lambda: ocp.Problem(ocp.System([2]), [1, 0], TLIST), "give the last"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(build, message):
    with pytest.raises(ocp.InputError, match=message):
        build()
