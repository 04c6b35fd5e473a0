"""Where a path starts: at a given state, or at the state that it comes back to.

Let Φ be the map from x(0) to x(T), and τ the vector with τ · x = Tr ρ. A cycle has x₀ = Φx₀ and
τ · x₀ = 1. With m the fully mixed state, both are said by

    A x₀ = m,    A = 1 − Φ + m τᵀ,

and A is regular exactly if the cycle is unique. A change of Φ then moves the start by A⁻¹ δΦ x₀, so
a tangent that ends at v from a start at 0 must start at A⁻¹v instead. In the same way, a costate
that arrives at t = 0 as λ must leave t = T with A⁻ᵀλ more. Flows start at 0 in any case.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ocp.dynamics.liouvillian import StageSweep
from ocp.dynamics.spaces import Densities, Space
from ocp.numerics.arrays import Complex, Real
from ocp.numerics.krylov import SLOWEST, Krylov, NoJumps

# Up to this many entries of the state, Φ is built column by column. Beyond, GMRES needs fewer.
_DENSE = 36
# The least singular value of A that counts. The margin over what verification accepts is for the
# error of the steps.
_LEAST = 2 * SLOWEST
# A solve is to have this relative error, but no residual can fall below the second.
_ERROR, _ROUNDING = 1e-9, 1e-14
# The steps' own K are computed in batches of so many entries, which stay in the cache.
_BATCH = 2**15


class Cycle:
    """`carry(x, transposed)` applies the Φ of the `sweep`, or Φᵀ, to x in place. The space's own
    start must be m.

    The `start` is NaN if the cycle is not unique or settles too slowly to be verified. A search
    steps back from such a point.
    """

    def __init__(
        self,
        space: Space,
        sweep: StageSweep,
        carry: Callable[[Real, bool], None],
        poll: Callable[[], object],
    ) -> None:
        assert isinstance(space, Densities)
        self._space, self._sweep, self._carry, self._poll = space, sweep, carry, poll
        self._count, self._mixed = space.count, space.start
        self._trace = self._mixed / (self._mixed @ self._mixed)
        # The error of the steps damps too, and would make one cycle of the many of a closed system.
        dissipation = np.abs(sweep.factors @ space.losses @ sweep.scheme.b).sum()
        self._least = self._least_singular_value() if 2 * dissipation > _LEAST else 0.0
        self.start = self.closing(self._mixed, transposed=False)

    def closing(self, vector: Real, transposed: bool) -> Real:
        """A⁻¹ or A⁻ᵀ times the state's part of a vector."""
        count, found = self._count, np.zeros(len(vector))
        if not self._least > _LEAST:
            found[:count] = np.nan
        elif count <= _DENSE:
            matrix = self._matrix.T if transposed else self._matrix
            found[:count] = np.linalg.solve(matrix, vector[:count])
        else:
            residual = max(_ERROR * self._least, _ROUNDING)
            found[:count] = self._krylov[transposed].solve(vector[:count], residual)
        return found

    def _least_singular_value(self) -> float:
        if self._count > _DENSE:
            # Aᵀ has the same, and the gradient can use its bases again.
            return self._krylov[True].least_singular_value()
        finite = np.isfinite(self._matrix).all()
        return float(np.linalg.svd(self._matrix, compute_uv=False)[-1]) if finite else 0.0

    @cached_property
    def _matrix(self) -> Real:
        return np.array([self._times(unit, False) for unit in np.eye(self._count)]).T

    @cached_property
    def _krylov(self) -> dict[bool, Krylov]:
        return {
            transposed: Krylov(
                partial(self._times, transposed=transposed),
                partial(self._precondition, transposed=transposed),
                self._count,
            )
            for transposed in (False, True)
        }

    def _precondition(self, state: Real, transposed: bool) -> Real:
        if self._no_jumps is None:
            return state
        space = self._space
        return space.vector(self._no_jumps(space.matrix(state), transposed))[: self._count]

    @cached_property
    def _no_jumps(self) -> NoJumps | None:
        """From the same explicit steps, taken with the effective Hamiltonian."""
        effective, scheme, factors = self._space.effective, self._sweep.scheme, self._sweep.factors
        # Populations alone are cheaper to propagate than K is.
        if effective is None or self._count == self._space.d:
            return None
        eye = total = np.eye(self._space.d, dtype=complex)
        batch = max(_BATCH // eye.size, 1)
        for first in range(0, len(factors), batch):
            self._poll()
            rates = np.tensordot(factors[first : first + batch].swapaxes(0, 1), effective, 1)
            slopes: Complex = np.zeros_like(rates)
            for i, row in enumerate(scheme.a):
                slopes[i] = rates[i] @ (eye + np.tensordot(row[:i], slopes[:i], 1))
            for step in eye + np.tensordot(scheme.b, slopes, 1):
                total = step @ total
        return NoJumps(total)

    def _times(self, state: Real, transposed: bool) -> Real:
        x = np.zeros(len(self._mixed))
        x[: self._count] = state
        left, right = (self._trace, self._mixed) if transposed else (self._mixed, self._trace)
        kept = x + left * (right @ x)
        self._carry(x, transposed)
        return (kept - x)[: self._count]
