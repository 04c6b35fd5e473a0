"""Each rule of the search, on a problem that shows what it is for."""

from dataclasses import replace

import numpy as np
import pytest
from support.physics import random_hermitian
from support.qubit import solved

import ocp
from comparisons import cases
from ocp import Control, Cost, Problem, System
from ocp.optimisation.state import Ending
from ocp.shooting.settings import SETTINGS


@pytest.fixture
def settings(monkeypatch):
    return lambda **values: [monkeypatch.setitem(vars(SETTINGS), *pair) for pair in values.items()]


def starts(result):
    return {phase.name: phase for phase in result.phases if phase.name.startswith("start")}


def test_pruning_saves_work_and_keeps_the_optimum(settings):
    pruned = solved(cases.load("cavity-2x8"))
    settings(extrapolation=1e99)
    unpruned = solved(cases.load("cavity-2x8"))
    assert pruned.evaluations < 0.9 * unpruned.evaluations
    assert pruned.objective == pytest.approx(unpruned.objective, rel=1e-4)


@pytest.mark.parametrize(("effort", "count"), [(1e-3, 1), (1, 16), (3, 48)])
def test_the_effort_multiplies_the_starts(effort, count):
    result = ocp.solve(cases.load("lorentzian-bath"), effort=effort)
    assert len(starts(result)) == count and result.settings["effort"] == effort


def test_starts_go_on_while_the_incumbent_is_not_confirmed(settings):
    settings(hits=np.inf, most_starts=20)
    assert len(starts(ocp.solve(cases.load("lorentzian-bath")))) == 20


@pytest.mark.parametrize("keywords", [{"effort": 0}, {"effort": 2, "method": "collocation"}])
def test_an_effort_that_cannot_apply_is_refused(keywords):
    with pytest.raises(ocp.InputError, match="effort"):
        ocp.solve(cases.load("steer"), **keywords)


def test_a_winner_on_a_mesh_that_is_too_coarse_descends_again(settings):
    def descents_of_the_first_start():
        result = solved(cases.load("cool-4"), effort=1e-3)
        return sum(phase.name == "start 0" for phase in result.phases)

    assert descents_of_the_first_start() == 1
    settings(trusted=1e-5)
    assert descents_of_the_first_start() > 1


def test_the_no_jump_surrogate_is_dropped_where_the_pulse_makes_jumps(settings):
    """The cavity starts all but empty, and is to be filled. Then it loses several photons."""
    drive = Control("u", (-0.3, 0.3), hamiltonian="a0 + dag(a0)")
    cavity = System([24], jumps=[("a0", 0.1)], controls=[drive])
    start = np.sqrt(np.pad([0.99, 0.01], (0, 22)))
    problem = Problem(cavity, start, 10, Cost(ocp.Expectation("n0"), weight=-1), grid=ocp.Grid(4))

    def error_before_the_finish():
        result = solved(problem, effort=0.1)
        return abs(result.phases[-2].solver_objective / result.objective - 1)

    assert error_before_the_finish() < 1e-3
    settings(jump_probability=1)
    assert error_before_the_finish() > 0.3


def test_a_slew_limit_on_a_fine_grid_is_no_worse_than_on_a_coarse_one():
    rng = np.random.default_rng(3)
    drift, *fields = (random_hermitian(rng, 3) for _ in range(3))
    controls = [
        Control(f"u{j}", (-1, 1), hamiltonian=h, max_slew=0.5) for j, h in enumerate(fields)
    ]
    system = System([3], hamiltonian=drift, jumps=[("a0", 0.1)], controls=controls)
    problem = Problem(system, np.diag([0.2, 0.3, 0.5]), 3, Cost(ocp.Expectation("n0")))
    coarse, fine = (solved(replace(problem, grid=ocp.Grid(n)), effort=0.25) for n in (200, 2000))
    assert fine.objective <= coarse.objective + 1e-7
    assert fine.evaluations <= 2 * coarse.evaluations
    assert fine.phases[-1].optimiser == "proximal L-BFGS"


def broadband(count, limits=(), final_time=200):
    w = 0.02 * np.pi
    controls = [Control(name, (-1, 1), hamiltonian={name.upper(): w / 2}) for name in "xy"]
    systems = [
        System([2], hamiltonian={"Z": d / 2}, controls=controls) for d in np.linspace(-w, w, count)
    ]
    members, cost = [ocp.Member(system=s) for s in systems], Cost(ocp.Expectation(np.diag([1, 0])))
    grid = ocp.Grid(60, "constant")
    return Problem(systems[0], [1, 0], final_time, cost, limits, members=members, grid=grid)


def test_a_small_objective_that_still_falls_is_no_optimum():
    problem = broadband(9, final_time=300)
    result = ocp.solve(problem, effort=0.01)
    assert result.status == "limit" and Ending.FALLING.value in result.message
    assert ocp.solve(problem, guess=result, effort=0.1).objective < 0.9 * result.objective


@pytest.mark.slow
def test_a_round_amplitude_limit_does_not_hold_the_search_back():
    disc = ocp.Constraint(ocp.ControlFormula("x**2 + y**2"), "always", at_most=1)
    problem = broadband(7, disc)
    result = ocp.solve(problem, ocp.Collocation(max_iterations=1000))
    assert result.feasible and result.objective < 2e-3


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize(
    "end", [{"stop_at": 1e-3}, {"callback": lambda entry, _: entry.iteration > 2}]
)
def test_the_users_grid_is_kept_however_a_run_ends(interpolation, end):
    problem = replace(cases.load("steer"), grid=ocp.Grid(1000, interpolation))
    result = ocp.solve(problem, method="shooting", **end)
    assert result.controls.times == pytest.approx(np.linspace(0, 40, 1001))
