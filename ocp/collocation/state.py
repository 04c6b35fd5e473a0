"""What passes from one phase of a solve to the next."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.model import scales
from ocp.numerics.arrays import Real

# A result is stationary if its optimality is at most this.
OPTIMALITY = 1e-4


class Ending(Enum):
    """Why a phase ended."""

    BOUND = "the objective reached a value that no pulse can beat"
    STATIONARY = "the controls are stationary"
    FLAT = "the objective had all but stopped falling"
    BEATEN = "it would not have caught up with a better start"
    STALLED = "no step lowered the objective"
    INFEASIBLE = "no step brought the constraints nearer"
    ITERATIONS = "its iterations were used up"
    UNDEFINED = "a cost or a constraint was not finite"
    ERROR = "IPOPT gave up"
    STOPPED = "the run was stopped"


class State(NamedTuple):
    """A point with the multipliers of its rows, and the penalty of the augmented Lagrangian."""

    point: Point
    multipliers: Real
    penalty: float

    @property
    def program(self) -> Program:
        return self.point.program

    @property
    def optimality(self) -> float:
        gradient = self.point.gradient(np.append([1, 0], self.multipliers))
        return optimality(self.point, gradient, self.multipliers)


def height(point: Point) -> float:
    """How far the objective is above a value that nothing can beat, in its unit."""
    program = point.program
    return (point.objective - scales.lowest_objective(program.problem)) / float(program.units[0])


def span(point: Point) -> float:
    """The size, in the objective's unit, beside which a gain counts as small: what can be gained
    at most, or else the objective itself."""
    own = abs(point.objective) / float(point.program.units[0])
    return max(min(height(point), max(own, 1e-2)), 1e-14)


def optimality(point: Point, gradient: Real, multipliers: Real) -> float:
    """The residual of the first-order (KKT) conditions, given the Lagrangian's gradient.

    It is the most that the objective can fall, to first order, if every control moves by up to its
    unit at every time and within its bounds, plus what the multipliers claim for slack rows. Near a
    bound of the objective its slope goes as the root of its height, so that is the yardstick.
    """
    program, z = point.program, point.z
    room = np.where(gradient > 0, z - program.lower, program.upper - z)
    gain = np.abs(gradient) @ np.minimum(room, program.reach)
    if len(multipliers):
        slack = np.where(
            multipliers > 0, program.row_upper - point.rows, point.rows - program.row_lower
        )
        gain += np.abs(multipliers) @ np.clip(slack, 0, 1)
    size = max(min(height(point), max(span(point), 1.0)), 1e-14)
    return float(gain / max(size, np.sqrt(size)))
