import pickle

import numpy as np
import pytest
import qutip
from support.physics import random_pulse, random_state, random_system
from support.thermal import random_thermal_system

import ocp
from ocp.interop.qutip_export import mesolve_arguments

DOWN = np.array([[0, 1], [0, 0]])


def replay(problem, pulse, member=0):
    arguments = pickle.loads(pickle.dumps(mesolve_arguments(problem, pulse, member)))
    result = qutip.mesolve(**arguments)
    ours = ocp.simulate(problem, pulse, times=result.times, member=member).states
    np.testing.assert_allclose([state.full() for state in result.states], ours, atol=1e-8)
    return result


@pytest.mark.parametrize(
    ("interpolation", "kind"),
    [("linear", {"driven": True}), ("constant", {}), ("linear", {"closed": True})],
)
def test_mesolve_replays_a_random_pulse(interpolation, kind):
    rng = np.random.default_rng(5)
    problem = ocp.Problem(random_system(rng, [2, 3], **kind), random_state(rng, 6), 2)
    result = replay(problem, random_pulse(rng, 2, interpolation=interpolation))
    assert result.states[-1].dims == [[2, 3], [2, 3]]
    assert result.times[-1] == 2


def test_negative_parts_of_a_rate_and_members():
    def system(rate):
        shield = ocp.Control("n", (-1, 1), jumps=[(DOWN, -rate)])
        drive = ocp.Drive("sin(4*pi*t/T)", jumps=[(DOWN, 0.2)])
        jumps = [(DOWN, 1.5), (DOWN, -0.1)]
        return ocp.System(jumps=jumps, controls=[shield], drives=[drive])

    members = [ocp.Member(), ocp.Member(system=system(0.5), initial_state=[0, 1])]
    problem = ocp.Problem(system(1), [0.6, 0.8], 2, members=members)
    result = replay(problem, ocp.Pulse([0, 2], {"n": [0, 1]}), member=1)
    assert result.states[-1][1, 1].real == pytest.approx(np.exp(-2.8 + 0.5), abs=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("interpolation", ["linear", "constant"])
def test_a_short_pulse_is_not_stepped_over(unit, interpolation):
    width, height = 1e-4 * unit, np.pi / (1e-4 * unit)
    flip = ocp.Control("u", (0, height), hamiltonian={"X": 0.5})
    problem = ocp.Problem(ocp.System(controls=[flip]), [1, 0], 10 * unit)
    times = np.array([0, 7.01 * unit, 7.01 * unit + width, 7.01 * unit + 2 * width, 10 * unit])
    values = [0, 0, height, 0, 0] if interpolation == "linear" else [0, height, 0, 0]
    result = replay(problem, ocp.Pulse(times, {"u": values}, interpolation))
    assert result.states[-1][1, 1].real == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(("adiabatic", "start"), [(False, "periodic"), (True, [0, 0.6, 0.8])])
def test_mesolve_replays_baths(adiabatic, start):
    rng = np.random.default_rng(0)
    problem = ocp.Problem(random_thermal_system(rng, 3, adiabatic=adiabatic), start, 1)
    replay(problem, random_pulse(rng, 1, 2))


def test_the_replay_of_a_gate_gives_its_map():
    drive = ocp.Drive("u*cos(t)", hamiltonian={"X": 1})
    system = ocp.System(jumps=[(DOWN, 0.1)], controls=[ocp.Control("u", (0, 2))], drives=[drive])
    problem = ocp.Problem(system, None, 1, ocp.Cost(ocp.GateInfidelity({"X": 1})))
    pulse = ocp.Pulse([0, 1], {"u": [2, 1]})
    final = qutip.mesolve(**mesolve_arguments(problem, pulse)).states[-1]
    fidelity = qutip.average_gate_fidelity(final, qutip.sigmax())
    assert 1 - fidelity == pytest.approx(ocp.verify(problem, pulse).objective, abs=1e-9)


@pytest.mark.parametrize(("rate", "size"), [(1, 1e-20), (1e-15, 1), (1e9, 1e20)])
@pytest.mark.parametrize("thermal", [False, True])
def test_units_do_not_matter(rate, size, thermal):
    u = ocp.Control("u", (0, rate / size), hamiltonian={"X": size / 2}, jumps=[(DOWN, size / 9)])
    baths = [ocp.Bath("b", {"X": 1}, "fermi", 1 / rate, rate / 5, levels={"Z": rate})] * thermal
    jumps = [(DOWN.T, rate / 9)]
    system = ocp.System(hamiltonian={"Z": rate / 2}, jumps=jumps, controls=[u], baths=baths)
    replay(ocp.Problem(system, [1, 0], 2 / rate), ocp.Pulse([0, 2 / rate], {"u": [0, rate / size]}))
