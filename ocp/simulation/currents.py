"""Heat currents Tr H D(ρ), and their integrals along a path.

A bath's jump L lowers the energy by ω, so it adds −ω γ ⟨L†L⟩. The system's own jumps add
Σᵢⱼ fᵢ fⱼ ⟨Dⱼ†(Hᵢ)⟩, for the generators' factors f. Neither reads the integrator's generators, so
the first law is a check of both.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ocp.model.quantities import Flow, Moments, expectation_row
from ocp.numerics import chebyshev, coordinates
from ocp.numerics.arrays import Real, in_batches
from ocp.simulation import adiabatic
from ocp.simulation.motion import Motion
from ocp.simulation.rates import beta_of, rates_of
from ocp.simulation.signals import moments_at
from ocp.simulation.steps import points_of

# On a step, the Chebyshev series of a current has fallen below rounding by this degree.
_DEGREE = 23


class Currents:
    """`states` gives the coordinates (points, d²) at any times."""

    def __init__(self, motion: Motion, states: Callable[[Real], Real]) -> None:
        self._motion, self._states = motion, states
        system = motion.system
        # The rows of `at`: each bath, and None for the jumps.
        self.sources: list[str | None] = [*(bath.name for bath in system.baths), None]

    def at(self, times: Real) -> Real:
        """The heat currents, (sources, times)."""
        master = self._motion.master
        return in_batches(self._at, max(master.d**2, master.count))(times)

    def integrals(self, flows: tuple[Flow, ...], times: Real) -> Real:
        """Each flow's integral since 0, (flows, times)."""
        kinds = [("heat", "entropy").index(flow.kind) for flow in flows]
        return self._antiderivative(times)[kinds, [self.sources.index(f.bath) for f in flows]]

    @cached_property
    def _antiderivative(self) -> chebyshev.Antiderivative:
        motion = self._motion
        edges, baths = motion.steps.edges, motion.system.baths
        points = points_of(edges[:-1], edges[1:], _DEGREE)
        heat = self.at(points.ravel())
        moments = moments_at(motion.system, motion.pulse, points.ravel())
        betas = [*(beta_of(bath, moments) for bath in baths), np.zeros(points.size)]
        values = np.array([heat, heat * betas])
        return chebyshev.Antiderivative(edges, values.reshape(2, len(heat), *points.shape))

    def _at(self, times: Real) -> Real:
        master, x = self._motion.master, self._states(times)
        moments = moments_at(master.system, self._motion.pulse, times)
        found = np.zeros((len(self.sources), len(times)))
        for each in master.fixed:
            omega = master.frequencies(each, moments)
            heats = -omega * rates_of(each.bath, omega, moments)
            found[self.sources.index(each.bath.name)] = (heats * each.activities(x)).sum(axis=1)
        if master.adiabatic:
            spectrum = adiabatic.spectrum_at(master.hamiltonians, moments)
            weighted = x * coordinates.metric(master.d)
            for bath in master.adiabatic:
                operator = adiabatic.dissipator_at(bath, spectrum, moments).heat_operator()
                row = self.sources.index(bath.name)
                found[row] = (coordinates.to_coordinates(operator) * weighted).sum(axis=1)
        found[-1] = self._of_jumps(x, moments)
        return found

    def _of_jumps(self, x: Real, moments: Moments) -> Real:
        f, total = moments.amplitudes, np.zeros(len(x))
        for j, rows in self._jump_rows.items():
            total += f[j] * (f * (rows @ x.T)).sum(axis=0)
        return total

    @cached_property
    def _jump_rows(self) -> dict[int, Real]:
        """For each generator j with jumps, the rows of ⟨Dⱼ†(Hᵢ)⟩."""
        master = self._motion.master
        found: dict[int, Real] = {}
        for j, term in enumerate(master.own):
            for jump in term.jumps:
                h, adjoint = master.hamiltonians, jump.operator.conj().T
                half = jump.rate / 2 * adjoint @ (h @ jump.operator - jump.operator @ h)
                rows = np.array([expectation_row(each + each.conj().T) for each in half])
                found[j] = found.get(j, 0) + rows
        return found
