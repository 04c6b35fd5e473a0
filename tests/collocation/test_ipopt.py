"""The options reach IPOPT, and its status reaches the user."""

import casadi as ca
import numpy as np
import pytest
from support.qubit import Z, bath, rotor, solved

import ocp
from comparisons import cases
from ocp import Collocation, Cost, Problem

# It cannot vanish, so only the right derivatives lead to its optimum.
GENTLE = Problem(
    bath().with_control("u", quadratic_cost=0.05).with_control("n", quadratic_cost=0.05),
    [1, 0],
    4,
    ocp.J3(0.6),
    grid=ocp.Grid(6),
)


@pytest.fixture(scope="module")
def best():
    from comparisons import gpm

    return gpm.solve(GENTLE, gpm.GPM(alpha="auto", tolerance=1e-8)).objective


@pytest.mark.parametrize("form", ["condensed", "full"])
@pytest.mark.parametrize("points", ["legendre", "radau"])
@pytest.mark.parametrize("degree", [2, 5])
def test_points_and_degrees(form, points, degree, best):
    result = solved(GENTLE, Collocation(form=form, points=points, degree=degree))
    assert {phase.optimiser for phase in result.phases} == {
        f"IPOPT on {points} collocation {degree}"
    }
    assert result.message.endswith("(IPOPT: Solve_Succeeded)")
    assert result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("hessian", ["exact", "gauss-newton", "l-bfgs"])
def test_each_hessian_leads_from_the_guess_to_the_optimum(hessian, best):
    result = solved(GENTLE, Collocation(hessian=hessian))
    assert result.history[0].solver_objective > 2 * best
    assert result.objective == pytest.approx(best, rel=1e-5)


def test_ipopts_own_check_of_the_derivatives_runs(capfd):
    check = {"derivative_test": "second-order", "print_level": 5}
    solved(GENTLE, Collocation(ipopt=check))
    assert "derivative checker for second derivatives" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("setting", "status"),
    [({"max_iter": 2}, "Maximum_Iterations_Exceeded"), ({"max_wall_time": 1e-9}, "WallTime")],
)
def test_ipopts_status_is_in_the_message_and_the_phase(setting, status):
    result = ocp.solve(cases.load("erasure"), Collocation(ipopt=setting))
    assert (result.method, result.status) == ("ipopt", "limit")
    assert status in result.message and status in result.phases[-1].ending


def test_options_with_which_ipopt_cannot_run_are_refused():
    with pytest.raises(ocp.InputError, match="no_such"):
        ocp.solve(GENTLE, Collocation(ipopt={"no_such": 1}))
    missing = {"linear_solver": "ma57", "hsllib": "no-such-library"}
    with pytest.raises(ocp.InputError, match=r"ma57.*Invalid_Option"):
        ocp.solve(GENTLE, Collocation(ipopt=missing))


def test_an_interrupt_inside_ipopt_keeps_the_best_controls():
    def interrupt(iterate, pulse):
        if iterate.iteration == 3:
            raise KeyboardInterrupt

    with pytest.raises(ocp.Interrupted) as caught:
        ocp.solve(cases.load("steer"), callback=interrupt)
    result = caught.value.result
    assert (result.method, result.phases[-1].iterations) == ("ipopt", 3)
    assert result.objective == pytest.approx(result.verify().objective)
    assert result.objective < result.history[0].solver_objective / 2


def test_a_limit_that_the_start_lies_on_leaves_room_for_the_barrier():
    limit = ocp.Constraint(ocp.Expectation(Z), "always", at_most="initial")
    problem = Problem(rotor(), [1, 0], 2, Cost(ocp.Expectation(Z)), limit)
    assert solved(problem, method="collocation").objective == pytest.approx(np.cos(2), abs=1e-6)


def test_controls_that_are_all_fixed_are_returned():
    problem = Problem(rotor(fixed=0.5), [1, 0], 2, Cost(ocp.Expectation(Z)))
    for form in ("condensed", "full"):
        assert solved(problem, Collocation(form=form)).objective == pytest.approx(np.cos(1))


def test_the_nlp_that_is_solved_is_the_one_that_is_shown(monkeypatch):
    build, seen = ca.nlpsol, []
    monkeypatch.setattr(ca, "nlpsol", lambda *given: seen.append(given[2]) or build(*given))
    nlp = ocp.NLP(GENTLE, Collocation(form="full"))
    result = nlp.solve()
    assert result.method == "ipopt" and result.phases[0].name == f"{len(nlp.mesh) - 1} steps"
    assert seen[0]["g"].numel() == nlp.constraints.numel()
    shown = ca.Function("objective", [nlp.variables], [nlp.objective])(nlp.guess)
    assert result.history[0].solver_objective == pytest.approx(float(shown), rel=1e-12)
