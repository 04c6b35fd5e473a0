"""Small objectives and small levels, against closed forms."""

import numpy as np
import pytest
from support.qubit import solved

import ocp
from ocp import Bath, Constraint, Control, Cost, Problem, System

DOT = System(
    [2],
    controls=[Control("gap", (0, 40), hamiltonian="n0")],
    baths=[Bath("lead", "X0", "fermi", 1, 1)],
)


def erasure(final_time, cost, **limit):
    return Problem(DOT, np.eye(2) / 2, final_time, cost, Constraint(ocp.Expectation("n0"), **limit))


@pytest.mark.parametrize("rate", [1e-2, 1e-5])
def test_an_absorption_refrigerator_has_its_best_level_at_any_rate(rate):
    """The null vector of its rate equation gives the most cooling, 0.0672 times the rate."""

    def link(i, j):
        return np.outer(*np.eye(3)[[i, j]]) + np.outer(*np.eye(3)[[j, i]])

    level = Control("level", (0.1, 3.5), hamiltonian=np.diag([0, 1, 0]), constant=True)
    baths = [
        Bath(name, link(*levels), "bose", beta, rate)
        for name, levels, beta in [("cold", (0, 1), 1), ("work", (1, 2), 0.1), ("hot", (0, 2), 0.5)]
    ]
    system = System([3], hamiltonian=np.diag([0, 0, 5]), controls=[level], baths=baths)
    result = solved(
        Problem(system, "periodic", 1, Cost(ocp.Heat("cold"), weight=-1, per_time=True))
    )
    assert result.objective == pytest.approx(-0.06719867 * rate, rel=1e-5, abs=0)


@pytest.mark.parametrize(("cold", "rate"), [(1.01, 1), (2, 1e-5)])
def test_a_weak_engine_reaches_its_most_power(cold, rate):
    """Two strokes at the gaps a and b give (a − b)(f(a) − f(βb)) tanh(rate/4)."""
    controls = [Control("gap", (0, 10), hamiltonian="n0"), Control("contact", (0, 1))]
    baths = [
        Bath("hot", "X0", "fermi", 1, f"{rate}*contact"),
        Bath("cold", "X0", "fermi", cold, f"{rate}*(1 - contact)"),
    ]
    system, power = System([2], controls=controls, baths=baths), Cost(ocp.Work(), per_time=True)
    result = solved(Problem(system, "periodic", 1, power, grid=ocp.Grid(2, "constant")))
    a, share = np.meshgrid(np.linspace(1, 4, 1001), np.linspace(1 / cold, 1, 1001))
    flows = a * (1 - share) * (1 / (1 + np.exp(a)) - 1 / (1 + np.exp(cold * share * a)))
    assert -result.objective == pytest.approx(flows.max() * np.tanh(rate / 4), rel=1e-4, abs=0)


@pytest.mark.parametrize("error", [1e-3, 1e-9])
def test_the_least_time_to_erase_a_bit_is_the_logarithm_of_its_error(error):
    result = solved(erasure((1, 40), Cost(ocp.Time()), at_most=error))
    assert result.final_time == pytest.approx(np.log(0.5 / error), abs=1.1e-3)


def test_a_tiny_error_that_is_out_of_reach_is_not_met():
    result = ocp.solve(erasure(18, Cost(ocp.Heat(), weight=-1), at_most=1e-9), effort=0.2)
    assert result.status == "infeasible"
    assert result.constraint_violation == pytest.approx(np.exp(-18) / 2 - 1e-9, rel=1e-2, abs=0)


def test_a_tolerance_replaces_the_default_and_is_kept_in_files(tmp_path):
    problem = erasure(18, Cost(ocp.Heat(), weight=-1), at_most=1e-9, tolerance=1e-8)
    ocp.save_problem(problem, tmp_path / "problem.toml")
    pulse = ocp.Pulse([0, 18], {"gap": [40, 40]})
    check = ocp.verify(ocp.load_problem(tmp_path / "problem.toml"), pulse).checks[0]
    assert check.met and check.tolerance == 1e-8
    assert not ocp.verify(erasure(18, Cost(ocp.Heat()), at_most=1e-9), pulse).feasible


def test_a_tolerance_must_be_positive():
    with pytest.raises(ocp.InputError, match="tolerance: must be a positive number"):
        Constraint(ocp.Entropy(), at_most=1, tolerance=0)


def test_a_level_below_rounding_gets_a_notice():
    with pytest.warns(UserWarning, match="cannot be resolved"):
        ocp.verify(
            erasure(18, Cost(ocp.Heat()), at_most=1e-15), ocp.Pulse([0, 18], {"gap": [9, 9]})
        )
