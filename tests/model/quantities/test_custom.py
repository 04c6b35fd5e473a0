import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import qutip
from support.physics import (
    assert_derivatives_agree,
    derivatives_of,
    random_pulse,
    random_state,
    random_system,
)

import ocp
from ocp.files.problem_file import problem_from_data, problem_to_data

RNG = np.random.default_rng(3)
SYSTEM = random_system(RNG, [2, 2])
START = random_state(RNG, 4)
PULSE = random_pulse(RNG, 1.0, intervals=2)
MATRICES = np.array([random_state(RNG, 4) for _ in range(2)])
STATES = ocp.to_coordinates(MATRICES)
YY = np.kron([[0, -1j], [1j, 0]], [[0, -1j], [1j, 0]])
KET = np.array([1, 1j, 0, 1]) / np.sqrt(3)


def accumulate(rho):
    total = rho.copy()
    total *= 2
    total += np.eye(4)
    total[0, 0] = 0
    return np.trace(total @ rho).real


TRACEABLE = {
    "coherence": lambda rho: abs(rho[0, 1]) ** 2,
    "cube": lambda rho: np.trace(rho @ rho @ rho).real,
    "no real part taken": lambda rho: (rho @ rho).trace(),
    "entanglement": lambda rho: ocp.entropy(ocp.partial_trace(rho, [2, 2], [0])),
    "dephased": lambda rho: ocp.entropy(np.diag(np.diag(rho))) - ocp.entropy(rho),
    "l1 norm": lambda rho: np.abs(rho - np.diag(rho.diagonal())).sum(),
    "renyi": lambda rho: -np.log2(np.real(np.trace(np.linalg.matrix_power(rho, 3)))) / 2,
    "fidelity": lambda rho: (KET.conj() @ rho @ KET).real,
    "vdot": lambda rho: np.vdot(KET, rho.dot(KET)).real,
    "flip": lambda rho: np.trace(rho @ YY @ rho.conj() @ YY).real,
    "einsum": lambda rho: np.einsum("abcd,cdab", *[rho.reshape(2, 2, 2, 2)] * 2).real,
    "kron": lambda rho: np.kron(rho[:2, :2], rho[2:, 2:]).imag[0, 3],
    "parts": lambda rho: np.sum(rho.imag**2) + np.mean(np.real(rho.T)) + np.imag(rho[2, 0]),
    "norm": lambda rho: np.linalg.norm(rho - np.eye(4) / 4),
    "determinant": lambda rho: 100 * np.linalg.det(rho).real,
    "maximum": lambda rho: np.maximum(rho[0, 0].real - 0.1, 0) + np.max(rho.real),
    "clip": lambda rho: np.clip(rho.real, 0.1, None).sum(),
    "phase": lambda rho: np.angle(rho[0, 2]) + (np.exp(rho[0, 1]) / rho[1, 2]).real,
    "roots": lambda rho: np.sqrt(rho[0, 3]).imag + rho[0, 0].real ** 1.5 + 2 ** rho[1, 1].real,
    "waves": lambda rho: np.tanh(np.cos(rho[0, 0].real)) + np.float64(2) / rho[1, 1].real ** -2,
    "new array": lambda rho: np.sum(np.array([rho[0, 0].real, rho[0, 1].imag]) ** 2),
    "in place": accumulate,
    "a coordinate": lambda rho: rho[0, 1].real,
    "a constant": lambda rho: 3,
}
UNTRACEABLE = {
    "eigenvalues": (lambda rho: np.linalg.eigvalsh(rho)[-1], "numpy.linalg.eigvalsh"),
    "branch": (lambda rho: rho[0, 0].real if rho[1, 1].real > 0.3 else 0.0, "compares values"),
    "math": (lambda rho: math.sqrt(rho[0, 0].real), "float"),
    "qutip": (lambda rho: qutip.Qobj(rho).purity(), "traced|differentiated"),
    # A plain array of objects takes `.imag` for zero, without any error.
    "silently wrong": (lambda rho: np.asarray(rho).imag[0, 1], "other values"),
}


def problem_with(function, when="final"):
    return ocp.Problem(SYSTEM, START, 1.0, [ocp.Cost(ocp.Custom("mine", function), when)])


def reread(problem):
    return problem_from_data(json.loads(json.dumps(problem_to_data(problem), allow_nan=False)))


@pytest.mark.parametrize("name", TRACEABLE)
def test_a_numpy_function_is_differentiated_and_saved(name):
    function = TRACEABLE[name]
    problem = problem_with(function)
    assert_derivatives_agree(problem.costs[0].quantity.feature(SYSTEM), STATES)
    loaded = reread(problem).costs[0].quantity
    expected = [np.real(function(rho.copy())) for rho in MATRICES]
    np.testing.assert_allclose(loaded.feature(SYSTEM).exact(STATES)[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize("when", ["final", "integral", "max"])
def test_it_is_verified_like_the_built_in_quantity(when):
    own = problem_with(TRACEABLE["entanglement"], when)
    expected = ocp.verify(replace(own, costs=[ocp.Cost(ocp.Entropy(0), when)]), PULSE).objective
    assert ocp.verify(own, PULSE).objective == pytest.approx(expected, abs=1e-12)
    assert ocp.verify(reread(own), PULSE).objective == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", ["coherence", "l1 norm", "norm"])
def test_derivatives_are_finite_where_a_modulus_is_zero(name):
    feature = ocp.Custom(name, TRACEABLE[name]).feature(SYSTEM)
    jacobians, hessians = derivatives_of(feature, ocp.to_coordinates([np.eye(4) / 4]), np.eye(1))
    assert (jacobians == 0).all() and np.isfinite(hessians).all()
    if name == "coherence":
        assert hessians[0].diagonal()[:4].tolist() == [0, 2, 2, 0]


@pytest.mark.parametrize("name", UNTRACEABLE)
def test_an_untraceable_function_has_values_but_no_derivatives(name):
    function, reason = UNTRACEABLE[name]
    problem = problem_with(function)
    quantity = problem.costs[0].quantity
    assert not quantity.differentiable
    assert quantity.feature(SYSTEM).value(STATES)[:, 0] == pytest.approx([*map(function, MATRICES)])
    final = ocp.simulate(problem, PULSE).states[-1]
    assert ocp.verify(problem, PULSE).objective == pytest.approx(function(final))
    with pytest.raises(ocp.Unsupported, match=f"({reason}).*ga.solve"):
        derivatives_of(quantity.feature(SYSTEM), STATES, STATES[:, :1])
    with pytest.raises(ocp.InputError, match="'mine' is not in the file"):
        ocp.verify(reread(problem), PULSE)


def test_a_changed_variable_is_traced_anew():
    weights = [1.0]
    problem = problem_with(lambda rho: weights[0] * rho[0, 0].real)
    weights[0] = 5.0
    feature = replace(problem, final_time=2).costs[0].quantity.feature(SYSTEM)
    assert derivatives_of(feature, STATES, STATES[:, :1])[0][0, 0, 0] == 5


def test_one_quantity_serves_several_dimensions_and_other_processes():
    quantity = ocp.Custom("entropy", ocp.entropy)
    for d in (2, 3):
        problem = ocp.Problem(ocp.System([d]), np.eye(d) / d, 1, ocp.Cost(quantity))
        for copy in (reread(problem), pickle.loads(pickle.dumps(reread(problem)))):
            assert ocp.verify(copy, None).objective == pytest.approx(np.log(d))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rho: rho[7, 7], "IndexError"),
        (lambda rho: rho, "not one number"),
        (lambda rho: None, "not one number"),
        (lambda rho: rho[0, 1], "complex number"),
    ],
)
def test_a_function_that_never_works_is_refused_with_the_problem(function, message):
    with pytest.raises(ocp.InputError, match=rf"cost\[0\].function: .*4×4.*{message}"):
        problem_with(function)


def test_label_and_function_are_checked_together():
    with pytest.raises(ocp.InputError) as caught:
        ocp.Custom("", 3)
    assert [key for key, _ in caught.value.mistakes] == ["label", "function"]


def test_a_later_error_names_the_quantity():
    broken = []
    problem = problem_with(lambda rho: 1 / 0 if broken else rho[0, 0].real)
    broken.append(True)
    with pytest.raises(RuntimeError, match="'mine' failed with ZeroDivisionError"):
        ocp.verify(problem, PULSE)


@pytest.mark.parametrize("when", ["final", "integral", "max"])
def test_a_nan_reaches_the_objective(when):
    assert np.isnan(
        ocp.verify(problem_with(lambda rho: np.log(-rho[0, 0].real), when), PULSE).objective
    )


def test_a_nan_on_part_of_the_path_breaks_a_constraint():
    decay = ocp.System(jumps=[[[0, 1], [0, 0]]])
    gap = ocp.Custom("gap", lambda rho: np.sqrt(abs(rho[1, 1].real - 0.5) - 0.1))
    problem = ocp.Problem(decay, [0, 1], 3, constraints=ocp.Constraint(gap, "always", at_most=9))
    assert not ocp.verify(problem, None).feasible


def test_the_unit_follows_a_large_or_small_function():
    for factor in (1e9, 1e-9):
        unit = ocp.Custom("x", lambda rho, f=factor: f * rho[0, 0].real).typical_size(SYSTEM, 1)
        assert factor / 10 < unit < factor


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"steps": ["add 0 99"]}, "graphs[0].steps[0]"),
        ({"steps": ["add 0"]}, "graphs[0].steps[0]"),
        ({"steps": ["open 0"]}, "graphs[0].steps[0]"),
        ({"steps": ["number nan"]}, "graphs[0].steps[0]"),
        ({"steps": ["entropy 0 1 2"]}, "graphs[0].steps[0]"),
        ({"steps": []}, "graphs[0].steps"),
        ({"dimension": 9999}, "graphs[0].dimension"),
        ({"unit": -1}, "graphs[0].unit"),
        ({"step": []}, "graphs[0].step"),
    ],
)
def test_a_damaged_graph_is_refused(change, key):
    graph = {"dimension": 2, "steps": ["add 0 3"]} | change
    with pytest.raises(ocp.InputError) as caught:
        ocp.Custom.from_data({"label": "x", "graphs": [graph]})
    assert [found for found, _ in caught.value.mistakes] == [key]
