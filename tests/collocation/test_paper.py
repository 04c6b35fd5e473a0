"""J1, J3 and J4 by CasADi and IPOPT alone; see `conftest.py`."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from support.physics import random_state
from support.qubit import solved

import ocp
from comparisons import cases
from ocp.shooting.driver import shoot

SMOOTH = ["keep", "keep-from-zero", "steer", "steer-penalised-ceiling"]


def assert_by_ipopt(result, problem):
    assert result.method == "ipopt" and result.verify().objective <= 1e-8
    assert all(phase.optimiser.startswith("IPOPT on") for phase in result.phases)
    assert sum(phase.iterations for phase in result.phases) == result.iterations > 1
    guessed = ocp.verify(problem, ocp.simulate(problem).pulse).objective
    assert result.history[0].solver_objective == pytest.approx(guessed, rel=0.05)


def test_the_guard_would_catch_shooting(monkeypatch):
    monkeypatch.setattr("ocp.routes.shoot", shoot)
    with pytest.raises(AssertionError, match="was called"):
        ocp.solve(cases.load("steer"), method="shooting")


@pytest.mark.parametrize("name", SMOOTH)
def test_the_default_is_ipopt_from_the_guess(name):
    problem = cases.load(name)
    assert_by_ipopt(solved(problem), problem)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("steer", {"costs": ocp.J3(1.2)}),
        ("steer", {"initial_state": np.eye(4) / 4}),
        ("steer", {"initial_state": np.array([1, 0, 0, 1]) / 2**0.5}),
        ("steer", {"initial_state": random_state(np.random.default_rng(0), 4, 2)}),
        ("keep", {"initial_state": np.diag([0.7, 0.1, 0.1, 0.1])}),
        ("keep-from-zero", {"initial_state": np.diag([0.4, 0.3, 0.2, 0.1])}),
        ("steer-penalised-ceiling", {"costs": ocp.J4(0.6, 1.05)}),
    ],
)
def test_other_starts_and_targets(name, changes):
    problem = replace(cases.load(name), **changes)
    assert_by_ipopt(solved(problem), problem)


def test_a_guess_without_a_field_is_left_where_the_ceiling_needs_one():
    problem = cases.load("steer-penalised-ceiling")
    for name in ("u", "n1", "n2"):
        problem = problem.with_control(name, guess=0)
    assert_by_ipopt(solved(problem), problem)


@pytest.mark.parametrize("form", ["condensed", "full"])
def test_the_program_is_made_of_expressions_alone(form, monkeypatch):
    build, seen = ca.nlpsol, []

    def spy(name, plugin, nlp, options):
        program = ca.Function("program", [nlp["x"]], [nlp["f"], nlp["g"]])
        for function in (program, options["hess_lag"], options.get("jac_g", program)):
            inner = function.find_functions(-1)
            assert not [own for own in (function, *inner) if "Callback" in own.class_name()]
        assert "entropy" in [own.name() for own in program.find_functions(-1)]
        seen.append((plugin, nlp["g"].numel(), nlp["x"].numel()))
        return build(name, plugin, nlp, options)

    monkeypatch.setattr(ca, "nlpsol", spy)
    result = solved(cases.load("keep"), ocp.Collocation(form=form))
    ((plugin, rows, variables),) = seen
    assert plugin == "ipopt" and variables - rows == 3 * len(result.controls.times)
    assert rows % 16 == 0 and (rows > 0) == (form == "full")


@pytest.mark.parametrize("name", [*SMOOTH[:3], pytest.param(SMOOTH[3], marks=pytest.mark.slow)])
def test_the_full_form(name):
    problem = cases.load(name)
    assert_by_ipopt(solved(problem, ocp.Collocation(form="full")), problem)
