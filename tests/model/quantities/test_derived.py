import numpy as np
import pytest
from support.files import assert_same, qubit_data, refusal
from support.physics import random_state

import ocp
from ocp import Cost, Derived, Expectation, Problem, System
from ocp.files.problem_file import problem_from_data

MOMENTS = {"n": Expectation("n0"), "n2": Expectation("n0**2")}
VARIANCE = Derived("n2 - n**2", MOMENTS, "variance", unit=1)


def test_it_is_its_formula_of_its_parts_and_reads_back_from_a_file(tmp_path):
    rng = np.random.default_rng(0)
    parts = {
        "a": ocp.MutualInformation(),
        "b": ocp.FreeEnergy("n1", 2),
        "c": ocp.RelativeEntropy({"thermal": 1}, [1]),
        "d": VARIANCE,
        "f": ocp.Fidelity(random_state(rng, 6)),
        "g": ocp.Custom("corner", lambda rho: rho[0, 0].real),
    }
    derived = Derived("a + 2*b - c*d + g/f", parts)
    system = System([2, 3], hamiltonian="X0*n1", jumps=["a1"])
    problem = Problem(system, random_state(rng, 6), 1, Cost(derived))
    run = ocp.simulate(problem, times=[0, 0.5, 1])
    a, b, c, d, f, g = map(run.quantity, parts.values())
    again = ocp.load_problem(ocp.save_problem(problem, tmp_path / "p.toml"))
    for quantity in (derived, again.costs[0].quantity):
        np.testing.assert_allclose(run.quantity(quantity), a + 2 * b - c * d + g / f, atol=1e-12)
    assert_same(again.costs[0].quantity.of["d"], problem.costs[0].quantity.of["d"])


def test_a_solver_steers_it():
    u = ocp.Control("u", (-1, 1), hamiltonian="a0 + dag(a0)")
    problem = Problem(System([12], controls=u), {"level": 0}, 2, Cost(VARIANCE, target=1.5))
    result = ocp.solve(problem, stop_at=1e-8)
    populations, n = result.trajectory.states[-1].diagonal().real, np.arange(12)
    assert populations @ n**2 - (populations @ n) ** 2 == pytest.approx(1.5, abs=1e-4)


def test_it_may_be_about_the_map():
    parts = {"error": ocp.GateInfidelity("X0"), "mixing": ocp.ChannelEntropy()}
    problem = Problem(System([2]), None, 1, Cost(Derived("3*error + mixing", parts)))
    assert ocp.verify(problem, ocp.Pulse([0, 1], {})).objective == pytest.approx(2)


ENTROPY = {"quantity": "entropy"}


@pytest.mark.parametrize(
    ("formula", "parts", "key", "words"),
    [
        ("s + x", {"s": ENTROPY}, "formula", "a formula in s"),
        ("s*t", {"s": ENTROPY}, "formula", "neither t nor T"),
        ("s", {}, "of", "quantities by name"),
        ("s", {"s": "entropy"}, "of.s", "a table"),
        ("s", {"s": {"quantity": "heat"}}, "of.s", "the state or the map alone"),
        ("s", {"s": ENTROPY | {"subsystem": [1]}}, "of.s.subsystem", "0 to 0"),
        ("s + c", {"s": ENTROPY, "c": {"quantity": "channel_entropy"}}, "of", "all about"),
        ("-s", {"s": ENTROPY}, "target", "-0.6931472 to"),
    ],
)
def test_a_mistake_is_reported_under_its_key(formula, parts, key, words):
    cost = {"quantity": "derived", "formula": formula, "of": parts, "target": 0.5}
    ((found, message),) = refusal(problem_from_data, qubit_data() | {"cost": [cost]}).mistakes
    assert found == f"cost[0].{key}" and words in message
