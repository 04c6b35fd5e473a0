"""One system under one pulse: its steps, and the runs of the integrator along them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ocp import limits
from ocp.model import formula
from ocp.model.pulse import Pulse
from ocp.model.system import System, keyed_terms, speeds
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Index, Mask, Real, merge
from ocp.simulation import superoperators
from ocp.simulation.equations import Equation, OperatorEquation, SparseEquation
from ocp.simulation.solution import Solution
from ocp.simulation.steps import Steps, control_trees, drive_edges, factors_of, plan
from ocp.simulation.superoperators import Terms, entries_of

# A state whose purity is this close to 1 is a ket to rounding.
_PURE = 4e-15
_MOST_EQUATIONS = 8


class Motion:
    def __init__(self, system: System, pulse: Pulse) -> None:
        self.system, self.pulse = system, pulse
        self._channels: dict[tuple[int, ...], Solution] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Motion, (self.system, self.pulse)

    @cached_property
    def steps(self) -> Steps:
        system, pulse, edges = self.system, self.pulse, self.pulse.times.copy()
        if system.drives:
            names = tuple(n for drive in system.drives for n in formula.names_in(drive.amplitude))
            edges = merge(edges, drive_edges(system, pulse.final_time, control_trees(pulse, names)))
        return plan(edges, partial(factors_of, system, pulse), speeds(system))

    def state(self, start: Real) -> Solution:
        """The coordinates of the state, from those at t = 0."""
        d = self.system.dimension
        if self._closed and abs(start**2 @ coordinates.metric(d) - 1) < _PURE:
            rho = coordinates.to_matrix(start)
            fullest = rho.diagonal().real.argmax()
            ket = rho[:, fullest] / np.sqrt(rho[fullest, fullest].real)
            return self._of_kets(ket[:, None])
        return self.images(start[None], lambda images: images[:, 0])

    def channel(self, subspace: tuple[int, ...]) -> Solution:
        """The coordinates of the Choi state (1/k) Σ |i⟩⟨j| ⊗ E(|sᵢ⟩⟨sⱼ|) of k basis states."""
        if subspace not in self._channels:
            k, kets = len(subspace), np.eye(self.system.dimension)[:, subspace]
            if self._closed:
                self._channels[subspace] = self._of_kets(kets / np.sqrt(k))
            else:
                starts = coordinates.to_coordinates(kets @ coordinates.basis(k) @ kets.T)
                self._channels[subspace] = self.images(starts, partial(_choi, k))
        return self._channels[subspace]

    def images(self, starts: Real, finish: Callable[[Real], Real]) -> Solution:
        """Evolve Hermitian matrices (count, d²). `finish` gets them as (points, count, d²)."""
        equation, size = self._equation(starts.any(axis=0), kets=False), starts.shape[1]

        def expand(vectors: Real) -> Real:
            return finish(_embedded(vectors, equation.reached, size))

        return Solution(equation, self.steps, starts.T[equation.reached], expand)

    def _of_kets(self, kets: Complex) -> Solution:
        """The projector on the kets (d, count), which are laid end to end."""
        d, parts = len(kets), np.vstack([kets.real, kets.imag])
        equation = self._equation(parts.any(axis=1), kets=True)
        row, column, imaginary = coordinates.entries(kets.size)

        def expand(vectors: Real) -> Real:
            full = _embedded(vectors, equation.reached, 2 * d)
            psi = (full[:, :, :d] + 1j * full[:, :, d:]).reshape(len(full), kets.size)
            products = psi[:, row] * psi[:, column].conj()
            return np.where(imaginary, products.imag, products.real)

        return Solution(equation, self.steps, parts[equation.reached], expand)

    @cached_property
    def _closed(self) -> bool:
        return not any(term.jumps for _, term in keyed_terms(self.system))

    def _equation(self, filled: Mask, kets: bool) -> Equation:
        known = self.system._cache.setdefault("verification", {})
        key = kets, filled.tobytes()
        if key not in known:
            if len(known) >= _MOST_EQUATIONS:
                known.clear()
            known[key] = _equation(self.system, filled, kets)
        return known[key]


def _equation(system: System, filled: Mask, kets: bool) -> Equation:
    d, terms = system.dimension, _terms(system)
    drifts = superoperators.effective(terms, d)
    if kets:
        generators = superoperators.on_kets(drifts, d)
    elif superoperators.entry_count(terms, drifts, d) > min(
        OperatorEquation.work_of(system), limits.SPARSE_ENTRIES // 8
    ):
        return OperatorEquation(system, drifts)
    else:
        generators = superoperators.on_states(terms, drifts, d)
    return SparseEquation(superoperators.stack(generators, terms.count, filled))


def _terms(system: System) -> Terms:
    terms = [term for _, term in keyed_terms(system)]
    jumps = [(j, jump) for j, term in enumerate(terms) for jump in term.jumps]
    return Terms(
        len(terms),
        entries_of([_centred(term.hamiltonian) for term in terms]),
        entries_of([jump.operator for _, jump in jumps]),
        np.array([j for j, _ in jumps], dtype=int),
        np.array([jump.rate for _, jump in jumps]),
    )


def _centred(hamiltonian: Complex | None) -> Complex | None:
    """H with zero among its diagonal entries, so that a ket turns no faster than the state."""
    if hamiltonian is None:
        return None
    levels = hamiltonian.diagonal().real
    return hamiltonian - levels[np.abs(levels).argmin()] * np.eye(len(levels))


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
