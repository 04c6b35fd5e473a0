"""A program's states against QuTiP, and its derivatives against finite differences."""

import numpy as np
import pytest
from support.physics import (
    differences,
    qutip_states,
    random_hermitian,
    random_pulse,
    random_state,
    random_system,
)
from support.programs import adiabatic, cycle, gate, kets, members, paths, program_of

import ocp
from ocp import Cost, Problem
from ocp.dynamics import spaces
from ocp.dynamics.scheme import explicit
from ocp.evaluation import program as programs
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Adjoint, Point
from ocp.evaluation.program import Program
from ocp.evaluation.sensitivities import derivatives
from ocp.model.unknowns.layout import Layout


def point_of(problem, rng):
    return Point(*program_of(problem, rng))


def assert_exact_derivatives(point, rng):
    program, z = point.program, point.z
    y = rng.normal(size=len(point.values))
    adjoint, direction = Adjoint(point, y, keep=True), rng.normal(size=len(z))
    jacobian = differences(lambda z: Point(program, z).values, z)
    hessian = differences(lambda z: Point(program, z).gradient(y), z)
    pairs = [
        (adjoint.gradient, y @ jacobian),
        *zip(derivatives(adjoint), (jacobian, hessian), strict=True),
        *zip(
            adjoint.hessian_times(direction),
            (hessian @ direction, jacobian @ direction),
            strict=True,
        ),
    ]
    for exact, rough in pairs:
        np.testing.assert_allclose(exact, rough, atol=2e-6 * np.abs(rough).max())


@pytest.mark.parametrize("build", [paths, kets, members, gate, cycle, adiabatic])
def test_derivatives_are_those_of_the_values(build):
    rng = np.random.default_rng(1)
    assert_exact_derivatives(point_of(build(rng), rng), rng)


def test_derivatives_by_matrix_products(monkeypatch):
    monkeypatch.setattr(spaces, "_MOST_ENTRIES", 0)
    rng = np.random.default_rng(2)
    problem = Problem(random_system(rng, [2]), random_state(rng, 2), 2, ocp.J3(0.2))
    assert_exact_derivatives(point_of(problem, rng), rng)


def test_the_gradient_is_the_same_without_room_for_the_stages(monkeypatch):
    problem = paths(np.random.default_rng(3))
    roomy = point_of(problem, np.random.default_rng(4))
    monkeypatch.setattr(programs, "STAGE_BYTES", 2000)
    tight = point_of(problem, np.random.default_rng(4))
    y = np.ones(len(roomy.values))
    assert not tight.program.propagators[0].keeps_stages
    np.testing.assert_allclose(tight.gradient(y), roomy.gradient(y), rtol=1e-12)


@pytest.mark.parametrize("scheme", explicit(), ids=lambda s: s.name)
@pytest.mark.parametrize(("dims", "closed", "rank"), [([3], False, 3), ([2, 3], True, 2)])
@pytest.mark.parametrize("interpolation", ["linear", "constant"])
def test_final_values_are_qutips(scheme, dims, closed, rank, interpolation):
    rng, d = np.random.default_rng(5), int(np.prod(dims))
    system, start = random_system(rng, dims, closed=closed, driven=True), random_state(rng, d, rank)
    pulse, observable = random_pulse(rng, 2, 4, interpolation), random_hermitian(rng, d)
    cost, grid = Cost(ocp.Expectation(observable)), ocp.Grid(None, interpolation)
    problem = Problem(system, start, 2, cost, grid=grid)
    layout = Layout(problem, [pulse.times / 2] * 2)
    z = np.append(layout.sample(pulse), 2)
    program = Program(Formulation(problem), Resolution(layout, 1e-10, 1.0, 0.0, [scheme]), z)
    expected = np.trace(qutip_states(system, start, pulse)[-1].full() @ observable).real
    assert Point(program, z).objective == pytest.approx(expected, abs=1e-8)
