"""The benchmark's problems.

Those of the groups "paper", "beyond" and "qubits" state their guess, so that every solver begins
at the same one. In the others, each solver makes its own starts.
"""

import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from comparisons import cases
from ocp.model.control import Control
from ocp.model.objectives import J1, J3, J4
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.quantities import Entropy
from ocp.model.qubits import qubit_chain
from ocp.model.system import System
from ocp.model.terms import Cost
from ocp.numerics.arrays import Complex
from ocp.simulation.trajectory import simulate

GOAL = 1e-8
LEVELS = tomllib.loads(Path(__file__).with_name("levels.toml").read_text(encoding="utf-8"))
# The ending of the name of a case whose final time is LONGER times its own.
LONG, LONGER = "-long", 10
_GUESS = 0.5


def load(name: str) -> Problem:
    """A new problem each time, so that no run profits from what another has computed."""
    return next(group[name] for group in GROUPS.values() if name in group)()


def intervals_for(name: str) -> int:
    """The grid of the first-order rivals."""
    if name.endswith(LONG):
        return LONGER * intervals_for(name.removesuffix(LONG))
    return int(LEVELS["chain-7" if name in GROUPS["dimension"] else name]["intervals"])


def _longer(name: str) -> Problem:
    problem = load(name)
    return replace(problem, final_time=LONGER * problem.time_range[1])


def _xy_chain(count: int) -> Problem:
    """The case `chain-7` with any number of qubits."""
    half = count // 2
    hopping = " + ".join(f"X{i}*X{i + 1} + Y{i}*Y{i + 1}" for i in range(count - 1))
    controls = [
        Control(name, (-1, 1), hamiltonian=" + ".join(f"Z{i}/2" for i in sites))
        for name, sites in (("left", range(half)), ("right", range(count - half, count)))
    ]
    system = System(
        [2] * count,
        hamiltonian=f"({hopping})/4 + 0.5*Z{half}",
        jumps=[(f"a{count - 1}", 1)],
        controls=controls,
    )
    start = {"product": [{"thermal": 2}] * half + [{"level": 0}] * (count - half)}
    return Problem(system, start, 8, [Cost(Entropy(subsystem=list(range(half))))])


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
    "hard": {name: partial(cases.load, name) for name in LEVELS},
    "dimension": {f"xy-chain-{count}": partial(_xy_chain, count) for count in range(2, 9)},
    "duration": {
        name + ending: partial(make, name)
        for name in ("cool-4", "cavity-2x8", "xy-chain-5")
        for ending, make in (("", load), (LONG, _longer))
    },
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
