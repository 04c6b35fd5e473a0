"""A problem and a pulse as the arguments of QuTiP's `mesolve`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ocp.errors import import_extra
from ocp.model import formula
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.system import keyed_terms, speeds
from ocp.numerics.arrays import merge
from ocp.simulation.trajectory import member_of, simulate


def mesolve_arguments(problem: Problem, pulse: Pulse, member: int = 0) -> dict[str, Any]:
    """`H`, `rho0`, `tlist`, `c_ops` and `options`, with which `mesolve` replays the pulse.

    A rate that varies comes as a dissipator in superoperator form, times its control or drive,
    since such a part of a rate may be negative and has no square root.
    """
    qutip = import_extra("qutip", "qutip")
    scenario, trajectory = member_of(problem, member), simulate(problem, pulse, member=member)
    system, pulse = scenario.system, trajectory.pulse

    def operator(matrix: Any) -> Any:
        return qutip.Qobj(matrix, dims=[list(system.dims)] * 2)

    hamiltonian, jumps = [operator(np.zeros((system.dimension,) * 2))], []
    factors = [None, *(_control(pulse, control.name) for control in system.controls)]
    factors += [_drive(drive.amplitude, pulse.final_time) for drive in system.drives]
    for (_, term), factor in zip(keyed_terms(system), factors, strict=True):
        if term.hamiltonian is not None and factor is None:
            hamiltonian[0] = operator(term.hamiltonian)
        elif term.hamiltonian is not None:
            hamiltonian.append([operator(term.hamiltonian), factor])
        for jump in term.jumps:
            if factor is None and jump.rate >= 0:
                jumps.append(np.sqrt(jump.rate) * operator(jump.operator))
            else:
                part = jump.rate * qutip.lindblad_dissipator(operator(jump.operator))
                jumps.append(qutip.QobjEvo([part, factor]) if factor is not None else part)
    times = merge(trajectory.times, trajectory._solution.edges)
    tolerance = 1e-12
    if pulse.interpolation == "constant" or system.drives:
        # An integrator gives up at a jump if the rounding of t alone misses its tolerance there.
        peaks = [max(map(abs, map(factor, times))) if factor else 0.0 for factor in factors]
        tolerance += 1e-15 * pulse.final_time * float(speeds(system) @ peaks)
    # This Runge–Kutta method ends a step at each time of `tlist`, so it skips no short pulse.
    options = {"method": "dop853", "atol": tolerance, "rtol": tolerance, "nsteps": 10**7}
    return {
        "H": qutip.QobjEvo(hamiltonian),
        "rho0": operator(scenario.initial_state),
        "tlist": times,
        "c_ops": jumps,
        "options": options,
    }


def _control(pulse: Pulse, name: str) -> Callable[[float], float]:
    # QuTiP's array coefficients take any grid with steps below 1e-8 for an even one.
    return lambda t: float(pulse.at(name, t))


def _drive(amplitude: formula.Signal, final_time: float) -> Callable[[float], float]:
    return lambda t: float(formula.evaluate(amplitude, t, final_time))
