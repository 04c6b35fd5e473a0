"""One generator of the equation that solvers propagate."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ocp.model.generator import Generator
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Index, Real

# An entry below this share of a matrix's largest is what rounding leaves of a change of basis.
_ROUNDING = 1e-13


class Elements(NamedTuple):
    """A superoperator S by its entries, (Sρ)[a, b] += value · ρ[c, e], with its 2-norm."""

    a: Index
    b: Index
    c: Index
    e: Index
    value: Complex
    norm: float


class Term(NamedTuple):
    """Gρ = Kρ + ρK† + Σ rate · LρL† + Sρ, with the `effective` K and the `jumps` (L, rate).

    S is for maps that have no short form; it is given by its `elements`. For each observable O in
    `flows`, the term adds its factor times Tr Oρ to the rate of change of that flow.
    """

    effective: Complex
    jumps: Sequence[tuple[Complex, float]] = ()
    flows: Mapping[Any, Complex] = {}
    elements: Elements | None = None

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

    @property
    def links(self) -> Real:
        """Positive for each pair of levels that the term connects other than by a jump."""
        links = np.abs(self.effective)
        if self.elements is not None:
            links[self.elements.a, self.elements.c] = 1
        return links

    @property
    def loss(self) -> float:
        """Σ rate · Tr L†L, which for S is −Tr S/d."""
        total = -2 * self.effective.trace()
        if (s := self.elements) is not None:
            total -= s.value[(s.a == s.c) & (s.b == s.e)].sum() / len(self.effective)
        return float(total.real)

    def plus(self, factor: float, other: "Term") -> "Term":
        flows = dict(self.flows)
        for flow, observable in other.flows.items():
            flows[flow] = flows.get(flow, 0) + factor * observable
        jumps = [*self.jumps, *((jump, factor * rate) for jump, rate in other.jumps if factor)]
        return Term(self.effective + factor * other.effective, jumps, flows)

    def adjoint_on(self, observable: Complex) -> Complex:
        """G†O, so that Tr (G†O) ρ is the rate at which K and the jumps change ⟨O⟩."""
        half = observable @ self.effective
        sandwiches = (rate * jump.conj().T @ observable @ jump for jump, rate in self.jumps)
        return sum(sandwiches, half + half.conj().T)

    def on_coordinates(self) -> Any:
        """The real sparse matrix of K and the jumps on the d² coordinates of ρ."""
        one, effective = sparse.identity(len(self.effective)), sparse.coo_array(self.effective)
        total = sparse.kron(effective, one, "csr") + sparse.kron(one, effective.conj(), "csr")
        for jump, rate in self.jumps:
            total += sparse.kron(
                sparse.coo_array(rate * jump), sparse.coo_array(jump.conj()), "csr"
            )
        return coordinates.real_superoperator(total)

    def in_basis(self, basis: Complex) -> "Term":
        jumps = [(in_basis(jump, basis), rate) for jump, rate in self.jumps]
        flows = {flow: in_basis(observable, basis) for flow, observable in self.flows.items()}
        return Term(in_basis(self.effective, basis), jumps, flows)

    def beside_ancilla(self, levels: int) -> "Term":
        """The term on an idle ancilla of so many levels and the system."""
        eye, elements = np.eye(levels), self.elements
        if elements is not None:
            left, right = len(self.effective) * np.indices((levels, levels)).reshape(2, -1, 1)
            places = (left + elements.a, right + elements.b, left + elements.c, right + elements.e)
            values = np.tile(elements.value, levels**2)
            elements = Elements._make([*map(np.ravel, places), values, elements.norm])
        jumps = [(np.kron(eye, jump), rate) for jump, rate in self.jumps]
        return Term(np.kron(eye, self.effective), jumps, {}, elements)


def in_basis(matrix: Complex, basis: Complex) -> Complex:
    """The matrix elements between the columns of `basis`."""
    turned = basis.conj().T @ matrix @ basis
    return np.where(np.abs(turned) > _ROUNDING * np.abs(turned).max(), turned, 0)
