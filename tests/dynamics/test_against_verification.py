"""The solver's baths and its surrogate for weak dissipation, against re-simulation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.physics import random_hermitian, random_pulse, random_state
from support.qubit import solved
from support.thermal import random_thermal_system

import ocp
from ocp import Cost, Problem
from ocp.dynamics.spaces import Lossy
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.model.unknowns.layout import Layout


def objective(formulation, pulse):
    problem, final_time = formulation.problem, pulse.final_time
    layout = Layout(problem, [pulse.times / final_time] * len(pulse.values))
    z = np.append(layout.sample(pulse), final_time)
    return Point(Program(formulation, Resolution(layout, 1e-10, 1.0, 0.0), z), z).objective


@pytest.mark.parametrize("adiabatic", [False, True], ids=["fixed", "adiabatic"])
@pytest.mark.parametrize(
    ("d", "periodic"),
    [*product([2, 3, 5], [False, True]), (8, False), pytest.param(8, True, marks=pytest.mark.slow)],
)
def test_baths_and_their_heat(d, adiabatic, periodic):
    rng = np.random.default_rng(d)
    system = random_thermal_system(rng, d, adiabatic=adiabatic)
    start = "periodic" if periodic else random_state(rng, d)
    values = {"u": rng.uniform(-0.5, 0.5, 4), "n": rng.uniform(0, 2, 4)}
    pulse = ocp.Pulse(np.linspace(0, 2, 4), values)
    observed = ocp.Expectation(random_hermitian(rng, d))
    quantities = observed, ocp.Heat("hot"), ocp.Heat("cold"), ocp.Work(), ocp.EntropyProduction()
    problem = Problem(system, start, 2, [Cost(q, weight=rng.uniform(1, 2)) for q in quantities])
    expected = ocp.verify(problem, pulse).objective
    assert objective(Formulation(problem), pulse) == pytest.approx(expected, abs=1e-7)


def oscillator(rate, d=32):
    """A Kerr oscillator that is to go from its first level to its second."""
    controls = [
        ocp.Control("u", (-3, 3), hamiltonian="(a0 + dag(a0))/2"),
        ocp.Control("n", (0, 2), hamiltonian="n0"),
    ]
    hamiltonian = np.diag(np.minimum(np.arange(d) * (np.arange(d) - 3), 10.0))
    system = ocp.System([d], hamiltonian=hamiltonian, jumps=[(shift(d), rate)], controls=controls)
    miss = Cost(ocp.Expectation(np.diag(np.arange(d) != 2).astype(float)))
    return Problem(system, np.eye(d)[1], 2, miss, grid=ocp.Grid(5))


def shift(d):
    """A jump to the level below, at the same rate from every level."""
    return np.roll(np.eye(d), 1, axis=1)


def test_only_a_large_state_with_weak_fixed_dissipation_has_a_stand_in():
    weak = oscillator(0.01)
    controlled = weak.system.with_control("n", jumps=[(shift(32), 1e-3)])
    others = [
        oscillator(0.5),
        oscillator(0.01, d=6),
        replace(weak, system=controlled),
        replace(weak, initial_state=np.eye(32) / 32),
    ]
    assert Formulation(weak).has_surrogate
    assert not any(Formulation(problem).has_surrogate for problem in others)


@pytest.mark.parametrize("rate", [1e-4, 1e-2, 0.07])
def test_the_stand_in_is_exact_up_to_the_first_jump(rate):
    """Here L†L = 1, so no jump has the chance exp(−rate · T), and leaves the closed motion."""
    problem, pulse = oscillator(rate), random_pulse(np.random.default_rng(0), 2)
    closed = ocp.verify(replace(problem, system=replace(problem.system, jumps=[])), pulse).objective
    stand_in, kept = Formulation(problem, jumps=False), np.exp(-2 * rate)
    found = objective(stand_in, pulse)
    assert isinstance(stand_in.equations[0].space, Lossy)
    assert found == pytest.approx(kept * closed + (1 - kept) * 31 / 32, abs=1e-8)
    assert abs(found - ocp.verify(problem, pulse).objective) <= 1 - kept


def test_a_solve_ends_on_the_full_equation(monkeypatch):
    problem = oscillator(0.02)
    result = solved(problem)
    assert result.solver_objective == pytest.approx(result.objective, abs=1e-6)
    monkeypatch.setattr(Formulation, "has_surrogate", False)
    again = solved(problem, guess=result.controls)
    assert again.phases[0].solver_objective == pytest.approx(result.objective, abs=1e-4)
    # The surrogate may prefer another local optimum, by no more than the chance of a jump.
    assert result.objective <= again.objective + 1 - np.exp(-2 * 0.02)
