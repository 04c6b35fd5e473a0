from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.special import expit
from support.physics import random_pulse
from support.thermal import random_thermal_system, textbook

import ocp
from ocp.simulation.motion import Motion

GAP = ocp.Control("gap", (0.1, 5), hamiltonian={"Z": 0.5})
CONTACT = ocp.Control("contact", (0, 1))
TWO_BATHS = [
    ocp.Bath("hot", {"X": 1}, "fermi", 1, "contact"),
    ocp.Bath("cold", {"X": 1}, "fermi", 2, "1-contact"),
]
ONE_BATH = [ocp.Bath("both", {"X": 1}, "fermi", "2-contact", 1)]


def otto(hot, cold, baths=TWO_BATHS):
    """A cycle of two strokes, and the population that it moves up while it is hot."""
    system = ocp.System(controls=[GAP, CONTACT], baths=baths)
    problem = ocp.Problem(system, "periodic", 3, ocp.Cost(ocp.Work(), per_time=True))
    pulse = ocp.Pulse([0, 1.5, 3], {"gap": [hot, cold], "contact": [1, 0]}, "constant")
    return ocp.verify(problem, pulse), (expit(-hot) - expit(-2 * cold)) * np.tanh(0.75)


@pytest.mark.parametrize("baths", [TWO_BATHS, ONE_BATH])
def test_an_otto_engine(baths):
    truth, moved = otto(2, 1.5, baths)
    (ledger,) = truth.ledgers
    assert (-truth.objective, ledger.power) == pytest.approx([0.5 * moved / 3] * 2, abs=1e-13)
    assert (ledger.efficiency, ledger.carnot) == pytest.approx((0.25, 0.5))
    assert ledger.entropy_production == pytest.approx((3 - 2) * moved)
    assert ledger.coefficient_of_performance is None


def test_an_otto_refrigerator():
    truth, moved = otto(4, 1)
    (ledger,) = truth.ledgers
    assert ledger.heat == pytest.approx({"hot": 4 * moved, "cold": -moved})
    assert (ledger.coefficient_of_performance, ledger.carnot) == pytest.approx((1 / 3, 1))
    assert ledger.efficiency is None


def test_a_cycle_that_only_conducts_heat_has_no_efficiency():
    (ledger,) = otto(2, 2)[0].ledgers
    assert (ledger.efficiency, ledger.coefficient_of_performance, ledger.carnot) == (None,) * 3


def test_no_cycle_beats_carnot():
    kinds = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        gap = replace(GAP, hamiltonian={"Z": 0.5, "X": rng.uniform(0, 0.2)})
        drift = {"X": 0.05} if seed % 2 else None
        system = ocp.System(hamiltonian=drift, controls=[gap, CONTACT], baths=TWO_BATHS)
        times = np.cumsum([0, *rng.uniform([2, 0.01, 2, 0.01], [9, 0.5, 9, 0.5])])
        hot, cold = rng.uniform(2, 5), rng.uniform(0.3, 3)
        values = {"gap": [hot, hot, cold, cold, hot], "contact": [1, 1, 0, 0, 1]}
        ledger = ocp.simulate(ocp.Problem(system, "periodic", 1), ocp.Pulse(times, values)).ledger
        assert ledger.work == pytest.approx(-sum(ledger.heat.values()), abs=1e-10)
        assert ledger.entropy_production > 0
        if ledger.carnot is not None:
            kinds.append(ledger.efficiency is None)
            assert 0 < (ledger.efficiency or ledger.coefficient_of_performance) < ledger.carnot
    assert min(kinds.count(True), kinds.count(False)) >= 5


@pytest.mark.parametrize(("d", "adiabatic"), [(3, False), (3, True)])
def test_the_start_of_a_cycle_comes_back(d, adiabatic):
    rng = np.random.default_rng(0)
    system, pulse = random_thermal_system(rng, d, adiabatic=adiabatic), random_pulse(rng, 2, 2)
    start = ocp.simulate(ocp.Problem(system, "periodic", 2), pulse).states[0]
    np.testing.assert_allclose(textbook(system, start, pulse)[0], start, atol=1e-10)
    assert start.trace() == pytest.approx(1)


def oscillator(levels, lowering):
    jumps = [(lowering, 1), (f"dag({lowering})", 0.25)]
    return ocp.Problem(ocp.System([levels], hamiltonian="n0", jumps=jumps), "periodic", 1)


def test_the_cycle_of_a_large_system():
    weights = 0.25 ** np.arange(18)
    start = ocp.simulate(oscillator(18, "a0"), times=[0]).states[0]
    np.testing.assert_allclose(start, np.diag(weights / weights.sum()), atol=1e-10)


@pytest.mark.parametrize("levels", [4, 18])
def test_a_cycle_that_is_not_unique_is_refused(levels):
    # Jumps by two levels keep the parity.
    with pytest.raises(ocp.InputError, match=r"initial_state: .*cycle is not unique"):
        ocp.simulate(oscillator(levels, "a0*a0/10"))


@pytest.mark.parametrize("levels", [4, 18])
def test_a_cycle_that_rounding_hides_is_not_said_to_be_one_of_many(levels):
    with pytest.raises(ocp.InputError, match=r"forgets only \de-1\d of its start"):
        ocp.simulate(oscillator(levels, "a0/1e5"))


@pytest.mark.parametrize(("loss", "period"), [(0.1, 0.05), (1e-6, 1), (1e-3, 5)])
@pytest.mark.parametrize("drive", [0, 0.5])
def test_a_weakly_damped_cycle_is_found(loss, period, drive):
    a = qutip.destroy(20)
    hamiltonian = 0.1 * a.dag() * a - 0.023 * a.dag() ** 2 * a**2 + drive * (a + a.dag())
    system = ocp.System(hamiltonian=hamiltonian, jumps=[loss**0.5 * a])
    start = ocp.simulate(ocp.Problem(system, "periodic", period), times=[0]).states[0]
    steady = qutip.steadystate(hamiltonian, [loss**0.5 * a]).full()
    np.testing.assert_allclose(start, steady, atol=1e-7)


def test_a_cycle_takes_few_periods_however_weak_the_damping(monkeypatch):
    images, periods = Motion.images, []
    monkeypatch.setattr(Motion, "images", lambda *given: periods.append(1) or images(*given))
    hopping = "+".join(f"X{i}*X{i + 1}+Y{i}*Y{i + 1}" for i in range(4))
    field = ocp.Drive("cos(2*t)", hamiltonian="X0")
    system = ocp.System([2] * 5, hamiltonian=hopping, jumps=[("a4", 1e-4)], drives=[field])
    start, end = ocp.simulate(ocp.Problem(system, "periodic", 3), times=[0, 3]).states
    np.testing.assert_allclose(start, end, atol=1e-12)
    assert len(periods) < 60
