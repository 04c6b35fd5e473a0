"""The augmented Lagrangian, which the optimisers minimise within the bounds of the unknowns.

With the multipliers λ and the penalty ρ, the next multipliers of the rows c are

    π = ρ (s − the projection of s onto the rows' limits),    s = c + λ/ρ,

and the merit is F₀ + F₁ + (‖π‖² − ‖λ‖²)/2ρ. Its gradient is that of the Lagrangian with the
multipliers π (Birgin and Martínez, Practical Augmented Lagrangian Methods, SIAM 2014).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Mask, Real

# The weights of F₀ and F₁.
_BOTH = np.ones(2)


class Merit(NamedTuple):
    """`evaluate` gives the program's point at some unknowns. Other work is reported to `spend`."""

    program: Program
    multipliers: Real
    penalty: float
    evaluate: Callable[[Real], Point]
    spend: Callable[[float], None]

    def next_multipliers(self, rows: Real) -> Real:
        shifted = rows + self.multipliers / self.penalty
        limited = np.minimum(np.maximum(shifted, self.program.row_lower), self.program.row_upper)
        return self.penalty * (shifted - limited)

    def room(self, rows: Real) -> Real:
        """How far √ρ c can fall and rise with π = 0, (2, rows)."""
        limits = np.array([self.program.row_lower, self.program.row_upper])
        return np.sqrt(self.penalty) * (limits - rows - self.multipliers / self.penalty)

    def of_rows(self, rows: Real) -> float:
        if not len(rows):
            return 0.0
        pi = self.next_multipliers(rows)
        return float((pi - self.multipliers) @ (pi + self.multipliers)) / (2 * self.penalty)

    def value(self, point: Point) -> float:
        """NaN where the point has no values, so that no comparison accepts it."""
        return float(point.values[0] + point.values[1]) + self.of_rows(point.rows)

    def weights(self, point: Point) -> Real:
        """The y for which the merit has the gradient of y · F."""
        return (
            np.append(_BOTH, self.next_multipliers(point.rows)) if len(self.multipliers) else _BOTH
        )

    def active(self, rows: Real) -> Mask:
        """The rows in which the merit is quadratic."""
        return (self.next_multipliers(rows) != 0) | (
            self.program.row_lower == self.program.row_upper
        )


class Step(NamedTuple):
    point: Point
    merit: float
    gradient: Real


class Optimiser(Protocol):
    name: str

    def __call__(self, merit: Merit, point: Point) -> Iterator[Step]:
        """The point that it starts from, and then better ones until it finds no more."""


def movable(z: Real, gradient: Real, lower: Real, upper: Real) -> Mask:
    """The unknowns that no bound holds against the gradient."""
    return ((z > lower) | (gradient < 0)) & ((z < upper) | (gradient > 0))
