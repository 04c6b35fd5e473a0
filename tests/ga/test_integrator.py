import numpy as np
import pytest
from scipy.linalg import expm

import ocp
from ga.integrator import STAGES, integrate

GENERATORS = ocp.two_qubits().generators[:2]
START = ocp.to_coordinates(np.diag([0.5, 0.3, 0.1, 0.1]))
FIELDS = np.array([0.3, -1.0])


def follow(steps, dense=True):
    factors = np.ones((steps, len(STAGES), 2, len(FIELDS))) * 2 / steps
    factors[:, :, 1] *= FIELDS
    return integrate(GENERATORS, START, np.linspace(0, 1, steps + 1), factors, dense)


def exact(who, fraction):
    return expm(2 * fraction * (GENERATORS[0] + FIELDS[who] * GENERATORS[1])) @ START


@pytest.mark.parametrize("dense", [False, True])
def test_the_final_state_converges_at_order_eight(dense):
    coarse, fine = (np.abs(follow(n, dense).final[1] - exact(1, 1)).max() for n in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(8, abs=0.5)


def test_states_inside_steps_are_those_of_the_matrix_exponential():
    paths = follow(40)
    who, fractions = np.array([0, 1, 1]), np.array([0.013, 0.517, 1.0])
    expected = [exact(*point) for point in zip(who, fractions, strict=True)]
    np.testing.assert_allclose(paths.at(who, fractions), expected, atol=1e-10)
    inside = paths.in_every_step(np.array([0.0, 0.3]))
    np.testing.assert_allclose(inside[15, 1], exact(1, 7.3 / 40), atol=1e-10)
