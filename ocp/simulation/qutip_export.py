"""A problem and a pulse as the arguments of QuTiP's `mesolve`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ocp.errors import import_extra
from ocp.model import formula
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.system import keyed_terms
from ocp.numerics import coordinates
from ocp.numerics.arrays import Index, Real, merge
from ocp.simulation import turning
from ocp.simulation.motion import Motion
from ocp.simulation.rates import rates_of
from ocp.simulation.signals import moments_at
from ocp.simulation.superoperators import effective, joined, of_jumps, on_states
from ocp.simulation.trajectory import simulate

# QuTiP drops entries below 1e-14. Times a factor and T of up to this, they turn the state by 1e-11.
_HARMLESS = 1e3


def mesolve_arguments(problem: Problem, pulse: Pulse, member: int = 0) -> dict[str, Any]:
    """`H`, `rho0`, `tlist`, `c_ops` and `options`, with which `mesolve` replays the pulse.

    A rate that varies comes as a dissipator in superoperator form, times its control or drive,
    since such a part of a rate may be negative and has no square root. The baths come as one
    superoperator that is a function of time. Without an initial state, `rho0` is the identity
    superoperator, so that the replay gives the map.
    """
    qutip = import_extra("qutip", "qutip")
    trajectory = simulate(problem, pulse, member=member)
    system, pulse, motion = trajectory.system, trajectory.pulse, trajectory._path.motion
    times = merge(trajectory.times, motion.steps.edges)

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
    if system.baths:
        jumps.append(qutip.QobjEvo(_Baths(motion)))
    tolerance = 1e-12
    if pulse.interpolation == "constant" or system.drives or system.baths:
        # An integrator gives up at a jump if the rounding of t alone misses its tolerance there.
        fastest = (motion.steps.turns.sum(axis=1) / motion.steps.widths).max()
        tolerance += 1e-15 * pulse.final_time * float(fastest)
    # This Runge–Kutta method ends a step at each time of `tlist`, so it skips no short pulse.
    options = {"method": "dop853", "atol": tolerance, "rtol": tolerance, "nsteps": 10**7}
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
        controls = {name: pulse.at(name, t) for name in formula.names_in(self.signal)}
        return self.scale * float(formula.evaluate(self.signal, t, pulse.final_time, controls))


@dataclass(frozen=True, eq=False)
class _Baths:
    """The sum of the baths' dissipators at a time, on the stacked columns of ρ."""

    motion: Motion

    def __call__(self, t: float) -> Any:
        motion, master, dims = self.motion, self.motion.master, list(self.motion.system.dims)
        moments = moments_at(motion.system, motion.pulse, np.clip([t], 0, motion.pulse.final_time))
        d, total = master.d, csr_array((master.d**2,) * 2)
        if master.fixed:
            rates = [
                rates_of(f.bath, master.frequencies(f, moments), moments) for f in master.fixed
            ]
            row, column, owner, value = self._entries
            total = csr_array((value * np.hstack(rates)[0, owner], (row, column)), total.shape)
        if master.turning:
            spectrum = turning.spectrum_at(master.hamiltonians, moments)
            at = [turning.dissipator_at(bath, spectrum, moments) for bath in master.turning]
            total = total + sum(each.matrices()[0] for each in at)
        # These take coordinates to the stacked columns, and back.
        stack = coordinates.flattening(d).conj()
        matrix = stack @ (total / coordinates.metric(d)) @ stack.conj().T
        return import_extra("qutip", "qutip").Qobj(matrix, dims=[[dims, dims]] * 2)

    @cached_property
    def _entries(self) -> tuple[Index, Index, Index, Real]:
        """The real generator of each jump of the fixed baths, in the given basis."""
        master, parts = self.motion.master, []
        for each, span in zip(master.fixed, master.spans, strict=True):
            jumps = each.jumps_in(None)
            parts.append(jumps._replace(owner=jumps.owner + span.start - len(master.own)))
        terms = of_jumps(joined(parts), master.count - len(master.own))
        owner, row, column, value = on_states(terms, effective(terms, master.d), master.d)
        return row, column, owner, value
