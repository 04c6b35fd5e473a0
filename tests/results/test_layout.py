"""No legend covers a curve and no labels overlap, whatever the names, counts and units."""

from dataclasses import replace

import numpy as np
import pytest
from support import toy
from support.figures import collisions

import ocp
from comparisons.comparing import Comparison, Row
from comparisons.comparing.timeline import Sample
from comparisons.sweeping import Point, Sweep


def crowded(count, unit, name):
    """A result with many controls and members, whose times are in this unit."""
    names, random = [f"{name}{j}" for j in range(count)], np.random.default_rng(0)
    bounds = (-1.3 / unit, 1.3 / unit)
    controls = [ocp.Control(n, bounds, hamiltonian={"XY"[j % 2]: 1}) for j, n in enumerate(names)]
    problem = ocp.Problem(
        ocp.System(jumps=[([[0, 1], [0, 0]], 1e-7 / unit)], controls=controls),
        [0, 1],
        1.75 * unit,
        [ocp.Cost(ocp.Custom(name * 4, lambda rho: 1e9 + rho[0, 0].real), target=1e9)],
        [ocp.Constraint(ocp.Purity(), "always", at_least=0.9999999)],
        members=[ocp.Member(name=n) for n in names[:3]],
        name=name * 12,
    )
    values = {n: random.uniform(*bounds, 9) for n in names}
    result = toy.solve(toy.walk(0.1, 0.5))
    history = [step._replace(solver_violation=0.1**i) for i, step in enumerate(result.history)]
    pulse = ocp.Pulse(np.linspace(0, 1.75 * unit, 9), values)
    return replace(result, problem=problem, controls=pulse, history=history)


@pytest.mark.parametrize(
    "case", [(6, 1e-9, "u"), (25, 1e-4, "quadrature"), (9, 1e5, "A VERY LONG NAME OF A CONTROL")]
)
def test_results_and_comparisons(case):
    result = crowded(*case)
    assert collisions(result.plot()) == []
    timeline = (Sample(0.011, 3e9, False), Sample(0.019, 2e9, True))
    rows = tuple(Row(m, "interrupted", "", result, 0.01, timeline) for m in ("ipopt", "ga"))
    assert collisions(Comparison(result.problem, rows, 2.5e9).plot()) == []


@pytest.mark.parametrize("keys", [1, 3])
def test_sweeps(keys):
    result, times = toy.solve(toy.walk(0.5)), tuple(np.linspace(1.111e-9, 9.876e-9, 8))
    axes = [("final_time", times), ("controls.a long name of a field.bounds[1]", times)]
    axes = dict([*axes, ("baths.hot.beta", (1, 2))][:keys])
    count = np.prod([len(axis) for axis in axes.values()])
    points = [Point({}, "limit", "", replace(result, objective=1 + 1e-7 * i)) for i in range(count)]
    assert collisions(Sweep(axes, tuple(points)).plot()) == []


def test_a_legend_on_a_panel_is_noticed():
    figure = toy.solve(toy.walk(0.5)).plot()
    figure.axes[0].legend()
    assert collisions(figure)
