"""A basis keeps its limits without losing what they allow."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import ocp
from ocp.model.unknowns.layout import Layout

BASES = [{"splines": 4}, {"splines": 12}, {"fourier": 2}, {"sines": 5}]
ENVELOPES = [
    "sin(pi*t/T)",
    "sin(pi*t/T)**2",
    "sqrt(1-t/T)",
    "abs(t-1.3)",
    "cos(1.1*t)**2",
    "exp(-6*(t-2)**2)",
    "0.6+0.4*sign(t-1.1)",
]


def flip(envelope, **keys):
    u = ocp.Control("u", (f"-({envelope})", envelope), hamiltonian="X0/2", **keys)
    system = ocp.System([2], hamiltonian="0.2*Z0", controls=[u])
    return ocp.Problem(system, [1, 0], 4, ocp.Cost(ocp.Expectation(np.diag([1, 0]))))


@pytest.mark.parametrize("keys", [{}, {"max_slew": 0.4, "start": 0}], ids=str)
@pytest.mark.parametrize("basis", BASES, ids=str)
@pytest.mark.parametrize("envelope", ENVELOPES)
def test_a_projected_series_keeps_its_limits_and_then_stays(envelope, basis, keys):
    problem = flip(envelope, basis=basis, **keys)
    layout = Layout.uniform(problem, 1)
    for vector in layout.project(np.random.default_rng(0).normal(size=(2, layout.size)), 4):
        assert ocp.verify(problem, layout.pulse(vector, 4)).feasible
        np.testing.assert_allclose(layout.project(vector, 4), vector, atol=1e-11)


def test_the_projection_is_the_nearest_series():
    layout = Layout.uniform(flip("sin(pi*t/T)", basis={"splines": 5}), 1)
    wild, top = np.random.default_rng(1).normal(size=5), np.sin(np.pi * layout.times) + 1e-7
    within = LinearConstraint(layout.bases[0].matrix(layout.times), -top, top)
    nearest = minimize(lambda x: (x - wild) @ (x - wild), 0 * wild, constraints=within, tol=1e-12)
    np.testing.assert_allclose(layout.project(wild, 4), nearest.x, atol=1e-3)


def test_bounds_that_no_constant_fits_between_are_kept():
    problem = flip("1", basis={"splines": 8}).with_control("u", bounds=("sin(t)", "sin(t)+0.1"))
    layout = Layout.uniform(problem, 1)
    assert ocp.verify(problem, layout.pulse(layout.project(np.zeros(8), 4), 4)).feasible


@pytest.mark.parametrize("basis", [{"splines": 8}, {"fourier": 2}], ids=str)
def test_bounds_that_close_do_as_well_as_ends_held_at_zero(basis):
    known = ocp.solve(flip("sin(pi*t/T)", basis=basis, start=0, end=0))
    for guess in (None, known):
        found = ocp.solve(flip("sin(pi*t/T)", basis=basis), guess=guess)
        assert found.converged and found.objective < known.objective + 1e-4 < 0.3
