"""A problem and a pulse as the arguments of QuTiP's `mesolve`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp import formulas
from ocp.errors import import_extra
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.quantities import Moments
from ocp.model.system import keyed_terms
from ocp.numerics import coordinates
from ocp.numerics.arrays import Real, merge
from ocp.simulation import adiabatic
from ocp.simulation.motion import Motion
from ocp.simulation.rates import rates_of
from ocp.simulation.signals import moments_at
from ocp.simulation.steps import require_room
from ocp.simulation.superoperators import dense
from ocp.simulation.trajectory import simulate

# QuTiP drops entries below 1e-14. Times a factor and T of up to this, they turn the state by 1e-11.
_HARMLESS = 1e3


def mesolve_arguments(problem: Problem, pulse: Pulse, member: int = 0) -> dict[str, Any]:
    """`H`, `rho0`, `tlist`, `c_ops` and `options`, with which `mesolve` replays the pulse.

    A rate that varies, a bath's too, comes as a dissipator in superoperator form times its factor,
    since such a part of a rate may be negative and has no square root. Without an initial state,
    `rho0` is the identity superoperator, so that the replay gives the map.
    """
    qutip = import_extra("qutip", "qutip")
    trajectory = simulate(problem, pulse, member=member)
    system, pulse, motion = trajectory.system, trajectory.pulse, trajectory._path.motion
    times = merge(motion.steps.edges, trajectory.times)

    def operator(matrix: Any) -> Any:
        return qutip.Qobj(matrix, dims=[list(system.dims)] * 2)

    hamiltonian, jumps = [operator(np.zeros((system.dimension,) * 2))], []
    signals = [1.0, *(c.name for c in system.controls), *(d.amplitude for d in system.drives)]
    peaks = np.abs(moments_at(system, pulse, times).amplitudes).max(axis=1)
    for j, (_, term) in enumerate(keyed_terms(system)):
        size = float(peaks[j]) * pulse.final_time
        size = size if size > _HARMLESS else 1.0
        control = 0 < j <= len(system.controls)
        factor = _Factor(pulse, signals[j], control, 1 / size)
        constant = j == 0 and size == 1
        if term.hamiltonian is not None and constant:
            hamiltonian[0] = operator(term.hamiltonian)
        elif term.hamiltonian is not None:
            hamiltonian.append([operator(size * term.hamiltonian), factor])
        for jump in term.jumps:
            scaled = operator(np.sqrt(size * abs(jump.rate)) * jump.operator)
            if constant and jump.rate >= 0:
                jumps.append(scaled)
            else:
                part = np.sign(jump.rate) * qutip.lindblad_dissipator(scaled)
                jumps.append(qutip.QobjEvo([part, factor]))
    jumps += _baths(qutip, motion)
    tolerance = 1e-12
    if pulse.interpolation == "constant" or system.drives or system.baths:
        # An integrator gives up at a jump if the rounding of t alone misses its tolerance there.
        fastest = (motion.steps.step_norms.sum(axis=1) / motion.steps.widths).max()
        tolerance += 1e-15 * pulse.final_time * float(fastest)
    # This Runge–Kutta method ends a step at each time of `tlist`, so it skips no short pulse.
    options = {"method": "dop853", "atol": tolerance, "rtol": tolerance, "nsteps": 10**7}
    # Its own choice of a first step depends on the unit of time.
    options["first_step"] = float(np.diff(times).max())
    if trajectory.has_state:
        start = operator(trajectory.at(0).states[0])
    else:
        start = qutip.to_super(operator(np.eye(system.dimension)))
    return {
        "H": qutip.QobjEvo(hamiltonian),
        "rho0": start,
        "tlist": times,
        "c_ops": jumps,
        "options": options,
    }


@dataclass(frozen=True, eq=False)
class _Factor:
    """scale × a control or a formula. QuTiP's own arrays take steps below 1e-8 for even ones."""

    pulse: Pulse
    signal: Any
    is_control: bool
    scale: float

    def __call__(self, t: float) -> float:
        pulse = self.pulse
        if self.is_control:
            return self.scale * float(pulse.at(self.signal, t))
        controls = {name: pulse.at(name, t) for name in formulas.names_in(self.signal)}
        return self.scale * float(formulas.evaluate(self.signal, t, pulse.final_time, controls))


def _baths(qutip: Any, motion: Motion) -> list[Any]:
    """The baths' dissipators: one for each jump of a fixed bath, and one for all other baths."""
    master, dims = motion.master, list(motion.system.dims)
    found = []
    for i, transitions in enumerate(master.fixed):
        jumps, count = transitions.jumps_in(None), transitions.slopes.shape[1]
        require_room(3 * (np.bincount(jumps.owner) ** 2).sum(), f"a replay of {count} jumps")
        rates = _BathRates(motion, i)
        for k, matrix in enumerate(dense(jumps, count, master.d)):
            size = np.abs(matrix).max() ** 2
            jump = qutip.Qobj(matrix / np.sqrt(size), dims=[dims] * 2).to("CSR")
            found.append(qutip.QobjEvo([qutip.lindblad_dissipator(jump), _Rate(rates, k, size)]))
    return [*found, qutip.QobjEvo(_AdiabaticSuperoperator(motion))] if master.adiabatic else found


class _BathRates:
    """The rates of all jumps of one fixed bath. QuTiP asks for each in turn at the same time."""

    def __init__(self, motion: Motion, bath: int) -> None:
        self._motion, self._bath = motion, bath
        self._last: tuple[float, Real] = np.nan, np.zeros(0)

    def at(self, t: float) -> Real:
        time, rates = self._last
        if t != time:
            master, moments = self._motion.master, _moment(self._motion, t)
            transitions = master.fixed[self._bath]
            rates = rates_of(transitions.bath, master.frequencies(transitions, moments), moments)[0]
            self._last = t, rates
        return rates


@dataclass(frozen=True, eq=False)
class _Rate:
    rates: _BathRates
    jump: int
    scale: float

    def __call__(self, t: float) -> float:
        return float(self.scale * self.rates.at(t)[self.jump])


@dataclass(frozen=True, eq=False)
class _AdiabaticSuperoperator:
    """The sum of the adiabatic dissipators, as a superoperator."""

    motion: Motion

    def __call__(self, t: float) -> Any:
        master, moments = self.motion.master, _moment(self.motion, t)
        spectrum = adiabatic.spectrum_at(master.hamiltonians, moments)
        at = [adiabatic.dissipator_at(bath, spectrum, moments) for bath in master.adiabatic]
        # This takes coordinates to the stacked columns of ρ.
        stack = coordinates.flattening(master.d).toarray().conj()
        matrix = (
            stack @ (adiabatic.generators(at)[0] / coordinates.metric(master.d)) @ stack.conj().T
        )
        return import_extra("qutip", "qutip").Qobj(
            matrix, dims=[[list(master.system.dims)] * 2] * 2
        )


def _moment(motion: Motion, t: float) -> Moments:
    time = min(max(t, 0.0), motion.pulse.final_time)
    return moments_at(motion.system, motion.pulse, np.array([time]))
