"""The von Neumann entropy without eigenvalues, as a sum of log-determinants.

−λ ln λ is an integral of ln(1 + λ/t) over t > 0, and Tr ln = ln det, so a quadrature gives

    S(ρ) ≈ a Tr ρ + Σₖ wₖ ln |det(I + ρ/tₖ)|.

The shifts tₖ cluster towards zero, where the integrand's singularity lies. They sit on a ray
turned off the real axis, so I + ρ/tₖ is regular for every Hermitian ρ, a negative eigenvalue
included, and elimination needs no pivoting. The error is below 3e-11 for each eigenvalue.

One rule has two evaluators: a CasADi expression, and batched arrays for the solvers' inner loops.
"""

from functools import cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real

_SHIFTS = 24
_LARGEST_SHIFT = 12.0
_TAPER = 6.55
_RAY_ANGLE = 0.3
# Matrix entries eliminated at a time, so that the work stays in the processor's cache.
_BATCH_ENTRIES = 24_000


class Rule(NamedTuple):
    shifts: Complex
    weights: Real
    trace_weight: float


@cache
def rule() -> Rule:
    """The tapered shifts, with the weights that fit −λ ln λ on [0, 1] by least squares."""
    k = np.arange(1, _SHIFTS + 1)
    size = _LARGEST_SHIFT * np.exp(_TAPER * (np.sqrt(k) - np.sqrt(_SHIFTS)))
    shifts = size * np.exp(1j * _RAY_ANGLE)
    upper = 0.525 - 0.475 * np.cos(np.linspace(0, np.pi, 60))
    x = np.concatenate([np.geomspace(1e-15, 0.05, 200), upper])
    columns = np.column_stack([x, size * np.log(np.abs(1 + x[:, None] / shifts))])
    fit = np.linalg.lstsq(columns, -x * np.log(x), rcond=None)[0]
    return Rule(shifts, fit[1:] * size, float(fit[0]))


@cache
def entropy_function(d: int) -> Any:
    """The CasADi function from the d² coordinates of a state to its entropy."""
    import casadi as ca

    x, shift = ca.SX.sym("x", d * d), ca.SX.sym("t", 2)
    basis = coordinates.basis(d).reshape(d * d, -1)
    re, im = (
        ca.reshape(ca.mtimes(ca.sparsify(ca.DM(part.T)), x), d, d) + shift[i] * ca.SX.eye(d)
        for i, part in enumerate((basis.real, basis.imag))
    )
    trace, log_det = ca.sum1(x[np.flatnonzero(coordinates.metric(d) == 1).tolist()]), 0
    for left in reversed(range(d)):
        modulus = re[0, 0] ** 2 + im[0, 0] ** 2
        log_det += ca.log(modulus / ca.sumsqr(shift)) / 2
        if left:
            column_re = (re[1:, 0] * re[0, 0] + im[1:, 0] * im[0, 0]) / modulus
            column_im = (im[1:, 0] * re[0, 0] - re[1:, 0] * im[0, 0]) / modulus
            re, im = (
                re[1:, 1:] - column_re @ re[0, 1:] + column_im @ im[0, 1:],
                im[1:, 1:] - column_re @ im[0, 1:] - column_im @ re[0, 1:],
            )
    one_shift = ca.Function("log_det", [x, shift], [log_det])
    shifts, weights, trace_weight = rule()
    terms = (w * one_shift(x, [t.real, t.imag]) for t, w in zip(shifts, weights, strict=True))
    return ca.Function("entropy", [x], [trace_weight * trace + sum(terms)])


def entropies(x: Real) -> Real:
    """The entropy of each of the states with coordinates x, of shape (points, d²)."""
    return _eliminate(x, invert=False)[0]


class Expansion:
    """The entropies of states (points, d²) with their derivatives in the coordinates."""

    def __init__(self, x: Real) -> None:
        self.d = isqrt(x.shape[1])
        self.value, self._resolvents = _eliminate(x, invert=True)

    def gradient(self) -> Real:
        """Shape (points, d²): the derivative of ln det(ρ + t) is the resolvent (ρ + t)⁻¹."""
        total = np.tensordot(rule().weights, self._resolvents, (0, 1))
        return self._pair(total + rule().trace_weight * np.eye(self.d))

    def hessian(self) -> Real:
        """Shape (points, d², d²)."""
        return -self._form(self._resolvents, self._resolvents)

    def hessian_along(self, direction: Real) -> Real:
        """The Hessian times one direction (points, d²) at each point."""
        return -self._pair(np.tensordot(rule().weights, self._sandwich(direction), (0, 1)))

    def third_along(self, direction: Real) -> Real:
        """The derivative of the Hessian along one direction (points, d²) at each point."""
        half = self._form(self._sandwich(direction), self._resolvents)
        return half + half.transpose(0, 2, 1)

    def _sandwich(self, direction: Real) -> Complex:
        return self._resolvents @ coordinates.to_matrix(direction)[:, None] @ self._resolvents

    def _pair(self, matrix: Complex) -> Real:
        """Re Tr(matrix Eᵢ) for each basis matrix."""
        hermitian = (matrix + matrix.conj().transpose(0, 2, 1)) / 2
        return coordinates.to_coordinates(hermitian) * coordinates.metric(self.d)

    def _form(self, a: Complex, b: Complex) -> Real:
        """Re Σₖ wₖ Tr(aₖ Eᵢ bₖ Eⱼ) for each pair of basis matrices."""
        d, n = self.d, self.d**2
        weighted = a.reshape(-1, _SHIFTS, n).transpose(0, 2, 1) * rule().weights
        pairs = (weighted @ b.reshape(-1, _SHIFTS, n)).reshape(-1, d, d, d, d)
        basis = coordinates.basis(d).reshape(n, n)
        return (basis @ pairs.transpose(0, 2, 3, 4, 1).reshape(-1, n, n) @ basis.T).real


def _eliminate(x: Real, invert: bool) -> tuple[Real, Complex]:
    """The entropies and, if `invert`, the resolvents (points, shifts, d, d), by Gauss–Jordan."""
    shifts, weights, trace_weight = rule()
    d = isqrt(x.shape[1])
    rho = coordinates.to_matrix(x).transpose(1, 2, 0)
    value = trace_weight * rho.trace().real
    resolvents = np.empty((len(x) if invert else 0, _SHIFTS, d, d), dtype=complex)
    batch = max(1, _BATCH_ENTRIES // (_SHIFTS * d * d))
    shifted = np.eye(d)[:, :, None, None] * shifts
    for first in range(0, len(x), batch):
        part = slice(first, first + batch)
        m = rho[:, :, part, None] + shifted
        pivots = np.empty(m.shape[1:], dtype=complex)
        for i in range(d):
            pivots[i] = m[i, i]
            inverse = 1 / m[i, i]
            if invert:
                column = m[:, i].copy()
                m[:, i] = 0
                m[i, i] = 1
                row = m[i] * inverse
                m -= column[:, None] * row
                m[i] = row
            else:
                m[i + 1 :, i + 1 :] -= m[i + 1 :, i, None] * (m[i, i + 1 :] * inverse)
        moduli = (pivots.real**2 + pivots.imag**2) / np.abs(shifts) ** 2
        value[part] += np.log(moduli).sum(axis=0) @ weights / 2
        if invert:
            resolvents[part] = m.transpose(2, 3, 0, 1)
    return value, resolvents
