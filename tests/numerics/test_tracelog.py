import casadi as ca
import numpy as np
import pytest
from scipy.special import entr
from support.physics import differences, random_state, with_spectrum

from ocp.numerics import tracelog
from ocp.numerics.coordinates import to_coordinates

DIMENSIONS = [*range(2, 9), 16]


def spectra(d):
    def padded(values):
        return np.pad(values, (0, d - len(values))) / np.sum(values)

    yield from (padded(np.ones(rank)) for rank in sorted({1, 2, d - 1, d}))
    yield padded(np.arange(1, max(d // 2, 2) + 1))
    yield padded(10.0 ** (-3 * np.arange(d)))
    yield from (padded([1] + [small] * (d - 1)) for small in (1e-14, 1e-11, 1e-8, 1e-4))


def states_with(eigenvalues):
    """In a random basis, and diagonal, where elimination meets its smallest pivots."""
    rng = np.random.default_rng(0)
    return to_coordinates([with_spectrum(rng, eigenvalues), np.diag(eigenvalues[::-1])])


@pytest.mark.parametrize("d", DIMENSIONS)
def test_both_evaluators_match_the_eigenvalue_entropy(d):
    for eigenvalues in spectra(d):
        states, exact = states_with(eigenvalues), entr(eigenvalues).sum()
        symbolic = tracelog.entropy_function(d)(states.T).full().ravel()
        for found in (symbolic, tracelog.entropies(states), tracelog.Expansion(states).value):
            np.testing.assert_allclose(found, exact, atol=3e-11 * d, rtol=0)


@pytest.mark.parametrize("d", [2, 3, 4, 8])
def test_it_stays_finite_at_and_below_zero(d):
    x = ca.MX.sym("x", d * d)
    gradient = ca.Function("g", [x], [ca.gradient(tracelog.entropy_function(d)(x), x)])
    for depth in [0, *np.geomspace(1e-16, 1e-3, 27)]:
        states = states_with(np.pad([1 + depth, -depth], (0, d - 2)))
        expansion = tracelog.Expansion(states)
        assert np.abs(expansion.value).max() < 1e-9 + 40 * depth
        assert np.abs(expansion.gradient).max() < 100
        assert np.abs(gradient(states.T).full()).max() < 100
        assert np.isfinite(expansion.hessian_times(states[:, None])).all()


def test_the_gradient_is_minus_the_logarithm():
    eigenvalues = np.array([0.9, 0.099, 0.000999, 0.000001])
    gradient = tracelog.Expansion(to_coordinates([np.diag(eigenvalues)])).gradient[0]
    assert gradient[[0, 7, 12, 15]] == pytest.approx(-np.log(eigenvalues) - 1, abs=1e-4)


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("mixed", [False, True])
def test_each_derivative_is_the_slope_of_the_one_before(d, mixed):
    rng = np.random.default_rng(d)
    x = to_coordinates(np.eye(d) / d if mixed else random_state(rng, d))
    direction = rng.normal(size=(1, d * d))

    def at(state):
        return tracelog.Expansion(state[None])

    def hessian(state):
        return at(state).hessian_times(np.eye(d * d)[None])

    close = np.testing.assert_allclose
    close(at(x).gradient, differences(lambda z: at(z).value, x), atol=1e-7)
    close(hessian(x), differences(lambda z: at(z).gradient, x), atol=1e-6)
    close(at(x).hessian_times(direction[None])[0], hessian(x) @ direction[0], atol=1e-9)
    third = differences(lambda z: hessian(z), x) @ direction[0]
    close(at(x).third_times(direction, np.eye(d * d)[None]), third, atol=1e-4)
    close(at(x).third_times(direction, direction[None])[0], third @ direction[0], atol=1e-3)


@pytest.mark.parametrize("d", [2, 5, 40])
def test_the_trace_of_the_root(d):
    for eigenvalues in spectra(d):
        found = tracelog.entropies(states_with(eigenvalues), "root")
        np.testing.assert_allclose(found, np.sqrt(eigenvalues).sum(), atol=3e-8 * d, rtol=0)


def test_batches_do_not_mix_states():
    rng = np.random.default_rng(1)
    states = to_coordinates([random_state(rng, 4) for _ in range(150)])
    alone = [tracelog.Expansion(state[None]).gradient[0] for state in states]
    np.testing.assert_allclose(tracelog.Expansion(states).gradient, alone, atol=1e-12)
