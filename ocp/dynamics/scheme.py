"""Runge–Kutta schemes for ẋ = G(t) x: explicit ones, and collocation.

On a step of length h, with Mᵢ = h G(t + cᵢh), the stage states X and the next state obey

    Xᵢ = x + Σⱼ aᵢⱼ Mⱼ Xⱼ,    x_next = x + Σᵢ bᵢ Mᵢ Xᵢ.

Collocation is the case in which aᵢⱼ integrates the Lagrange polynomials of the points cᵢ
(Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.7).
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import DOP853, RK45

from ocp.numerics.arrays import Real

# The values of h‖G‖ at which a scheme's error is tabulated.
_LENGTHS = np.geomspace(1e-3, 12, 240)
# Below this the tabulated error is rounding, and is continued by the scheme's order.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Scheme:
    """A Butcher tableau. Up to h‖G‖ = `longest` it is stable."""

    name: str
    a: Real
    b: Real
    c: Real
    order: int
    longest: float

    @cached_property
    def implicit(self) -> bool:
        return bool(np.triu(self.a).any())

    @cached_property
    def tables(self) -> tuple[Real, Real]:
        """The rows (a, inflow, outflow) of the scheme, and of its discrete adjoint."""
        ones = np.ones(len(self.b))
        forward, backward = [*self.a, ones, self.b], [*self.a.T, self.b, ones]
        return np.array(forward), np.array(backward)

    def step_for(self, error: float) -> float:
        """The largest h‖G‖ at which an oscillation errs by no more than `error` per radian."""
        lengths, errors = self._errors
        if error < errors[0]:
            return float(lengths[0] * (error / errors[0]) ** (1 / self.order))
        return float(min(np.interp(error, errors, lengths), self.longest))

    @cached_property
    def _errors(self) -> tuple[Real, Real]:
        z, count = 1j * _LENGTHS, len(self.b)
        matrices = np.eye(count) - z[:, None, None] * self.a
        stages = np.linalg.solve(matrices, np.ones((len(z), count, 1)))[..., 0]
        errors = np.abs(1 + z * (stages @ self.b) - np.exp(z))
        kept = np.maximum.accumulate(errors) > _ROUNDING
        return _LENGTHS[kept], np.maximum.accumulate((errors / _LENGTHS)[kept])


@cache
def explicit() -> tuple[Scheme, ...]:
    """The classical scheme, and Dormand and Prince's of orders 5 and 8 as SciPy tabulates them."""
    classical = np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6, np.array([0, 0.5, 0.5, 1])
    return (
        Scheme("Runge–Kutta 4", *classical, order=4, longest=2.6),
        Scheme("Runge–Kutta 5", np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B, RK45.C, 5, longest=1.6),
        Scheme("Runge–Kutta 8", DOP853.A, DOP853.B, DOP853.C, order=8, longest=5.6),
    )


@cache
def collocation(family: str, degree: int) -> Scheme:
    """The scheme on `degree` "legendre" or "radau" points. It is stable at any step."""
    series = np.zeros(degree + 1)
    series[degree - 1 :] = -(family == "radau"), 1
    nodes = legendre.legroots(series).real
    integrals = legendre.legint(np.linalg.inv(legendre.legvander(nodes, degree - 1)), lbnd=-1) / 2
    a, b = legendre.legval(nodes, integrals).T, integrals.sum(axis=0)
    order = 2 * degree - (family == "radau")
    return Scheme(f"{family} collocation {degree}", a, b, (nodes + 1) / 2, order, np.inf)
