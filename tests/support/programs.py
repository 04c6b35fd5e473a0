"""Random problems that between them have every kind of term, for tests of derivatives."""

import numpy as np
from support.physics import random_hermitian, random_state, random_system

import ocp
from ocp import Constraint, Cost, Problem
from ocp.dynamics.scheme import explicit
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.program import Program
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


def adiabatic(rng):
    return cycle(rng, field=0.4)


def program_of(problem, rng, scheme=None, error=1e-4, densities=False):
    """With unknowns well inside their bounds."""
    layout = Layout.uniform(problem, 3)
    lower, upper = np.clip(layout.bounds(None), -3, 3)
    z = np.append(rng.uniform(0.8 * lower + 0.2 * upper, 0.2 * lower + 0.8 * upper), 2.0)
    schemes = [scheme] if scheme else explicit()
    resolution = Resolution(layout, error, 3.0, 1e-2, schemes, variation=0.1)
    program = Program(Formulation(problem, densities), resolution, z)
    return program, np.append(z, rng.uniform(0.5, 1, program.size - len(z)))
