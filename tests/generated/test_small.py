"""No status depends on the size of the numbers."""

import pytest
from generated import oracle
from generated.small import scaled

import ocp

SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 60)]


@pytest.mark.parametrize("seed", [*range(6), *SLOW])
def test_a_tiny_problem_is_solved_as_its_twin_of_ordinary_size(seed):
    problem, known = scaled(seed)
    share, twin = (1e-9, 1e-6, 1e-9, 1e-3)[seed % 4], problem(1)
    result = ocp.solve(problem(share), effort=0.25, time_limit=60)
    assert result.converged, result.message
    objective, violations = oracle.judge(twin, result.controls)
    assert result.objective == pytest.approx(share * objective, rel=1e-4, abs=0)
    assert objective <= oracle.judge(twin, known)[0] * (1 + 1e-4)
    for limit, violation in zip(twin.constraints, violations, strict=True):
        assert violation <= 1e-3 * limit.at_most
    # With this effort there is one descent, from the guess. One that ends as `converged` may leave
    # a hundredth to gain, at any size.
    further = ocp.solve(twin, guess=result, effort=1e-3)
    assert further.objective >= objective * 0.99
