import casadi as ca
import numpy as np
import pytest
import qutip
from scipy.special import entr
from support.physics import differences, random_state

import ocp

RNG = np.random.default_rng(0)
RHO = random_state(RNG, 12)
QOBJ = qutip.Qobj(RHO, dims=[[2, 3, 2]] * 2)


def test_entropy_is_qutips():
    expected = qutip.entropy_vn(QOBJ)
    assert ocp.entropy(RHO) == ocp.entropy(QOBJ) == pytest.approx(expected, abs=1e-12)
    assert ocp.entropy([RHO, np.eye(12) / 12]) == pytest.approx([expected, np.log(12)])
    assert ocp.entropy(qutip.basis(3, 1)) == 0
    assert ocp.entropy([0.6, 0.8j]) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("keep", [0, [1], [2], [0, 2], [2, 1], [0, 1, 2]])
@pytest.mark.filterwarnings("ignore:the subsystems")
def test_partial_trace_is_qutips(keep):
    expected = QOBJ.ptrace(keep).full()
    np.testing.assert_allclose(ocp.partial_trace(QOBJ, [2, 3, 2], keep), expected, atol=1e-15)
    np.testing.assert_allclose(
        ocp.partial_trace([RHO] * 2, [2, 3, 2], keep)[1], expected, atol=1e-15
    )


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_expression_takes_coordinates_or_matrix_parts(kind, d):
    rho = random_state(RNG, d)
    x, re, im = kind.sym("x", d * d), kind.sym("re", d, d), kind.sym("im", d, d)
    values = [ocp.entropy_expression(*given) for given in ([x], [x.T], [re, im], [re])]
    found = ca.Function("f", [x, re, im], values)(ocp.to_coordinates(rho), rho.real, rho.imag)
    expected = [ocp.entropy(rho)] * 3 + [ocp.entropy(rho.real)]
    assert [float(value) for value in found] == pytest.approx(expected, abs=1e-9)
    assert float(ocp.entropy_expression(rho.real, rho.imag)) == pytest.approx(expected[0], abs=1e-9)


def test_the_expression_has_first_and_second_derivatives():
    state, x = ocp.to_coordinates(random_state(RNG, 3)), ca.SX.sym("x", 9)
    derivatives = ca.Function("f", [x], ca.hessian(ocp.entropy_expression(x), x))
    hessian, gradient = derivatives(state)
    slope = differences(lambda z: entr(np.linalg.eigvalsh(ocp.to_matrix(z))).sum(), state)
    np.testing.assert_allclose(gradient.full().ravel(), slope, atol=1e-7)
    second = differences(lambda z: derivatives(z)[1].full().ravel(), state)
    np.testing.assert_allclose(hessian.full(), second, atol=1e-6)


def test_it_serves_an_nlp_of_the_users_own():
    opti, energies = ca.Opti(), np.array([0.0, 1.0, 2.5])
    p = opti.variable(3)
    opti.minimize(ca.dot(p, energies) - ocp.entropy_expression(ca.diag(p)))
    opti.subject_to([ca.sum1(p) == 1, p >= 0])
    opti.set_initial(p, 1 / 3)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    gibbs = np.exp(-energies) / np.exp(-energies).sum()
    np.testing.assert_allclose(opti.solve().value(p), gibbs, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ocp.entropy([[1, 1], [0, 0]]), "rho: must be a Hermitian"),
        (lambda: ocp.entropy([[np.nan, 0], [0, 1]]), "rho: .*finite"),
        (lambda: ocp.entropy(np.eye(2)), "rho: must have the trace 1, but had 2"),
        (lambda: ocp.entropy(np.ones((2, 3))), "rho: must be a square"),
        (lambda: ocp.entropy("rho"), "rho: must be a matrix of numbers"),
        (lambda: ocp.partial_trace(RHO, [2, 2], 0), "dims: .*12"),
        (lambda: ocp.partial_trace(RHO, [4, 3], 2), "keep: .*0 to 1"),
        (lambda: ocp.partial_trace(RHO, [4, 3], [0, 0]), "keep: .*different"),
        (lambda: ocp.entropy_expression(ca.SX.sym("x", 5)), r"x: .*\(5, 1\)"),
        (lambda: ocp.entropy_expression(RHO), "x: .*real array"),
        (lambda: ocp.entropy_expression(ca.DM.eye(2), ca.DM.eye(3)), "imaginary: "),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ocp.InputError, match=message):
        call()
