"""The first phase: cheap descents from several starts, on a coarse mesh. The best one goes on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.collocation import grids
from ocp.collocation.descent import Goal, descend
from ocp.collocation.optimizers.lbfgs import Lbfgs
from ocp.collocation.solver import Solver
from ocp.collocation.starts import Starts
from ocp.collocation.state import SLACK, Ending, State, rank, row_miss, span
from ocp.evaluation.mesh import Resolution

# Within this height of the objective's bound, the search is over.
NEAR_BOUND = 1e-5
_GOAL = Goal(flat=3e-4, iterations=300, slack=SLACK, height=NEAR_BOUND)
# The numbers of starts, and the solver's work after which no more are made: as a rule, and at most.
_FEWEST_STARTS, _USUAL_STARTS, _MOST_STARTS = 3, 24, 300
_USUAL_WORK, _MOST_WORK = 4e9, 1e10
# Fewer starts will do if the first so many all agree, or so many of all agree with the best, to
# this share of its span.
_UNANIMOUS, _CONFIRMED, _SAME = 8, 12, 1e-3
# More are made until so many fresh ones have come near the best: within this share of its span, or
# of its lead over the median.
_NEARBY, _NEAR = 3, 0.03
# A coarse mesh will do if a fine one changes the objective and the rows by no more than this.
_TRUSTED = 3e-3


def explore(solver: Solver) -> tuple[State, Ending]:
    run, found, best = solver.run, list[_Found](), None
    layout = solver.layout or grids.first_layout(run.problem, run.guess, run.seed)
    resolution = Resolution(layout, error=2e-2, panel=4.0, smoothing=1e-2)
    starts = Starts(layout, run.guess, run.seed)
    while not (best and (best[1] is Ending.BOUND or _is_enough(solver, found, best[0]))):
        with solver.phase(f"start {len(found)}", "L-BFGS") as ended:
            state = solver.state(
                resolution, starts.after(best[0].point.z) if best else starts.first
            )
            if not found:
                solver.watch(state.point)
            # While there is hope of `stop_at`, no time is spent on a start that will not reach it.
            level = run.stop_at if len(found) < _USUAL_STARTS * 2 // 3 else None
            leader = rank(best[0]) if best else (np.inf, np.inf)
            state, ending, resolution = _trusted_descent(solver, state, leader, level)
            ended(state, ending)
        found.append(_Found(*rank(state), starts.fresh))
        if not best or ending is Ending.BOUND or rank(state) < leader:
            best = state, ending
    return best


class _Found(NamedTuple):
    miss: float
    objective: float
    fresh: bool


def _is_enough(solver: Solver, found: list[_Found], best: State) -> bool:
    (least, lowest), count = rank(best), len(found)
    if least:
        # No start has met the constraints, so they are compared by their misses.
        gaps, size = np.array([own.miss - least for own in found if own.fresh]), 10 * least
    else:
        gaps = np.array(
            [np.inf if own.miss else own.objective - lowest for own in found if own.fresh]
        )
        size = span(best.point) * best.program.units[0]
    agreeing = np.count_nonzero(gaps <= _SAME * size)
    if agreeing >= _CONFIRMED or (agreeing == len(gaps) and count >= _UNANIMOUS):
        return True
    if count < _FEWEST_STARTS or (count < _USUAL_STARTS and solver.work < _USUAL_WORK):
        return False
    near = _NEAR * max(
        size, np.median(gaps[np.isfinite(gaps)]) if np.isfinite(gaps).any() else np.inf
    )
    return (
        np.count_nonzero(gaps <= near) >= _NEARBY
        or count >= _MOST_STARTS
        or solver.work > _MOST_WORK
    )


def fine(resolution: Resolution) -> Resolution:
    """One on which objectives can be compared."""
    error, panel = min(resolution.error, 1e-4), min(resolution.panel, 2.0)
    return replace(resolution, error=error, panel=panel, smoothing=1e-3)


def _trusted_descent(
    solver: Solver, state: State, best: tuple[float, float], level: float | None
) -> tuple[State, Ending, Resolution]:
    """An optimiser profits from the error of a coarse mesh. So a winner is evaluated on a fine one,
    and if that disagrees, it goes on with less error, as do all later starts."""
    rival = min(np.inf if best[0] else best[1], np.inf if level is None else level)
    optimiser, goal = Lbfgs(state.program.size), _GOAL._replace(rival=rival)
    while True:
        state, ending = descend(solver, state, optimiser, goal)
        resolution = state.program.resolution
        if rank(state) >= best or resolution.error <= fine(resolution).error:
            return state, ending, resolution
        exact = solver.state(fine(resolution), state.point.z, state)
        shift = abs(exact.point.objective - state.point.objective) / state.program.units[0]
        if (
            shift <= _TRUSTED * max(span(state.point), 0.1)
            and row_miss(exact) <= row_miss(state) + _TRUSTED
        ):
            return exact, ending, resolution
        closer = replace(
            resolution, error=resolution.error / 15, panel=max(resolution.panel / 2, 1.0)
        )
        state = solver.state(closer, state.point.z, state)
