"""Integrals and maxima of piecewise smooth functions, with all pieces handled at once.

SciPy's routines call the function point by point, which would cost more than a whole solve.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ocp.numerics.arrays import Index, Mask, Real, merge, midpoints

Function = Callable[[Real], Real]

# Lobatto points: they include a piece's ends, so a kink just inside one cannot go unseen.
_POINTS = np.concatenate([[-1], legendre.Legendre.basis(8).deriv().roots().real, [1]])
_WEIGHTS = 1 / (72 * legendre.Legendre.basis(8)(_POINTS) ** 2)
_ZOOM = np.linspace(0, 1, 9)
# The polynomial through those points has these as its last two Legendre coefficients.
_ROUGHNESS = np.linalg.inv(legendre.legvander(_POINTS, 8))[-2:].T
_SAMPLES = np.linspace(0, 1, 9)
# How far from a piece's end its slope is read, as a share of the samples' spacing.
_BESIDE = 1e-6
_INSIDE = 1e-13
_MOST_OPEN_PIECES = 1_000_000


def integral(
    f: Function, edges: Real, relative: float, absolute: float, where: Mask | None = None
) -> float:
    """∫f over the pieces between `edges`, each halved until f is a polynomial on it.

    `where` picks the pieces that count.
    """
    low, high = edges[:-1], edges[1:]
    if where is not None:
        if not where.any():
            return 0.0
        low, high = low[where], high[where]
    total, share = 0.0, None
    for _ in range(40):
        points = _spread(low, high, (_POINTS + 1) / 2)
        values = f(points.ravel()).reshape(points.shape) * (high - low)[:, None]
        areas = values @ _WEIGHTS
        share = share or (absolute + relative * np.abs(areas).sum()) / len(low)
        rough = np.abs(values @ _ROUGHNESS).sum(axis=1) > share
        total += areas[~rough].sum()
        if not 0 < rough.sum() <= _MOST_OPEN_PIECES:
            break
        middle = (low + high)[rough] / 2
        low, high = np.concatenate([low[rough], middle]), np.concatenate([middle, high[rough]])
    return float(total + areas[rough].sum())


def split_at_zeros(f: Function, edges: Real) -> tuple[Real, Mask]:
    """The edges with f's changes of sign among them, and for each piece whether f is positive.

    A brief change of sign can hide between the points of any quadrature rule, so it is sought
    wherever f turns near zero.
    """
    points, values = _sample(f, edges)
    if not np.isfinite(values).all():
        return edges, np.ones(len(points), dtype=bool)
    above = values > 0
    piece, at = np.nonzero(above[:, :-1] != above[:, 1:])
    low, high = points[piece, at], points[piece, at + 1]
    # Signed so that a turn towards zero is a peak.
    sign = np.where(above, -1.0, 1.0)
    near = np.abs(values) < np.abs(np.diff(values, 2)).max(axis=1, keepdims=True)
    piece, at = np.nonzero(near & np.where(above, _summits(-values), _summits(values)))
    if len(piece):
        signs = np.repeat(sign[piece, at], len(_ZOOM))
        before, after = _brackets(points, piece, at)
        places, heights = zoom(lambda t: signs * f(t), before, after, rounds=4)
        crossed = heights > 0
        low = np.concatenate([low, before[crossed], places[crossed]])
        high = np.concatenate([high, places[crossed], after[crossed]])
    if not len(low):
        return edges, above[:, 0]
    finer = merge(edges, _zeros(f, low, high))
    return finer, ~(f(midpoints(finer)) <= 0)


def _zeros(f: Function, low: Real, high: Real) -> Real:
    """A zero of f in each bracket over which it changes sign."""
    rows = np.arange(len(low))
    for _ in range(3):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        values = f(points.ravel()).reshape(points.shape)
        at = ((values[:, :-1] > 0) != (values[:, 1:] > 0)).argmax(axis=1)
        low, high = points[rows, at], points[rows, at + 1]
    first, last = np.abs(values[rows, at]), np.abs(values[rows, at + 1])
    return low + (high - low) * np.nan_to_num(first / np.maximum(first + last, 1e-300))


def peaks(f: Function, edges: Real) -> tuple[Real, Real]:
    """The places and heights of f's local maxima on each piece, its ends included."""
    points, values = _sample(f, edges)
    piece, at = np.nonzero(_summits(values))
    places, heights = points[piece, at], values[piece, at]
    # Between samples f rises by less than it varies over the piece, so low peaks can stay rough.
    spread = np.ptp(values, axis=1)[piece]
    high = np.flatnonzero(heights + spread >= min(heights.max(), 0.0))
    # Most pieces just rise to one of their ends, and have no peak before it.
    ends = high[at[high] % (len(_SAMPLES) - 1) == 0]
    if len(ends):
        inwards = points[piece[ends], np.where(at[ends] == 0, 1, -2)] - places[ends]
        high = np.setdiff1d(high, ends[f(places[ends] + _BESIDE * inwards) < heights[ends]])
    if not len(high):
        return places, heights
    before, after = _brackets(points, piece[high], at[high])
    places[high], heights[high] = zoom(f, before, after, rounds=7)
    # A smooth peak is now exact to rounding. One with a kink still falls away on both sides.
    reach = (after - before) / 4**7
    sides = np.clip([places[high] - reach, places[high] + reach], before, after)
    drop = heights[high] - f(sides.ravel()).reshape(2, -1).max(axis=0)
    sharp = drop > 1e-9 * spread[high] + 1e-14 * np.abs(heights[high])
    if sharp.any():
        places[high[sharp]], heights[high[sharp]] = zoom(f, sides[0, sharp], sides[1, sharp], 10)
    return places, heights


def zoom(f: Function, low: Real, high: Real, rounds: int) -> tuple[Real, Real]:
    """The place and height of f's maximum in each bracket; a round narrows it fourfold.

    f gets the points of all brackets in one flat array, bracket by bracket.
    """
    rows = np.arange(len(low))
    for _ in range(rounds):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        values = f(points.ravel()).reshape(points.shape)
        best = values.argmax(axis=1)
        low = points[rows, np.maximum(best - 1, 0)]
        high = points[rows, np.minimum(best + 1, len(_ZOOM) - 1)]
    return points[rows, best], values[rows, best]


def _sample(f: Function, edges: Real) -> tuple[Real, Real]:
    points = _spread(edges[:-1], edges[1:], _SAMPLES)
    return points, f(points.ravel()).reshape(points.shape)


def _summits(values: Real) -> Mask:
    """The local maxima of each row. A NaN counts as one, so that it is not lost."""
    summits = np.ones(values.shape, dtype=bool)
    summits[:, 1:] = ~(values[:, 1:] <= values[:, :-1])
    summits[:, :-1] &= ~(values[:, :-1] < values[:, 1:])
    return summits


def _brackets(points: Real, piece: Index, at: Index) -> tuple[Real, Real]:
    last = points.shape[1] - 1
    return points[piece, np.maximum(at - 1, 0)], points[piece, np.minimum(at + 1, last)]


def _spread(low: Real, high: Real, fractions: Real) -> Real:
    """Points in each piece, kept off its very ends, where f may jump."""
    margin = np.minimum(_INSIDE * np.abs(high), (high - low) / 4)
    return (low + margin)[:, None] + (high - low - 2 * margin)[:, None] * fractions
