"""The derivatives of both forms against finite differences, and the order of the scheme."""

import numpy as np
import pytest
from support.physics import random_state, random_system

import ocp
from ocp import Constraint, Cost, Entropy
from ocp.collocation import refinement
from ocp.collocation.condensed import Condensed
from ocp.collocation.full import Full
from ocp.collocation.mesh import Plan, build_mesh
from ocp.collocation.transcription import Transcription
from ocp.model.guess import first_guess
from ocp.model.layout import Layout


def rich_problem(dims, interpolation):
    rng, d = np.random.default_rng(0), int(np.prod(dims))
    system = random_system(rng, dims, driven=True)
    system = system.with_control("u", quadratic_cost=0.1, peak_cost=0.2, max_slew=5)
    costs = [
        Cost(Entropy(), "integral", target="0.3 + 0.1*t"),
        Cost(ocp.FreeEnergy(np.diag(np.arange(d)), 2)),
        Cost(ocp.Purity(), "max"),
    ]
    limits = [
        Constraint(ocp.EntropyRate(), "always", at_most=1),
        Constraint(ocp.State(), equals=random_state(rng, d)),
    ]
    members = [ocp.Member(), ocp.Member(initial_state=random_state(rng, d))]
    grid = ocp.Grid(2, interpolation)
    return ocp.Problem(
        system, random_state(rng, d), (0.5, 1), costs, limits, grid=grid, members=members
    )


def dense(pattern, entries):
    matrix = np.zeros(pattern.shape)
    matrix[tuple(pattern.get_triplet())] = entries
    return matrix


@pytest.mark.parametrize(
    ("kind", "hessian", "dims", "interpolation"),
    [
        (Condensed, "exact", [2], "linear"),
        (Condensed, "exact", [2, 3], "constant"),
        (Condensed, "l-bfgs", [3], "linear"),
        (Full, "exact", [2], "linear"),
    ],
)
def test_derivatives_match_finite_differences(kind, hessian, dims, interpolation):
    layout = Layout.uniform(rich_problem(dims, interpolation), 2)
    unknowns = np.append(first_guess(layout)[0], 0.8)
    keys = [(m, key) for m in (0, 1) for key in ("cost[2]", "constraint[0]")]
    plan = Plan(layout, samples=dict.fromkeys(keys, np.linspace(0, 1, 4)))
    form = kind(Transcription(build_mesh(plan, ocp.Collocation(), unknowns)), hessian)
    rng, x = np.random.default_rng(1), form.start(unknowns)
    multipliers, direction = rng.normal(size=len(form.rows.lower)), rng.normal(size=len(x))

    def slope(function):
        return (function(x + 1e-6 * direction) - function(x - 1e-6 * direction)) / 2e-6

    def jacobian(x):
        return dense(form.jacobian_pattern, form.jacobian(x))

    def close(found, expected):
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())

    close(form.gradient(x) @ direction, slope(lambda x: form.values(x).objective))
    close(jacobian(x) @ direction, slope(lambda x: form.values(x).rows))
    if hessian == "exact":
        upper = dense(form.hessian_pattern, form.curvature(x, 0.7, multipliers))
        bend = slope(lambda x: 0.7 * form.gradient(x) + multipliers @ jacobian(x))
        close((upper + np.triu(upper, 1).T) @ direction, bend)


@pytest.mark.parametrize(("points", "order"), [("legendre", 4), ("radau", 3)])
def test_the_error_falls_with_the_order_of_the_scheme(points, order):
    rng = np.random.default_rng(2)
    problem = ocp.Problem(random_system(rng, [3]), random_state(rng, 3), 2, [Cost(Entropy())])
    layout = Layout.uniform(problem, 4)
    unknowns = np.append(*first_guess(layout))
    truth = ocp.verify(problem, layout.pulse(unknowns[:-1], 2)).objective

    def error(steps):
        options = ocp.Collocation(points=points, degree=2)
        mesh = build_mesh(refinement.first_plan(layout, 2), options, unknowns, steps)
        return Condensed(Transcription(mesh), "exact").values(unknowns).plain - truth

    assert np.log2(error(8) / error(16)) == pytest.approx(order, abs=0.25)
