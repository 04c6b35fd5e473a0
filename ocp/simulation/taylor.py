"""The integrator of verification: a Taylor series on each step, summed to rounding error.

The equation is linear, ẋ = Σⱼ aⱼ(t) Gⱼ x. On a step of width h, let t = t₀ + hs and
h·aⱼ = Σₘ aⱼₘ sᵐ. Then x = Σₖ xₖ sᵏ, with

    (k + 1) xₖ₊₁ = Σⱼ Gⱼ yⱼ,   yⱼ = Σₘ aⱼₘ xₖ₋ₘ.

With the step norms τₘ = Σⱼ |aⱼₘ| ‖Gⱼ‖, whose sum bounds h‖G‖, the terms so far add at most
Σₘ (τₘ + τₘ₊₁ + …) ‖xₖ₋ₘ‖/(k + 1) to the next ones. The series ends when that is negligible and k is
past Σ τₘ, from where it falls.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ocp.numerics.arrays import Real
from ocp.numerics.compiled import kernel, subroutine
from ocp.numerics.lanes import WIDTH, add_product, load, spread, store

_NEGLIGIBLE = 1e-15
# Only a NaN gets this far.
_MOST_TERMS = 1000


def series(derivative: Callable[[Real], Real], x: Real, step_norms: Real) -> Real:
    """The terms xₖ of one step. `derivative` takes xₖ, xₖ₋₁, … and gives (k + 1) xₖ₊₁."""
    terms, norms, tails = [x], [np.linalg.norm(x)], np.cumsum(step_norms[::-1])[::-1]
    for k in range(1, _MOST_TERMS):
        terms.append(derivative(np.array(terms[: -len(step_norms) - 1 : -1])) / k)
        norms.append(np.linalg.norm(terms[-1]))
        recent = norms[: -len(step_norms) - 1 : -1]
        if k > 1 + tails[0] and tails[: len(recent)] @ recent < _NEGLIGIBLE * (k + 1):
            break
    return np.array(terms)


@subroutine
def _norm(x: Any) -> float:
    square = 0.0
    for i in range(len(x)):
        square += x[i] * x[i]
    return np.sqrt(square)


@subroutine
def _keep(term: Any, terms: Any, stored: int) -> int:
    if len(terms) == 0:
        return stored
    for i in range(len(term)):
        terms[stored, i] = term[i]
    return stored + 1


@subroutine
def _ended(k: int, step_norms: Any, norms: Any) -> bool:
    """Whether xₖ is the last term. `norms` holds the latest ‖xᵢ‖, at i modulo its length."""
    orders, tail, rest = len(step_norms), 0.0, 0.0
    for m in range(orders - 1, -1, -1):
        tail += step_norms[m]
        if m <= k:
            rest += tail * norms[(k - m) % orders]
    return (k > 1 + tail and rest < _NEGLIGIBLE * (k + 1)) or k == _MOST_TERMS


@subroutine
def _add_product(starts: Any, columns: Any, values: Any, y: Any, width: int, out: Any) -> None:
    """Add a sparse matrix times y to `out`. Both hold `width` vectors side by side: one, or a
    multiple of the lanes' WIDTH."""
    if width == 1:
        for i in range(len(starts) - 1):
            total, e, end = 0.0, starts[i], starts[i + 1]
            while e < end:
                total += values[e] * y[columns[e]]
                e += np.uint32(1)
            out[i] += total
        return
    for i in range(len(starts) - 1):
        for lane in range(0, width, WIDTH):
            sums, e, end = load(out, i * width + lane), starts[i], starts[i + 1]
            while e < end:
                sums = add_product(sums, spread(values[e]), load(y, columns[e] * width + lane))
                e += np.uint32(1)
            store(out, i * width + lane, sums)


@kernel(
    "void(u4[::1], u4[::1], f8[::1], i8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], i8[::1],"
    " f8[:, ::1])"
)
def advance(
    starts: Any,
    columns: Any,
    values: Any,
    runs: Any,
    factors: Any,
    step_norms: Any,
    x: Any,
    counts: Any,
    terms: Any,
) -> None:
    """Take x, flattened from (coordinates, vectors), through the steps, in place.

    The first three arguments are the compressed rows of [G₀ G₁ …], of which only some columns
    are kept: the `runs` (j, first coordinate, length). Each step's number of terms goes to
    `counts`, and the terms themselves to `terms` unless that is empty.
    """
    rows, size, orders = len(starts) - 1, len(x), factors.shape[2]
    width, length = size // rows, 0
    for r in range(len(runs)):
        length += runs[r, 2] * width
    y, past, norms = np.empty(length), np.empty((orders, size)), np.empty(orders)
    stored = 0
    for step in range(len(factors)):
        k, new = 0, past[0]
        for i in range(size):
            new[i] = x[i]
        while True:
            norms[k % orders] = _norm(new)
            stored = _keep(new, terms, stored)
            if _ended(k, step_norms[step], norms):
                break
            at = 0
            for r in range(len(runs)):
                j, first, count = runs[r, 0], runs[r, 1] * width, runs[r, 2] * width
                part = y[at : at + count]
                at += count
                for m in range(min(k + 1, orders)):
                    a = factors[step, j, m] / (k + 1)
                    old = past[(k - m) % orders, first : first + count]
                    if m == 0:
                        for i in range(count):
                            part[i] = a * old[i]
                    elif a != 0:
                        for i in range(count):
                            part[i] += a * old[i]
            k += 1
            new = past[k % orders]
            for i in range(size):
                new[i] = 0.0
            _add_product(starts, columns, values, y, width, new)
            for i in range(size):
                x[i] += new[i]
        counts[step] = k + 1


@kernel("void(u4[::1], u4[::1], f8[:, :, ::1], f8[:, ::1], f8[::1], i8[::1], f8[:, ::1])")
def advance_summed(
    starts: Any, columns: Any, values: Any, step_norms: Any, x: Any, counts: Any, terms: Any
) -> None:
    """`advance` for h·G = Σₘ Mₘ sᵐ, where Mₘ has the compressed rows with values[step, m]."""
    orders, rows, size = values.shape[1], len(starts) - 1, len(x)
    width, stored = size // rows, 0
    past, total, norms = np.empty((orders, size)), np.empty(size), np.empty(orders)
    for step in range(len(values)):
        k, new = 0, past[0]
        for i in range(size):
            new[i] = x[i]
        while True:
            norms[k % orders] = _norm(new)
            stored = _keep(new, terms, stored)
            if _ended(k, step_norms[step], norms):
                break
            for i in range(size):
                total[i] = 0.0
            for m in range(min(k + 1, orders)):
                if step_norms[step, m] * norms[(k - m) % orders] > 1e-3 * _NEGLIGIBLE:
                    old = past[(k - m) % orders]
                    _add_product(starts, columns, values[step, m], old, width, total)
            k += 1
            new = past[k % orders]
            for i in range(size):
                new[i] = total[i] / k
                x[i] += new[i]
        counts[step] = k + 1


@kernel("void(f8[:, ::1], i8[::1], i8[::1], f8[::1], b1, f8[:, ::1])")
def evaluate(terms: Any, offsets: Any, steps: Any, positions: Any, slope: bool, out: Any) -> None:
    """Sum each point's series, or its derivative in s. Step i has the terms from offsets[i] on."""
    for p in range(len(steps)):
        first, s, total = offsets[steps[p]], positions[p], out[p]
        for i in range(len(total)):
            total[i] = 0.0
        for k in range(offsets[steps[p] + 1] - first - 1, slope - 1, -1):
            term, weight = terms[first + k], k if slope else 1.0
            for i in range(len(total)):
                total[i] = total[i] * s + weight * term[i]
