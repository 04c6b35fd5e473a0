"""The paper's two problems for the genetic algorithm. `-m slow -s` prints the docs' figures."""

import time

import numpy as np
import pytest

import ga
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


GOALS = {
    "keep-worst-case": keeps,
    "steer-worst-case": steers,
    "steer-worst-case-capped": steers_under_the_ceiling,
}


@pytest.mark.parametrize("name", ["keep-worst-case", "steer-worst-case-capped"])
def test_a_default_run_converges_past_the_papers_result(name):
    result = ga.solve(cases.load(name))
    assert result.converged and GOALS[name](result)


@pytest.mark.slow
@pytest.mark.parametrize("name", GOALS)
def test_share_of_seeds(name):
    began = time.process_time()
    results = [ga.solve(cases.load(name), seed=seed) for seed in range(20)]
    seconds = (time.process_time() - began) / len(results)
    successes = sum(GOALS[name](result) for result in results)
    print(f"\n{name}: {successes} of {len(results)} seeds succeed, {seconds:.1f} s of CPU each")
    print(f"  converged: {sum(result.converged for result in results)}")
    for label, values in {
        "objective": [result.objective for result in results],
        "generations": [result.iterations for result in results],
        "highest entropy": [highest_entropy(result) for result in results],
    }.items():
        print(f"  {label}: {min(values):.7g} to {max(values):.7g}, median {np.median(values):.7g}")
    assert successes >= 18
