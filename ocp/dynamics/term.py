"""One generator of the equation that solvers propagate."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ocp.model.generator import Generator
from ocp.numerics.arrays import Complex


class Term(NamedTuple):
    """Gρ = Kρ + ρK† + Σ rate · LρL†, with the `effective` K and the `jumps` (L, rate).

    Every map that keeps ρ Hermitian has this form, if rates may be negative. For each observable O
    in `flows`, the term adds its factor times Tr Oρ to the rate of change of that flow.
    """

    effective: Complex
    jumps: Sequence[tuple[Complex, float]] = ()
    flows: Mapping[Hashable, Complex] = {}

    @classmethod
    def lindblad(
        cls, d: int, hamiltonian: Complex | None, jumps: Sequence[tuple[Complex, float]]
    ) -> "Term":
        """−i[H, ρ] + Σ rate · D[L]ρ."""
        jumps = [(operator, rate) for operator, rate in jumps if rate]
        effective = np.zeros((d, d), complex) if hamiltonian is None else -1j * hamiltonian
        for operator, rate in jumps:
            effective = effective - rate / 2 * operator.conj().T @ operator
        return cls(effective, jumps)

    @classmethod
    def of(cls, generator: Generator, d: int) -> "Term":
        jumps = [(jump.operator, jump.rate) for jump in generator.jumps]
        return cls.lindblad(d, generator.hamiltonian, jumps)

    def adjoint_on(self, observable: Complex) -> Complex:
        """G†O, so that Tr (G†O) ρ is the rate at which the term changes ⟨O⟩."""
        half = observable @ self.effective
        sandwiches = (rate * jump.conj().T @ observable @ jump for jump, rate in self.jumps)
        return sum(sandwiches, half + half.conj().T)

    def beside_ancilla(self, levels: int) -> "Term":
        """The term on an idle ancilla of so many levels and the system."""
        eye = np.eye(levels)
        jumps = [(np.kron(eye, jump), rate) for jump, rate in self.jumps]
        return Term(np.kron(eye, self.effective), jumps)
