"""Tolerances refer to the range that a problem can really span."""

import numpy as np
import pytest

import ocp
from ocp import Control, Cost, Expectation, Problem, System
from ocp.model import scales

WEAK, Z = 1e-5, np.diag([1.0, -1.0])
UP, DOWN = ((np.eye(2) + sign * WEAK * Z) / 2 for sign in (1, -1))
SPIN = System(hamiltonian=Z / 2, controls=Control("u", (-1, 1), hamiltonian={"X": 0.5}))
PAIR = System(hamiltonian={"ZI": 0.5}, controls=Control("u", (-1, 1), hamiltonian={"XI": 0.5}))
COOLER = System(controls=Control("u", (0, 1), jumps=[[[0, 1], [0, 0]]]))

CASES = {
    "weak polarisation": (SPIN, UP, Cost(Expectation(Z), target=-WEAK)),
    "its distance": (SPIN, UP, Cost(ocp.Distance(DOWN), power=2)),
    "beside a pure ancilla": (
        PAIR,
        np.kron(UP, np.diag([1, 0])),
        Cost(Expectation({"ZI": 1}), target=-WEAK),
    ),
    "a small population": (
        COOLER,
        np.diag([1 - 1e-6, 1e-6]),
        Cost(Expectation(np.diag([0, 1])), target=0),
    ),
    "a level far above the rest": (
        System([3], controls=Control("u", (-1, 1), hamiltonian=np.eye(3)[[1, 0, 2]])),
        [0, 1, 0],
        Cost(Expectation(np.diag([0, 1, 1e6])), ceiling=0.1),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_small_task_is_not_done_before_it_is_begun(case):
    system, start, cost = CASES[case]
    problem = Problem(system, start, 10, cost)
    idle = ocp.verify(problem, ocp.Pulse([0, 10], {"u": [0, 0]})).objective
    result = ocp.solve(problem)
    assert result.converged and result.objective < 1e-4 * idle


@pytest.mark.parametrize("target", [0.4, "initial", np.log(2), 0.693147])
def test_an_ordinary_problem_keeps_its_unit(target):
    problem = Problem(ocp.two_qubits(), np.diag([0, 0.5, 0, 0.5]), 40, ocp.J3(target))
    assert scales.objective_unit(problem) == 1


def test_a_control_that_can_do_little_sets_the_unit():
    problem = Problem(SPIN.with_control("u", bounds=(0, 1e-7)), [1, 0], 10, Cost(Expectation(Z)))
    assert scales.objective_unit(problem) == pytest.approx(2e-6)


def test_a_constraint_on_a_weak_polarisation_is_not_met_by_its_tolerance():
    limit = ocp.Constraint(Expectation(Z), at_most=0.95 * WEAK)
    problem = Problem(SPIN, UP, 10, constraints=limit)
    assert not ocp.verify(problem, ocp.Pulse([0, 10], {"u": [0, 0]})).feasible
