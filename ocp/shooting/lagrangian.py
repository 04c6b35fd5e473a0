"""The method of multipliers around an optimiser, on one set of nodes.

Each round minimises the augmented Lagrangian of `merit` roughly. Then λ ← π, and the penalty ρ
rises tenfold unless the residual r = ‖π − λ‖∞/ρ has fallen to a quarter (Birgin and Martínez,
Practical Augmented Lagrangian Methods, SIAM 2014, algorithm 4.1). If the constraints cannot be met,
the rising penalty leads to the controls that violate them least.

A round ends when the gradient is small beside r, or when the recent iterations have gained less
than ftol · σ + ρr²/50, for the reference value σ of `state`. The last term is a small share of what
the next update of λ will change, so there is no use in being more exact. The recent iterations are
the last quarter, and at least a window.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ocp.evaluation.point import Point
from ocp.model.problem import has_free_time
from ocp.optimisation.state import (
    COARSE,
    STUCK,
    Ending,
    PrimalDual,
    aim,
    first_order_gain,
    gap,
    optimality,
    reference,
    scale,
)
from ocp.shooting.optimizers.lbfgs import Lbfgs
from ocp.shooting.optimizers.merit import Merit, Optimiser
from ocp.shooting.optimizers.newton import Newton
from ocp.shooting.settings import SETTINGS

if TYPE_CHECKING:
    from ocp.shooting.search import Search

# Enough for the penalty to rise through all sizes, with new meshes in between.
_MOST_ROUNDS = 100
# Below this penalty, a residual that stays is no sign that it must.
_HIGH_PENALTY = 1e6
# However small σ is, a descent goes on while the recent iterations gain the first share of it. If
# it must end while they gain the second, it has not come to an optimum.
_STILL, _FALLING = 1e-3, 1e-2


@dataclass(frozen=True, eq=False)
class State(PrimalDual[Point]):
    """With the penalty, and what L-BFGS has learnt of the curvature."""

    penalty: float
    lbfgs: Lbfgs


class Criteria(NamedTuple):
    """When a descent stops.

    optimality: the one above which it goes on, however little it gains.
    residual: one that is small enough, whatever the rows' tolerances.
    gap: to the objective's bound, as a share of its scale, in place of the option `tolerance`.
    level: an objective that it must be on course to beat; see `multistart`.
    """

    ftol: float
    iterations: int
    optimality: float = np.inf
    residual: float = 0.0
    gap: float | None = None
    level: float = np.inf


def descend(
    solver: "Search", state: State, optimiser: Optimiser, criteria: Criteria
) -> tuple[State, Ending]:
    earlier, first = np.inf, state
    for _ in range(_MOST_ROUNDS):
        if not state.point.finite:
            return state, Ending.UNDEFINED
        program = state.program
        evaluate = partial(solver.evaluate, program)
        merit = Merit(program, state.multipliers, state.penalty, evaluate, solver.spend)
        point, ending, taken = _round(solver, merit, state.point, optimiser, criteria)
        criteria = criteria._replace(iterations=criteria.iterations - taken)
        if ending is Ending.OUTGROWN:
            jumps = program.resolution.jumps or _jumps_matter(point)
            state = solver.state(replace(program.resolution, jumps=jumps), point.z, state)
            continue
        state = replace(state, point=point, multipliers=merit.next_multipliers(point.rows))
        residual = _residual(merit, point, criteria)
        if not residual or ending in (Ending.BOUND, Ending.PRUNED, Ending.ITERATIONS):
            return state, ending
        penalty = merit.penalty / scale(point)
        stuck = residual > STUCK * earlier and penalty >= _HIGH_PENALTY
        if stuck and point.violation <= 1:
            return state, ending
        # At the highest penalty, even a violation within the tolerances outweighs the objective.
        if (stuck and _violates_least(point)) or penalty * program.tolerances.min() ** 2 >= 10:
            break
        if residual > earlier / 4:
            state = replace(state, penalty=10 * merit.penalty)
        earlier = residual
    # The multipliers of rows that stay violated grow without bound, and would mislead what follows.
    state = replace(state, multipliers=state.program.interpolated(first.multipliers, first.program))
    return state, Ending.INFEASIBLE if _violates_least(state.point) else Ending.STALLED


def _round(
    solver: "Search", merit: Merit, point: Point, optimiser: Optimiser, criteria: Criteria
) -> tuple[Point, Ending, int]:
    """The last point, why it is that, and the iterations."""
    merits, units = [], merit.program.units[0]
    factor = SETTINGS.extrapolation * (2 if isinstance(optimiser, Newton) else 1)
    for taken, step in enumerate(optimiser(merit, point)):
        point = step.point
        merits.append(step.merit)
        if taken:
            solver.watch(point)
        if _jumps_matter(point):
            return point, Ending.OUTGROWN, taken
        if solver.at_bound(point, criteria.gap):
            return point, Ending.BOUND, taken
        residual, slope = _residual(merit, point, criteria), optimality(point, step.gradient)
        if slope <= max(aim(point), residual / 10) and (taken or not residual):
            return point, Ending.STATIONARY, taken
        # While the multipliers are off, a round need not be long.
        window, sigma = SETTINGS.window // (2 if residual else 1), reference(point)
        gain = merits[max(taken - max(window, taken // 4), 0)] - step.merit
        falling = not residual and gain > _FALLING * sigma
        if taken >= criteria.iterations:
            return point, Ending.FALLING if falling else Ending.ITERATIONS, taken
        if taken and _has_outgrown(point):
            return point, Ending.OUTGROWN, taken
        if taken >= window:
            least = min(criteria.ftol * reference(point, COARSE), _STILL * sigma)
            done = gain < least + merit.penalty * residual**2 / 50 or solver.exhausted
            if done and (residual or slope <= criteria.optimality):
                return point, Ending.FALLING if falling else Ending.FTOL, taken
            if (step.merit - factor * gain) * units > criteria.level:
                return point, Ending.PRUNED, taken
    return point, Ending.STALLED, len(merits) - 1


def _residual(merit: Merit, point: Point, criteria: Criteria) -> float:
    """r, or 0 if each row is within a fifth of its tolerance. The rest is for the mesh's error."""
    if not len(point.rows):
        return 0.0
    program = merit.program
    residuals = np.abs(merit.next_multipliers(point.rows) - merit.multipliers) / merit.penalty
    # The residual of an epigraph is an error of the objective, which must not hide its bound.
    enough = np.where(
        program.constraining, criteria.residual, min(criteria.residual, gap(point) / 10)
    )
    met = (residuals <= np.maximum(program.tolerances / 5, enough)).all()
    return 0.0 if met else float(residuals.max())


def _violates_least(point: Point) -> bool:
    """Whether constraints are violated, and to first order no change of the controls mends that."""
    if point.violation <= 1:
        return False
    e = point.signed_violations * point.program.constraining
    return bool(first_order_gain(point, point.gradient(np.append([0, 0], e))) < e @ e / 2)


def _has_outgrown(point: Point) -> bool:
    """Whether the steps have become too long, or a free final time has made them far too short."""
    program = point.program
    final_time = point.z[program.layout.size]
    shrunk = has_free_time(program.problem) and final_time < program.final_time / 2
    return shrunk or point.step_norm > program.mesh.outgrown


def _jumps_matter(point: Point) -> bool:
    """The norm that the surrogate's kets have lost is the probability of a jump along the pulse."""
    if point.program.resolution.jumps:
        return False
    ends = ((path.propagator.space.start, path.states[-1]) for path in point.paths)
    return any(
        last @ last < (1 - SETTINGS.jump_probability) * first @ first for first, last in ends
    )
