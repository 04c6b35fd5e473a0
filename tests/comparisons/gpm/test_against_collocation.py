"""Two optimisers check each other."""

import pytest
from support.smooth_problems import assorted

import ocp
from comparisons import cases, gpm

QUICK = ["keep-closed", "steer", "steer-penalised-ceiling", "qubit-reset"]
LONG = ["keep", "keep-from-zero", "steer-regularised"]


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in [*LONG, "purify"])]
)
def test_collocation_is_no_worse_than_gpm2(name):
    problem = cases.load(name)
    collocation, reference = ocp.solve(problem), gpm.solve(problem)
    # On `keep`, GPM-2 is still creeping down at its limit of 1000 iterations.
    assert collocation.converged and reference.status == (
        "limit" if name == "keep" else "converged"
    )
    assert collocation.objective <= reference.objective + 1e-12


@pytest.mark.parametrize("name", LONG)
def test_collocation_is_no_worse_than_gpm2_at_the_papers_rule(name):
    problem = cases.load(name)
    reference = gpm.solve(problem, gpm.GPM(gradient="printed", rule=gpm.PaperRule()))
    assert ocp.solve(problem).objective <= reference.objective


@pytest.mark.parametrize("name", ["window", "members", "entropy rate", "tracking", "constant"])
def test_both_find_the_same_optimum_on_one_grid(name):
    problem = assorted(intervals=6)[name]
    reference = gpm.solve(problem, gpm.GPM(alpha="auto", tolerance=1e-7))
    assert ocp.solve(problem).objective == pytest.approx(reference.objective, rel=1e-3, abs=3e-7)
