"""What `ocp.solve` does on problems it has not seen, and what it says when things go wrong."""

from dataclasses import replace

import numpy as np
import pytest
from support.physics import qutip_states, random_pulse, random_state, random_system
from support.qubit import FLIPPED, LEAST_TIME, Z, bath, binary_entropy, cooler, rotor, solved

import ocp
from comparisons import cases
from ocp import Collocation, Constraint, Cost, Entropy, Problem

STEER = Problem(bath(), [1, 0], 10, ocp.J3(0.5))
ROUTES = pytest.mark.parametrize("method", ["collocation", "shooting"])


def objective_by_qutip(result):
    problem = result.problem
    final = qutip_states(problem.system, problem.initial_state, result.controls)[-1]
    spectrum = final.eigenenergies().clip(1e-300)
    return (-spectrum @ np.log(spectrum) - problem.costs[0].target) ** 2


@pytest.mark.parametrize("dims", [[2], [3], [2, 3]])
@pytest.mark.parametrize("start", ["pure", "mixed", "fully mixed"])
@ROUTES
def test_a_reachable_entropy_is_reached_on_a_random_system(dims, start, method):
    rng, d = np.random.default_rng(len(start) + sum(dims)), int(np.prod(dims))
    state = np.eye(d) / d if start == "fully mixed" else random_state(rng, d, int(start == "pure"))
    problem = Problem(random_system(rng, dims), state, 3)
    target = ocp.simulate(problem, random_pulse(rng, 3)).entropy()[-1]
    result = solved(replace(problem, costs=ocp.J3(target)), method=method)
    assert result.objective <= 1e-8
    assert objective_by_qutip(result) == pytest.approx(result.objective, abs=1e-11)


@pytest.mark.parametrize("seed", range(3))
@ROUTES
def test_the_report_is_true_after_a_wild_guess_on_a_coarse_grid(seed, method):
    rng = np.random.default_rng(seed)
    system = random_system(rng, [3]).with_control("u", bounds=(-40, 40))
    problem = Problem(system, random_state(rng, 3), 4, ocp.J3(0.3), grid=ocp.Grid(2))
    guess = ocp.Pulse([0, 2, 4], {"u": [40, -40, 40], "n": [2, 0, 2]})
    result = ocp.solve(problem, Collocation(max_iterations=4), method=method, guess=guess)
    assert (result.status, result.iterations) == ("limit", 4)
    assert result.objective == pytest.approx(objective_by_qutip(result), rel=1e-7)


def test_a_mesh_that_is_too_coarse_is_refused_unless_it_may_be_refined():
    problem = replace(STEER, grid=ocp.Grid(4))
    coarse = Collocation(steps=1, degree=1, refine=False)
    result = ocp.solve(problem, coarse)
    assert result.status == "unverified"
    assert result.solver_objective < 1e-8 < 1e-5 < result.objective
    assert solved(problem, replace(coarse, refine=True)).objective <= 1e-8


@ROUTES
def test_a_guess_at_a_symmetric_rest_is_left(method):
    result = solved(Problem(rotor(guess=0), [1, 0], 4, [Cost(ocp.Expectation(Z))]), method=method)
    assert result.objective == pytest.approx(-1, abs=1e-6)


@ROUTES
def test_an_unreachable_target_gives_the_nearest_entropy(method):
    result = solved(Problem(cooler(), np.eye(2) / 2, 1, ocp.J3(0.1)), method=method)
    nearest = binary_entropy(np.exp(-1) / 2)
    assert result.objective == pytest.approx((nearest - 0.1) ** 2, rel=1e-5)


@ROUTES
def test_an_impossible_constraint_is_named_with_the_nearest_controls(method):
    limits = [Constraint(ocp.Purity(), at_least=0.5), Constraint(Entropy(), at_most=0.1)]
    result = ocp.solve(Problem(cooler(linear_cost=1), np.eye(2) / 2, 1, [], limits), method=method)
    assert result.status == "infeasible"
    assert "constraint[1]: final entropy at most 0.1" in result.message
    assert "constraint[0]" not in result.message
    nearest = binary_entropy(np.exp(-1) / 2)
    assert result.constraint_violation == pytest.approx(nearest - 0.1, rel=1e-3)


@pytest.mark.parametrize("longest", [2, 3.14])
@ROUTES
def test_too_little_time_is_infeasible(longest, method):
    result = ocp.solve(Problem(rotor(), [1, 0], (0.1, longest), LEAST_TIME, FLIPPED), method=method)
    assert result.status == "infeasible"
    assert result.constraint_violation == pytest.approx(2**0.5 * np.cos(longest / 2), rel=0.05)


@pytest.mark.parametrize("level", [0.6, np.log(2) - 1e-4])
def test_a_path_limit_that_the_start_breaks_is_infeasible(level):
    limit = Constraint(Entropy(), "always", at_most=level)
    result = ocp.solve(Problem(cooler(50), np.eye(2) / 2, 5, ocp.J3(0.2), [limit]))
    assert result.status == "infeasible"
    assert result.constraint_violation == pytest.approx(np.log(2) - level, rel=1e-6)


@pytest.mark.parametrize(("scale", "weight"), [(1e9, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_units_do_not_matter(scale, weight):
    def best(scale, weight):
        system = bath(scale).with_control("u", quadratic_cost=0.01 * weight / scale)
        costs = [Cost(ocp.Expectation(Z), weight=weight)]
        limit = Constraint(Entropy(), "always", at_most=0.3)
        return solved(Problem(system, [1, 0], 3 / scale, costs, [limit])).objective / weight

    assert best(scale, weight) == pytest.approx(best(1, 1), rel=1e-4)


@ROUTES
def test_least_time_in_seconds(method):
    result = solved(
        Problem(rotor((-1e9, 1e9)), [1, 0], (1e-10, 1e-8), LEAST_TIME, FLIPPED), method=method
    )
    assert result.final_time == pytest.approx(np.pi * 1e-9, rel=1e-5)


def test_a_fine_grid_is_the_grid_of_the_result():
    result = solved(replace(STEER, grid=ocp.Grid(1000, "constant")))
    np.testing.assert_allclose(result.controls.times, np.linspace(0, 10, 1001))
    assert result.objective <= 1e-8


def test_stop_at_ends_early_on_a_verified_value():
    problem = cases.load("keep")
    early = solved(problem, stop_at=1e-4)
    assert 1e-8 < early.objective <= 1e-4
    assert early.iterations < solved(problem).iterations


@pytest.mark.parametrize("problem", [STEER, cases.load("keep")], ids=["final", "integral"])
@ROUTES
def test_a_warm_start_from_a_solution_has_nothing_left_to_do(problem, method):
    first = solved(problem, method=method)
    again = solved(problem, method=method, guess=first)
    assert again.iterations == 0
    assert again.objective == pytest.approx(first.objective, rel=1e-3, abs=1e-15)


@pytest.mark.parametrize("options", [None, Collocation(form="condensed"), Collocation(form="full")])
def test_a_guess_on_the_bounds_is_not_made_worse(options):
    system = bath().with_control("u", guess=0).with_control("n", guess=0)
    result = solved(Problem(system, np.eye(2) / 2, 30, Cost(Entropy())), options)
    assert result.objective <= binary_entropy(np.exp(-3) / 2) + 1e-12


def test_going_on_from_a_local_optimum_does_not_make_it_worse():
    problem = replace(STEER, system=bath().with_control("n", linear_cost=0.01))
    first = solved(problem)
    assert solved(problem, guess=first).objective <= first.objective + 1e-14


def test_a_solve_is_silent_and_ignores_a_stray_options_file(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    monkeypatch.chdir(tmp_path)
    assert solved(STEER).iterations > 0
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]


def test_bad_options_are_named_together():
    with pytest.raises(ocp.InputError) as caught:
        Collocation(form="dense", degree=0)
    assert [key for key, _ in caught.value.mistakes] == ["form", "degree"]


def test_a_quantity_without_derivatives_is_sent_to_the_genetic_algorithm():
    top = ocp.Custom("top", lambda rho: float(np.linalg.eigvalsh(rho)[-1]))
    with pytest.raises(ocp.Unsupported, match="genetic algorithm"):
        ocp.solve(replace(STEER, costs=[Cost(top)]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_nan_is_never_converged():
    root = ocp.Custom("root", lambda rho: np.sqrt(rho[0, 0].real - 0.2))
    result = ocp.solve(Problem(rotor(guess=0.1), [1, 0], 4, [Cost(root)]))
    assert result.status in ("failed", "limit")
    assert 0 <= result.objective < 0.5


def test_a_guess_too_stiff_for_any_mesh_is_refused():
    with pytest.raises(ocp.InputError, match="stiff"):
        ocp.solve(Problem(rotor((-1e9, 1e9), guess=1e9), [1, 0], 10, [Cost(ocp.Expectation(Z))]))
