"""One descent on one layout: the method of multipliers around an optimiser.

The optimiser minimises the augmented Lagrangian roughly. Then the forces become the multipliers, and
the penalty rises unless the rows have come much nearer to their limits. If they cannot be met, the
rising penalty leads to the controls that miss them least.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ocp.collocation.optimizers.merit import Merit, Optimiser
from ocp.collocation.solver import Solver
from ocp.collocation.state import Ending, State, optimality, span
from ocp.evaluation.point import Point
from ocp.model.problem import has_free_time

# The penalty rises by the first factor unless the residual of the rows falls by the second.
_RISE, _FALL = 10.0, 0.25
# A residual that falls by less than this share under such a penalty is there to stay.
_STUCK, _HIGH_PENALTY = 0.02, 1e7
_MOST_PENALTY, _MOST_ROUNDS = 1e14, 60
# The gain of a descent is measured over at least so many iterations, and over this share of all.
_WINDOW, _RECENT = 6, 0.25
# A descent is given up if it would not beat its rival even by this many times its recent gain.
_HOPE = 4.0


class Goal(NamedTuple):
    """When a descent has done enough.

    optimality, miss: the residual of the KKT conditions, and of the rows in their tolerances.
    slack: a residual of the rows, in their units, that is small enough whatever their tolerances.
    flat: the share of the objective's span that the recent iterations must gain.
    height: the distance from the objective's bound, in its unit, if not the option `tolerance`.
    rival: an objective that the descent must have a hope of beating.
    """

    optimality: float
    flat: float
    iterations: int
    miss: float = 0.2
    slack: float = 0.0
    height: float | None = None
    rival: float = np.inf


def descend(solver: Solver, state: State, optimiser: Optimiser, goal: Goal) -> tuple[State, Ending]:
    left, earlier, rounds = goal.iterations, np.inf, 0
    while rounds < _MOST_ROUNDS:
        if not state.point.finite:
            return state, Ending.UNDEFINED
        program = state.program
        merit = Merit(program, state.multipliers, state.penalty, partial(solver.evaluate, program))
        point, ending, taken = _minimise(
            solver, merit, state.point, optimiser, goal._replace(iterations=left)
        )
        left -= taken
        if ending is None:
            state = solver.state(program.resolution, point.z, state)
            continue
        forces, rounds = merit.forces(point.rows), rounds + 1
        state, residuals = (
            State(point, forces, merit.penalty),
            np.abs(forces - merit.multipliers) / merit.penalty,
        )
        met = (residuals <= np.maximum(goal.miss * program.tolerances, goal.slack)).all()
        if met or ending in (Ending.BOUND, Ending.BEATEN, Ending.ITERATIONS):
            return state, ending
        residual = float(np.linalg.norm(residuals))
        stuck = residual > (1 - _STUCK) * earlier and merit.penalty >= _HIGH_PENALTY
        if stuck or merit.penalty >= _MOST_PENALTY:
            break
        if residual > _FALL * earlier:
            state = state._replace(penalty=_RISE * merit.penalty)
        earlier = residual
    return state, Ending.INFEASIBLE if state.point.miss > 1 else Ending.STALLED


def _minimise(
    solver: Solver, merit: Merit, point: Point, optimiser: Optimiser, goal: Goal
) -> tuple[Point, Ending | None, int]:
    """The last point, why it is that, and the iterations. None means that the mesh is outgrown."""
    program, merits = merit.program, []
    for taken, (point, value, gradient) in enumerate(optimiser(merit, point)):  # noqa: B020
        if taken:
            solver.watch(point)
        merits.append(value)
        forces = merit.forces(point.rows)
        # There is no use in being much more exact than the multipliers are.
        unsettled = float(np.abs(forces - merit.multipliers).max(initial=0.0)) / merit.penalty
        unsettled *= unsettled > max(goal.slack, goal.miss * program.tolerances.min(initial=1.0))
        if solver.at_bound(point, goal.height):
            return point, Ending.BOUND, taken
        if optimality(point, gradient, 0 * forces) <= max(goal.optimality, 0.1 * unsettled) and (
            taken or not unsettled
        ):
            return point, Ending.STATIONARY, taken
        if taken >= goal.iterations:
            return point, Ending.ITERATIONS, taken
        if taken and _has_outgrown(point):
            return point, None, taken
        if taken >= _WINDOW:
            gain = merits[-1 - max(_WINDOW, int(_RECENT * taken))] - value
            if gain < goal.flat * span(point) + 0.02 * merit.penalty * unsettled**2:
                return point, Ending.FLAT, taken
            if (value - _HOPE * gain) * program.units[0] > goal.rival:
                return point, Ending.BEATEN, taken
    return point, Ending.STALLED, len(merits) - 1


def _has_outgrown(point: Point) -> bool:
    """Whether the steps have become too long, or a free final time has made them needlessly short."""
    program = point.program
    shrunk = (
        has_free_time(program.problem) and point.z[program.layout.size] < program.final_time / 2
    )
    return shrunk or point.phase > program.mesh.outgrown
