"""Every way of solving a step's equations against the equations written out."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.physics import random_system

import ocp
from ocp.collocation.scheme import scheme
from ocp.collocation.stages import Operators


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("system", "degree"),
    [
        pytest.param(ocp.two_qubits(), 4, id="factored"),
        pytest.param(random_system(np.random.default_rng(0), [6]), 5, id="iterated"),
        pytest.param(ocp.qubit_chain(4, exchange=0.2), 2, id="iterated and sparse"),
    ],
)
def test_a_step_solves_its_equations(system, degree, transposed):
    rng, rule = np.random.default_rng(1), scheme("legendre", degree)
    operators = Operators(system, rule)
    factors = rng.uniform(0, 1, (2, degree, len(operators.speeds))) / operators.speeds.sum()
    stages = operators.stages(factors)
    for step, columns in enumerate([1, 3]):
        generators = np.tensordot(factors[step], system.generators, 1)
        matrix = np.kron(rule.slopes, np.eye(operators.n)) - block_diag(*generators)
        right = rng.normal(size=(columns, degree, operators.n))
        solved = stages.solve(step, right, transposed).reshape(columns, -1)
        found = solved @ (matrix if transposed else matrix.T)
        np.testing.assert_allclose(found, right.reshape(columns, -1), atol=1e-11)
