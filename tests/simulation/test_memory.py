"""A qubit in a Lorentzian bath of width λ, with the Markovian rate γ.

Its upper amplitude is G(t) = exp(−λt/2) (cos(Ωt/2) + (λ/Ω) sin(Ωt/2)), with Ω² = 2γλ − λ².
"""

import numpy as np
import pytest

import ocp

DOWN = np.array([[0, 1], [0, 0]])


def test_a_damped_mode_is_a_lorentzian_bath():
    width, rate = 0.4, 3.0
    coupling = f"{np.sqrt(rate * width / 2)}*(dag(a0)*a1 + a0*dag(a1))"
    system = ocp.System([2, 3], hamiltonian=coupling, jumps=[("a1", 2 * width)])
    ours = ocp.simulate(ocp.Problem(system, np.kron([0.6, 0.8], [1, 0, 0]), 12))
    omega, t = np.sqrt(2 * rate * width - width**2), ours.times
    g = np.exp(-width * t / 2) * (np.cos(omega * t / 2) + width / omega * np.sin(omega * t / 2))
    np.testing.assert_allclose(ours.reduced(0)[:, 1].T, [0.48 * g, 0.64 * g**2], atol=1e-11)


def with_rate(rate, start, *costs):
    system = ocp.System(drives=[ocp.Drive(rate, jumps=[DOWN])], negative_rates=True)
    return ocp.verify(ocp.Problem(system, start, 5, costs), None)


def test_a_rate_that_turns_negative_brings_population_back():
    truth = with_rate("0.1 + sin(2*t)", [0, 1])
    (ours,) = truth.trajectories
    exact = np.exp(-0.1 * ours.times - np.sin(ours.times) ** 2)
    np.testing.assert_allclose(ours.states[:, 1, 1], exact, atol=1e-11)
    assert truth.feasible
    assert [check.name for check in truth.checks] == ["negative_rates: the state stays positive"]


def test_a_state_that_turns_negative_for_a_moment_is_infeasible():
    # The upper population is exp(−∫γ), with ∫γ = (t − 3)²·t/10 − t/1000.
    truth = with_rate("(3*t**2 - 12*t + 9)/10 - 0.001", [0, 1])
    t = np.linspace(2.9, 3.1, 200_001)
    assert not truth.feasible
    assert truth.violation == pytest.approx(np.expm1(t / 1000 - (t - 3) ** 2 * t / 10).max())


def test_a_map_that_is_not_completely_positive_is_infeasible():
    truth = with_rate("-0.01", None, ocp.Cost(ocp.GateInfidelity(np.eye(2))))
    assert truth.violation == pytest.approx(np.expm1(0.05) / 2)
