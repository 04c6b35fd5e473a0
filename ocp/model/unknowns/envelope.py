"""Bounds on a control's node values that keep it inside curved bounds between the nodes too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp import formulas
from ocp.formulas import Signal
from ocp.numerics.arrays import Real, interval_of, merge, midpoints, subdivide
from ocp.numerics.search import Function, zoom

_BRACKETS = 8
# A bound is cut where it is a parabola to this share of its size, so no dip lies in a bracket.
_RESOLVED = 1e-7


class _Curve(NamedTuple):
    """A function of the fraction of the final time, which has one extremum at most between
    two of the `cuts`."""

    at: Function
    cuts: Real

    def flipped(self) -> "_Curve":
        return _Curve(lambda s: -self.at(s), self.cuts)

    def reversed(self) -> "_Curve":
        return _Curve(lambda s: self.at(-s), -self.cuts[::-1])


def curve_of(bound: Signal, final_time: float) -> _Curve:
    cuts = formulas.resolve(bound, final_time, _RESOLVED, degree=2) / final_time
    return _Curve(
        lambda s: formulas.evaluate(bound, np.minimum(s, 1) * final_time, final_time), cuts
    )


def inner_bounds(bounds: Sequence[Signal], final_time: float, knots: Real, pinned: Real) -> Real:
    """The (2, values) box for a control on `knots`; `pinned` holds prescribed values, else NaN.

    There is a value for each knot of a linear control, and for each interval of a constant one.
    Where the grid is too coarse to fit between the bounds, the box closes to a point.
    """
    (low, high), free = (curve_of(b, final_time) for b in bounds), np.isnan(pinned)
    if len(pinned) == len(knots):
        floor, ceiling = (np.where(free, bound.at(knots), pinned) for bound in (low, high))
        upper = _below(high, knots, ceiling, floor)
        lower = -_below(low.flipped(), knots, -floor, -upper)
    else:
        flat = np.zeros(len(knots))
        upper = -_overshoot(high, knots, flat, weighted=False)
        lower = _overshoot(low.flipped(), knots, flat, weighted=False)
    return np.where(free, [np.minimum(lower, upper), upper], pinned)


def _below(bound: _Curve, knots: Real, values: Real, floor: Real) -> Real:
    """Lower `values` until their chords lie under the bound: if possible not past zero, which
    leaves room for the chords above the other bound, and never past `floor`."""
    excess = np.pad(np.maximum(_overshoot(bound, knots, values, weighted=False), 0), 1)
    wanted = values - np.maximum(excess[:-1], excess[1:])
    rest = np.clip(0.0, floor, values)
    for least in (rest, floor):
        lowered, stuck = np.maximum(wanted, least), wanted < least
        if not stuck.any():
            break
        # A chord with one end stuck must come down at its other end alone.
        right = _overshoot(bound, knots, lowered, weighted=True)
        left = _overshoot(bound.reversed(), -knots[::-1], lowered[::-1], weighted=True)[::-1]
        lowered[1:] -= np.where(stuck[:-1], np.maximum(right, 0), 0)
        lowered[:-1] -= np.where(stuck[1:], np.maximum(left, 0), 0)
        lowered = np.maximum(lowered, least)
        if _overshoot(bound, knots, lowered, weighted=False).max() <= 1e-12 * np.abs(values).max():
            break
    return lowered


def _overshoot(bound: _Curve, knots: Real, values: Real, weighted: bool) -> Real:
    """How far each chord must come down to clear the bound: whole, or at its right end alone."""
    edges = merge(subdivide(knots, np.full(len(knots) - 1, _BRACKETS)), bound.cuts)
    owner = interval_of(knots, midpoints(edges))
    start, width = knots[owner, None], np.diff(knots)[owner, None]

    def gap(fractions: Real) -> Real:
        s = (fractions.reshape(len(owner), -1) - start) / width
        chord = (1 - s) * values[owner, None] + s * values[owner + 1, None]
        over = chord - bound.at(fractions).reshape(s.shape)
        return (over / np.maximum(s, 1e-6) if weighted else over).ravel()

    _, heights = zoom(gap, edges[:-1], edges[1:], rounds=12)
    return np.maximum.reduceat(heights, np.flatnonzero(np.diff(owner, prepend=-1)))
