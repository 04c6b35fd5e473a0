from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import expit
from support.physics import random_hermitian, random_pulse, random_state, random_system
from support.thermal import LAWS, random_thermal_system, textbook

import ocp

SIZES = [(2, False), (4, False), (2, True), (3, True)]


def dot(rate=1, statistics="fermi", beta=1, bounds=(-50, 50), **more):
    gap = ocp.Control("gap", bounds, hamiltonian=np.diag([0, 1]))
    return ocp.System(
        controls=[gap], baths=[ocp.Bath("b", {"X": 1}, statistics, beta, rate, **more)]
    )


def upper(system, controls, final_time=1, start=(0, 1)):
    return ocp.simulate(ocp.Problem(system, start, final_time), controls).states[-1, 1, 1].real


def work_by_definition(trajectory, hamiltonians):
    """Σ ∫ ⟨∂H/∂c⟩ dc, which reads no heat."""
    pulse, total = trajectory.pulse, 0.0
    points, weights = np.polynomial.legendre.leggauss(60)
    for name, hamiltonian in hamiltonians.items():
        force, changes = ocp.Expectation(hamiltonian), np.diff(pulse.values[name])
        if pulse.interpolation == "constant":
            total += trajectory.at(pulse.times[1:-1]).quantity(force) @ changes
        else:
            times = pulse.times[:-1, None] + np.diff(pulse.times)[:, None] * (points + 1) / 2
            forces = trajectory.at(times.ravel()).quantity(force).reshape(times.shape)
            total += changes @ forces @ weights / 2
    return total


@pytest.mark.parametrize(("d", "adiabatic"), SIZES)
@pytest.mark.parametrize("interpolation", ["linear", "constant"])
def test_state_heat_and_entropy_production_follow_the_textbook(d, adiabatic, interpolation):
    rng = np.random.default_rng(d)
    system, start = random_thermal_system(rng, d, adiabatic=adiabatic), random_state(rng, d)
    pulse = random_pulse(rng, 2, 2, interpolation)
    ours = ocp.simulate(ocp.Problem(system, start, 2), pulse)
    state, heats, flow = textbook(system, start, pulse)
    np.testing.assert_allclose(ours.states[-1], state, atol=1e-9)
    assert list(ours.ledger.heat.values()) == pytest.approx(heats, abs=1e-9)
    change = qutip.entropy_vn(qutip.Qobj(state)) - qutip.entropy_vn(qutip.Qobj(start))
    assert ours.ledger.entropy_production == pytest.approx(change - flow, abs=1e-9)
    assert ours.quantity(ocp.EntropyProduction())[-1] == pytest.approx(change - flow, abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_first_and_the_second_law(seed):
    rng = np.random.default_rng(seed)
    d, interpolation = [2, 3, 5, 8][seed % 4], ["linear", "linear", "constant"][seed % 3]
    system = random_thermal_system(rng, d, adiabatic=seed >= 6)
    problem = ocp.Problem(system, random_state(rng, d, rank=1 + seed % d), 3)
    ours = ocp.simulate(problem, random_pulse(rng, 3, 4, interpolation))
    work = work_by_definition(ours, {"u": system.controls[0].hamiltonian})
    energy, heat = ours.quantity(ocp.Energy()), ours.quantity(ocp.Heat())
    assert energy[-1] - energy[0] == pytest.approx(work + heat[-1], abs=1e-9)
    assert ours.ledger.work == pytest.approx(work, abs=1e-9)
    assert np.diff(ours.quantity(ocp.EntropyProduction())).min() > 0


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
def test_the_first_law_with_jumps_that_belong_to_no_bath(interpolation):
    rng = np.random.default_rng(1)
    system = random_system(rng, [3])
    problem = ocp.Problem(system, random_state(rng, 3), 3)
    ours = ocp.simulate(problem, random_pulse(rng, 3, 4, interpolation))
    work = work_by_definition(ours, {c.name: c.hamiltonian for c in system.controls})
    assert ours.quantity(ocp.Work())[-1] == pytest.approx(work, abs=1e-9)
    assert ours.ledger.other_heat == pytest.approx(ours.quantity(ocp.Heat())[-1])
    assert ours.ledger.entropy_production is None


@pytest.mark.parametrize(("d", "adiabatic"), [*SIZES, (6, True)])
@pytest.mark.parametrize("bath", [0, 1])
def test_a_constant_hamiltonian_relaxes_to_its_gibbs_state(d, adiabatic, bath):
    rng = np.random.default_rng(d + bath)
    system = random_thermal_system(rng, d, adiabatic=adiabatic)
    system = replace(system, baths=[system.baths[bath]])
    beta = LAWS[system.baths[0].name][0](2)
    gibbs = expm(-beta * (system.hamiltonian + 1.5 * system.controls[0].hamiltonian))
    problem = ocp.Problem(system, random_state(rng, d), 3000)
    final = ocp.simulate(problem, {"u": 1.5, "n": 2}, times=[3000]).states[0]
    np.testing.assert_allclose(final, gibbs / gibbs.trace(), atol=1e-9)


@pytest.mark.parametrize("kind", ["ladder", "adiabatic"])
def test_a_bath_is_qutips_secular_bloch_redfield(kind):
    rng = np.random.default_rng(3)
    # The ladder has equal frequencies and a degenerate level, which tie coherences together.
    drift = np.diag([0.0, 1, 1, 2]) if kind == "ladder" else np.diag([0, 0.9, 2.3, 4.1])
    field = drift / 4 if kind == "ladder" else random_hermitian(rng, 4) / 4
    coupling, start = random_hermitian(rng, 4), random_state(rng, 4)
    # With equal frequencies, brmesolve (5.3) has the secular equation only for a real coupling.
    coupling = coupling.real if kind == "ladder" else coupling
    system = ocp.System(
        hamiltonian=drift,
        controls=[ocp.Control("u", (0, 1), hamiltonian=field)],
        baths=[ocp.Bath("b", coupling, "bose", 0.7, "0.3*omega")],
    )
    theirs = qutip.brmesolve(
        [qutip.Qobj(drift), [qutip.Qobj(field), lambda t: t / 2]],
        qutip.Qobj(start),
        [0, 2],
        [(qutip.Qobj(coupling), lambda w: 0.3 * w / -np.expm1(-0.7 * w) if abs(w) > 1e-9 else 0)],
        sec_cutoff=1e-6,
        options={"method": "dop853", "atol": 1e-12, "rtol": 1e-12},
    )
    ours = ocp.simulate(ocp.Problem(system, start, 2), ocp.Pulse([0, 2], {"u": [0, 1]}))
    np.testing.assert_allclose(ours.states[-1], theirs.states[-1].full(), atol=1e-9)


@pytest.mark.parametrize("adiabatic", [False, True])
def test_transitions_of_equal_frequency_form_one_jump(adiabatic):
    rng, levels = np.random.default_rng(4), np.array([0.0, 1, 1, 2])
    coupling, start = random_hermitian(rng, 4), random_state(rng, 4)
    # A control that does not commute with H makes the verifier diagonalise, even at rest.
    field = ocp.Control(
        "u", (0, 1), hamiltonian=random_hermitian(rng, 4) if adiabatic else np.eye(4)
    )
    bath = ocp.Bath("b", coupling, "fermi", 0.7, 0.3)
    system = ocp.System(hamiltonian=np.diag(levels), controls=[field], baths=[bath])
    parts = {w: coupling * (levels - levels[:, None] == w) for w in (-2, -1, 1, 2)}
    jumps = [qutip.Qobj(np.sqrt(0.3 * expit(0.7 * w)) * part) for w, part in parts.items()]
    theirs = (2 * qutip.liouvillian(qutip.Qobj(np.diag(levels)), jumps)).expm()(qutip.Qobj(start))
    ours = ocp.simulate(ocp.Problem(system, start, 2))
    np.testing.assert_allclose(ours.states[-1], theirs.full(), atol=1e-12)


def test_levels_keep_their_identity_through_a_crossing():
    exact = np.exp(-1) + quad(lambda t: np.exp(t - 1) * expit(37 - 80 * t), 0, 1, epsabs=1e-13)[0]
    pulse = ocp.Pulse([0, 1], {"gap": [-37, 43]})
    assert upper(dot(), pulse) == pytest.approx(exact, abs=1e-11)


def test_an_ohmic_bath_acts_at_zero_frequency():
    # Both rates tend to 0.3/β.
    ohmic = dot("0.3*omega", "bose", beta=2)
    assert upper(ohmic, {"gap": 0}) == pytest.approx((1 + np.exp(-0.3)) / 2, abs=1e-10)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("1e4*exp(-((omega-41.234)/1e-3)**2)", np.sqrt(np.pi)),
        ("5e4*(sign(t-0.7) - sign(t-0.70001))", 1),
        ("1e3*max(0, 1 - 100*abs(gap-47.7))", 1),
    ],
)
def test_a_narrow_feature_of_a_rate_is_not_stepped_over(rate, area):
    # At these gaps nothing is excited, so the population decays as exp(−∫Γ).
    pulse = ocp.Pulse([0, 1], {"gap": [40, 50]})
    assert upper(dot(rate), pulse) == pytest.approx(np.exp(-area), abs=1e-9)


def test_given_levels_replace_the_hamiltonian_for_a_bath_and_its_heat():
    local = dot(levels=np.diag([0, 3]))
    ours = ocp.simulate(ocp.Problem(local, [0, 1], 1), {"gap": 17})
    decay = (1 - expit(-3)) * np.exp(-ours.times)
    np.testing.assert_allclose(ours.heat_current("b"), -3 * decay, atol=1e-12)
    np.testing.assert_allclose(ours.quantity(ocp.Heat("b")), 3 * (decay - decay[0]), atol=1e-12)


def test_frequencies_that_are_one_function_of_time_share_a_jump():
    # Two equal qubits in one bath: their singlet is dark.
    system = ocp.System(
        [2, 2],
        controls=[ocp.Control("u", (1, 2), hamiltonian="n0")],
        drives=[ocp.Drive("2*u", hamiltonian="n1/2")],
        baths=[ocp.Bath("b", "X0 + X1", "bose", 1, 1)],
    )
    singlet = np.array([0, 1, -1, 0]) / np.sqrt(2)
    ours = ocp.simulate(ocp.Problem(system, singlet, 3), {"u": [1, 2]})
    assert ours.distance(singlet).max() < 1e-12


def test_a_control_that_is_held_fixed_does_not_turn_the_eigenvectors():
    field = ocp.Control("u", (0, 1), hamiltonian="a0 + dag(a0)", fixed=0)
    bath = ocp.Bath("b", "1j*(a0 - dag(a0))", "bose", 50, 0.5)
    system = ocp.System([20], hamiltonian="n0", controls=[field], baths=[bath])
    problem = ocp.Problem(system, {"level": 1}, 2)
    assert ocp.simulate(problem).ledger.heat["b"] == pytest.approx(np.expm1(-1))
    with pytest.raises(ocp.InputError, match=r"baths\.b: .*do not commute.* 16, but it was 20"):
        ocp.simulate(problem, ocp.Pulse([0, 2], {"u": [0, 1]}))


def test_frequencies_that_meet_for_a_while_are_refused():
    system = ocp.System(
        [3],
        hamiltonian="n0",
        controls=[ocp.Control("u", (0, 0.3), hamiltonian="a0 + dag(a0)")],
        baths=[ocp.Bath("b", "a0 + dag(a0)", "bose", 1, "omega")],
    )
    problem = ocp.Problem(system, [0, 0, 1], 2)
    with pytest.raises(ocp.InputError, match=r"baths\.b: .*ill-defined near t = 0\."):
        ocp.simulate(problem, ocp.Pulse([0, 1, 2], {"u": [0, 0, 0.3]}))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (dot(beta="1/gap", bounds=(1, 2)), "beta: is not above 0"),
        (dot("sqrt(gap)", bounds=(1, 2)), "rate: is not finite"),
    ],
)
def test_controls_that_break_a_bath_are_named(system, message):
    with pytest.raises(ocp.InputError, match=message):
        upper(system, {"gap": -1})


def test_an_unknown_bath_is_named():
    with pytest.raises(ocp.InputError, match="bath: must be a bath of the system"):
        ocp.simulate(ocp.Problem(dot(), [0, 1], 1)).heat_current("hot")
