"""The method of multipliers around an optimiser, on one set of nodes.

Each round minimises the augmented Lagrangian of `merit` roughly. Then λ ← π, and the penalty ρ
rises tenfold unless the residual r = ‖π − λ‖∞/ρ has fallen to a quarter (Birgin and Martínez,
Practical Augmented Lagrangian Methods, SIAM 2014, algorithm 4.1). If the constraints cannot be met,
the rising penalty leads to the controls that violate them least.

A round ends when the gradient is small beside r, or when the recent iterations have gained less
than ftol · σ + ρr²/50, for the reference value σ of `state`. The last term is a small share of what
the next update of λ will change, so there is no use in being more exact.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ocp.evaluation.point import Point
from ocp.model.problem import has_free_time
from ocp.optimisation.state import (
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
from ocp.shooting.settings import SETTINGS

if TYPE_CHECKING:
    from ocp.shooting.search import Search


@dataclass(frozen=True, eq=False)
class State(PrimalDual[Point]):
    """With the penalty, and what L-BFGS has learnt of the curvature."""

    penalty: float
    lbfgs: Lbfgs


class Criteria(NamedTuple):
    """When a descent stops.

    optimality: the one above which it goes on, however little it gains.
    residual: one that is small enough, whatever the rows' tolerances.
    gap: to the objective's bound, in its unit, in place of the option `tolerance`.
    prune: is given the merit of each iterate, and ends the descent by returning True.
    """

    ftol: float
    iterations: int
    optimality: float = np.inf
    residual: float = 0.0
    gap: float | None = None
    level: float = np.inf
    extrapolation: float = SETTINGS.extrapolation
    trace: object = None


def descend(
    solver: "Search", state: State, optimiser: Optimiser, criteria: Criteria
) -> tuple[State, Ending]:
    earlier, first = np.inf, state
    for _ in range(100):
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
        stuck = residual > STUCK * earlier and penalty >= 1e6
        if stuck and (point.violation <= 1 or _violates_least(point)):
            break
        # Now even a violation within the tolerances outweighs the objective.
        if penalty * program.tolerances.min() ** 2 >= 10:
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
    merits = []
    for taken, (point, value, gradient) in enumerate(optimiser(merit, point)):  # noqa: B020
        merits.append(value)
        if taken:
            solver.watch(point)
        if solver.at_bound(point, criteria.gap):
            return point, Ending.BOUND, taken
        criteria.trace and criteria.trace(value)
        residual, slope = _residual(merit, point, criteria), optimality(point, gradient)
        if slope <= max(aim(point), residual / 10) and (taken or not residual):
            return point, Ending.STATIONARY, taken
        # The recent iterations are a window, or the last quarter if that is more.
        window = SETTINGS.window // (2 if residual else 1)
        gain = merits[max(taken - max(window, taken // 4), 0)] - value
        size = reference(point)
        falling = not residual and gain > 1e-2 * size
        if taken >= criteria.iterations:
            return point, Ending.FALLING if falling else Ending.ITERATIONS, taken
        if taken and _has_outgrown(point):
            return point, Ending.OUTGROWN, taken
        least = criteria.ftol * size + merit.penalty * residual**2 / 50
        done = taken >= window and (gain < least or solver.exhausted)
        if done and (residual or slope <= criteria.optimality):
            return point, Ending.FALLING if falling else Ending.FTOL, taken
        if (
            taken >= window
            and (value - criteria.extrapolation * gain) * merit.program.units[0] > criteria.level
        ):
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
    """Whether the steps have become too long, a free final time has made them needlessly short, or
    the no-jump surrogate no longer holds."""
    program = point.program
    final_time = point.z[program.layout.size]
    shrunk = has_free_time(program.problem) and final_time < program.final_time / 2
    return shrunk or point.step_norm > program.mesh.outgrown or _jumps_matter(point)


def _jumps_matter(point: Point) -> bool:
    """The norm that the surrogate's kets have lost is the probability of a jump along the pulse."""
    if point.program.resolution.jumps:
        return False
    return any(1 - x[-1] @ x[-1] > SETTINGS.jump_probability for x in point.states)
