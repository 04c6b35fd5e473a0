"""The maxima of many sampled functions, between their samples too."""

import numpy as np
from numpy.polynomial import polynomial

from ocp.numerics.arrays import Real, interval_of, midpoints

# A function is interpolated on each interval through so many samples around it.
_SAMPLES = 6
_TRIED = np.linspace(0, 1, 9)


class Peaks:
    """For functions that are sampled at the rising `places`, and are smooth between the `edges`.

    A place is given twice where a function may jump.
    """

    def __init__(self, places: Real, edges: Real) -> None:
        self._kept = kept = np.flatnonzero(np.diff(places) > 1e-9)
        self._widths = widths = np.diff(places)[kept]
        piece = interval_of(edges, midpoints(places)[kept])
        # Whether each interval runs smoothly into the next.
        self._joined = (np.diff(piece) == 0) & (np.diff(kept) == 1)
        first = kept[np.searchsorted(piece, piece)]
        last = kept[np.searchsorted(piece, piece, side="right") - 1] + 1
        counts = np.minimum(last - first + 1, _SAMPLES)
        starts = np.clip(kept - (_SAMPLES // 2 - 1), first, last + 1 - counts)
        self._stencils = np.minimum(starts[:, None] + np.arange(_SAMPLES), last[:, None])
        # The matrices from an interval's samples to the coefficients in its own variable, 0 to 1.
        self._fits = np.zeros((len(kept), _SAMPLES, _SAMPLES))
        for count in np.unique(counts):
            own = counts == count
            nodes = (places[self._stencils[own, :count]] - places[kept[own], None]) / widths[
                own, None
            ]
            self._fits[own, :count, :count] = np.linalg.inv(polynomial.polyvander(nodes, count - 1))

    def __call__(self, samples: Real) -> Real:
        """The maximum of each row of `samples` (functions, places). It is NaN if a sample is."""
        best, left, right = samples.max(axis=1), samples[:, self._kept], samples[:, self._kept + 1]
        slopes, widths = (right - left) / self._widths, self._widths
        # A concave peak stays under the chords that lead up to it. This spares most intervals the
        # search, and keeps the interpolation of a function that jumps from overshooting.
        before = np.where(self._joined, np.maximum(slopes[:, :-1], 0) * widths[1:], np.inf)
        after = np.where(self._joined, np.maximum(-slopes[:, 1:], 0) * widths[:-1], np.inf)
        caps = np.full(slopes.shape, np.inf)
        caps[:, 1:] = left[:, 1:] + before
        caps[:, :-1] = np.minimum(caps[:, :-1], right[:, :-1] + after)
        who, at = np.nonzero(caps > best[:, None])
        series = np.einsum("pij,pj->ip", self._fits[at], samples[who[:, None], self._stencils[at]])
        np.maximum.at(best, who, np.minimum(_greatest(series), caps[who, at]))
        return best


def _greatest(series: Real) -> Real:
    """The maximum from 0 to 1 of each polynomial (powers, polynomials), by Newton's method."""
    tried = polynomial.polyvander(_TRIED, len(series) - 1) @ series
    x, slope = _TRIED[tried.argmax(axis=0)], polynomial.polyder(series)
    curvature = polynomial.polyder(slope)
    for _ in range(2):
        second = polynomial.polyval(x, curvature, tensor=False)
        x = np.clip(
            x - polynomial.polyval(x, slope, False) / np.where(second < 0, second, -np.inf), 0, 1
        )
    return np.maximum(tried.max(axis=0), polynomial.polyval(x, series, tensor=False))
