"""Interpolation at the Chebyshev points of [0, 1], for many functions at once."""

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ocp.numerics.arrays import Real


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
