"""The benchmark's problems. Each states its guess, so that every solver begins at the same one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from comparisons import cases
from ocp.model.control import Control
from ocp.model.objectives import J1, J3, J4
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.qubits import qubit_chain
from ocp.model.system import System
from ocp.numerics.arrays import Complex
from ocp.simulation.trajectory import simulate

GOAL = 1e-8
_GUESS = 0.5


def load(name: str) -> Problem:
    """A new problem each time, so that no run profits from what another has computed."""
    return next(group[name] for group in GROUPS.values() if name in group)()


def _varied(case: str, **changes: Any) -> Problem:
    return replace(cases.load(case), **changes)


def _random_keep(size: int, seed: int) -> Problem:
    """Random Hamiltonians for the drift and two fields, a ladder of decays, and a bath control."""
    random = np.random.default_rng(seed)

    def square() -> Complex:
        return random.normal(size=(size, size, 2)) @ np.array([1, 1j])

    def hamiltonian() -> Complex:
        matrix = square()
        matrix += matrix.conj().T
        return matrix / np.linalg.norm(matrix, 2)

    ladder = np.diag(random.uniform(0.5, 1.5, size - 1), 1)
    controls = [
        Control("u1", (-10, 10), hamiltonian=hamiltonian(), guess=_GUESS),
        Control("u2", (-10, 10), hamiltonian=hamiltonian(), guess=_GUESS),
        Control("n", (0, 10), jumps=[(ladder, 0.1), (ladder.T, 0.1)], guess=_GUESS),
    ]
    system = System(hamiltonian=hamiltonian(), jumps=[(ladder, 0.1)], controls=controls)
    root = square()
    state = root @ root.conj().T
    # Near a warm thermal state the decay lowers the entropy, so the bath can hold it from t = 0.
    thermal = np.exp(-np.linspace(0, 1, size))
    state = 0.3 * state / state.trace() + 0.7 * np.diag(thermal / thermal.sum())
    return Problem(system, initial_state=state, final_time=5, costs=J1())


def _random_steer(size: int, seed: int) -> Problem:
    """The target is where a random pulse in a cold bath leads, so that it can be reached."""
    problem, random = _random_keep(size, seed), np.random.default_rng([seed, 1])
    fields = {name: random.uniform(-1, 1, 5) for name in ("u1", "u2")}
    pulse = Pulse(np.linspace(0, 20, 5), fields | {"n": random.uniform(0, 0.1, 5)})
    target = simulate(replace(problem, final_time=20), pulse).entropy()[-1]
    return replace(_random_keep(size, seed), final_time=20, costs=J3(round(float(target), 3)))


def _chain(count: int) -> Problem:
    """`steer` on coupled qubits, with its target entropy for each qubit."""
    system = qubit_chain(count, exchange=0.2)
    controls = [replace(control, guess=_GUESS) for control in system.controls]
    last_excited = np.arange(2**count) % 2 / 2 ** (count - 1)
    return Problem(
        replace(system, controls=controls),
        initial_state=np.diag(last_excited),
        final_time=40,
        costs=J3(0.2 * count),
    )


GROUPS: dict[str, dict[str, Callable[[], Problem]]] = {
    "paper": {
        name: partial(cases.load, name) for name in ("keep", "steer", "steer-penalised-ceiling")
    },
    "beyond": {
        "steer-up": partial(_varied, "steer", final_time=10, costs=J3(1.3)),
        "steer-from-pure": partial(
            _varied, "steer", initial_state=np.diag([0, 0, 0, 1]), final_time=20, costs=J3(0.7)
        ),
        "keep-other-start": partial(_varied, "keep", initial_state=np.diag([0.6, 0.2, 0.15, 0.05])),
        "ceiling-other-start": partial(
            _varied, "steer", initial_state=np.diag([0.7, 0.1, 0.1, 0.1]), costs=J4(0.5, 1.0)
        ),
        "random-3-keep": partial(_random_keep, 3, 1),
        "random-4-steer": partial(_random_steer, 4, 2),
        "random-6-steer": partial(_random_steer, 6, 3),
    },
    "qubits": {"three-qubits": partial(_chain, 3), "four-qubits": partial(_chain, 4)},
}
