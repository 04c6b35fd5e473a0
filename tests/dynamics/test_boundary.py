"""The solver's cycles: weakly damped ones are found, and degenerate ones have no values."""

import numpy as np
import pytest

import ocp
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.model.unknowns.layout import Layout


def kerr(levels, loss, period):
    u = ocp.Control("u", (-1, 1), hamiltonian="a0+dag(a0)")
    hamiltonian = "0.1*n0-0.023*n0*n0"
    system = ocp.System([levels], hamiltonian=hamiltonian, jumps=[("a0", loss)], controls=[u])
    return ocp.Problem(system, "periodic", period, ocp.Cost(ocp.Expectation("n0")))


def point_of(problem, values, error=1e-11):
    layout = Layout.uniform(problem, 2)
    z = np.append(values, problem.final_time)
    return Point(Program(Formulation(problem), Resolution(layout, error, 1.0, 0.0), z), z)


@pytest.mark.parametrize(("levels", "loss", "period"), [(30, 0.1, 0.05), (12, 1e-5, 2)])
def test_a_weakly_damped_cycle_has_its_value_and_gradient(levels, loss, period):
    problem, values = kerr(levels, loss, period), np.array([0.5, 0.4, 0.45])
    point = point_of(problem, values)

    def true(values):
        return ocp.verify(problem, point.program.layout.pulse(values, period)).objective

    assert point.objective == pytest.approx(true(values), rel=1e-5)
    slope = point.gradient(np.array([1.0, 0.0]))[1] * point.program.units[0]
    step = np.array([0, 1e-4, 0])
    assert slope == pytest.approx((true(values + step) - true(values - step)) / 2e-4, rel=1e-3)


def switched(levels, kept):
    """The control g switches the loss of single photons. The jumps that are `kept` act anyway."""
    g = ocp.Control("g", (0, 1), jumps=["a0"])
    squeezing = ocp.Drive("0.3*cos(t)", hamiltonian="a0*a0+dag(a0*a0)")
    system = ocp.System([levels], hamiltonian="n0", jumps=kept, controls=[g], drives=[squeezing])
    costs = [ocp.Cost(ocp.Entropy()), ocp.Cost(ocp.Expectation("n0"), weight=-1)]
    return ocp.Problem(system, "periodic", 2, costs, grid=ocp.Grid(2))


@pytest.mark.parametrize("kept", [[], ["a0*a0/3"]], ids=["closed", "parity"])
@pytest.mark.parametrize("levels", [3, 10])
def test_a_degenerate_cycle_has_no_values(levels, kept):
    assert point_of(switched(levels, kept), [0.1] * 3, error=1e-2).finite
    assert not point_of(switched(levels, kept), [0.0] * 3, error=1e-2).finite


@pytest.mark.parametrize("guess", [0.0, 0.5])
def test_a_search_that_is_drawn_to_a_degenerate_cycle_steps_back(guess):
    g = ocp.Control("g", (0, 1), jumps=["a0"], linear_cost=1, guess=guess)
    u = ocp.Control("u", (-1, 1), hamiltonian="X0")
    system = ocp.System([2], hamiltonian="Z0", controls=[g, u])
    problem = ocp.Problem(system, "periodic", 1, ocp.Cost(ocp.Expectation("n0")), grid=ocp.Grid(2))
    result = ocp.solve(problem)
    assert result.status != "failed" and result.objective < 1e-3
