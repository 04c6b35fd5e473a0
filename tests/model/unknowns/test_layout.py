import numpy as np
import pytest

import ocp
from ocp import formulas
from ocp.model.unknowns.guess import first_guess, random_guess
from ocp.model.unknowns.layout import Layout

SETTINGS = [
    {},
    {"max_slew": 0.3},
    {"start": 0.5, "end": -0.5, "max_slew": 0.4},
    {"fixed": 0.25},
    {"active": (0.23, 0.61)},
    {"active": (0.23, 1), "fixed": 0.5},
    {"active": (0, 0.61), "max_slew": 0.5},
    {"bounds": ("-sin(pi*t/T)", "sin(pi*t/T)")},
    {"bounds": ("-sin(pi*t/T)**2", "sin(pi*t/T)**2")},
    {"bounds": (0, "sqrt(1-t/T)")},
    {"bounds": ("-1+0.5*cos(3*t)", "1+0.5*cos(3*t)"), "max_slew": 0.7, "start": 0.1},
    {"bounds": (0, "1.5+sign(t-2.2)"), "active": (0.1, 0.9)},
]


def problem_with(interpolation="linear", **settings):
    u = ocp.Control("u", **{"bounds": (-1, 1), "hamiltonian": {"X": 1}} | settings)
    v = ocp.Control("v", (0, 2), hamiltonian={"Y": 1})
    grid = ocp.Grid(interpolation=interpolation)
    return ocp.Problem(ocp.System(controls=[u, v]), [1, 0], 5, grid=grid)


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_projected_vector_keeps_every_limit(settings, interpolation):
    problem, times = problem_with(interpolation, **settings), np.linspace(0, 5, 2001)
    low, high = (formulas.evaluate(b, times, 5) for b in problem.system.controls[0].bounds)
    for intervals in (7, 20):
        layout = Layout.uniform(problem, intervals)
        wild = np.random.default_rng(0).normal(scale=3, size=(2, layout.size))
        for vector in [*layout.project(wild, 5), first_guess(layout)[0]]:
            pulse = layout.pulse(vector, 5)
            assert [
                check.name for check in ocp.verify(problem, pulse).checks if not check.met
            ] == []
            u = pulse.at("u", times)
            assert (low - 1e-9 <= u).all() and (u <= high + 1e-9).all()
            np.testing.assert_allclose(layout.project(vector, 5), vector, atol=1e-11)
            np.testing.assert_allclose(layout.sample(pulse), vector, atol=1e-8)


def test_curved_bounds_can_count_at_the_nodes_alone():
    layout = Layout.uniform(problem_with(bounds=(-3, "2+sin(t)")), 5)
    highest = layout.project(np.full(layout.size, 9.0), 5, between_nodes=False)
    assert highest[:6] == pytest.approx(2 + np.sin(np.arange(6)))
    assert layout.bounds(5)[1][4] < highest[4]


def test_curved_bounds_leave_nearly_all_their_room():
    layout = Layout.uniform(problem_with(bounds=(-3, "2+sin(t)")), 50)
    upper = layout.bounds(5)[1][layout.slices[0]]
    np.testing.assert_allclose(upper, 2 + np.sin(np.linspace(0, 5, 51)), atol=0.1**2 / 8)


@pytest.mark.parametrize(
    ("guess", "expected"),
    [
        (0.5, [0.5] * 3),
        (7, [1] * 3),
        ("t/T-0.5", [-0.5, 0, 0.5]),
        ([0, 1], [0, 0.5, 1]),
        (ocp.Pulse([0, 9], {"other": [1, 0]}), [1, 0.5, 0]),
    ],
)
def test_a_guess_is_used_as_given_within_the_bounds(guess, expected):
    vector, final_time = first_guess(Layout.uniform(problem_with(guess=guess), 2))
    assert (*vector[:3], final_time) == pytest.approx((*expected, 5))


def test_default_guesses_are_seeded_waves():
    problem = problem_with()
    first, again, other = (first_guess(Layout.uniform(problem, 20), seed=s)[0] for s in (0, 0, 1))
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert np.ptp(first[:21]) > 0.01
    assert ocp.verify(problem, random_guess(problem, 3)).feasible
