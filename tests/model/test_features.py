import casadi as ca
import numpy as np
import pytest
from support.physics import assert_derivatives_agree, random_hermitian, random_state, random_system

import ocp
from ocp.model.quantities import Moments
from ocp.model.system import amplitudes

RNG = np.random.default_rng(7)
SYSTEM = random_system(RNG, [2, 2], driven=True)
STATES = ocp.to_coordinates([random_state(RNG, 4), np.diag([0.4, 0.4, 0.1, 0.1])])
QUANTITIES = [
    ocp.Entropy(),
    ocp.Entropy(1),
    ocp.Purity(),
    ocp.Purity(0),
    ocp.Expectation(random_hermitian(RNG, 4)),
    ocp.FreeEnergy(random_hermitian(RNG, 4), 0.7),
    ocp.Distance(random_state(RNG, 4)),
    ocp.Distance([0, 1], subsystem=1),
    ocp.MutualInformation(),
    ocp.EntropyRate(),
    ocp.EntropyRate(0),
]
each_quantity = pytest.mark.parametrize("quantity", QUANTITIES, ids=lambda q: q.describe())


@each_quantity
def test_values_and_derivatives_agree(quantity):
    assert_derivatives_agree(quantity.feature(SYSTEM), STATES)


@each_quantity
def test_arrays_and_casadi_combine_alike(quantity):
    values = quantity.feature(SYSTEM).exact(STATES).T
    times, controls = np.array([0.2, 0.9]), np.array([[1.0, -2.0], [0.5, 0.1]])
    numbers = quantity.combine(values, Moments(times, 1.0, amplitudes(SYSTEM, controls, times, 1)))
    row = ca.DM(times).T
    symbols = quantity.combine(
        ca.DM(values), Moments(row, 1.0, amplitudes(SYSTEM, ca.DM(controls), row, 1))
    )
    np.testing.assert_allclose(symbols.full().ravel(), numbers, atol=1e-14)
    low, high = quantity.value_range(SYSTEM, 1.0)
    assert low <= numbers.min() <= numbers.max() <= high
