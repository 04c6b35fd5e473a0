"""The GPMs are the reference for collocation and for shooting."""

from functools import cache

import pytest
from support.smooth_problems import assorted

import ocp
from comparisons import cases, gpm

QUICK = ["keep-closed", "steer", "steer-penalised-ceiling", "qubit-reset"]
LONG = ["keep", "keep-from-zero", "steer-regularised"]
ROUTES = pytest.mark.parametrize(
    ("method", "ran"), [("collocation", "ipopt"), ("shooting", "shooting")]
)


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@cache
def reference(name, **options):
    return gpm.solve(cases.load(name), gpm.GPM(**options))


@ROUTES
@pytest.mark.parametrize("name", [*QUICK, *slow(*LONG)])
def test_no_worse_than_gpm2(name, method, ran):

    result = ocp.solve(cases.load(name), method=method)
    assert (result.method, result.status) == (ran, "converged")
    # On `keep`, GPM-2 is still creeping down at its limit of 1000 iterations.
    assert reference(name).status == ("limit" if name == "keep" else "converged")
    assert result.objective <= reference(name).objective + 1e-12


@pytest.mark.slow
def test_shooting_is_no_worse_than_gpm2_over_a_long_purification():
    result = ocp.solve(cases.load("purify"), method="shooting")
    assert result.converged and result.objective <= reference("purify").objective + 1e-12


@pytest.mark.parametrize(
    ("name", "ran"),
    [("keep", "ipopt"), ("keep-from-zero", "ipopt"), ("steer-regularised", "shooting")],
)
def test_a_default_solve_is_no_worse_than_gpm2_at_the_papers_rule(name, ran):
    result = ocp.solve(cases.load(name))
    assert result.method == ran
    assert result.objective <= reference(name, gradient="printed", rule=gpm.PaperRule()).objective


@pytest.mark.parametrize("name", ["window", "members", "entropy rate", "tracking", "constant"])
def test_all_find_the_same_optimum_on_one_grid(name):
    problem = assorted(intervals=6)[name]
    best = gpm.solve(problem, gpm.GPM(alpha="auto", tolerance=1e-7)).objective
    found = {
        r.method: r.objective
        for r in (ocp.solve(problem, method=m) for m in ("collocation", "shooting"))
    }
    assert found == pytest.approx({"ipopt": best, "shooting": best}, rel=1e-3, abs=3e-7)
