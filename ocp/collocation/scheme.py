"""Collocation on one step of unit length."""

from functools import cache
from math import comb, factorial
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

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
    points = np.array(ca.collocation_points(degree, family))
    # CasADi's own coefficients go through monomials, which loses six digits at degree 9.
    nodes = 2 * np.append(0, points) - 1
    lagrange = np.linalg.inv(legendre.legvander(nodes, degree))
    derivative = 2 * legendre.legval(nodes[1:], legendre.legder(lagrange)).T
    end = lagrange.sum(axis=0)
    order = 2 * degree - (family == "radau")
    return Scheme(
        points=points,
        weights=np.linalg.inv(legendre.legvander(nodes[1:], degree - 1))[0],
        slopes=derivative[:, 1:],
        inflow=-derivative[:, 0],
        carry=float(end[0]),
        outflow=end[1:],
        order=order,
        constant=1 / (comb(order, degree) * factorial(order + 1)),
    )
