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

import ocp
from ocp import Constraint, Cost, Problem
from ocp.dynamics import spaces
from ocp.dynamics.scheme import collocation, explicit
from ocp.evaluation import program as programs
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Adjoint, Point
from ocp.evaluation.program import Program
from ocp.evaluation.sensitivities import derivatives
from ocp.model.unknowns.layout import Layout


def paths(rng):
    costs = [
        Cost(ocp.Entropy(), "integral", target="0.3 + 0.1*t", power=1),
        Cost(ocp.Purity(), "max", target=0.4, power=3, per_time=True),
        Cost(ocp.Expectation(random_hermitian(rng, 3)), "max", weight=-1),
        Cost(ocp.Distance(random_state(rng, 3))),
    ]
    limits = [
        Constraint(ocp.EntropyRate(), "always", at_most=0.1),
        Constraint(ocp.State(), equals=random_state(rng, 3)),
        Constraint(ocp.ControlFormula("u**2*n"), "integral", at_most=1),
    ]
    system = random_system(rng, [3], driven=True).with_control("n", quadratic_cost=1, peak_cost=1)
    return Problem(
        system.with_control("u", max_slew=2), random_state(rng, 3), (1, 3), costs, limits
    )


def kets(rng):
    costs = [Cost(ocp.Entropy(0), weight=-1), Cost(ocp.Purity(1), "integral")]
    system = random_system(rng, [2, 2], closed=True).with_control("u", basis={"splines": 5})
    return Problem(system, random_state(rng, 4, 1), 2, costs)


def members(rng):
    own = [Cost(ocp.Entropy(), "max", ceiling=0.1)]
    cases = [ocp.Member(system=random_system(rng, [2])), ocp.Member(costs=own)]
    system = random_system(rng, [2]).with_control("u", step_cost=0.1)
    return Problem(
        system, [1, 0], 2, ocp.J3(0.4), members=cases, combine="worst", grid=ocp.Grid(3, "constant")
    )


def gate(rng):
    system = random_system(rng, [3]).with_control("u", basis={"sines": 3})
    costs = [Cost(ocp.GateInfidelity([[0, 1], [1, 0]], subspace=[0, 1]))]
    return Problem(system, None, (1, 3), costs)


def cycle(rng, field=0.0):
    gap = ocp.Control("u", (1, 3), hamiltonian={"Z": 0.5})
    baths = [
        ocp.Bath("hot", {"X": 1}, "fermi", beta=1, rate="n"),
        ocp.Bath("cold", {"Y": 1}, "bose", beta=2, rate="0.3*omega"),
    ]
    controls = [gap, ocp.Control("n", (0, 2))]
    system = ocp.System([2], hamiltonian={"X": field}, controls=controls, baths=baths)
    costs = [Cost(ocp.Work(), per_time=True), Cost(ocp.EntropyProduction(), "integral")]
    return Problem(system, "periodic", (1, 3), costs)


def turning(rng):
    return cycle(rng, field=0.4)


def point_of(problem, rng, scheme=None):
    layout = Layout.uniform(problem, 3)
    lower, upper = np.clip(layout.bounds(None), -3, 3)
    z = np.append(rng.uniform(0.8 * lower + 0.2 * upper, 0.2 * lower + 0.8 * upper), 2.0)
    resolution = Resolution(
        layout, 1e-4, 3.0, 1e-2, [scheme] if scheme else explicit(), variation=0.1
    )
    program = Program(Formulation(problem), resolution, z)
    return Point(program, np.append(z, rng.uniform(0.5, 1, program.size - len(z))))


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


@pytest.mark.parametrize("scheme", [None, collocation("radau", 3)], ids=["explicit", "collocation"])
@pytest.mark.parametrize("build", [paths, kets, members, gate, cycle, turning])
def test_derivatives_are_those_of_the_values(build, scheme):
    rng = np.random.default_rng(1)
    assert_exact_derivatives(point_of(build(rng), rng, scheme), rng)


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


@pytest.mark.parametrize("scheme", [*explicit(), collocation("legendre", 4)], ids=lambda s: s.name)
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
