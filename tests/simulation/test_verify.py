from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, simpson
from support.physics import random_hermitian, random_pulse, random_state, random_system

import ocp
from ocp import Constraint, Cost, formulas

DOWN = np.array([[0, 1], [0, 0]])
Z = ocp.Expectation({"Z": 1})
# ⟨Z⟩ = cos t.
RABI = ocp.System(hamiltonian={"X": 0.5})


def true_value(system, start, final_time, cost, pulse=None):
    return ocp.verify(ocp.Problem(system, start, final_time, cost), pulse).objective


@pytest.mark.parametrize("seed", range(4))
def test_integrals_and_maxima_match_dense_sampling(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, [2, 2], driven=seed == 3)
    problem = ocp.Problem(system, random_state(rng, 4, rank=1 + seed), 3)
    pulse = random_pulse(rng, 3, interpolation="constant" if seed % 2 else "linear")
    times = np.linspace(0, 3, 20_001)
    dense = ocp.simulate(problem, pulse, times=times)
    for quantity in (ocp.Entropy(0), ocp.FreeEnergy(random_hermitian(rng, 4), 2)):
        y = dense.quantity(quantity)
        level = float(np.median(y))
        for given, penalty in [
            ({"target": "initial"}, (y - y[0]) ** 2),
            ({"target": level, "power": 1}, np.abs(y - level)),
            ({"ceiling": level}, np.maximum(y - level, 0) ** 2),
            (
                {"floor": f"{level}-t/T/100", "power": 1.5},
                np.maximum(level - times / 300 - y, 0) ** 1.5,
            ),
        ]:
            costs = [Cost(quantity, when, **given) for when in ("integral", "max", "final")]
            area, top, last = ocp.verify(replace(problem, costs=costs), pulse).terms.values()
            assert area == pytest.approx(simpson(penalty, x=times), rel=2e-6)
            assert penalty.max() - 1e-10 <= top <= penalty.max() + 1e-4
            assert last == pytest.approx(penalty[-1], abs=1e-12)


@pytest.mark.parametrize("width", [0.3, 0.1, 0.03, 0.01])
@pytest.mark.parametrize("power", [1, 2])
def test_a_narrow_excess_between_nodes_is_integrated(width, power):
    level = -np.cos(width / 2)
    exact = quad(lambda t: (level - np.cos(t)) ** power, np.pi - width / 2, np.pi + width / 2)[0]
    for final_time in np.linspace(3.4, 4.9, 12):
        cost = Cost(Z, "integral", floor=level, power=power)
        assert true_value(RABI, [1, 0], final_time, cost) == pytest.approx(
            exact, rel=1e-5, abs=1e-12
        )


def test_a_narrow_change_of_sign_is_integrated():
    level, half = -np.cos(0.1), 0.1
    dip = 2 * (np.sin(half) - half * np.cos(half))
    for final_time in np.linspace(3.4, 4.9, 12):
        exact = np.sin(final_time) - level * final_time + 2 * dip
        cost = Cost(Z, "integral", target=level, power=1)
        assert true_value(RABI, [1, 0], final_time, cost) == pytest.approx(exact, rel=1e-7)


def test_a_peak_between_nodes_is_found():
    limit = Constraint(Z, "always", at_least=-0.999999, at_most=2)
    truth = ocp.verify(ocp.Problem(RABI, [1, 0], 4.3, constraints=limit), None)
    assert truth.violation == pytest.approx(1e-6, abs=1e-11)


def test_a_peak_with_a_kink_is_found():
    sharp = ocp.Custom("sharp", lambda rho: -abs(rho[0, 0].real - 0.3))
    for final_time in (2.5, 3.3, 4.1):
        assert abs(true_value(RABI, [1, 0], final_time, Cost(sharp, "max"))) < 1e-10


def test_entropy_from_a_pure_start():
    def entropy(t):
        p = np.exp(-t)
        return -p * np.log(p) - (1 - p) * np.log1p(-p)

    decay = ocp.System(jumps=[DOWN])
    area = true_value(decay, [0, 1], 4, Cost(ocp.Entropy(), "integral"))
    assert area == pytest.approx(quad(entropy, 0, 4, epsabs=1e-13)[0], rel=1e-7)
    assert true_value(decay, [0, 1], 4, Cost(ocp.Entropy(), "max")) == pytest.approx(
        np.log(2), 1e-10
    )
    gained = true_value(decay, [0, 1], 4, Cost(ocp.EntropyRate(), "integral"))
    assert gained == pytest.approx(entropy(4), rel=1e-6)


def test_a_short_pulse_counts():
    flip = ocp.System(controls=[ocp.Control("u", (0, 1e7), hamiltonian={"X": 0.5})])
    pulse = ocp.Pulse([0, 3, 3 + 2**-20, 10], {"u": [0, 2 * np.pi * 2**20, 0]}, "constant")
    assert true_value(flip, [1, 0], 10, Cost(Z, "max", target=1, power=1), pulse) == pytest.approx(
        2
    )
    lost = true_value(flip, [1, 0], 10, Cost(Z, "integral", target=1, power=1), pulse)
    assert lost == pytest.approx(2**-20, rel=1e-5)


def test_a_formula_that_ends_at_the_final_time_is_defined_there():
    for final_time in (1.1, 2.7, 8.3):
        system = ocp.System(drives=[ocp.Drive("sqrt(T-t)", hamiltonian={"X": 0.5})])
        expected = np.cos(2 / 3 * final_time**1.5)
        assert true_value(system, [1, 0], final_time, Cost(Z)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("combine", "expected"), [("mean", -0.5), ("worst", 1)])
def test_members_are_combined(combine, expected):
    members = [ocp.Member(), ocp.Member(initial_state=[0, 1], weight=3)]
    limit = Constraint(Z, at_least=0)
    problem = ocp.Problem(RABI, [1, 0], 2 * np.pi, Cost(Z), limit, members=members, combine=combine)
    truth = ocp.verify(problem, None)
    assert (truth.objective, *truth.members, truth.violation) == pytest.approx((expected, 1, -1, 1))


@pytest.mark.parametrize(("combine", "expected"), [("mean", [0.25, 1.5]), ("worst", [2])])
def test_members_have_their_own_costs_and_constraints(combine, expected):
    own = ocp.Member(weight=3, costs=Cost(Z, weight=2), constraints=Constraint(Z, at_least=1.5))
    members, limit = [ocp.Member(), own], Constraint(Z, at_most=0.75)
    problem = ocp.Problem(RABI, [1, 0], 2 * np.pi, Cost(Z), limit, members=members, combine=combine)
    truth = ocp.verify(problem, None)
    assert list(truth.terms.values()) == pytest.approx(expected)
    assert list(truth.terms)[-1].startswith("member[1].cost[0]")
    assert truth.members == pytest.approx((1, 2))
    misses = {check.name.split(":")[0]: check.violation for check in truth.checks}
    assert misses == pytest.approx({"constraint[0]": 0.25, "member[1].constraint[0]": 0.5})


@pytest.mark.parametrize(
    ("limit", "miss"),
    [
        (Constraint(ocp.ControlFormula("u**2"), "integral", at_most=2), 8 / 3 - 2),
        (Constraint(ocp.ControlFormula("u*t"), "integral", equals="T", per_time=True), 2 - 4 / 3),
        (Constraint(ocp.ControlFormula("u*(2-t)"), "always", at_most=0.2, per_time=True), 0.3),
        (Constraint(Z, at_least=1, per_time=True), 1 - np.cos(4) / 2),
    ],
)
def test_budgets_and_limits_per_time(limit, miss):
    pulse = ocp.Pulse([0, 2], {"u": [0, 2]})
    assert ocp.verify(replace(controlled(), constraints=limit), pulse).violation == pytest.approx(
        miss
    )


def test_a_final_state_is_missed_by_its_distance():
    problem = ocp.Problem(RABI, [1, 0], np.pi, constraints=Constraint(ocp.State(), equals=[0, 1]))
    assert ocp.verify(problem, None).feasible
    assert ocp.verify(replace(problem, final_time=np.pi / 2), None).violation == pytest.approx(1)


def controlled(intervals=None, **settings):
    control = ocp.Control("u", **{"bounds": (-2, 2), "hamiltonian": {"X": 1}} | settings)
    return ocp.Problem(ocp.System(controls=[control]), [1, 0], 2, grid=ocp.Grid(intervals))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"quadratic_cost": 3}, 1 + 3),
        ({"linear_cost": 2}, 1 - 1),
        ({"peak_cost": 5}, 10),
        ({"step_cost": 2, "step_allowance": 0.5}, 5),
    ],
)
def test_a_controls_own_cost(settings, expected):
    pulse = ocp.Pulse([0, 1, 2], {"u": [0, 1, -2]})
    assert ocp.verify(controlled(2, **settings), pulse).objective == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "values", "key", "miss"),
    [
        ({}, [0, 2.5, 0], "bounds", 0.5),
        ({"bounds": (-2, "1+cos(pi*t)**2")}, [1.5, 1.5, 1.5], "bounds", 0.5),
        ({"max_slew": 1}, [0, 1, -1], "max_slew", 1),
        ({"constant": True}, [1, 1.5, 1], "constant", 0.5),
        ({"start": 1}, [0, 1, 1], "start", 1),
        ({"end": 0}, [0, 1, 1], "end", 1),
        ({"fixed": 1}, [1, 0.75, 1], "fixed", 0.25),
        ({"active": (0, 0.5)}, [1, 1, 1], "active", 1),
        # Every node keeps the limit, but the line between two of them does not.
        ({"active": (0.25, 1)}, [0, 1, 1], "active", 0.5),
        ({"active": (0.25, 1), "fixed": 1}, [0, 1, 1], "fixed", 0.5),
    ],
)
def test_a_broken_limit_is_reported(settings, values, key, miss):
    truth = ocp.verify(controlled(**settings), ocp.Pulse([0, 1, 2], {"u": values}))
    misses = {check.name.split(":")[0]: check.violation for check in truth.checks if not check.met}
    assert misses[f"controls.u.{key}"] == pytest.approx(miss, abs=1e-6)


@pytest.mark.parametrize(
    ("basis", "shape"),
    [
        ({"sines": 3}, "sin(3*pi*t/T)"),
        ({"fourier": 2}, "0.5 + cos(4*pi*t/T)"),
        ({"splines": 5}, "max(t - 1, 0)**3"),
    ],
)
def test_a_pulse_must_be_samples_of_its_basis(basis, shape):
    problem = controlled(basis=basis, guess=shape)
    assert ocp.verify(problem, {"u": shape}).feasible
    guessed = ocp.simulate(problem).pulse
    assert guessed.values["u"] == pytest.approx(formulas.evaluate(shape, guessed.times, 2))
    (check,) = ocp.verify(problem, {"u": f"{shape} + 1e-3*sin(40*pi*t)"}).checks
    assert check.name == "controls.u.basis"
    assert 0.99e-3 < check.violation < 3e-3


def test_the_guesses_of_a_basis_and_a_formula_are_feasible_together():
    smooth = ocp.Control("u", (-1, 1), hamiltonian="X0", basis={"sines": 2}, guess="sin(pi*t)/2")
    free = ocp.Control("v", (-1, 1), hamiltonian="Y0", guess="cos(7*t)")
    problem = ocp.Problem(ocp.System([2], controls=[smooth, free]), [1, 0], 2)
    assert ocp.verify(problem, None).checks == ()


def test_a_pulse_of_another_length_is_infeasible():
    truth = ocp.verify(controlled(), ocp.Pulse([0, 3], {"u": [0, 0]}))
    assert [(check.name, check.violation) for check in truth.checks] == [("final_time", 1)]


def test_units_do_not_matter():
    def value(unit):
        u = ocp.Control("u", (-5 / unit, 5 / unit), hamiltonian={"X": 0.5})
        system = ocp.System(hamiltonian={"Z": 1 / unit}, jumps=[(DOWN, 0.3 / unit)], controls=[u])
        costs = [*ocp.J4(0.2, 0.3, penalty=1 / unit), *ocp.J2()]
        pulse = ocp.Pulse(np.array([0, 1, 6]) * unit, {"u": np.array([0, 4, -1]) / unit})
        return true_value(system, [0, 1], 6 * unit, costs, pulse)

    assert value(1e-9) == pytest.approx(value(1), rel=1e-9)
