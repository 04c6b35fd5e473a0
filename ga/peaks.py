"""The maxima of many sampled functions, between their samples too."""

from collections.abc import Callable

import numpy as np

from ocp.numerics.arrays import Index, Real


def highest(
    f: Callable[[Index, Real], Real], places: Real, samples: Real, floor: float, rounds: int
) -> Real:
    """The maximum of each column of `samples` (places, functions), refined by parabolas.

    `f(who, places)` evaluates function who[i] at places[i]. Each answer is a value that its
    function takes, or NaN if it has one. Peaks that cannot pass `floor` stay as sampled.
    """
    best = samples.max(axis=0)
    at, who = np.nonzero((samples[1:-1] > samples[:-2]) & (samples[1:-1] >= samples[2:]))
    bracket = at + np.arange(3)[:, None]
    x, y = places[bracket], samples[bracket, who]
    for _ in range(rounds):
        left, right = np.diff(x, axis=0)
        rise, fall = (y[1] - y[0]) / left, (y[1] - y[2]) / right
        # A concave peak stays under the chords that lead up to it.
        hopeful = y[1] + np.maximum(rise * right, fall * left) > np.maximum(best[who], floor)
        shift = (rise * right - fall * left) / (2 * (rise + fall))
        hopeful &= np.abs(shift) > 1e-14
        if not hopeful.any():
            break
        x, y, who, shift = x[:, hopeful], y[:, hopeful], who[hopeful], shift[hopeful]
        vertex = x[1] + shift
        height = f(who, vertex)
        np.maximum.at(best, who, height)
        x, y = np.vstack([x, vertex]), np.vstack([y, height])
        order = np.where(
            height > y[1],
            np.where(shift > 0, [[1], [3], [2]], [[0], [3], [1]]),
            np.where(shift > 0, [[0], [1], [3]], [[3], [1], [2]]),
        )
        x, y = np.take_along_axis(x, order, 0), np.take_along_axis(y, order, 0)
    return best
