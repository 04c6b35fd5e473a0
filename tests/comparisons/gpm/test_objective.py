from dataclasses import replace

import numpy as np
import pytest
from support.smooth_problems import assorted, qubit

import ocp
from comparisons import gpm
from comparisons.gpm.objective import Objective
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout

PROBLEMS = assorted(intervals=7)


def start(problem):
    layout = Layout.uniform(problem, problem.grid.intervals or 1000)
    vector, final_time = first_guess(layout)
    return layout, Objective(layout, final_time), vector, final_time


@pytest.mark.parametrize("name", PROBLEMS)
def test_value_and_gradient_are_those_of_the_resimulated_objective(name):
    problem = PROBLEMS[name]
    layout, objective, vector, final_time = start(problem)
    objective.refine()
    point = objective(vector)
    direction = np.random.default_rng(0).normal(size=layout.size)

    def true(step):
        return ocp.verify(problem, layout.pulse(vector + step * direction, final_time)).objective

    assert point.value == pytest.approx(true(0), rel=1e-6)
    slope = (true(1e-5) - true(-1e-5)) / 2e-5
    assert (point.gradient * objective.span) @ direction == pytest.approx(slope, rel=1e-5)


def test_three_qubits_with_an_own_quantity():
    mixedness = ocp.Custom("mixedness", lambda rho: 1 - np.trace(rho @ rho).real)
    system = ocp.qubit_chain(3, exchange=0.3, u_max=1)
    problem = ocp.Problem(system, np.eye(8)[3], 2, [ocp.Cost(mixedness)], grid=ocp.Grid(3))
    layout, objective, vector, final_time = start(problem)
    point, ones = objective(vector), np.full(layout.size, 1e-5)
    high, low = (ocp.verify(problem, layout.pulse(vector + s, final_time)) for s in (ones, -ones))
    slope = (high.objective - low.objective) / 2e-5
    assert point.gradient @ objective.span == pytest.approx(slope, rel=1e-5)


def test_steps_follow_large_controls_and_relax_after_them():
    problem = qubit().with_control("u", bounds=(-400, 400), guess="300*sin(t)")
    problem = replace(problem, grid=ocp.Grid(20))
    ended = gpm.solve(problem, gpm.GPM(max_iterations=0))
    assert ended.solver_objective == pytest.approx(ended.objective, rel=1e-4)
    _, objective, vector, _ = start(problem)
    wild = objective(vector)
    assert len(objective(0 * vector).program.mesh.edges) < len(wild.program.mesh.edges) / 4


def test_values_at_nodes_undo_the_averaging():
    layout, objective, _, _ = start(qubit(grid=ocp.Grid(50)))
    places, step = np.concatenate(layout.places), 1 / 50
    # The mean of s² under a hat function, and under the half hats at the two ends.
    averages = places**2 + step**2 / 6 - 2 * step / 3 * (places == 1)
    inner = (places > 1.5 * step) & (places < 1 - 1.5 * step)
    found = objective.at_nodes(averages)
    np.testing.assert_allclose(found[inner], places[inner] ** 2, atol=1e-14)
    np.testing.assert_allclose(found, places**2, atol=step**2)


def test_the_printed_gradient_counts_each_members_level_shift_ten_times():
    def problem(shift):
        base = qubit(grid=ocp.Grid(4)).with_control("n", hamiltonian={"Z": 0.03})
        systems = [base.system, base.system.with_control("n", hamiltonian={"Z": 0.05})]
        drives = [[ocp.Drive(shift, hamiltonian=s.controls[1].hamiltonian)] for s in systems]
        members = [
            ocp.Member(system=replace(s, drives=d)) for s, d in zip(systems, drives, strict=True)
        ]
        return replace(base, members=members)

    layout, exact, vector, final_time = start(problem(0.0))
    printed = Objective(layout, final_time, epsilon=0.1)
    extra = (printed(vector).gradient - exact(vector).gradient) * exact.span
    pulse = layout.pulse(vector, final_time)
    high, low = (ocp.verify(problem(shift), pulse).objective for shift in (1e-4, -1e-4))
    assert extra[layout.slices[1]].sum() == pytest.approx(9 * (high - low) / 2e-4, rel=1e-5)
    np.testing.assert_allclose(extra[layout.slices[0]], 0, atol=1e-9)
