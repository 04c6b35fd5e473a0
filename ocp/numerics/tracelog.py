"""The von Neumann entropy without eigenvalues, as a sum of log-determinants.

−λ ln λ is an integral of ln(1 + λ/t) over t > 0, and Tr ln = ln det, so a quadrature gives

    S(ρ) ≈ a Tr ρ + Σₖ wₖ ln |det(I + ρ/tₖ)|.

The shifts tₖ cluster towards zero, where the integrand's singularity lies. They sit on a ray
turned off the real axis, so I + ρ/tₖ is regular for every Hermitian ρ, a negative eigenvalue
included, and elimination needs no pivoting. The error is below 3e-11 for each eigenvalue.
Tr √ρ, which a fidelity needs, is a sum of the same form with other weights.

With the resolvents Rₖ = (ρ + tₖ)⁻¹ the derivatives are

    dS = Re Tr (a + Σₖ wₖ Rₖ) dρ,    dRₖ = −Rₖ dρ Rₖ.

One rule has two evaluators: a CasADi expression, and compiled code for the solvers' inner loops.
"""

from collections.abc import Callable
from functools import cache, cached_property
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real
from ocp.numerics.compiled import poll
from ocp.numerics.determinants import log_determinants

_LARGEST_SHIFT = 12.0
_RAY_ANGLE = 0.3
# The sum of d³ over the states of one call of the kernel, which then takes a fraction of a second.
_BATCH_WORK = 2e6
# By function: itself, the number of shifts, and how fast they close in on zero.
_FUNCTIONS: dict[str, tuple[Callable[[Real], Real], int, float]] = {
    "entropy": (lambda x: -x * np.log(x), 24, 6.55),
    "root": (np.sqrt, 48, 6.0),
}


class Rule(NamedTuple):
    shifts: Complex
    weights: Real
    trace_weight: float


@cache
def rule(name: str = "entropy") -> Rule:
    """The tapered shifts, with the weights that fit the function on [0, 1] by least squares."""
    function, count, taper = _FUNCTIONS[name]
    size = _LARGEST_SHIFT * np.exp(taper * (np.sqrt(np.arange(1, count + 1)) - np.sqrt(count)))
    shifts = size * np.exp(1j * _RAY_ANGLE)
    upper = 0.525 - 0.475 * np.cos(np.linspace(0, np.pi, 60))
    x = np.concatenate([np.geomspace(1e-15, 0.05, 200), upper])
    scale = size if name == "entropy" else np.sqrt(size)
    columns = np.column_stack([x, scale * np.log(np.abs(1 + x[:, None] / shifts))])
    fit = np.linalg.lstsq(columns, function(x), rcond=None)[0]
    return Rule(shifts, fit[1:] * scale, float(fit[0]))


@cache
def entropy_function(d: int, name: str = "entropy") -> Any:
    """The CasADi function from the d² coordinates of a state to its entropy.

    Each matrix ρ + tₖ is one row of the arrays, so that one operation serves all shifts. Its
    determinant is the product of the pivots of Gaussian elimination.
    """
    import casadi as ca

    x, flat, (shifts, weights, trace_weight) = (
        ca.MX.sym("x", d * d),
        coordinates.flattening(d),
        rule(name),
    )
    re, im = (
        ca.repmat(ca.densify(constant(part) @ x).T, len(shifts), 1) + np.outer(t, np.eye(d))
        for part, t in ((flat.real, shifts.real), (flat.imag, shifts.imag))
    )
    log_dets = 0
    for size in range(d, 0, -1):
        modulus = re[:, 0] ** 2 + im[:, 0] ** 2
        log_dets += ca.log(modulus / np.abs(shifts) ** 2) / 2
        if size > 1:
            # The Schur complement: entry (i, j) loses (i, 0) · (0, j) / pivot.
            i, j = np.indices((size - 1, size - 1)).reshape(2, -1) + 1
            column, row, rest = (size * i).tolist(), j.tolist(), (size * i + j).tolist()
            p, q = (ca.repmat(part[:, 0] / modulus, 1, len(i)) for part in (re, im))
            a, b = re[:, column] * p + im[:, column] * q, im[:, column] * p - re[:, column] * q
            re, im = (
                re[:, rest] - a * re[:, row] + b * im[:, row],
                im[:, rest] - a * im[:, row] - b * re[:, row],
            )
    trace = ca.sum1(x[np.flatnonzero(coordinates.metric(d) == 1).tolist()])
    return ca.Function(name, [x], [trace_weight * trace + ca.dot(ca.DM(weights), log_dets)])


def constant(matrix: coordinates.Sparse) -> Any:
    """A SciPy sparse matrix as a CasADi one."""
    import casadi as ca

    matrix = matrix.tocsc(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    pattern = ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.DM(pattern, matrix.data.tolist())


def entropies(x: Real, name: str = "entropy") -> Real:
    """The entropy of each of the states with coordinates x, of shape (points, d²)."""
    return _evaluate(x, rule(name), slopes=False)[0]


class Expansion:
    """The entropies of states (points, d²) with their derivatives in the coordinates.

    Directions have the shape (points, count, d²), and so have the results.
    """

    def __init__(self, x: Real, name: str = "entropy") -> None:
        self._x, self._rule, self._d = x, rule(name), isqrt(x.shape[1])
        self.value, self.gradient = _evaluate(x, self._rule, slopes=True)

    def hessian_times(self, directions: Real) -> Real:
        if self._few(directions):
            return -self._pair(self._sandwiches(directions))
        return -directions @ self._form(self._resolvents, self._resolvents)

    def third_times(self, along: Real, directions: Real) -> Real:
        """The derivative of the Hessian `along` one direction (points, d²), times directions."""
        moved = self._sandwiches(along[:, None])
        if self._few(directions):
            steps = coordinates.to_matrix(directions)[:, :, None]
            resolvents = self._resolvents[:, None]
            return self._pair(moved @ steps @ resolvents + resolvents @ steps @ moved)
        half = self._form(moved[:, 0], self._resolvents)
        return directions @ (half + half.transpose(0, 2, 1))

    def _few(self, directions: Real) -> bool:
        """Whether products with the resolvents cost less than the d⁴ entries of the Hessian."""
        return 2 * directions.shape[1] <= self._d

    @cached_property
    def _resolvents(self) -> Complex:
        """Shape (points, shifts, d, d)."""
        shifted = self._rule.shifts[:, None, None] * np.eye(self._d)
        matrices: Complex = coordinates.to_matrix(self._x)[:, None] + shifted
        return np.linalg.inv(matrices)

    def _sandwiches(self, directions: Real) -> Complex:
        resolvents = self._resolvents[:, None]
        return resolvents @ coordinates.to_matrix(directions)[:, :, None] @ resolvents

    def _pair(self, matrices: Complex) -> Real:
        """Re Tr(Σₖ wₖ matrices[…, k] Eᵢ) for each basis matrix Eᵢ."""
        total = np.tensordot(self._rule.weights, matrices, (0, -3))
        hermitian = (total + total.conj().swapaxes(-1, -2)) / 2
        return coordinates.to_coordinates(hermitian) * coordinates.metric(self._d)

    def _form(self, a: Complex, b: Complex) -> Real:
        """Re Σₖ wₖ Tr(aₖ Eᵢ bₖ Eⱼ) for each pair of basis matrices."""
        d, n, weights = self._d, self._d**2, self._rule.weights
        weighted = a.reshape(-1, len(weights), n).transpose(0, 2, 1) * weights
        pairs = (weighted @ b.reshape(-1, len(weights), n)).reshape(-1, d, d, d, d)
        basis = coordinates.basis(d).reshape(n, n)
        return (basis @ pairs.transpose(0, 2, 3, 4, 1).reshape(-1, n, n) @ basis.T).real


def _evaluate(x: Real, terms: Rule, slopes: bool) -> tuple[Real, Real]:
    x = np.ascontiguousarray(x, dtype=float)
    value, gradient = np.empty(len(x)), np.empty((len(x) if slopes else 0, x.shape[1]))
    batch = int(_BATCH_WORK / x.shape[1] ** 1.5) + 1
    for own in (slice(first, first + batch) for first in range(0, len(x), batch)):
        if own.start:
            poll.get()()
        log_determinants(
            x[own], terms.shifts, terms.weights, terms.trace_weight, value[own], gradient[own]
        )
    return value, gradient
