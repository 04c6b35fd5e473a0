"""The nearest coefficients with which a series keeps its limits, as it is played.

A pulse joins samples of the series by lines, so each limit is linear in the coefficients x.
Prescribed ends are equalities, which are eliminated. Bounds and the slew limit are inequalities:

    min ‖δ‖  subject to  Aδ ≤ b.

This is solved by u = argmin ‖Eu − e‖ over u ≥ 0, with E = −[A b]ᵀ and e the last unit vector: the
residual r = Eu − e is a multiple of (δ, −1) (Lawson and Hanson, Solving Least Squares Problems,
chapter 23). Few inequalities bind, so A starts empty and each round adds those at the local maxima
of the excess (an exchange method).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ocp.model.control import Control
from ocp.model.unknowns.control_basis import Series
from ocp.model.unknowns.envelope import curve_of
from ocp.numerics.arrays import Index, Real, interval_of, merge, midpoints, subdivide

# What rounding leaves of a zero, as a share of the control's size.
_ROUNDING = 1e-12
# A round about halves the distance to each point of contact, so these reach rounding.
_MOST_ROUNDS = 50
# The ends of a piece are read this share of it inside, since a bound may jump at them.
_INSIDE = 1e-6
# So many parts bring the sag of a basis's highest term, 2e-5, to a tenth of a bound's tolerance.
_MOST_PARTS = 16


class _Bound(NamedTuple):
    """On each piece, sign · c ≤ (1 − u) first + u last − 4 sag u (1 − u) for u from 0 to 1."""

    sign: int
    first: Real
    last: Real
    sag: Real


class SeriesLimits:
    """Those of a control that is sampled at the fractions `times`.

    slew: the limit on its slope in the fraction of the final time.
    closed: whether it must end where it began.
    slack: how far it may pass a bound. Where bounds close, the least excess at one sample could
        otherwise ask for a large change.
    """

    def __init__(
        self,
        control: Control,
        basis: Series,
        times: Real,
        final_time: float,
        *,
        slew: float,
        closed: bool,
        slack: float,
    ) -> None:
        self._times, self._matrix = times, basis.matrix(times)
        curves = [curve_of(bound, final_time) for bound in control.bounds]
        self._edges = edges = merge(times, np.concatenate([curve.cuts for curve in curves]))
        middles, inset = midpoints(edges), _INSIDE * np.diff(edges)
        self._bounds = []
        for sign, curve in zip((-1, 1), curves, strict=True):
            first, middle, last = (
                sign * curve.at(s) for s in (edges[:-1] + inset, middles, edges[1:] - inset)
            )
            self._bounds.append(_Bound(sign, first, last, (first + last) / 2 - middle))
        self._size = float(np.abs([bound.first for bound in self._bounds]).max()) or 1.0
        self._slack = max(slack, _ROUNDING * self._size)
        self._reach = slew * np.diff(times) - _ROUNDING * self._size

        start, end = self._matrix[[0, -1]]
        ends = [(start, control.start), (end, control.end), (end - start, 0.0 if closed else None)]
        held = [(*row, v) for row, v in ends if v is not None and np.abs(row).max() > _ROUNDING]
        equalities = np.reshape(held, (-1, basis.size + 1))
        inverse = np.linalg.pinv(equalities[:, :-1], _ROUNDING)
        # The x that keep the equalities are origin + free · y.
        self._origin = inverse @ equalities[:, -1]
        self._free = np.eye(basis.size) - inverse @ equalities[:, :-1]

    def nearest(self, coefficients: Real) -> Real:
        """If no function of the basis keeps all limits, the result keeps some of them."""
        x = start = self._origin + self._free @ coefficients
        unit, system = max(np.abs(start).max(), self._size), np.zeros((0, len(x) + 1))
        for _ in range(_MOST_ROUNDS):
            rows, excess = map(np.concatenate, zip(*self._passed(self._matrix @ x), strict=True))
            if not len(rows):
                break
            more = np.column_stack([rows @ self._free, (rows @ (x - start) - excess) / unit])
            system = np.vstack([system, more / np.linalg.norm(more, axis=1, keepdims=True)])
            last = np.append(np.zeros(len(x)), 1.0)
            # In SciPy 1.12 and 1.15, `nnls` fails on such nearly dependent rows.
            residual = lsq_linear(-system.T, last, (0, np.inf), "bvls", tol=1e-15).fun
            if residual[-1] > -_ROUNDING:
                break
            x = start - unit * residual[:-1] / residual[-1]
        return x

    def _passed(self, samples: Real) -> Iterator[tuple[Real, Real]]:
        """The rows of A that the samples pass most, and how far each is to come back: to half of
        what is allowed, so that the rounds end."""
        times, edges, matrix = self._times, self._edges, self._matrix
        values, steps = np.interp(edges, times, samples), np.diff(samples)
        for sign, first, last, sag in self._bounds:
            left, right = sign * values[:-1] - first, sign * values[1:] - last
            u = np.clip(0.5 + (right - left) / (8 * np.maximum(sag, _ROUNDING * self._slack)), 0, 1)
            excess = left + u * (right - left + 4 * sag * (1 - u))
            k = _peaks(excess, self._slack)
            at = edges[k] + u[k] * (edges[k + 1] - edges[k])
            i = interval_of(times, at)
            w = ((at - times[i]) / (times[i + 1] - times[i]))[:, None]
            yield sign * ((1 - w) * matrix[i] + w * matrix[i + 1]), excess[k] - self._slack / 2
        excess, slack = np.abs(steps) - self._reach, _ROUNDING * self._size
        k = _peaks(excess, slack)
        yield np.sign(steps[k, None]) * (matrix[k + 1] - matrix[k]), excess[k] - slack / 2


def following(control: Control, samples: Real, final_time: float, slack: float) -> Real:
    """The fractions `samples`, and more where a chord of a bound would pass that bound by over half
    the `slack`. Between these, a series that touches the bound could not be played."""
    sag = np.zeros(len(samples) - 1)
    for sign, bound in zip((-1, 1), control.bounds, strict=True):
        at = curve_of(bound, final_time).at
        sag = np.maximum(sag, sign * (midpoints(at(samples)) - at(midpoints(samples))))
    # A sag goes as the square of the chord's length.
    parts = np.clip(np.ceil(np.sqrt(2 * sag / slack)), 1, _MOST_PARTS)
    return subdivide(samples, parts.astype(int))


def _peaks(values: Real, least: float) -> Index:
    """The local maxima above `least`; of a plateau, its first point."""
    padded = np.concatenate([[least], np.maximum(values, least), [least]])
    return np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
