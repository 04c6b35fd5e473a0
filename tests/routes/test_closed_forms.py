"""Each kind of cost, constraint and limit against an answer known in closed form."""

from dataclasses import replace
from math import exp, log, pi, sqrt

import numpy as np
import pytest
from support.qubit import (
    DOWN,
    FLIPPED,
    LEAST_TIME,
    X,
    Z,
    bath,
    binary_entropy,
    cooler,
    rotor,
    solved,
)

import ocp
from ocp import Constraint, Cost, Entropy, Expectation, Problem

FORMS = [None, ocp.Collocation(form="condensed"), ocp.Collocation(form="full")]
MIXED = np.eye(2) / 2
PAIR = ocp.System([2, 2], controls=[ocp.Control("g", (-1, 1), hamiltonian={"XX": 0.5})])


@pytest.mark.parametrize("options", FORMS, ids=["shooting", "condensed", "full"])
def test_least_time_is_a_pi_pulse_and_not_a_turn_more(options):
    result = solved(Problem(rotor(), [1, 0], (0.1, 10), LEAST_TIME, FLIPPED), options)
    assert result.final_time == pytest.approx(pi, rel=1e-5)


@pytest.mark.parametrize(
    ("system", "time"),
    [
        (rotor(max_slew=1, start=0, end=0), pi + 1),
        (rotor(("-sin(pi*t/T)", "sin(pi*t/T)")), pi**2 / 2),
        (rotor(active=(0.25, 0.75)), 2 * pi),
        # Two bangs about axes at 45°: a half turn each, at the rate √2.
        (rotor(detuning=1), 2 * pi / sqrt(2)),
    ],
    ids=["slew", "envelope", "window", "switch"],
)
def test_least_time_under_limits(system, time):
    result = solved(Problem(system, [1, 0], (0.1, 10), LEAST_TIME, FLIPPED))
    assert result.final_time == pytest.approx(time, rel=5e-4)


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize("options", FORMS, ids=["shooting", "condensed", "full"])
def test_least_energy_is_a_flat_pulse(options, interpolation):
    grid = ocp.Grid(8, interpolation)
    result = solved(Problem(rotor(quadratic_cost=1), [1, 0], 5, [], FLIPPED, grid=grid), options)
    assert result.objective == pytest.approx(pi**2 / 5, rel=1e-5)


def test_least_peak_is_a_flat_pulse():
    result = solved(Problem(rotor(peak_cost=1), [1, 0], 5, [], FLIPPED))
    assert result.objective == pytest.approx(pi / 5, rel=1e-4)


def test_a_bound_that_varies_in_time_holds_between_nodes():
    result = solved(Problem(rotor((0, "0.5*sin(t)**2")), [1, 0], pi, [Cost(Expectation(Z))]))
    times = np.linspace(0, pi, 5001)
    assert (result.controls.at("u", times) <= 0.5 * np.sin(times) ** 2 + 1e-9).all()
    assert result.objective == pytest.approx(np.cos(pi / 4), abs=2e-3)


@pytest.mark.parametrize(
    ("quantity", "sign", "best"),
    [
        (Entropy([0]), -1, binary_entropy(np.sin(0.5) ** 2)),
        (ocp.MutualInformation(), -1, 2 * binary_entropy(np.sin(0.5) ** 2)),
        (ocp.Purity([0]), 1, 1 - np.sin(1) ** 2 / 2),
        (ocp.Distance([0, 0, 0, 1]), 1, sqrt(2) * np.cos(0.5)),
        (ocp.Custom("coherence", lambda rho: abs(rho[0, 3]) ** 2), -1, np.sin(1) ** 2 / 4),
    ],
    ids=["entanglement", "mutual information", "purity", "distance", "own"],
)
def test_quantities_of_a_closed_pair_at_full_coupling(quantity, sign, best):
    result = solved(Problem(PAIR, [1, 0, 0, 0], 1, [Cost(quantity, weight=sign)]))
    assert sign * result.objective == pytest.approx(best, rel=1e-5)


def test_an_own_quantity_in_a_constraint():
    excited = ocp.Custom("excited", lambda rho: rho[1, 1].real)
    problem = Problem(cooler(), MIXED, (0.1, 9), LEAST_TIME, [Constraint(excited, at_most=0.1)])
    assert solved(problem).final_time == pytest.approx(log(5), rel=1e-5)


def test_j_o_as_a_minimum_is_the_gibbs_free_energy():
    result = solved(Problem(bath(), [1, 0], 30, ocp.J_O(Z, beta=0.7)))
    assert result.objective == pytest.approx(-log(2 * np.cosh(0.7)) / 0.7, abs=1e-7)


def test_j_o_as_a_maximum_cools_at_the_full_rate():
    result = solved(Problem(cooler(), MIXED, 2, ocp.J_O(Z, beta=2, maximise=True)))
    p = exp(-2) / 2
    assert -result.objective == pytest.approx(1 - 2 * p - binary_entropy(p) / 2, rel=1e-5)


def test_a_limit_on_the_entropy_rate_sets_the_fall():
    limit = Constraint(ocp.EntropyRate(), "always", at_least=-0.1)
    result = solved(Problem(cooler(2), np.diag([0.7, 0.3]), 2, [Cost(Entropy())], [limit]))
    assert result.objective == pytest.approx(binary_entropy(0.3) - 0.2, abs=2e-4)


def test_tracking_finds_the_rate_that_gives_the_path():
    p = "(0.4*exp(-t**2/4))"
    path = Cost(Entropy(), "integral", target=f"-{p}*log({p}) - (1-{p})*log(1-{p})")
    result = solved(Problem(cooler(2), np.diag([0.6, 0.4]), 2, [path]))
    assert result.objective <= 1e-8
    times = np.linspace(0.6, 1.8, 7)
    np.testing.assert_allclose(result.controls.at("n", times), times / 2, atol=1e-3)


def test_an_always_constraint_stops_the_rotation_at_its_level():
    floor = Constraint(Expectation(Z), "always", at_least=0.5)
    result = solved(Problem(rotor(), [1, 0], 3, [Cost(Expectation(Z), "integral")], [floor]))
    assert result.objective == pytest.approx(np.sin(pi / 3) + 0.5 * (3 - pi / 3), rel=5e-4)


def test_a_maximum_without_a_level():
    """The drive turns by 1 − cos t, and at its full strength u takes back t/2."""
    drive = ocp.Drive("sin(t)", hamiltonian=X / 2)
    system = ocp.System([2], controls=rotor((-0.5, 0)).controls, drives=[drive])
    excited = Expectation(np.diag([0, 1]))
    result = solved(Problem(system, [1, 0], pi, [Cost(excited, "max")]))
    # The angle rises by √3 − π/3 between t = π/6 and 5π/6, and can first fall by this much.
    rise, dip = sqrt(3) - pi / 3, pi / 12 - 1 + sqrt(3) / 2
    assert result.objective == pytest.approx(np.sin((rise - dip) / 2) ** 2, rel=1e-3)


def test_a_rate_that_depends_on_time():
    drive = ocp.Drive("t", jumps=[DOWN])
    system = ocp.System([2], controls=cooler().controls, drives=[drive])
    limit = Constraint(Expectation(np.diag([0, 1])), at_most=exp(-4))
    result = solved(Problem(system, [0, 1], (0.1, 5), LEAST_TIME, [limit]))
    assert result.final_time == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("combine", ["mean", "worst"])
def test_one_pulse_for_two_strengths(combine):
    """Only the area a counts, and the members end at ⟨Z⟩ = cos a and cos 2a."""
    members = [ocp.Member(system=rotor(strength=s)) for s in (1, 2)]
    costs = [Cost(Expectation(Z))]
    result = solved(Problem(rotor(), [1, 0], 3, costs, members=members, combine=combine))
    expected = {"mean": (-0.25, -0.875), "worst": (-0.5, -0.5)}[combine]
    assert result.members == pytest.approx(expected, abs=1e-3)
    best = np.mean(expected) if combine == "mean" else max(expected)
    assert result.objective == pytest.approx(best, abs=1e-6)


def test_every_member_meets_the_constraints():
    members = [ocp.Member(initial_state=np.diag([1 - p, p])) for p in (0.3, 0.9)]
    limit = Constraint(Expectation(np.diag([0, 1])), at_most=0.1)
    result = solved(Problem(cooler(), MIXED, (0.1, 9), LEAST_TIME, [limit], members=members))
    assert result.final_time == pytest.approx(log(9), rel=1e-5)


@pytest.mark.parametrize("frequency", [10, 20])
def test_a_fast_qubit_with_a_weak_field_is_driven_at_its_resonance(frequency):
    """Off resonance it stays pure, and there the entropy has no slope."""
    system = replace(rotor(detuning=frequency), jumps=[(DOWN, 0.1)])
    assert solved(Problem(system, [1, 0], 10, ocp.J3(0.3))).objective <= 1e-8


def test_doing_nothing_is_not_passed_off_as_the_least_effort():
    """No field is a local minimum, with J = 0.25: the entropy rises only as its fourth power."""
    system = replace(rotor((-2, 2), 1, active=(0.2, 0.6), quadratic_cost=0.01), jumps=[(DOWN, 0.1)])
    assert solved(Problem(system, [1, 0], (5, 15), ocp.J3(0.5))).objective < 0.025
