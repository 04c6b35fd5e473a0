"""Where a path starts: at a given state, or at the state that it comes back to.

Let Φ be the map from x(0) to x(T), and τ the vector with τ · x = Tr ρ. A cycle has x₀ = Φx₀ and
τ · x₀ = 1. With m the fully mixed state, both are said by

    A x₀ = m,    A = 1 − Φ + m τᵀ,

and A is regular exactly if the cycle is unique. A change of Φ then moves the start by A⁻¹ δΦ x₀, so
a tangent that ends at v from a start at 0 must start at A⁻¹v instead. In the same way, a costate
that arrives at t = 0 as λ must leave t = T with A⁻ᵀλ more. Flows start at 0 in any case.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ocp.dynamics.spaces import Space
from ocp.numerics.arrays import Real

# Up to this many entries of the state, Φ is built column by column. Beyond, GMRES needs fewer.
_DENSE = 36
# A cycle that forgets less than this of its start in one period is not told from a neighbour.
_SINGULAR = 1e-11


class Cycle:
    """`carry(x, transposed)` applies Φ or Φᵀ to x in place. The space's own start must be m."""

    def __init__(self, space: Space, carry: Callable[[Real, bool], None]) -> None:
        self._carry, self._count, self._mixed = carry, space.count, space.start
        self._trace = self._mixed / (self._mixed @ self._mixed)
        self.start = self.closing(self._mixed, transposed=False)

    def closing(self, vector: Real, transposed: bool) -> Real:
        """A⁻¹ or A⁻ᵀ times the state's part of a vector. It is NaN if the cycle is not unique."""
        count, found = self._count, np.zeros(len(vector))
        if count <= _DENSE:
            found[:count] = (self._inverse.T if transposed else self._inverse) @ vector[:count]
        else:
            operator = LinearOperator(
                (count,) * 2, lambda x: self._times(x, transposed), dtype=float
            )
            solved, failed = gmres(operator, vector[:count], rtol=1e-11, restart=300, maxiter=2)
            found[:count] = np.nan if failed else solved
        return found

    @cached_property
    def _inverse(self) -> Real:
        matrix = np.array([self._times(unit, False) for unit in np.eye(self._count)]).T
        regular = np.isfinite(matrix).all() and np.linalg.cond(matrix) * _SINGULAR < 1
        return np.linalg.inv(matrix) if regular else np.full(matrix.shape, np.nan)

    def _times(self, state: Real, transposed: bool) -> Real:
        x = np.zeros(len(self._mixed))
        x[: self._count] = state
        left, right = (self._trace, self._mixed) if transposed else (self._mixed, self._trace)
        kept = x + left * (right @ x)
        self._carry(x, transposed)
        return (kept - x)[: self._count]
