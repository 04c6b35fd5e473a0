"""The linear solve behind a cycle of many levels: Ax = b for A = 1 − M + (a term of rank one).

M is the map of one period, and each product with it is a propagation. Under weak damping its
eigenvalues lie all round the unit circle, and a plain Krylov method needs up to d² products. So the
part without jumps, M₀ρ = KρK†, is inverted at the cost of d × d products:

    (1 − M₀)⁻¹ρ = Σₙ Kⁿ ρ K†ⁿ = (1 + M₀)(1 + M₀²)(1 + M₀⁴) … ρ    (Smith's squared iteration).

Then (1 − M)(1 − M₀)⁻¹ = 1 − J, where J takes the state from one period with jumps to the next.
The products that are needed then depend on how many jumps mix the state, however rare those are.
"""

from collections.abc import Callable

import numpy as np

from ocp.numerics.arrays import Complex, Real

# The map of a period is good to about 1e-14. So if A has a singular value below the first, the
# cycle is not known to 1e-5, and below the second A is singular as far as rounding can tell.
SLOWEST, SINGULAR = 1e-9, 1e-12
# A dark state never jumps, which makes 1 − M₀ singular. So all states get this share of the mean
# loss on top.
_SHIFT = 1e-3
# The sum ends once ‖Kⁿ‖ is below this; the rest would add 1% at most.
_TAIL = 0.1
# The most numbers in each of the two bases, 256 MiB, and the most vectors, whose work is quadratic.
_NUMBERS, _MOST_PRODUCTS = 2**25, 1024
# A residual that falls by less than this factor is too like the last one to extend the basis.
_PROGRESS = 0.9
# A vector with no structure has less than this share of 1/√size along a given one once in 10⁴
# times.
_UNLIKELY = 1e-4


class NoJumps:
    """ρ ↦ (1 − M₀)⁻¹ρ, nearly, for the propagator K of the effective Hamiltonian."""

    def __init__(self, propagator: Complex) -> None:
        survival = np.abs(np.linalg.eigvals(propagator)) ** 2
        # Negative rates, or the error of a step, can take K past 1.
        top = max(survival.max(), 1.0)
        shift = max(_SHIFT * (1 - survival.mean() / top), SINGULAR)
        self._powers = [propagator * np.sqrt((1 - shift) / top)]
        while np.linalg.norm(square := self._powers[-1] @ self._powers[-1]) > _TAIL:
            self._powers.append(square)

    def __call__(self, rho: Complex, adjoint: bool = False) -> Complex:
        for power in self._powers:
            left = power.conj().T if adjoint else power
            rho = rho + left @ rho @ left.conj().T
        return rho


class Krylov:
    """Solves with one A, each of which goes on from the bases of those before.

    It is GMRES, preconditioned on the right, in the form AZ = QR with orthonormal directions Z and
    images Q. Then x = Z R⁻¹ Qᵀb has the least residual, and R has the singular values of A on Z.
    """

    def __init__(
        self, times: Callable[[Real], Real], precondition: Callable[[Real], Real], size: int
    ) -> None:
        self._times, self._precondition, self.products = times, precondition, 0
        most = min(size, _NUMBERS // size, _MOST_PRODUCTS)
        self._directions, self._images = np.empty((2, most, size))
        self._inverse = np.zeros((most, most))  # R⁻¹
        self._singular = False

    def solve(self, right: Real, residual: float) -> Real:
        """x to a relative `residual`. It is NaN if A is singular, or if the bases are full."""
        goal, k = residual * np.linalg.norm(right), self.products
        rest, before = _without(right, self._images[:k])[0], np.inf
        while (length := float(np.linalg.norm(rest))) > goal and k < len(right):
            seed = rest / length if length < _PROGRESS * before else self._images[k - 1]
            if self._singular or k == len(self._images) or not self._extend(seed):
                return np.full(len(right), np.nan)
            k, before = k + 1, length
            rest = _without(rest, self._images[:k])[0]
        return self._inverse[:k, :k] @ (self._images[:k] @ right) @ self._directions[:k]

    def least_singular_value(self) -> float:
        """That of A, from above; NaN if the bases are full before it has shown itself.

        A vector with no structure has a part along its singular vector, so solving for it brings
        that into the bases.
        """
        size = self._images.shape[1]
        probe = self.solve(np.random.default_rng(0).normal(size=(size,)), _UNLIKELY / np.sqrt(size))
        k = self.products
        least = 0.0 if self._singular else 1 / float(np.linalg.norm(self._inverse[:k, :k], 2))
        return least if least < SLOWEST or np.isfinite(probe).all() else np.nan

    def _extend(self, seed: Real) -> bool:
        k = self.products
        direction = _without(self._precondition(seed), self._directions[:k])[0]
        direction /= np.linalg.norm(direction)
        image, overlaps = _without(self._times(direction), self._images[:k])
        # A takes this combination of the directions to the new image.
        column, length = np.append(-self._inverse[:k, :k] @ overlaps, 1.0), np.linalg.norm(image)
        self._singular = not length > SINGULAR * np.linalg.norm(column)
        if not self._singular:
            self._directions[k], self._images[k] = direction, image / length
            self._inverse[: k + 1, k], self.products = column / length, k + 1
        return not self._singular


def _without(vector: Real, basis: Real) -> tuple[Real, Real]:
    """The part of a vector outside orthonormal rows, and its overlaps with them.

    Gram–Schmidt needs a second pass to be orthogonal to rounding.
    """
    first = basis @ vector
    vector = vector - first @ basis
    second = basis @ vector
    return vector - second @ basis, first + second
