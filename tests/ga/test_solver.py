import os
import random
import signal
from dataclasses import replace

import numpy as np
import pytest
from deap import creator
from support.ga_problems import DOWN, Z, rotor, varied

import ga
import ocp
from ga import evaluation, verified_scorer

PROBLEMS = varied()
BRIEF = ga.Genetic(generations=6, population=12)
SMALL = ga.Genetic(population=32, intervals=4)
# Z = 0 at T = 2 with the least ∫u²: u = π/4 throughout.
QUARTER_TURN = rotor(2, [], [ocp.Constraint(Z, equals=0)], (-3, 3), quadratic_cost=1)


def is_true(result):
    return result.solver_objective == pytest.approx(result.objective, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_kind_of_problem_is_honoured(name):
    problem = PROBLEMS[name]
    result = ga.solve(problem, BRIEF)
    assert result.status == "limit" and result.iterations == 6
    assert result.objective == ocp.verify(problem, result.controls).objective
    assert is_true(result)
    assert all(check.met for check in result.checks if "constraint" not in check.name)
    first, last = result.history[0], result.history[-1]
    assert last[:2:-1] < first[:2:-1], "neither the violation nor the objective fell"


class TestKnownOptima:
    def test_least_effort_under_an_equality(self):
        result = ga.solve(QUARTER_TURN, SMALL)
        assert result.converged and result.constraint_violation <= 1e-6
        assert result.objective == pytest.approx(np.pi**2 / 8, rel=2e-4)

    def test_least_time_to_a_state(self):
        flip = rotor((0, 10), [ocp.Cost(ocp.Time())], [ocp.Constraint(ocp.State(), equals=[0, 1])])
        result = ga.solve(flip, SMALL)
        assert result.converged and result.final_time == pytest.approx(np.pi, rel=2e-4)

    def test_least_peak_in_an_active_window(self):
        problem = rotor(4, [ocp.Cost(Z, target=0, power=1)], active=(0.25, 0.75), peak_cost=0.1)
        result = ga.solve(problem, SMALL)
        assert result.converged and result.objective == pytest.approx(0.1 * np.pi / 4, abs=1e-4)

    def test_a_slew_limit_between_fixed_ends_makes_a_triangle(self):
        result = ga.solve(rotor(2, [ocp.Cost(Z)], max_slew=0.5, start=0, end=0), SMALL)
        assert result.converged and result.objective == pytest.approx(np.cos(0.5), abs=1e-4)
        assert np.abs(np.diff(result.controls.values["u"]) / 0.5).max() <= 0.5

    def test_a_floor_holds_between_nodes(self):
        floor = ocp.Constraint(Z, "always", at_least=0.3)
        result = ga.solve(rotor(3, [ocp.Cost(Z)], [floor]), SMALL)
        assert result.converged and result.objective == pytest.approx(0.3, abs=2e-4)
        assert result.trajectory.at(np.linspace(0, 3, 3001)).quantity(Z).min() >= 0.3 - 1e-6

    def test_the_worst_of_two_couplings(self):
        """max(cos θ, cos 2θ) is least at θ = 2π/3."""
        problem = rotor(3, [ocp.Cost(Z)])
        members = [
            ocp.Member(),
            ocp.Member(system=problem.system.with_control("u", hamiltonian={"X": 1})),
        ]
        result = ga.solve(replace(problem, members=members, combine="worst"), SMALL)
        assert result.converged and result.members == pytest.approx((-0.5, -0.5), abs=2e-4)

    def test_one_sine_with_the_least_effort_under_an_equality(self):
        """∫ b sin(πt/2) dt = 4b/π must be π/2, and further sines only add to ∫u² = b²."""
        result = ga.solve(QUARTER_TURN.with_control("u", basis={"sines": 2}), SMALL)
        assert result.converged and result.objective == pytest.approx(np.pi**4 / 64, rel=2e-4)
        assert np.abs(result.coefficients["u"]) == pytest.approx([np.pi**2 / 8, 0], abs=2e-2)

    def test_a_quantity_without_derivatives(self):
        def excited(rho):
            return 0.0 if rho[1, 1].real < 0.1 else float(rho[1, 1].real)

        result = ga.solve(rotor(2, [ocp.Cost(ocp.Custom("excited", excited), weight=-1)]), SMALL)
        assert result.converged and result.objective == pytest.approx(-(np.sin(1) ** 2), abs=1e-4)


@pytest.mark.parametrize(("second", "weight"), [(1e-9, 1), (1, 1e6), (1e3, 1e-6)])
def test_units_do_not_matter(second, weight):
    def solve(second, weight):
        bounds, price = (-2 / second, 2 / second), 0.05 * weight * second
        u = ocp.Control("u", bounds, hamiltonian={"X": 0.5}, quadratic_cost=price)
        system = ocp.System(
            hamiltonian={"Z": 0.5 / second}, jumps=[(DOWN, 0.2 / second)], controls=[u]
        )
        cost = ocp.Cost(ocp.Entropy(), target=0.6, weight=weight)
        return ga.solve(ocp.Problem(system, [1, 0], (2 * second, 3 * second), [cost]), SMALL)

    plain, scaled = solve(1, 1), solve(second, weight)
    assert plain.converged and scaled.converged
    assert scaled.objective / weight == pytest.approx(plain.objective, rel=1e-4)


class TestEndings:
    def test_the_lowest_possible_objective_ends_all_trials(self):
        result = ga.solve(rotor(4, [ocp.Cost(Z)]), replace(SMALL, trials=50))
        assert result.converged and result.objective <= -1 + 2e-4 and result.iterations < 50

    @pytest.mark.parametrize("stop_at", [1e-2, 1e-13])
    def test_stop_at_overrides_the_tolerance(self, stop_at):
        result = ga.solve(rotor(4, [ocp.Cost(Z, target=0.2)]), SMALL, stop_at=stop_at)
        assert result.converged and "stop_at" in result.message and result.objective <= stop_at

    def test_an_impossible_constraint_is_named_with_the_nearest_controls(self):
        result = ga.solve(rotor(1, [], [ocp.Constraint(Z, at_most=0)], quadratic_cost=1), SMALL)
        assert result.status == "infeasible" and "constraint[0]" in result.message
        assert result.constraint_violation == pytest.approx(np.cos(1), abs=1e-4)

    def test_a_final_time_too_short_for_the_slew_limit_is_not_chosen(self):
        problem = rotor((0.5, 4), [ocp.Cost(ocp.Time())], max_slew=0.5, start=0, end=1)
        result = ga.solve(problem, SMALL)
        assert result.converged and result.final_time == pytest.approx(2, rel=2e-4)

    def test_a_problem_with_nothing_to_choose(self):
        result = ga.solve(rotor(2, [ocp.Cost(Z)], fixed=0.5))
        assert result.converged and result.objective == pytest.approx(np.cos(1))

    def test_the_callback_can_end_the_run(self):
        result = ga.solve(QUARTER_TURN, SMALL, callback=lambda step, _: step.iteration == 3)
        assert (result.status, result.iterations) == ("limit", 3) and "callback" in result.message

    def test_ctrl_c_keeps_the_best_controls(self):
        def press(step, _):
            if step.iteration == 4:
                os.kill(os.getpid(), signal.SIGINT)

        with pytest.raises(ocp.Interrupted) as caught:
            ga.solve(PROBLEMS["worst moment"], replace(SMALL, trials=3), callback=press)
        result = caught.value.result
        assert (result.status, result.iterations) == ("interrupted", 4)
        assert result.objective == result.verify().objective < result.history[0].solver_objective


class TestBrokenFunctions:
    def solve(self, function, **keywords):
        problem = rotor(3, [ocp.Cost(ocp.Custom("mine", function))], guess=0.1)
        return ga.solve(problem, replace(SMALL, generations=40), **keywords)

    def test_a_nan_never_wins(self):
        result = self.solve(lambda rho: np.nan if rho[0, 0].real < 0.4 else rho[0, 0].real)
        assert 0.4 <= result.objective < 0.401

    def test_nothing_but_nan_fails(self):
        result = self.solve(lambda rho: np.nan if rho[0, 0].real < 2 else 0.0)
        assert result.status == "failed" and "finite" in result.message

    def test_an_error_keeps_the_best_controls_before_it(self):
        steps, calls = [], []

        def fragile(rho):
            if len(steps) > 3 and not calls:
                calls.append(rho)
                raise ZeroDivisionError("mine broke")
            return float(rho[0, 0].real)

        with pytest.raises(ocp.SolveFailed, match="mine broke") as caught:
            self.solve(fragile, callback=lambda step, _: steps.append(step), stop_at=-1)
        result = caught.value.result
        assert result.status == "failed"
        assert result.objective == pytest.approx(steps[-1].solver_objective, abs=1e-6)


class TestOwnDiscretisation:
    """One step for each interval of a strong pulse damps the state, which raises the entropy."""

    PROBLEM = replace(rotor(6, ocp.J_O(), bounds=(-5, 5)), grid=ocp.Grid(6))

    def test_the_mesh_tightens_until_its_error_is_no_gain(self, monkeypatch):
        monkeypatch.setattr(evaluation, "_ERROR", 1e-3)
        result = ga.solve(self.PROBLEM, SMALL)
        assert min(step.solver_objective for step in result.history) < -1e-4
        assert abs(result.history[-1].solver_objective) < 1e-8
        assert result.converged and is_true(result)

    def test_a_mesh_that_cannot_tighten_is_never_converged(self, monkeypatch):
        monkeypatch.setattr(evaluation, "_GROWTH", 1.0)
        monkeypatch.setattr(verified_scorer, "_FINEST_SEARCH", 0)
        result = ga.solve(
            replace(self.PROBLEM.with_control("u", bounds=(3.9, 4)), grid=ocp.Grid(1)), SMALL
        )
        assert result.status == "unverified" and abs(result.objective) < 1e-12


class TestStarts:
    def test_a_seed_decides_the_result_and_global_state_is_left_alone(self):
        def state():
            return random.getstate(), str(np.random.get_state()), set(vars(creator))

        before = state()
        first, other = (ga.solve(QUARTER_TURN, BRIEF, seed=seed) for seed in (5, 6))
        assert state() == before
        again = ga.solve(QUARTER_TURN, BRIEF, seed=5, callback=lambda *_: np.random.random())
        assert np.array_equal(first.controls.values["u"], again.controls.values["u"])
        assert not np.array_equal(first.controls.values["u"], other.controls.values["u"])

    def test_the_elite_is_never_lost_within_or_between_trials(self):
        one, three = (ga.solve(PROBLEMS["keeping"], replace(BRIEF, trials=n)) for n in (1, 3))
        assert (np.diff([step.solver_objective for step in three.history]) <= 0).all()
        assert three.iterations == 18 and three.objective <= one.objective

    def test_a_run_goes_on_from_a_result(self):
        problem, options = PROBLEMS["worst moment"], ga.Genetic(generations=40, population=24)
        first = ga.solve(problem, options)
        second = ga.solve(problem, options, guess=first)
        assert second.history[0].solver_objective == pytest.approx(first.objective, rel=1e-2)
        assert second.objective < first.objective

    def test_a_guess_finer_than_the_genes_is_not_made_worse(self):
        """Z follows cos(sin 9t / 10) exactly under u = 0.9 cos 9t."""
        problem = rotor(4, [ocp.Cost(Z, "integral", target="cos(sin(9*t)/10)", weight=1e6)])
        times = np.linspace(0, 4, 201)
        guess = ocp.Pulse(times, {"u": 0.9 * np.cos(9 * times)})
        result = ga.solve(problem, replace(BRIEF, intervals=4), guess=guess)
        assert result.objective == pytest.approx(ocp.verify(problem, guess).objective)
        assert is_true(result)
