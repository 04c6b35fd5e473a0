"""The paper's two problems for the genetic algorithm. `-m slow -s` prints the docs' figures."""

import time

import numpy as np
import pytest

import ga
import ocp
from comparisons import cases


def keeps(result):
    return result.objective <= 0.005


def steers(result):
    """The trap at u = 0 has q5 = 0.183."""
    return abs(result.trajectory.entropy()[-1] - 0.4) <= 1e-4 and result.objective <= 0.1


def highest_entropy(result):
    return result.trajectory.at(np.linspace(0, result.final_time, 20_001)).entropy().max()


def steers_under_the_ceiling(result):
    return steers(result) and highest_entropy(result) <= 1 + 1e-6


J5 = cases.load("steer-worst-case")
GOALS = {
    "J2": (cases.load("keep-worst-case"), keeps),
    "J5 alone": (J5.with_control("u", peak_cost=0), steers_under_the_ceiling),
    "J5 with its peak cost": (J5, steers),
    "J5 capped": (cases.load("steer-worst-case-capped"), steers_under_the_ceiling),
}


@pytest.mark.parametrize("name", ["J2", "J5 alone", "J5 with its peak cost"])
def test_a_default_run_converges_past_the_papers_result(name):
    problem, succeeds = GOALS[name]
    result = ga.solve(problem)
    assert result.converged and succeeds(result)


def test_shooting_finishes_a_short_run_at_a_minimum_above_the_ceiling():
    """The paper's P = 0.5 is too weak against its peak cost: under the ceiling q5 is 0.09807."""
    rough = ga.solve(J5, ga.Genetic(generations=15))
    result = ocp.solve(J5, guess=rough)
    assert result.converged and result.objective < rough.objective
    assert result.objective == pytest.approx(0.09673, abs=5e-5)
    assert highest_entropy(result) == pytest.approx(1.024, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", GOALS)
def test_share_of_seeds(name):
    (problem, succeeds), results, seconds = GOALS[name], [], []
    for seed in range(10):
        began = time.process_time()
        results.append(ga.solve(problem, seed=seed))
        seconds.append(time.process_time() - began)
    successes, converged = sum(map(succeeds, results)), sum(r.converged for r in results)
    print(f"\n{name}: of {len(results)} seeds {successes} succeed and {converged} converge")
    for label, values in {
        "objective": [result.objective for result in results],
        "highest entropy": [highest_entropy(result) for result in results],
        "generations": [result.iterations for result in results],
        "seconds of CPU": seconds,
    }.items():
        print(f"  {label}: {min(values):.7g} to {max(values):.7g}, median {np.median(values):.7g}")
    assert successes >= 9
