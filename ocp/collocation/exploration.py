"""The first phase: cheap descents from several starts, on a coarse mesh. The best one goes on."""

from dataclasses import replace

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
_FEWEST_STARTS, _MOST_STARTS = 3, 24
# No further start is made if the first so many all agree, or so many of all agree with the best.
_UNANIMOUS, _CONFIRMED = 8, 12
# Nor once the solver's work passes this.
_WORK = 4e9
# Two objectives are the same to this share of their span.
_SAME = 1e-3
# A coarse mesh will do if a fine one changes the objective and the rows by no more than this.
_TRUSTED = 3e-3


def explore(solver: Solver) -> tuple[State, Ending]:
    run, found = solver.run, list[State]()
    layout = solver.layout or grids.first_layout(run.problem, run.guess, run.seed)
    resolution = Resolution(layout, error=2e-2, panel=4.0, smoothing=1e-2)
    starts = Starts(layout, run.guess, run.seed)
    for number in range(_MOST_STARTS):
        z = starts.after(min(found, key=rank).point.z) if found else starts.first
        with solver.phase(f"start {number}", "L-BFGS") as ended:
            state = solver.state(resolution, z)
            if not number:
                solver.watch(state.point)
            state, ending, resolution = _trusted_descent(solver, state, found)
            ended(state, ending)
        if ending is Ending.BOUND:
            return state, ending
        if not found or rank(state) < rank(min(found, key=rank)):
            best = state, ending
        found.append(state)
        agreeing = sum(_agree(other, best[0]) for other in found)
        settled = agreeing >= _CONFIRMED or agreeing == len(found) >= _UNANIMOUS
        if settled or len(found) >= (_FEWEST_STARTS if solver.work > _WORK else _MOST_STARTS):
            break
    return best


def fine(resolution: Resolution) -> Resolution:
    """One on which objectives can be compared."""
    error, panel = min(resolution.error, 1e-4), min(resolution.panel, 2.0)
    return replace(resolution, error=error, panel=panel, smoothing=1e-3)


def _trusted_descent(
    solver: Solver, state: State, found: list[State]
) -> tuple[State, Ending, Resolution]:
    """An optimiser profits from the error of a coarse mesh. So a winner is evaluated on a fine one,
    and if that disagrees, it goes on with less error, as do all later starts."""
    best = min(map(rank, found), default=(np.inf, np.inf))
    rival, level = np.inf if best[0] else best[1], solver.run.stop_at
    optimiser = Lbfgs(state.program.size)
    while True:
        goal = _GOAL._replace(rival=rival if level is None or len(found) > _MOST_STARTS // 2 else min(level, rival))
        state, ending = descend(solver, state, optimiser, goal)
        resolution = state.program.resolution
        if rank(state) >= best or resolution.error <= fine(resolution).error:
            return state, ending, resolution
        exact = solver.state(fine(resolution), state.point.z, state)
        shift = abs(exact.point.objective - state.point.objective) / state.program.units[0]
        if shift <= _TRUSTED * max(span(state.point), 0.1) and row_miss(exact) <= row_miss(state) + _TRUSTED:
            return exact, ending, resolution
        closer = replace(resolution, error=resolution.error / 15, panel=max(resolution.panel / 2, 1.0))
        state = solver.state(closer, state.point.z, state)


def _agree(state: State, best: State) -> bool:
    (miss, objective), (least, lowest) = rank(state), rank(best)
    margin = _SAME * span(best.point) * best.program.units[0]
    return miss <= 1.01 * least if least else not miss and objective <= lowest + margin
