"""The subproblem of a Newton step: within the `box`, minimise the piecewise quadratic

    q(p) = g · p + p · (H + μ) p / 2 + ‖e‖² / 2,    e = A p − the projection of A p onto `limits`,

by projected Newton steps (Bertsekas, SIAM J. Control Optim. 20, 221, 1982).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ocp.numerics.arrays import Index, Real
from ocp.numerics.compiled import kernel, subroutine

_MOST_STEPS = 30
# A step that promises less than this share of the gain so far is not taken.
_NEGLIGIBLE = 1e-3

_MODEL = "f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8"


class Quadratic(NamedTuple):
    """g, H, A, the lower and upper `limits` of the rows, those of p, and μ."""

    gradient: Real
    hessian: Real
    rows: Real
    limits: Real
    box: Real
    damping: float = 0.0

    def value(self, step: Real) -> float:
        return float(_evaluate(*self, step, np.empty(len(step)), np.empty(len(self.rows))))

    def minimiser(self, step: Real, spend: Callable[[float], None]) -> Real | None:
        """From this `step` on. None if q is not convex in the unknowns that are free."""
        first, step = self.value(0 * step), step.copy()
        slope, excess, free = np.empty(len(step)), np.empty(len(self.rows)), np.arange(len(step))
        matrix, stiff = np.empty(self.hessian.size), np.empty(self.rows.size)
        for _ in range(_MOST_STEPS):
            spend(3e4 + 0.03 * len(step) ** 3)
            value = _evaluate(*self, step, slope, excess)
            n, m = _gather(*self, step, slope, excess, free, matrix, stiff)
            if not n:
                break
            rows, direction = stiff[: m * n].reshape(m, n), np.zeros(len(step))
            whole = matrix[: n * n].reshape(n, n) + rows.T @ rows
            _, direction[free[:n]], failed = dposv(whole.T, -slope[free[:n]], overwrite_a=True)
            if failed:
                return None
            if -slope @ direction <= _NEGLIGIBLE * (first - value):
                break
            _advance(*self, step, value, slope, direction)
        return step


@subroutine
def _dot(a: Real, b: Real) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@subroutine
def _excess(value: float, limits: Real, k: int) -> float:
    return float(value - min(max(value, limits[0, k]), limits[1, k]))


@kernel(f"f8({_MODEL}, f8[::1], f8[::1], f8[::1])")
def _evaluate(
    g: Real, h: Real, a: Real, limits: Real, box: Real, mu: float, p: Real, slope: Real, e: Real
) -> float:
    """q(p). Its gradient goes into `slope`, and the rows' excess into e."""
    value = 0.0
    for i in range(len(p)):
        slope[i] = g[i] + _dot(h[i], p) + mu * p[i]
        value += p[i] * (g[i] + slope[i]) / 2
    for k in range(len(a)):
        e[k] = _excess(_dot(a[k], p), limits, k)
        value += e[k] ** 2 / 2
        for i in range(len(p) if e[k] else 0):
            slope[i] += e[k] * a[k, i]
    return value


@kernel(f"UniTuple(i8, 2)({_MODEL}, f8[::1], f8[::1], f8[::1], intp[::1], f8[::1], f8[::1])")
def _gather(
    g: Real,
    h: Real,
    a: Real,
    limits: Real,
    box: Real,
    mu: float,
    p: Real,
    slope: Real,
    e: Real,
    free: Index,
    matrix: Real,
    stiff: Real,
) -> tuple[int, int]:
    """Write the n unknowns that no bound holds, H + μ for them, and the m rows that count."""
    n = m = 0
    for i in range(len(p)):
        if (p[i] > box[0, i] or slope[i] < 0) and (p[i] < box[1, i] or slope[i] > 0):
            free[n] = i
            n += 1
    for i in range(n):
        for j in range(n):
            matrix[i * n + j] = h[free[i], free[j]] + mu * (i == j)
    for k in range(len(a)):
        if e[k] or limits[0, k] == limits[1, k]:
            for j in range(n):
                stiff[m * n + j] = a[k, free[j]]
            m += 1
    return n, m


@kernel(f"void({_MODEL}, f8[::1], f8, f8[::1], f8[::1])")
def _advance(
    g: Real,
    h: Real,
    a: Real,
    limits: Real,
    box: Real,
    mu: float,
    p: Real,
    value: float,
    slope: Real,
    direction: Real,
) -> None:
    """Move p along the projected path, or else to the best point before the first bound. Stopping
    short of a bound or of a row's kink would hide it from the next direction."""
    trial = np.empty(len(p))
    for length in (1.0, 0.4, 0.1):
        promised = reached = 0.0
        for i in range(len(p)):
            trial[i] = min(max(p[i] + length * direction[i], box[0, i]), box[1, i])
            promised += slope[i] * (trial[i] - p[i])
        for i in range(len(p)):
            reached += trial[i] * (g[i] + (_dot(h[i], trial) + mu * trial[i]) / 2)
        for k in range(len(a)):
            reached += _excess(_dot(a[k], trial), limits, k) ** 2 / 2
        if reached < value + 0.1 * min(promised, 0.0):
            for i in range(len(p)):
                p[i] = trial[i]
            return
    # Here `trial` holds the length at which each unknown meets its bound.
    longest = 1.0
    for i in range(len(p)):
        room = box[int(direction[i] > 0), i] - p[i]
        direction[i] *= room != 0
        trial[i] = room / direction[i] if direction[i] else np.inf
        longest = min(longest, trial[i])
    length = _least_along(g, h, a, limits, mu, p, direction, longest)
    for i in range(len(p)):
        p[i] = box[int(direction[i] > 0), i] if trial[i] <= length else p[i] + length * direction[i]


@subroutine
def _least_along(
    g: Real, h: Real, a: Real, limits: Real, mu: float, p: Real, direction: Real, longest: float
) -> float:
    """The length up to `longest` at which q is least, by bisection on its slope."""
    rows, changes = np.empty(len(a)), np.empty(len(a))
    for k in range(len(a)):
        rows[k], changes[k] = _dot(a[k], p), _dot(a[k], direction)
    first = curvature = 0.0
    for i in range(len(p)):
        bent = _dot(h[i], direction) + mu * direction[i]
        first += g[i] * direction[i] + p[i] * bent
        curvature += direction[i] * bent
    low, high, length = 0.0, longest, longest
    for _ in range(60):
        rise = first + length * curvature
        for k in range(len(a)):
            rise += _excess(rows[k] + length * changes[k], limits, k) * changes[k]
        low, high = (low, length) if rise > 0 else (length, high)
        if low == high:
            break
        length = (low + high) / 2
    return high
