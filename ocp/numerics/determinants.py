"""The sum a Tr ρ + Σₖ wₖ ln |det(I + ρ/tₖ)| and its gradient, compiled.

Householder reflections bring ρ to a tridiagonal matrix T once, with diagonal α and with
off-diagonal of modulus β. Each shift t then costs only the recurrences

    pᵢ = αᵢ + t − βᵢ₋₁²/pᵢ₋₁,    qᵢ = αᵢ + t − βᵢ²/qᵢ₊₁,    det(T + t) = Π pᵢ,

and R = (T + t)⁻¹ follows from Rⱼⱼ = 1/(pⱼ + qⱼ − αⱼ − t) and Rᵢⱼ = −βᵢ Rᵢ₊₁,ⱼ/pᵢ for i < j
(Meurant, SIAM J. Matrix Anal. Appl. 13, 707, 1992). Complex numbers that run over the shifts are
kept as two real rows, so that those loops vectorise.
"""

import numpy as np

from ocp.numerics.arrays import Complex, Real
from ocp.numerics.compiled import kernel, subroutine

# A product of this many pivots cannot overflow.
_PIVOTS_PER_LOG = 8


@kernel("void(f8[:, ::1], c16[::1], f8[::1], f8, f8[::1], f8[:, ::1])")
def log_determinants(
    x: Real, shifts: Complex, weights: Real, trace_weight: float, value: Real, gradient: Real
) -> None:
    """Fill `value` for the coordinates x (points, d²), and `gradient` unless it has no rows."""
    d, count = int(np.sqrt(x.shape[1]) + 0.5), len(shifts)
    rho, mirrors = np.empty((d, d), np.complex128), np.empty((d, d), np.complex128)
    work, phases = np.empty(d, np.complex128), np.empty(d, np.complex128)
    alpha, beta, t = np.empty(d), np.empty(d), np.empty((2, count))
    inverse, rows = np.empty((d, 2, count)), np.empty((4, count))
    for k in range(count):
        t[0, k], t[1, k] = shifts[k].real, shifts[k].imag
    for point in range(len(x)):
        at = 0
        for i in range(d):
            rho[i, i] = x[point, at]
            for j in range(i + 1, d):
                rho[i, j] = complex(x[point, at + 1], x[point, at + 2])
                rho[j, i] = complex(x[point, at + 1], -x[point, at + 2])
                at += 2
            at += 1
        _tridiagonalise(rho, mirrors, work, alpha, beta, phases)
        value[point] = _pivots(alpha, beta, t, weights, trace_weight, inverse, rows)
        if len(gradient):
            _resolvent_sum(alpha, beta, phases, t, weights, inverse, rows, rho)
            for i in range(d - 3, -1, -1):
                _reflect(rho, mirrors[i], work, i + 1, 0)
            at = 0
            for i in range(d):
                gradient[point, at] = rho[i, i].real + trace_weight
                for j in range(i + 1, d):
                    gradient[point, at + 1] = 2 * rho[i, j].real
                    gradient[point, at + 2] = 2 * rho[i, j].imag
                    at += 2
                at += 1


@subroutine
def _tridiagonalise(
    a: Complex, mirrors: Complex, work: Complex, alpha: Real, beta: Real, phases: Complex
) -> None:
    """Afterwards the reflected matrix is phasesᵢ Tᵢⱼ phasesⱼ*, with T real."""
    d = len(a)
    phases[0], beta[d - 1] = 1.0, 0.0
    for i in range(d):
        if i < d - 2:
            below, lead = 0.0, abs(a[i + 1, i])
            for j in range(d):
                mirrors[i, j] = a[j, i] if j > i else 0.0
                if j > i + 1:
                    below += a[j, i].real ** 2 + a[j, i].imag ** 2
            norm = np.sqrt(below + lead**2)
            mirrors[i, i + 1] += norm * (a[i + 1, i] * (1 / lead) if lead > 1e-150 else 1.0)
            scale = 1 / np.sqrt(norm * (norm + lead)) if below > 1e-200 else 0.0
            for j in range(d):
                mirrors[i, j] *= scale
            _reflect(a, mirrors[i], work, i + 1, i)
        alpha[i] = a[i, i].real
        if i < d - 1:
            beta[i] = abs(a[i + 1, i])
            phases[i + 1] = phases[i] * (a[i + 1, i] * (1 / beta[i]) if beta[i] > 1e-150 else 1.0)


@subroutine
def _reflect(a: Complex, v: Complex, w: Complex, lead: int, first: int) -> None:
    """a ← (I − vv†) a (I − vv†) on the rows and columns from `first`; v is 0 before `lead`."""
    d, half = len(a), 0.0
    if v[lead] == 0:
        return
    for i in range(first, d):
        total = 0j
        for j in range(np.uint64(lead), np.uint64(d)):
            total += a[i, j] * v[j]
        w[i] = total
        half += (v[i].conjugate() * total).real / 2
    for i in range(first, d):
        w[i] -= half * v[i]
    for i in range(first, d):
        vi, wi = v[i], w[i]
        for j in range(np.uint64(first), np.uint64(d)):
            a[i, j] -= vi * w[j].conjugate() + wi * v[j].conjugate()


@subroutine
def _pivots(
    alpha: Real, beta: Real, t: Real, weights: Real, trace_weight: float, inverse: Real, rows: Real
) -> float:
    """The value of the sum. `inverse` gets 1/pᵢ for each shift."""
    total = 0.0
    for i in range(len(alpha)):
        total += trace_weight * alpha[i]
        for k in range(len(weights)):
            re, im = alpha[i] + t[0, k], t[1, k]
            if i:
                re -= beta[i - 1] ** 2 * inverse[i - 1, 0, k]
                im -= beta[i - 1] ** 2 * inverse[i - 1, 1, k]
            square = re * re + im * im
            inverse[i, 0, k], inverse[i, 1, k] = re / square, -im / square
            before = rows[0, k] if i % _PIVOTS_PER_LOG else 1.0
            rows[0, k] = before * (square / (t[0, k] ** 2 + t[1, k] ** 2))
        if (i + 1) % _PIVOTS_PER_LOG == 0 or i == len(alpha) - 1:
            for k in range(len(weights)):
                total += weights[k] * np.log(rows[0, k]) / 2
    return total


@subroutine
def _resolvent_sum(
    alpha: Real,
    beta: Real,
    phases: Complex,
    t: Real,
    weights: Real,
    inverse: Real,
    rows: Real,
    out: Complex,
) -> None:
    """out ← Σₖ wₖ Re Rₖ with its phases. Rows 0, 1 hold 1/qⱼ₊₁, and rows 2, 3 hold Rᵢⱼ."""
    for k in range(len(weights)):
        rows[0, k] = rows[1, k] = 0.0
    for j in range(len(alpha) - 1, -1, -1):
        for k in range(len(weights)):
            re = alpha[j] + t[0, k] - beta[j] ** 2 * rows[0, k]
            im = t[1, k] - beta[j] ** 2 * rows[1, k]
            square = re * re + im * im
            rows[0, k], rows[1, k] = re / square, -im / square
            if j:
                re -= beta[j - 1] ** 2 * inverse[j - 1, 0, k]
                im -= beta[j - 1] ** 2 * inverse[j - 1, 1, k]
            square = re * re + im * im
            rows[2, k], rows[3, k] = re / square, -im / square
        for i in range(j, -1, -1):
            total = 0.0
            for k in range(len(weights)):
                if i < j:
                    re, im = -beta[i] * inverse[i, 0, k], -beta[i] * inverse[i, 1, k]
                    rows[2, k], rows[3, k] = (
                        re * rows[2, k] - im * rows[3, k],
                        re * rows[3, k] + im * rows[2, k],
                    )
                total += weights[k] * rows[2, k]
            out[i, j] = total * phases[i] * phases[j].conjugate()
            out[j, i] = out[i, j].conjugate()
