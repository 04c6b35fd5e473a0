"""The switching functions as the paper prints them.

An incoherent control n shifts the levels by ε n H. Its printed switching function has H without the
factor ε, and so is the exact one plus (1/ε − 1) times that of a control with the Hamiltonian ε H
alone. Such a twin, held at zero, changes nothing else.
"""

from dataclasses import replace

from ocp.model.control import Control
from ocp.model.problem import Problem
from ocp.model.system import System


def with_twins(problem: Problem) -> tuple[Problem, list[int]]:
    """The problem with a twin after its own controls for each of those that are listed."""
    own = problem.system.controls
    twinned = [j for j, control in enumerate(own) if control.jumps]
    suffix = "_" * max(len(control.name) for control in own)

    def extended(system: System) -> System:
        twins = [
            Control(
                own[j].name + suffix,
                (-1e-9, 1e-9),
                hamiltonian=_hamiltonian(system.controls[j], system),
                active=own[j].active,
                constant=own[j].constant,
            )
            for j in twinned
        ]
        return replace(system, controls=[*system.controls, *twins])

    members = [replace(m, system=m.system and extended(m.system)) for m in problem.members]
    return replace(problem, system=extended(problem.system), members=members), twinned


def _hamiltonian(control: Control, system: System) -> object:
    given = control.hamiltonian
    return [[0] * system.dimension] * system.dimension if given is None else given
