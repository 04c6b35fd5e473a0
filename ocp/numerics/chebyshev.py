"""Interpolation at the Chebyshev points of [0, 1], for many functions at once."""

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ocp.numerics.arrays import Real, interval_of


@cache
def points(degree: int) -> Real:
    """The degree + 1 points of the first kind, rising. They avoid the ends."""
    return (1 + chebyshev.chebpts1(degree + 1)) / 2


def series(values: Real) -> Real:
    """The Chebyshev coefficients from the values at `points`, both along the last axis."""
    return values @ _analysis(values.shape[-1] - 1)


def powers(coefficients: Real) -> Real:
    """The coefficients of 1, s, s², … from the Chebyshev coefficients, along the last axis.

    Joined with `series` in one matrix, this would lose eight digits at degree 11.
    """
    return coefficients @ _expansion(coefficients.shape[-1] - 1)


def powers_along_rows(values: Real) -> Real:
    """`powers` of `series`, for values (..., points, functions)."""
    degree = values.shape[-2] - 1
    return _expansion(degree).T @ (_analysis(degree).T @ values)


def ends(coefficients: Real) -> tuple[Real, Real]:
    """The values at 0 and at 1 of Chebyshev series along the last axis."""
    return coefficients @ (-1.0) ** np.arange(coefficients.shape[-1]), coefficients.sum(axis=-1)


class Antiderivative:
    """∫f from the first of the `edges`, for the `values` (..., pieces, points) at each piece's
    `points`. It is as exact as f is a polynomial on each."""

    def __init__(self, edges: Real, values: Real) -> None:
        self._edges, self._widths = edges, np.diff(edges)
        degree = values.shape[-1] - 1
        self._series = values @ _integration(degree) * self._widths[:, None]
        areas = self._series.sum(axis=-1)
        self._series[..., 0] += np.cumsum(areas, axis=-1) - areas

    def __call__(self, times: Real) -> Real:
        """(..., times)."""
        piece = interval_of(self._edges, times)
        x = np.clip(2 * (times - self._edges[piece]) / self._widths[piece] - 1, -1, 1)
        polynomials = np.cos(np.arccos(x)[:, None] * np.arange(self._series.shape[-1]))
        found = (self._series[..., piece, :] * polynomials).sum(axis=-1)
        return np.where(times == self._edges[0], 0.0, found)


@cache
def _integration(degree: int) -> Real:
    return chebyshev.chebint(_analysis(degree), lbnd=-1, scl=0.5, axis=1)


@cache
def _analysis(degree: int) -> Real:
    weights = np.append(1.0, np.full(degree, 2.0)) / (degree + 1)
    return chebyshev.chebvander(2 * points(degree) - 1, degree) * weights


@cache
def _expansion(degree: int) -> Real:
    matrix = np.zeros((degree + 1, degree + 1))
    for k in range(degree + 1):
        matrix[k, : k + 1] = Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef
    return matrix
