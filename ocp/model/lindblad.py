"""What a generator does to a state: its action, its matrix on real coordinates, and its speed.

The model and the solvers take the Lindblad form from here. Verification builds its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ocp.inputs.operators import product, spectrum
from ocp.model.generator import Generator
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real

# Up to this dimension, dense products cost less than setting up sparse ones.
_SMALL = 8
# Up to this one, the d⁴ entries of a full basis of matrices take little memory.
_DENSE = 32


@dataclass(frozen=True, eq=False)
class Lindbladian:
    """Gρ = Kρ + ρK† + Σ rate · LρL†, with the `effective` K and the `jumps` (L, rate)."""

    effective: Complex
    jumps: Sequence[tuple[Complex, float]] = ()

    @classmethod
    def from_operators(
        cls, d: int, hamiltonian: Complex | None, jumps: Sequence[tuple[Complex, float]]
    ) -> Self:
        """−i[H, ρ] + Σ rate · D[L]ρ, for which K = −iH − ½ Σ rate · L†L."""
        jumps = [(jump, rate) for jump, rate in jumps if rate]
        effective = np.zeros((d, d), complex) if hamiltonian is None else -1j * hamiltonian
        for jump, rate in jumps:
            effective = effective - product(rate / 2 * jump.conj().T, jump)
        return cls(effective, jumps)

    @classmethod
    def of(cls, generator: Generator, d: int) -> Self:
        jumps = [(jump.operator, jump.rate) for jump in generator.jumps]
        return cls.from_operators(d, generator.hamiltonian, jumps)

    def on(self, rho: Complex) -> Complex:
        """Gρ, for Hermitian matrices (..., d, d)."""
        half = self.effective @ rho
        gains = (rate * jump @ rho @ jump.conj().T for jump, rate in self.jumps)
        return sum(gains, half + half.conj().swapaxes(-1, -2))

    def adjoint_on(self, observable: Complex) -> Complex:
        """G†O, so that Tr (G†O) ρ is the rate at which G changes ⟨O⟩."""
        half = observable @ self.effective
        gains = (rate * jump.conj().T @ observable @ jump for jump, rate in self.jumps)
        return sum(gains, half + half.conj().T)

    def dense_matrix(self) -> Real:
        """The d²×d² matrix by which G acts on real coordinates."""
        if (d := len(self.effective)) > _DENSE:
            return self.sparse_matrix().toarray()
        return coordinates.to_coordinates(self.on(coordinates.basis(d))).T

    def sparse_matrix(self) -> Any:
        """The same in sparse form. On the row-major vec(ρ), AρB† is (A ⊗ B*) vec(ρ)."""
        if (d := len(self.effective)) <= _SMALL:
            return sparse.csr_array(self.dense_matrix())
        one, effective = sparse.identity(d), sparse.coo_array(self.effective)
        total = sparse.kron(effective, one, "csr") + sparse.kron(one, effective.conj(), "csr")
        for jump, rate in self.jumps:
            operator = sparse.coo_array(jump)
            total += sparse.kron(rate * operator, operator.conj(), "csr")
        return coordinates.real_superoperator(total)

    def sparse_entries(self) -> int:
        """A bound on the number of entries that G has on vec(ρ)."""
        d, gains = len(self.effective), sum(int(np.count_nonzero(j)) ** 2 for j, _ in self.jumps)
        return min(2 * d * int(np.count_nonzero(self.effective)) + gains, d**4)


def speed(generator: Generator) -> float:
    """A bound on how fast the generator moves a state: its top frequency plus its top decay."""
    frequency = 0.0 if generator.hamiltonian is None else np.ptp(spectrum(generator.hamiltonian))
    decays = (product(abs(j.rate) * j.operator.conj().T, j.operator) for j in generator.jumps)
    return float(frequency + (2 * spectrum(np.asarray(sum(decays)))[-1] if generator.jumps else 0))
