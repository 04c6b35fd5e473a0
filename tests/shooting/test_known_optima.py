"""Default solves of problems on which an optimiser can stall, ring or give up too soon."""

from dataclasses import replace

import numpy as np
import pytest
from support.qubit import DOWN, FLIPPED, LEAST_TIME, rotor, solved

import ocp
from comparisons import cases
from ocp import Constraint, Control, Cost, Problem, System

GROUND = Cost(ocp.Expectation(np.diag([1, 0])))


def quadratures(bound, **settings):
    return [Control(n.lower(), (-bound, bound), hamiltonian={n: 0.5}, **settings) for n in "XY"]


def test_more_equalities_than_free_values():
    x, y = quadratures(5)
    system = System(controls=[replace(x, quadratic_cost=0.01), replace(y, fixed=0)])
    result = solved(Problem(system, [1, 0], 3, [], FLIPPED, grid=ocp.Grid(1, "constant")))
    assert abs(result.controls.values["x"]) == pytest.approx([np.pi / 3], rel=1e-5)
    assert result.objective == pytest.approx(0.01 * np.pi**2 / 3, rel=1e-5)


def test_a_flip_within_a_gaussian_envelope():
    envelope = "0.4*exp(-((t-50)/10)^2)"
    result = solved(Problem(rotor((f"-{envelope}", envelope)), [1, 0], 100, GROUND))
    times = np.linspace(0, 100, 5001)
    room = 0.4 * np.exp(-(((times - 50) / 10) ** 2)) - np.abs(result.controls.at("u", times))
    assert result.objective <= 1e-8
    assert room.min() >= -1e-9


def test_all_but_unbounded_fields_speed_up_relaxation():
    jumps = [(DOWN, 1), (DOWN.T, np.e**2)]
    system = System(hamiltonian={"Z": 0.5}, jumps=jumps, controls=quadratures(1000))
    start = np.array([[0.27, 0.19 + 0.11j], [0.19 - 0.11j, 0.73]])
    gibbs = np.diag([1, np.e**2]) / (1 + np.e**2)
    near = Constraint(ocp.Distance(gibbs), at_most=0.02 * np.sqrt(2))
    result = solved(Problem(system, start, (0.001, 1), LEAST_TIME, [near]))
    assert result.final_time == pytest.approx(0.1365, rel=5e-3)


@pytest.mark.parametrize(
    ("bound", "guess"), [(200, None), (200, "200*sign(sin(37*t))")], ids=["wide", "strong"]
)
def test_wide_bounds_and_a_strong_guess_leave_the_optimum_alone(bound, guess):
    def optimum(bound, guess):
        system = rotor((-bound, bound), detuning=1, quadratic_cost=0.05, guess=guess)
        return solved(Problem(replace(system, jumps=[(DOWN, 0.02)]), [1, 0], 10, GROUND)).objective

    assert optimum(bound, guess) == pytest.approx(optimum(2, None), rel=1e-4)


def test_saturating_grey_matter_takes_the_least_time_without_ringing():
    """The optimum is a bang, a singular arc, a bang and zero, all of one sign."""
    most = 2 * np.pi * 32.3
    jumps = [(DOWN, 1 / 0.92), ({"Z": 1}, (1 / 0.1 - 0.5 / 0.92) / 2)]
    saturated = Constraint(ocp.State(), equals=np.eye(2) / 2)
    system = replace(rotor((-most, most)), jumps=jumps)
    result = solved(Problem(system, [1, 0], (0.01, 5), LEAST_TIME, [saturated]))
    field = result.controls.values["u"] / most
    field = field * np.sign(field[0])
    assert result.final_time == pytest.approx(0.306552, rel=5e-4)
    assert field.min() >= -0.01
    # Down from the first bang, up to the second, and down again.
    assert np.abs(np.diff(field)).sum() <= 3.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_two_unequally_driven_spins_are_saturated_in_the_least_time(seed):
    """Ten constant pieces of free lengths take 50.63."""
    jumps = [("a0", 0.005), ("Z0", 0.04), ("a1", 0.005), ("Z1", 0.04)]
    field = Control("u", (-1, 1), hamiltonian={"XI": 0.5, "IX": 0.4})
    system = System([2, 2], jumps=jumps, controls=[field])
    saturated = Constraint(ocp.State(), equals=np.eye(4) / 4)
    problem = Problem(system, [1, 0, 0, 0], (1, 120), LEAST_TIME, [saturated])
    assert solved(problem, seed=seed).final_time <= 50.64


@pytest.mark.slow
def test_leakage_is_removed_through_a_lossy_resonator():
    """A square pulse of 204 MHz, detuned by 37.6 MHz, leaves 0.0055."""
    levels = "9.133238162516244*n0 - 0.3*pi*n0*(n0 - I) + 16.044742000413788*n1"
    system = System(
        [3, 2],
        hamiltonian=f"{levels} + 0.27*pi*(a0*dag(a1) + dag(a0)*a1)",
        jumps=[("a1", 0.02 * np.pi), ("a0", 1 / 30000), ("n0", 1 / 30000)],
        controls=[
            Control("i", (-np.pi / 2, np.pi / 2), hamiltonian="(a0 + dag(a0))/2"),
            Control("q", (-np.pi / 2, np.pi / 2), hamiltonian="1j*(a0 - dag(a0))/2"),
        ],
    )
    leaked = Cost(ocp.Expectation("n0*(n0 - I)/2"))
    assert ocp.solve(Problem(system, np.eye(6)[4], 180, leaked)).objective <= 0.0055


def test_a_qubit_is_flipped_in_the_laboratory_frame():
    field = Control("u", (-0.1 * np.pi, 0.1 * np.pi), hamiltonian={"X": 1})
    qubit = System(hamiltonian=np.diag([0, 10 * np.pi]), controls=[field])
    assert solved(Problem(qubit, [1, 0], 70, GROUND)).objective <= 1e-6


def test_an_envelope_and_its_carrier_are_found_together():
    controls = [Control("envelope", (-0.1, 0.1)), Control("w", (31.3, 31.5), constant=True)]
    drive = ocp.Drive("envelope*cos(w*t)", hamiltonian={"X": 1})
    qubit = System(hamiltonian=np.diag([0, 10 * np.pi]), controls=controls, drives=[drive])
    assert solved(Problem(qubit, [1, 0], 70, GROUND)).objective <= 1e-6


def test_a_short_drive_in_a_long_run_is_not_stepped_over():
    kick = ocp.Drive("pi/40*(sign(t-10010) - sign(t-10030))", hamiltonian={"X": 0.5})
    loss = Control("n", (0, 1e-5), jumps=[DOWN])
    system = System(jumps=[(DOWN, 1e-5)], drives=[kick], controls=[loss])
    result = solved(Problem(system, [1, 0], 1e5, Cost(ocp.Expectation(np.diag([0, 1])))))
    assert result.objective == pytest.approx(np.exp(-2e-5 * 89980), rel=1e-3)


def test_least_time_under_a_jump_at_a_fixed_time_is_not_called_stationary():
    """The qubit turns by 2π/3, at the rate 1 until t = 1 and at 3 from then on."""
    system = replace(rotor(), drives=[ocp.Drive("(1 + sign(t-1))/2", hamiltonian={"X": 1})])
    turned = Constraint(ocp.Expectation({"Z": 1}), at_most=-0.5)
    result = ocp.solve(Problem(system, [1, 0], (0.5, 2), LEAST_TIME, [turned]))
    assert result.status == "limit" and "jumps at a fixed time" in result.message
    assert all(check.met for check in result.checks)
    assert result.final_time == pytest.approx(1 + (2 * np.pi / 3 - 1) / 3, rel=1e-3)


def test_least_time_under_a_jump_at_a_fraction_of_it():
    system = replace(rotor(), drives=[ocp.Drive("(1 + sign(t-T/2))/2", hamiltonian={"X": 1})])
    turned = Constraint(ocp.Expectation({"Z": 1}), at_most=-0.5)
    result = solved(Problem(system, [1, 0], (0.5, 2), LEAST_TIME, [turned]))
    assert result.final_time == pytest.approx(np.pi / 3, rel=1e-5)


def test_a_control_that_is_confined_to_a_short_window_fills_it():
    window = "0.25*(sign(t-41.3) - sign(t-45.1))"
    result = solved(Problem(rotor((f"-{window}", window)), [1, 0], 100, GROUND))
    assert result.objective == pytest.approx(np.cos(0.5 * 3.8 / 2) ** 2, rel=2e-4)


def test_a_strong_guess_neither_changes_the_answer_nor_takes_most_of_the_iterations():
    problem = cases.load("erasure")
    (gap,) = problem.system.controls
    system = problem.system.with_control(gap.name, bounds=(0, 2000), guess=1800)
    result = solved(replace(problem, system=system))
    assert result.objective == pytest.approx(0.8685667, rel=5e-6)
    assert result.phases[0].iterations <= 30


def test_the_hard_ceiling_is_kept_at_the_least_effort():
    assert solved(cases.load("steer-hard-ceiling")).objective <= 0.001225


@pytest.mark.parametrize(("final_time", "heat"), [(10, 0.8685667), (300, 0.6434402)])
def test_erasure_gives_the_heat_of_its_first_integral(final_time, heat):
    """At the optimum (dp/dt)² = K f (1 − f), with f the Fermi function of the gap."""
    result = solved(replace(cases.load("erasure"), final_time=final_time))
    assert result.objective == pytest.approx(heat, rel=5e-5)


def test_the_engine_reaches_its_most_power():
    result = solved(cases.load("engine"))
    assert result.objective == pytest.approx(-0.00909964, abs=1e-8)
    assert sorted(result.controls.values["gap"]) == pytest.approx([1.4304, 2.0327], abs=2e-3)


def test_a_gate_under_a_round_bound_meets_its_closed_form():
    system = System([2], jumps=[(f"{n}0", 0.0025) for n in "XYZ"], controls=quadratures(1))
    gate = Cost(ocp.GateInfidelity("(X0 + Y0)/sqrt(2)"))
    disc = Constraint(ocp.ControlFormula("x**2 + y**2"), "always", at_most=1)
    result = solved(Problem(system, None, (1, 10), gate, [disc]))
    times = np.linspace(3, 3.3, 3001)
    least = (0.5 - np.exp(-times / 100) * (1 - 2 * np.cos(times)) / 6).min()
    assert result.objective == pytest.approx(least, abs=1e-7)


def test_an_equality_under_a_basis():
    """Only the first sine has an area. A quarter turn needs b = π²/8, and costs b²."""
    system = rotor((-5, 5), basis={"sines": 2}, quadratic_cost=1)
    result = solved(Problem(system, [1, 0], 2, [], [Constraint(ocp.Expectation("Z0"), equals=0)]))
    assert result.objective == pytest.approx(np.pi**4 / 64, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_refrigerator_beats_the_best_cycle_of_four_strokes(seed):
    assert solved(cases.load("refrigerator"), seed=seed).objective <= -1.011e-3
