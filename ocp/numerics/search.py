"""Integrals and maxima of piecewise smooth functions, with all pieces handled at once.

SciPy's routines call the function point by point, which would cost more than a whole solve.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ocp.numerics.arrays import Real

Function = Callable[[Real], Real]

# Lobatto points: they include a piece's ends, so a kink just inside one cannot go unseen.
_POINTS = np.concatenate([[-1], legendre.Legendre.basis(8).deriv().roots(), [1]])
_WEIGHTS = 1 / (72 * legendre.Legendre.basis(8)(_POINTS) ** 2)
_ZOOM = np.linspace(0, 1, 9)
_INSIDE = 1e-13
_MOST_OPEN_PIECES = 1_000_000


def integral(f: Function, edges: Real, relative: float, absolute: float) -> float:
    """∫f over the pieces between `edges`, each halved until its halves agree with it."""

    def rule(low: Real, high: Real) -> Real:
        points = _spread(low, high, (_POINTS + 1) / 2)
        return f(points.ravel()).reshape(points.shape) @ _WEIGHTS * (high - low)

    low, high = edges[:-1], edges[1:]
    whole, total = rule(low, high), 0.0
    share = (absolute + relative * np.abs(whole).sum()) / len(low)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        halves = rule(low, high)
        rough = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - whole) > share, 2)
        total += halves[~rough].sum()
        low, high, whole = low[rough], high[rough], halves[rough]
        if not 0 < len(low) <= _MOST_OPEN_PIECES:
            break
    return float(total + whole.sum())


def peaks(f: Function, edges: Real, samples: int = 17) -> tuple[Real, Real]:
    """The places and heights of f's local maxima on each piece, its ends included."""
    points = _spread(edges[:-1], edges[1:], np.linspace(0, 1, samples))
    values = f(points.ravel()).reshape(points.shape)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    piece, at = np.nonzero(~(values <= padded[:, :-2]) & ~(values < padded[:, 2:]))
    places, heights = points[piece, at], values[piece, at]
    # Between samples f rises by less than it varies over the piece, so low peaks can stay rough.
    spread = np.ptp(values, axis=1)[piece]
    high = np.flatnonzero(heights + spread >= min(heights.max(), 0.0))
    before = points[piece[high], np.maximum(at[high] - 1, 0)]
    after = points[piece[high], np.minimum(at[high] + 1, samples - 1)]
    places[high], heights[high] = zoom(f, before, after, rounds=7)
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


def _spread(low: Real, high: Real, fractions: Real) -> Real:
    """Points in each piece, kept off its very ends, where f may jump."""
    margin = np.minimum(_INSIDE * np.abs(high), (high - low) / 4)
    return (low + margin)[:, None] + (high - low - 2 * margin)[:, None] * fractions
