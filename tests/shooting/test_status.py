"""A result's status, optimality and phases say what happened."""

from dataclasses import replace

import numpy as np
import pytest
from support.qubit import DOWN, rotor, solved

import ocp
from ocp.optimisation.state import Ending
from ocp.shooting.optimizers import lbfgs, truncated
from ocp.shooting.settings import SETTINGS


@pytest.fixture
def flip():
    """Its optimum is well above the objective's bound, so only stationarity can end a solve."""
    system = replace(rotor((-2, 2), detuning=1, quadratic_cost=0.05), jumps=[(DOWN, 0.02)])
    ground = ocp.Cost(ocp.Expectation(np.diag([1, 0])))
    return ocp.Problem(system, [1, 0], 10, ground, grid=ocp.Grid(12, "constant"))


@pytest.fixture
def no_whole_hessian(monkeypatch):
    monkeypatch.setitem(vars(SETTINGS), "memory", 0)


def steepest_slope(problem, pulse, step=1e-4):
    """Of the verified objective in any one value, by central differences."""

    def objective(change):
        moved = ocp.Pulse(pulse.times, {"u": pulse.values["u"] + change}, "constant")
        return ocp.verify(problem, moved).objective

    changes = step * np.eye(len(pulse.values["u"]))
    return max(abs(objective(change) - objective(-change)) for change in changes) / (2 * step)


def test_a_local_optimum_is_stationary_and_keeps_its_optimality(flip, tmp_path):
    result = solved(flip)
    assert "stationary" in result.message and 0 <= result.optimality <= 1e-4
    assert steepest_slope(flip, result.controls) <= 1e-5
    result.save(tmp_path / "result.json")
    assert ocp.load_result(tmp_path / "result.json").optimality == result.optimality


def test_a_stall_is_a_limit(flip, no_whole_hessian, monkeypatch):
    for optimiser in (lbfgs, truncated):
        monkeypatch.setattr(optimiser, "search", lambda *arguments, **keywords: None)
    result = ocp.solve(flip)
    assert result.status == "limit" and result.optimality > 1e-4
    assert Ending.STALLED.value in result.message


def test_truncated_newton_finishes_where_lbfgs_stalls(flip, no_whole_hessian, monkeypatch):
    best = solved(flip)
    shaken = best.controls.values["u"] + np.random.default_rng(0).normal(0, 0.02, 12)
    guess = ocp.Pulse(best.controls.times, {"u": shaken}, "constant")
    monkeypatch.setattr(lbfgs, "search", lambda *arguments, **keywords: None)
    result = solved(flip, guess=guess)
    assert result.phases[-1].optimiser == "truncated Newton"
    assert steepest_slope(flip, result.controls) <= 1e-4 < steepest_slope(flip, guess)
    assert result.objective == pytest.approx(best.objective, rel=1e-6)


def test_a_cycle_that_leaves_a_qubit_alone_is_refused():
    gap = ocp.Control("u", (1, 2), hamiltonian="Z0 + 0.3*Z1")
    system = ocp.System([2, 2], controls=[gap], baths=[ocp.Bath("lead", "X0", "fermi", 1, 1)])
    with pytest.raises(ocp.InputError, match="the cycle is not unique"):
        ocp.solve(ocp.Problem(system, "periodic", 1, ocp.Cost(ocp.Expectation("Z1"))))
