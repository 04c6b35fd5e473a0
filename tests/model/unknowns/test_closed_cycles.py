"""A slew limit holds where a cycle closes."""

import numpy as np
import pytest

import ga
import ocp
from ocp.model.unknowns.layout import Layout

FORMS = [
    ("linear", {}),
    ("constant", {}),
    ("linear", {"basis": {"splines": 6}}),
    ("linear", {"start": 2.0}),
    ("constant", {"end": 2.0}),
    ("linear", {"bounds": (0, 2.5), "active": (0, 0.6)}),
    ("linear", {"bounds": ("0.75+0.05*t", "2.5-0.3*t")}),
]


def engine(interpolation="linear", **keys):
    gap = ocp.Control("gap", **{"bounds": (0.75, 2.5), "max_slew": 0.1} | keys, hamiltonian="n0")
    baths = [
        ocp.Bath("hot", "X0", "fermi", 1, "contact"),
        ocp.Bath("cold", "X0", "fermi", 2, "1 - contact"),
    ]
    system = ocp.System([2], controls=[gap, ocp.Control("contact", (0, 1))], baths=baths)
    power = ocp.Cost(ocp.Work(), per_time=True)
    return ocp.Problem(system, "periodic", 4, power, grid=ocp.Grid(8, interpolation))


def closing_excess(pulse):
    gap = pulse.values["gap"]
    return abs(gap[0] - gap[-1]) - 0.1 * 0.5 * (pulse.interpolation == "constant")


@pytest.mark.parametrize(("interpolation", "keys"), FORMS, ids=str)
def test_a_projected_cycle_closes(interpolation, keys):
    problem = engine(interpolation, **keys)
    layout = Layout.uniform(problem, 8)
    for vector in layout.project(np.random.default_rng(0).uniform(0, 3, (8, layout.size)), 4):
        pulse = layout.pulse(vector, 4)
        assert closing_excess(pulse) < 1e-12 and ocp.verify(problem, pulse).feasible
        np.testing.assert_allclose(layout.project(vector, 4), vector, atol=1e-11)


@pytest.mark.parametrize(
    ("interpolation", "gap", "miss"),
    [("linear", [1, 1.2, 1.3], 0.3), ("constant", [1, 1.1, 1.2, 1.3], 0.2)],
)
def test_verification_sees_the_step_that_closes_a_cycle(interpolation, gap, miss):
    times = np.linspace(0, 4, len(gap) + (interpolation == "constant"))
    pulse = ocp.Pulse(times, {"gap": gap, "contact": np.ones(len(gap))}, interpolation)
    (check,) = ocp.verify(engine(interpolation), pulse).checks
    assert "max_slew" in check.name and check.violation == pytest.approx(miss)


@pytest.mark.parametrize(("interpolation", "keys"), FORMS[:3], ids=str)
def test_the_solvers_close_a_cycle(interpolation, keys):
    problem = engine(interpolation, **keys)
    searched, bred = ocp.solve(problem), ga.solve(problem, ga.Genetic(generations=5))
    assert searched.converged and searched.objective < -1e-3
    for result in (searched, bred):
        assert result.feasible and closing_excess(result.controls) < 1e-12


def test_ends_that_cannot_meet_are_refused():
    with pytest.raises(ocp.InputError, match=r"controls\.gap\.end: .*no jump in a cycle"):
        ocp.solve(engine(start=1, end=1.1))
