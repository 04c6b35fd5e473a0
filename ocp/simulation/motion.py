"""One system under one pulse: its steps, and the runs of the integrator along them."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ocp.model.pulse import Pulse
from ocp.model.system import System
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Index, Mask, Real
from ocp.simulation.equations import EquationForm, SparseEquation
from ocp.simulation.master import MasterEquation
from ocp.simulation.planning import steps_of
from ocp.simulation.solution import Solution
from ocp.simulation.steps import Steps
from ocp.simulation.summed import AdiabaticEquation, SummedEquation

# A state whose purity is this close to 1 is a ket to rounding.
_PURE = 4e-15


class Motion:
    """`pinned` holds the values of the controls that the problem does not let vary."""

    def __init__(self, system: System, pulse: Pulse, pinned: Mapping[str, float]) -> None:
        self.system, self.pulse, self._pinned = system, pulse, pinned
        self._channels: dict[tuple[int, ...], Solution] = {}
        self._equations: dict[bytes, EquationForm] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Motion, (self.system, self.pulse, self._pinned)

    @cached_property
    def master(self) -> MasterEquation:
        return MasterEquation.of(self.system, self._pinned)

    @cached_property
    def steps(self) -> Steps:
        return steps_of(self.master, self.pulse)

    def state(self, start: Real) -> Solution:
        """The coordinates of the state, from those at t = 0."""
        d = self.system.dimension
        if self.master.closed and abs(start**2 @ coordinates.metric(d) - 1) < _PURE:
            rho = coordinates.to_matrix(start)
            fullest = rho.diagonal().real.argmax()
            ket = rho[:, fullest] / np.sqrt(rho[fullest, fullest].real)
            return self._of_kets(ket[:, None])
        return self.images(start[None], lambda images: images[:, 0])

    def channel(self, subspace: tuple[int, ...]) -> Solution:
        """The coordinates of the Choi state (1/k) Σ |i⟩⟨j| ⊗ E(|sᵢ⟩⟨sⱼ|) of k basis states."""
        if subspace not in self._channels:
            k, kets = len(subspace), np.eye(self.system.dimension)[:, subspace]
            if self.master.closed:
                self._channels[subspace] = self._of_kets(kets / np.sqrt(k))
            else:
                starts = coordinates.to_coordinates(kets @ coordinates.basis(k) @ kets.T)
                self._channels[subspace] = self.images(starts, partial(_choi, k))
        return self._channels[subspace]

    def images(self, starts: Real, finish: Callable[[Real], Real]) -> Solution:
        """Evolve Hermitian matrices (count, d²). `finish` gets them as (points, count, d²)."""
        master, starts = self.master, self.master.into_frame(starts)
        equation, size = self._equation(np.count_nonzero(starts, axis=0) > 0), starts.shape[1]

        def expand(vectors: Real) -> Real:
            return finish(master.out_of_frame(_embedded(vectors, equation.reached, size)))

        return Solution(equation, self.steps, starts.T[equation.reached], expand)

    def without_jumps(self) -> Complex:
        """The propagator of the effective Hamiltonian H − (i/2) Σ L†L over the whole pulse."""
        d, frame = self.system.dimension, self.master.frame
        equation = self.master.equation(np.ones(2 * d, dtype=bool), kets=True)
        kets = Solution(equation, self.steps, np.eye(2 * d, d), lambda vectors: vectors)
        real, imaginary = kets(self.steps.edges[-1:]).reshape(2, d, d)
        found = real + 1j * imaginary
        return found if frame is None else frame @ found @ frame.conj().T

    def _of_kets(self, kets: Complex) -> Solution:
        """The projector on the kets (d, count), which are laid end to end."""
        d, parts = len(kets), np.vstack([kets.real, kets.imag])
        equation = self.master.equation(np.count_nonzero(parts, axis=1) > 0, kets=True)
        row, column, imaginary = coordinates.entries(kets.size)

        def expand(vectors: Real) -> Real:
            full = _embedded(vectors, equation.reached, 2 * d)
            psi = (full[:, :, :d] + 1j * full[:, :, d:]).reshape(len(full), kets.size)
            products = psi[:, row] * psi[:, column].conj()
            return np.where(imaginary, products.imag, products.real)

        return Solution(equation, self.steps, parts[equation.reached], expand)

    def _equation(self, filled: Mask) -> EquationForm:
        master, orders = self.master, self.steps.step_norms.shape[1]
        key = b"" if master.adiabatic else filled.tobytes()
        if key not in self._equations:
            if master.adiabatic:
                equation: EquationForm = AdiabaticEquation(master, self.pulse, orders)
            else:
                equation = master.equation(filled, kets=False)
            sparse = equation if master.fixed and isinstance(equation, SparseEquation) else None
            if sparse is not None and sparse.gains_by_summing(orders):
                equation = SummedEquation(sparse.summed, sparse.reached, orders)
            self._equations[key] = equation
        return self._equations[key]


def _embedded(vectors: Real, reached: Index, size: int) -> Real:
    """(points, count, size), from the reached coordinates (points, reached, count)."""
    if len(reached) == size:
        return vectors.transpose(0, 2, 1)
    full = np.zeros((len(vectors), vectors.shape[2], size))
    full[:, :, reached] = vectors.transpose(0, 2, 1)
    return full


def _choi(k: int, images: Real) -> Real:
    """The Choi state from the images of the Hermitian basis Bₐ: Σₐ Bₐᵀ ⊗ E(Bₐ)/(k Tr Bₐ²)."""
    duals = coordinates.basis(k) / (k * coordinates.metric(k)[:, None, None])
    blocks = np.tensordot(coordinates.to_matrix(images), duals, (1, 0))
    size = k * blocks.shape[1]
    return coordinates.to_coordinates(blocks.transpose(0, 4, 1, 3, 2).reshape(-1, size, size))
