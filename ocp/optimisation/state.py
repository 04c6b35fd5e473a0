"""An iterate with its multipliers, and how near it is to an optimum.

No measure depends on the size of the numbers. In the objective's unit, with the objective F and a
value F_low that no pulse can beat, there are three sizes:

    the scale        s = max(|F|, what F and its slope are on the first pulses, at most 1),
    the gap          h = F − F_low,
    the reference    σ = min(h, |F|), beside which a gain counts as small.

The curvature is about s. So a slope g leaves about g²/s to gain, and that is small beside σ if g is
small beside √(σ s).
"""

from dataclasses import dataclass
from enum import Enum
from typing import Generic, TypeVar

import numpy as np

from ocp.evaluation.program import Program
from ocp.evaluation.values import Evaluation
from ocp.model.problem import has_free_time
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real

# A result is stationary if its optimality is at most the first. Optimisers aim at the second.
OPTIMALITY, _AIM = 1e-4, 1e-6
# An objective may be near zero by chance. So its reference is at least the first share of its scale
# while optima are compared, and the second when one is judged.
COARSE, _FINE = 1e-2, 1e-6
# A violation is there to stay if a higher penalty or finer nodes leave this share of it.
STUCK = 0.98
# States are compared by their objectives if no row misses by more than this share of its unit.
SLACK = 2e-3

PointT = TypeVar("PointT", bound=Evaluation)


class Ending(Enum):
    """Why a phase ended."""

    BOUND = "the objective reached a value that no pulse can beat"
    STATIONARY = "the controls are stationary"
    FTOL = "the objective had all but stopped falling"
    PRUNED = "it would not have caught up with a better start"
    FALLING = "the objective was still falling when its work was used up"
    STALLED = "no step lowered the objective"
    INFEASIBLE = "no step brought the constraints nearer"
    ITERATIONS = "its iterations were used up"
    UNDEFINED = "a cost or a constraint was not finite"
    ERROR = "IPOPT gave up"
    OUTGROWN = "the controls outgrew the mesh"
    STOPPED = "the run was stopped"


@dataclass(frozen=True, eq=False)
class PrimalDual(Generic[PointT]):
    """A point with the multipliers of its rows."""

    point: PointT
    multipliers: Real

    @property
    def program(self) -> Program:
        return self.point.program

    @property
    def pulse(self) -> Pulse:
        # With a free final time it is rows, not the box, that keep bounds which vary.
        return self.program.pulse(self.point.z, not has_free_time(self.program.problem))

    @property
    def optimality(self) -> float:
        gradient = self.point.gradient(np.append([1, 0], self.multipliers))
        return optimality(self.point, gradient, self.multipliers)


def rank(state: PrimalDual) -> tuple[float, float]:
    """First the miss of the constraints, and then the objective as it would be without it."""
    point = state.point
    if not point.finite:
        return np.inf, np.inf
    excess, miss = point.signed_violations * state.program.constraining, row_violation(state)
    return miss * (
        miss > SLACK
    ), point.objective + state.multipliers @ excess * state.program.units[0]


def row_violation(state: PrimalDual) -> float:
    return float(
        np.abs(state.point.signed_violations * state.program.constraining).max(initial=0.0)
    )


def gap(point: Evaluation) -> float:
    """How far the objective is above a value that nothing can beat, in its unit."""
    program = point.program
    return (point.objective - program.formulation.lowest_objective) / float(program.units[0])


def scale(point: Evaluation) -> float:
    return max(abs(float(point.values[0])), point.program.formulation.objective_scale)


def reference(point: Evaluation, least: float = _FINE) -> float:
    own = abs(point.objective) / float(point.program.units[0])
    return max(min(gap(point), own), least * min(scale(point), 1.0))


def optimality(point: Evaluation, gradient: Real, multipliers: Real | None = None) -> float:
    """The residual of the first-order (KKT) conditions, given the Lagrangian's gradient.

    It is the most that the objective can fall, to first order, if every control moves by up to its
    unit at every time and within its bounds, plus what the multipliers claim for slack rows. It is
    measured in the objective's unit, or in σ if that is larger, or in 10 √(σ s) if that is smaller.
    """
    gain, program = first_order_gain(point, gradient), point.program
    if multipliers is not None:
        above, below = program.row_upper - point.rows, point.rows - program.row_lower
        gain += np.abs(multipliers) @ np.clip(np.where(multipliers > 0, above, below), 0, 1)
    size = reference(point)
    return float(gain / min(max(size, 1.0), 10 * np.sqrt(size * scale(point))))


def first_order_gain(point: Evaluation, gradient: Real) -> float:
    program, z = point.program, point.z
    room = np.where(gradient > 0, z - program.lower, program.upper - z)
    return float(np.abs(gradient) @ np.minimum(room, program.reach))


def aim(point: Evaluation) -> float:
    """The optimality at which an optimiser can stop. Near a bound of the objective, its slope goes
    as the root of the gap."""
    return _AIM * float(np.sqrt(min(max(gap(point), 0.0), 1.0)))
