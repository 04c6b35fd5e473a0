"""One generator of the equation that solvers propagate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ocp.model.lindblad import Lindbladian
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


@dataclass(frozen=True, eq=False)
class Term(Lindbladian):
    """A Lindbladian plus a map S that has no such form, and is given by its `elements`. The
    inherited methods leave S out.

    For each observable O in `flows`, the term adds its factor times Tr Oρ to the rate of change of
    that flow.
    """

    flows: Mapping[Any, Complex] = field(default_factory=dict)
    elements: Elements | None = None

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
    rotated = basis.conj().T @ matrix @ basis
    return np.where(np.abs(rotated) > _ROUNDING * np.abs(rotated).max(), rotated, 0)
