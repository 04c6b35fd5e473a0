"""One descent on one layout: the method of multipliers around an optimiser.

The optimiser minimises the augmented Lagrangian roughly. Then the forces become the multipliers,
and the penalty rises unless the rows have come much nearer to their limits. If they cannot be met,
the rising penalty leads to the controls that miss them least.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ocp.evaluation.point import Point
from ocp.model.problem import has_free_time
from ocp.optimisation.state import (
    FINE,
    Ending,
    aim,
    first_order_gain,
    gap,
    optimality,
    reference,
    scale,
)
from ocp.shooting.optimizers.merit import Merit, Optimiser
from ocp.shooting.search import Search, State

# The penalty rises by the first factor unless the residual of the rows falls by the second.
_RISE, _FALL = 10.0, 0.25
# A residual that falls by less than this share under such a penalty is there to stay.
_STUCK, _HIGH_PENALTY = 0.02, 1e6
_MOST_PENALTY, _MOST_ROUNDS = 1e13, 60
# Rows are met to this share of their tolerances, which leaves the rest for the mesh's error.
_MISS = 0.2
# The gain of a descent is measured over at least so many iterations, and over this share of all.
_WINDOW, _RECENT = 12, 0.25
# A descent whose recent iterations gained this share of the span has not come to an optimum.
_FALLING = 1e-2


class Goal(NamedTuple):
    """When a descent has done enough.

    flat: the share of the objective's span that the recent iterations must gain.
    work: the solver's `work` from which on it counts as flat, whatever it gains.
    required: the optimality above which it goes on, however flat it is.
    optimality: one at which it ends at once, if that is more than optimisers aim at.
    slack: a residual of the rows, in their units, that is small enough whatever their tolerances.
    height: the distance from the objective's bound, in its unit, if not the option `tolerance`.
    rival: an objective that it must beat if it gains `hope` times as much again as it recently has.
    final: whether its end is to be called an optimum.
    """

    flat: float
    iterations: int
    work: float = np.inf
    required: float = np.inf
    optimality: float = 0.0
    slack: float = 0.0
    height: float | None = None
    rival: float = np.inf
    hope: float = 3.5
    final: bool = False


def descend(solver: Search, state: State, optimiser: Optimiser, goal: Goal) -> tuple[State, Ending]:
    earlier, rounds, first = np.inf, 0, state
    while rounds < _MOST_ROUNDS:
        if not state.point.finite:
            return state, Ending.UNDEFINED
        program = state.program
        evaluate = partial(solver.evaluate, program)
        merit = Merit(program, state.multipliers, state.penalty, evaluate, solver.spend)
        point, ending, taken = _minimise(solver, merit, state.point, optimiser, goal)
        goal = goal._replace(iterations=goal.iterations - taken)
        if ending is None:
            state = solver.state(program.resolution, point.z, state)
            continue
        state, rounds = (
            replace(state, point=point, multipliers=merit.forces(point.rows)),
            rounds + 1,
        )
        residual = _residual(merit, point, goal)
        if not residual or ending in (Ending.BOUND, Ending.BEATEN, Ending.ITERATIONS):
            return state, ending
        size = scale(point)
        stuck = residual > (1 - _STUCK) * earlier and merit.penalty >= _HIGH_PENALTY * size
        if (
            stuck and (point.violation <= 1 or _misses_least(point))
        ) or merit.penalty >= _MOST_PENALTY * size:
            break
        if residual > _FALL * earlier:
            state = replace(state, penalty=_RISE * merit.penalty)
        earlier = residual
    # The multipliers of rows that stay missed grow without bound, and would mislead what follows.
    state = replace(state, multipliers=state.program.interpolated(first.multipliers, first.program))
    return state, Ending.INFEASIBLE if _misses_least(state.point) else Ending.STALLED


def _misses_least(point: Point) -> bool:
    """Whether constraints are missed, and to first order no change of the controls mends that."""
    if point.violation <= 1:
        return False
    excess = point.signed_violations * point.program.constraining
    return bool(
        first_order_gain(point, point.gradient(np.append([0, 0], excess))) < excess @ excess / 2
    )


def _minimise(
    solver: Search, merit: Merit, point: Point, optimiser: Optimiser, goal: Goal
) -> tuple[Point, Ending | None, int]:
    """The last point, why it is that, and the iterations. None means that the mesh is outgrown."""
    merits, none = [], np.zeros(0)
    for taken, step in enumerate(optimiser(merit, point)):
        point = step.point
        merits.append(step.merit)
        if taken:
            solver.watch(point)
        if solver.at_bound(point, goal.height):
            return point, Ending.BOUND, taken
        # There is no use in being much more exact than the multipliers are.
        residual = _residual(merit, point, goal)
        slope = optimality(point, step.gradient, none)
        if slope <= max(aim(point), goal.optimality, 0.1 * residual) and (taken or not residual):
            return point, Ending.STATIONARY, taken
        # While the multipliers are off, a round need not be long.
        window = _WINDOW // (2 if residual else 1)
        gain = merits[-1 - min(max(window, int(_RECENT * taken)), taken)] - step.merit
        falling = goal.final and not residual and gain > _FALLING * reference(point, FINE)
        if taken >= goal.iterations:
            return point, Ending.FALLING if falling else Ending.ITERATIONS, taken
        if taken and _has_outgrown(point):
            return point, None, taken
        if taken >= window:
            # Close to the objective's bound, a gain must also be small beside what is left.
            least = min(goal.flat * reference(point), 0.5 * abs(gap(point)))
            if goal.final:
                least = min(least, _FALLING / 10 * reference(point, FINE))
            flat = gain < least + 0.02 * merit.penalty * residual**2 or solver.work > goal.work
            if flat and (residual or slope <= goal.required):
                return point, Ending.FALLING if falling else Ending.FLAT, taken
            if (step.merit - goal.hope * gain) * merit.program.units[0] > goal.rival:
                return point, Ending.BEATEN, taken
    return point, Ending.STALLED, len(merits) - 1


def _residual(merit: Merit, point: Point, goal: Goal) -> float:
    """How far rows are from being met, and slack ones from having no force; 0 if near enough."""
    if not len(point.rows):
        return 0.0
    residuals = np.abs(merit.forces(point.rows) - merit.multipliers) / merit.penalty
    # The slack of an epigraph is an error of the objective, which must not hide its bound.
    slack = np.where(merit.program.constraining, goal.slack, min(goal.slack, gap(point) / 10))
    met = (residuals <= np.maximum(_MISS * merit.program.tolerances, slack)).all()
    return 0.0 if met else float(residuals.max())


def _has_outgrown(point: Point) -> bool:
    """Whether the steps have become too long, or a free final time has made them needlessly
    short."""
    program = point.program
    shrunk = (
        has_free_time(program.problem) and point.z[program.layout.size] < program.final_time / 2
    )
    return shrunk or point.step_norm > program.mesh.outgrown
