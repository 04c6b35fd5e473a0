"""The NLP in a user's hands."""

from math import pi

import casadi as ca
import numpy as np
import pytest
from support.qubit import Z, bath, rotor

import ocp

FORMS = pytest.mark.parametrize("form", ["condensed", "full"])


def turning(form="condensed", **settings):
    """Least ∫u² in T = 4. Turning by the angle a in the time t costs a²/t."""
    problem = ocp.Problem(
        rotor(quadratic_cost=1, **settings), [1, 0], 4, grid=ocp.Grid(8, "constant")
    )
    return ocp.NLP(problem, ocp.Collocation(form=form))


def z_at(nlp, fraction):
    state = nlp.state(int(np.abs(nlp.mesh - fraction).argmin()))
    return ca.dot(ca.DM(ocp.to_coordinates(Z)), state)


@FORMS
def test_an_added_constraint_is_met_and_verified(form):
    nlp = turning(form)
    nlp.add_constraint(z_at(nlp, 0.5), upper=0, name="halfway")
    result = nlp.solve()
    assert result.status == "converged"
    assert result.objective == pytest.approx((pi / 2) ** 2 / 2, rel=1e-4)
    assert [check.name for check in result.checks] == ["added constraint[0]: halfway"]
    assert result.trajectory.at([2]).bloch()[0, 2] <= 1e-6


@FORMS
def test_an_added_cost_is_part_of_the_verified_objective(form):
    nlp = turning(form)
    nlp.add_cost(z_at(nlp, 1))
    nlp.add_cost(ca.sum1(nlp.control_values("u")) ** 2 / 16)
    result = nlp.solve()
    angles = np.linspace(0, pi, 100001)
    assert result.status == "converged"
    assert result.objective == pytest.approx((angles**2 / 2 + np.cos(angles)).min(), abs=1e-6)
    assert result.objective == pytest.approx(sum(result.terms.values()))


def test_the_symbolic_entropy_in_an_addition_and_a_warm_start(tmp_path):
    problem = ocp.Problem(bath(), [1, 0], 10, ocp.J3(0.5))
    nlp = ocp.NLP(problem, guess=ocp.solve(problem))
    middle = len(nlp.mesh) // 2
    nlp.add_constraint(ocp.entropy_expression(nlp.state(middle)), lower=0.6, upper=0.6)
    result = nlp.solve()
    assert result.status == "converged"
    assert result.trajectory.at([10 * nlp.mesh[middle], 10]).entropy() == pytest.approx(
        [0.6, 0.5], abs=1e-4
    )
    loaded = ocp.load_result(result.save(tmp_path / "result.json"))
    assert loaded.checks == result.checks


def test_an_impossible_addition_is_named():
    nlp = turning()
    nlp.add_constraint(z_at(nlp, 0.25), upper=0, name="too soon")
    result = nlp.solve()
    assert result.status == "infeasible"
    assert "too soon" in result.message
    assert result.constraint_violation == pytest.approx(np.cos(1), rel=1e-3)


@FORMS
def test_the_nlp_can_be_given_to_a_solver_of_ones_own(form):
    nlp = turning(form, guess=0.3)
    nlp.add_constraint(z_at(nlp, 1), upper=0)
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    parts = {"x": nlp.variables, "f": nlp.objective, "g": nlp.constraints}
    (lbx, ubx), (lbg, ubg) = nlp.bounds, nlp.constraint_bounds
    found = ca.nlpsol("own", "ipopt", parts, quiet)(
        x0=nlp.guess, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg
    )
    truth = ocp.verify(nlp.problem, nlp.pulse(found["x"]))
    assert truth.objective == pytest.approx((pi / 2) ** 2 / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda nlp: nlp.add_cost(nlp.state(-1)), "a scalar"),
        (lambda nlp: nlp.add_cost(ca.MX.sym("foreign")), "nothing but this NLP's"),
        (lambda nlp: nlp.add_cost(1.0), "CasADi MX"),
        (lambda nlp: nlp.add_constraint(nlp.final_time), "lower"),
        (lambda nlp: nlp.state(10**6), "point"),
        (lambda nlp: nlp.control_values("v"), "no control"),
    ],
)
def test_misuse_is_named(misuse, words):
    with pytest.raises(ocp.InputError, match=words):
        misuse(turning())
