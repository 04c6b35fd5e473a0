"""Bounds on a control's node values that keep it inside curved bounds between the nodes too."""

import numpy as np

from ocp.numerics.arrays import Real
from ocp.numerics.search import Function, zoom

_BRACKETS = 8


def inner_bounds(low: Function, high: Function, knots: Real, pinned: Real) -> Real:
    """The (2, values) box for a control on `knots`; `pinned` holds prescribed values, else NaN.

    There is a value for each knot of a linear control, and for each interval of a constant one.
    Where the grid is too coarse to fit between the bounds, the box closes to a point.
    """
    free = np.isnan(pinned)
    if len(pinned) == len(knots):
        floor, ceiling = np.where(free, low(knots), pinned), np.where(free, high(knots), pinned)
        upper = _below(high, knots, ceiling, floor)
        lower = -_below(lambda s: -low(s), knots, -floor, -upper)
    else:
        flat = np.zeros(len(knots))
        upper = -_overshoot(high, knots, flat, weighted=False)
        lower = _overshoot(lambda s: -low(s), knots, flat, weighted=False)
    return np.where(free, [np.minimum(lower, upper), upper], pinned)


def _below(bound: Function, knots: Real, values: Real, floor: Real) -> Real:
    """Lower `values`, not past `floor`, until their chords lie under the bound."""
    excess = np.pad(np.maximum(_overshoot(bound, knots, values, weighted=False), 0), 1)
    wanted = values - np.maximum(excess[:-1], excess[1:])
    values, stuck = np.maximum(wanted, floor), wanted < floor
    if stuck.any():
        # A chord with one end stuck on the floor must come down at its other end alone.
        right = _overshoot(bound, knots, values, weighted=True)
        left = _overshoot(lambda s: bound(-s), -knots[::-1], values[::-1], weighted=True)[::-1]
        values[1:] -= np.where(stuck[:-1], np.maximum(right, 0), 0)
        values[:-1] -= np.where(stuck[1:], np.maximum(left, 0), 0)
    return np.maximum(values, floor)


def _overshoot(bound: Function, knots: Real, values: Real, weighted: bool) -> Real:
    """How far each chord must come down to clear the bound: whole, or at its right end alone."""
    count = len(knots) - 1

    def gap(positions: Real) -> Real:
        s = positions.reshape(count, -1)
        chord = (1 - s) * values[:-1, None] + s * values[1:, None]
        over = chord - bound((1 - s) * knots[:-1, None] + s * knots[1:, None])
        return (over / np.maximum(s, 1e-6) if weighted else over).ravel()

    edges = np.linspace(0, 1, _BRACKETS + 1)
    _, heights = zoom(gap, np.tile(edges[:-1], count), np.tile(edges[1:], count), rounds=12)
    return heights.reshape(count, -1).max(axis=1)
