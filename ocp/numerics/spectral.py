"""The von Neumann entropy from eigenvalues: the one that verification uses."""

from math import isqrt
from typing import Any

import numpy as np

from ocp.numerics.arrays import Complex, Real
from ocp.numerics.compiled import kernel
from ocp.numerics.coordinates import to_matrix

# Up to this size, calling LAPACK for each matrix costs more than the arithmetic.
_SMALL = 12


def entropies(rho: Complex) -> Real:
    """−Σ λ ln λ for matrices (..., d, d). An eigenvalue that rounding made negative counts as 0."""
    return _entropies(np.linalg.eigvalsh(rho))


def entropies_at(states: Real) -> Real:
    """The entropies of states given by their coordinates (points, d²)."""
    return _entropies(eigenvalues_at(states))


def eigenvalues_at(states: Real) -> Real:
    """The eigenvalues (..., d), in no order, of states given by their coordinates (..., d²)."""
    d = isqrt(states.shape[-1])
    if d > _SMALL:
        return np.linalg.eigvalsh(to_matrix(states))
    rows = np.require(states, float, ["C", "W"]).reshape(-1, d * d)
    found = np.empty((len(rows), d))
    _eigenvalues(rows, found)
    return found.reshape(*states.shape[:-1], d)


def entropy_rates(rho: Complex, velocity: Complex) -> Real:
    """−Tr(ρ̇ ln ρ) for states (points, d, d) and traceless velocities (points, k, d, d).

    The rate is infinite where population flows into an empty level. An eigenvalue counts as at
    least the rounding error, which keeps it finite there and leaves its integral as it is.
    """
    eigenvalues, vectors = np.linalg.eigh(rho)
    logs = np.log(np.maximum(eigenvalues, np.finfo(float).eps))
    log_rho = (vectors * logs[:, None, :]) @ vectors.conj().transpose(0, 2, 1)
    return -np.einsum("pkij,pji->pk", velocity, log_rho).real


def _entropies(eigenvalues: Real) -> Real:
    terms = eigenvalues * np.log(np.where(eigenvalues > 0, eigenvalues, 1.0))
    return np.maximum(-terms @ np.ones(terms.shape[-1]), 0.0)


@kernel("void(f8[:, ::1], f8[:, ::1])")
def _eigenvalues(states: Any, found: Any) -> None:
    """Householder reflections to a tridiagonal matrix, then QR steps with Wilkinson's shift."""
    d = found.shape[1]
    a, v, w = (
        np.empty((d, d), np.complex128),
        np.empty(d, np.complex128),
        np.empty(d, np.complex128),
    )
    beside = np.empty(d)
    for p in range(len(states)):
        x, diagonal, at, size = states[p], found[p], 0, 0.0
        for i in range(d):
            a[i, i] = x[at]
            for j in range(i + 1, d):
                a[i, j], a[j, i] = complex(x[at + 1], x[at + 2]), complex(x[at + 1], -x[at + 2])
                at += 2
            at += 1
        for i in range(d * d):
            size += x[i] * x[i]
        tiny = 1e-33 * size
        for k in range(d - 1):
            lead, rest = a[k + 1, k].real ** 2 + a[k + 1, k].imag ** 2, 0.0
            for i in range(k + 2, d):
                v[i] = a[i, k]
                rest += v[i].real ** 2 + v[i].imag ** 2
            diagonal[k], beside[k] = a[k, k].real, np.sqrt(lead + rest)
            if rest <= tiny:
                continue
            # The reflection 1 − scale·vv† takes the column below the diagonal to its first entry.
            lead, overlap = np.sqrt(lead), 0.0
            v[k + 1] = a[k + 1, k] * (1 + beside[k] / lead) if lead > 1e-100 else beside[k] + 0j
            scale = 1 / (beside[k] * (beside[k] + lead))
            for i in range(k + 1, d):
                total = 0j
                for j in range(k + 1, d):
                    total += a[i, j] * v[j]
                w[i] = scale * total
                overlap += (v[i].conjugate() * w[i]).real
            for i in range(k + 1, d):
                w[i] -= scale * overlap / 2 * v[i]
            for i in range(k + 1, d):
                for j in range(k + 1, d):
                    a[i, j] -= v[i] * w[j].conjugate() + w[i] * v[j].conjugate()
        diagonal[d - 1], last = a[d - 1, d - 1].real, d - 1
        for _ in range(30 * d):
            while last > 0 and beside[last - 1] ** 2 <= tiny:
                last -= 1
            if last == 0:
                break
            first = last - 1
            while first > 0 and beside[first - 1] ** 2 > tiny:
                first -= 1
            half, square = (diagonal[last - 1] - diagonal[last]) / 2, beside[last - 1] ** 2
            offset = square / (half + np.copysign(np.sqrt(half * half + square), half))
            if first == last - 1:
                diagonal[first] += offset
                diagonal[last] -= offset
                beside[first] = 0.0
                continue
            f, bulge = diagonal[first] - diagonal[last] + offset, beside[first]
            for k in range(first, last):
                r = np.sqrt(f * f + bulge * bulge)
                c, s = f / r, bulge / r
                if k > first:
                    beside[k - 1] = r
                turned = s * (diagonal[k + 1] - diagonal[k]) + 2 * c * beside[k]
                diagonal[k] += s * turned
                diagonal[k + 1] -= s * turned
                f = beside[k] = c * turned - beside[k]
                if k < last - 1:
                    bulge = s * beside[k + 1]
                    beside[k + 1] *= c
