"""Collocation on one step of unit length."""

from functools import cache
from math import comb, factorial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.numerics.arrays import Real


class Scheme(NamedTuple):
    """For ẋ = f on a step of length h, with x the state at its start and X those at `points`:

    slopes · X − inflow · x = h f(X),    x_next = carry · x + outflow · X,    ∫f = h weights · f(X)

    A step that turns the state by z radians errs by about `constant` · z^(`order` + 1).
    """

    points: Real
    weights: Real
    slopes: Real
    inflow: Real
    carry: float
    outflow: Real
    order: int
    constant: float


@cache
def scheme(family: str, degree: int) -> Scheme:
    """The scheme on `degree` "legendre" or "radau" points."""
    points = ca.collocation_points(degree, family)
    derivative, end, weights = (np.array(part) for part in ca.collocation_coeff(points))
    order = 2 * degree - (family == "radau")
    return Scheme(
        points=np.array(points),
        weights=weights.ravel(),
        slopes=derivative[1:].T,
        inflow=-derivative[0],
        carry=float(end[0, 0]),
        outflow=end[1:, 0],
        order=order,
        constant=1 / (comb(order, degree) * factorial(order + 1)),
    )
