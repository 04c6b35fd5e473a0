import tracemalloc

import numpy as np
import pytest
import qutip

import ocp
from ocp import Constraint, Control, Cost, Entropy, Problem, System
from ocp.model import scales

DOWN = np.array([[0, 1], [0, 0]])
X = {"X": 1}
DECAY = System(jumps=[DOWN], controls=[Control("u", (-1, 1), hamiltonian=X)])
UNEVEN = System([2, 3])


def qubit(costs=(), constraints=(), start=(0, 1), **control):
    return Problem(DECAY.with_control("u", **control), start, 1, costs, constraints)


def pumped(bounds, rate=1, **settings):
    pump = Control("n", bounds, jumps=[(2j * DOWN, 0.25)], **settings)
    return Problem(System(jumps=[(DOWN, rate)], controls=[pump]), [1, 0], 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: System(hamiltonian=DOWN), r"hamiltonian: must be Hermitian, but entry \[0\]\[1\]"),
        (lambda: System([3], hamiltonian=X), "hamiltonian: must be 3×3 .* but was 2×2"),
        (lambda: System(hamiltonian=[[1, 2], [3]]), "rows of equal length"),
        (lambda: System(hamiltonian={"XQ": 1}), "hamiltonian.XQ: must be a word"),
        (lambda: System(jumps=[(DOWN * np.nan, 1)]), r"jumps\[0\].operator: .*finite"),
        (lambda: System(), "dims: must be given"),
        (lambda: System(controls=[*DECAY.controls] * 2), "controls: must be of different names"),
        (lambda: System([2, 3], hamiltonian=qutip.qeye([3, 2])), r"hamiltonian: .* on \[2, 3\]"),
        (lambda: Problem(UNEVEN, qutip.basis([3, 2], [0, 1]), 1), r"initial_state: .* on \[2, 3\]"),
        (
            lambda: Problem(UNEVEN, np.eye(6) / 6, 1, Cost(ocp.Expectation(qutip.qeye([3, 2])))),
            r"cost\[0\].operator: .* on \[2, 3\]",
        ),
        (lambda: Control("u", (1, 0), hamiltonian=X), "bounds: .*low ≤ high"),
        (lambda: Control("u", (0, np.inf), hamiltonian=X), r"bounds\[1\]: .*finite"),
        (lambda: qubit(hamiltonian=None), "controls.u: needs a hamiltonian or jumps"),
        (lambda: qubit(start=np.eye(2)), "initial_state: .*trace was 2"),
        (lambda: qubit(start=[[0.5, 0.9], [0.9, 0.5]]), "initial_state: .*negative eigenvalue"),
        (lambda: qubit(start=[[1]]), "initial_state: .*at least two levels"),
        (lambda: qubit(start=[1]), "initial_state: .*at least two levels"),
        (lambda: qubit(ocp.J3(0.1) * 1025), "cost: must be at most 1024 in number"),
        (lambda: qubit(start=[1, 1]), "initial_state: .*norm was 1.41421"),
        (lambda: qubit(start=[1, 0, 0]), "initial_state: must be 2×2"),
        (lambda: Problem(DECAY, [1, 0], (2, 1)), "final_time: must be"),
        (lambda: qubit(ocp.J3(0.8)), r"cost\[0\].target: .*ln 2, but was 0.8"),
        (lambda: qubit(Cost(Entropy(1))), r"cost\[0\].subsystem"),
        (lambda: qubit(Cost(ocp.MutualInformation())), "two parts"),
        (lambda: qubit(Cost(ocp.Expectation(X), power=1.5)), "power: must be a whole number"),
        (lambda: qubit(Cost(ocp.EntropyRate(), "max")), "infinite at t = 0"),
        (lambda: qubit(Cost(Entropy(), target="log(t-1)")), "target: must be finite"),
        (lambda: Cost(Entropy(), target=0, floor=0), "at most one of"),
        (lambda: Cost(ocp.State()), "constraints only"),
        (lambda: Constraint(Entropy(), at_least=1, at_most=0), "at_least: must be no more"),
        (lambda: Constraint(Entropy(), "max", at_most=0), "when: must be 'final' or 'always'"),
        (lambda: qubit(bounds=("t", 0.5)), "controls.u.bounds: .*at all times"),
        (lambda: qubit(start=[1, 0], end=3), "controls.u.end: must be within the bounds"),
        (lambda: qubit(bounds=(1, 2), active=(0, 0.5)), "controls.u.active: .*exclude 0"),
        (lambda: qubit(fixed=1, active=(0, 0.5), max_slew=9), "controls.u.max_slew: .*jumps"),
        (lambda: qubit(step_cost=1), "controls.u.step_cost: needs grid.intervals"),
        (lambda: pumped((-1.5, 1)), "controls.n.bounds: .*fall to -0.5"),
        (lambda: pumped((0, 3), rate=-1, fixed=2, active=(0, 0.5)), "jumps: .*fall to -1"),
        (lambda: ocp.qubit_chain(3, decay=[1, 2]), "decay: must be 3 numbers"),
        (lambda: ocp.Pulse([0, 1, 1], {}), "times: .*rise strictly"),
        (lambda: ocp.Pulse([0, 1], {"u": [0, 0]}, "constant"), "values.u: must be 1 values"),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(ocp.InputError, match=message):
        build()


def test_mistakes_come_all_at_once():
    with pytest.raises(ocp.InputError) as caught:
        Problem(DECAY, np.eye(2), -1, ["entropy"], combine="median")
    keys = [key for key, _ in caught.value.mistakes]
    assert keys == ["initial_state", "final_time", "costs[0]", "combine"]


@pytest.mark.parametrize(
    "build",
    [
        lambda: System([9999, 9999]),
        lambda: System(hamiltonian={"X" * 40: 1}),
        lambda: System(hamiltonian=qutip.qeye(5000)),
        lambda: ocp.qubit_chain(99),
        lambda: System([256], jumps=["a0"] * 1000),
        lambda: Problem(System([256]), {"level": 0}, 1, [Cost(ocp.Expectation("n0"))] * 1000),
        lambda: ocp.Grid(2_000_000_000),
        lambda: Problem(System([32]), np.eye(32) / 32, 1, grid=ocp.Grid(100_000)),
        lambda: Problem(System(hamiltonian={"Z": 1e9}), [1, 0], 1),
    ],
)
def test_input_past_a_limit_is_refused_before_memory_is_taken(build):
    tracemalloc.start()
    try:
        with pytest.raises(ocp.InputError):
            build()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_rate_may_fall_to_zero():
    assert ocp.simulate(pumped((-1, 1)), {"n": -1}).purity()[-1] == pytest.approx(1)


def test_rounded_input_is_normalised_with_a_notice():
    with pytest.warns(ocp.InputNotice, match="ket of norm 0.9998"):
        np.testing.assert_allclose(qubit(start=[0.707, 0.707]).initial_state, 0.5, atol=1e-15)
    with pytest.warns(ocp.InputNotice, match="trace 0.999"):
        assert qubit(start=np.diag([0.333, 0.666])).initial_state[0, 0] == pytest.approx(1 / 3)


def test_the_two_qubits_have_the_papers_sparsity():
    generators = ocp.two_qubits().generators
    assert (np.abs(generators) > 1e-14).sum(axis=(1, 2)).tolist() == [35, 108, 32, 32]


def test_the_chain_is_its_formula():
    def on(operator, site):
        return qutip.expand_operator(operator, [2] * 3, site).full()

    chain = ocp.qubit_chain(3, exchange=0.4)
    up, down = qutip.sigmap(), qutip.sigmam()
    hopping = sum(on(up, j) @ on(down, j + 1) + on(down, j) @ on(up, j + 1) for j in (0, 1))
    levels = sum(w / 2 * on(qutip.sigmaz(), j) for j, w in enumerate([1, 0.75, 0.5]))
    np.testing.assert_allclose(chain.hamiltonian, levels + 0.4 * hopping, atol=1e-15)
    assert [jump.rate for jump in chain.jumps] == pytest.approx([0.04, 0.08, 0.12])


def test_the_named_objectives_are_the_papers():
    def value(costs):
        return ocp.verify(
            Problem(System(jumps=[DOWN]), np.diag([0.2, 0.8]), 2, costs), None
        ).objective

    times = np.linspace(0, 2, 20_001)
    p = 0.8 * np.exp(-times)
    s = -p * np.log(p) - (1 - p) * np.log1p(-p)
    over = np.maximum(s - 0.6, 0)
    free_energy = 1 - 2 * p[-1] - s[-1] / 2
    for costs, expected in [
        (ocp.J1(), (s[-1] - s[0]) ** 2 + 0.1 * 2 * np.mean((s[1:] + s[:-1] - 2 * s[0]) ** 2) / 4),
        (ocp.J2(), np.abs(s - s[0]).max()),
        (ocp.J3(0.4), (s[-1] - 0.4) ** 2),
        (ocp.J4(0.4, 0.6), (s[-1] - 0.4) ** 2 + 0.05 * 1e-4 * np.sum(over**2)),
        (ocp.J5(0.4, 0.6), abs(s[-1] - 0.4) + 0.5 * over.max()),
        (ocp.J_O({"Z": 1}, 2), free_energy),
        (ocp.J_O({"Z": 1}, 2, maximise=True), -free_energy),
        (ocp.J_O(), -s[-1]),
    ]:
        assert value(costs) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("costs", "lowest"),
    [
        (ocp.J4(0.4, 0.6), 0),
        (ocp.J_O(), -np.log(2)),
        (ocp.J_O({"Z": 1}, 2), -np.log(2 * np.cosh(2)) / 2),
        (Cost(ocp.Purity(), "integral", power=2), 0.25),
        (Cost(ocp.Expectation(X), power=2), 0),
    ],
)
def test_the_lowest_objective(costs, lowest):
    assert scales.lowest_objective(qubit(costs)) == pytest.approx(lowest)
