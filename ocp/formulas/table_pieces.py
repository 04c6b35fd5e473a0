"""Cuts [0, T] into few pieces on which a table is one polynomial, to a tolerance.

A table of a smooth function has many more knots than that needs, and each piece costs a solver a
step. A run of knots is halved until the interpolant at its Chebyshev points meets the table at four
points between every two knots. The table is a cubic there, so nothing can hide between the points.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebval

from ocp.formulas.table import Table
from ocp.numerics import chebyshev
from ocp.numerics.arrays import Real

# Between four Chebyshev points, a cubic is at most 1.85 times its largest value at them.
_MARGIN = 2.0


def table_pieces(table: Table, final_time: float, tolerance: float, degree: int) -> Real:
    """The edges of `formula.resolve`, for a `degree` of 3 or more."""
    times = np.clip(table.times, 0, final_time)
    knots = np.union1d(times, [0, final_time])
    probes = knots[:-1, None] + np.diff(knots)[:, None] * chebyshev.points(3)
    values = table.at(probes)
    allowed = tolerance * np.abs(values).max() / _MARGIN
    kinks = np.append(times[[0, -1]], times[1:][np.diff(times) == 0])
    cuts = np.union1d([0, len(knots) - 1], np.searchsorted(knots, kinks))
    while True:
        counts, starts, widths = (
            np.diff(cuts),
            knots[cuts[:-1], None],
            np.diff(knots[cuts])[:, None],
        )
        series = chebyshev.series(table.at(starts + widths * chebyshev.points(degree)))
        run = np.repeat(np.arange(len(counts)), counts)
        places = 2 * (probes - starts[run]) / widths[run] - 1
        misses = np.abs(chebval(places, series[run].T[:, :, None], tensor=False) - values)
        failing = (np.maximum.reduceat(misses.max(axis=1), cuts[:-1]) > allowed) & (counts > 1)
        if not failing.any():
            return knots[cuts]
        cuts = np.union1d(cuts, (cuts[:-1] + counts // 2)[failing])
