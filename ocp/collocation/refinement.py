"""The second phase: descents on ever finer nodes, until they bring no more gain."""

from dataclasses import replace

import numpy as np

from ocp.collocation import grids
from ocp.collocation.descent import Goal, descend
from ocp.collocation.exploration import NEAR_BOUND, fine
from ocp.collocation.optimizers.choice import second_order
from ocp.collocation.solver import Solver
from ocp.collocation.state import SLACK, Ending, State, rank, row_miss, span
from ocp.model.unknowns.layout import Layout

_GOAL = Goal(flat=5e-5, iterations=400, slack=1e-6, height=NEAR_BOUND)
# Finer nodes must gain this share of the objective's span. The next would gain a quarter of that.
_GAIN = 3e-4
_MOST_ROUNDS, _WORK = 16, 6e9
# The controls may have so many values, or this many times as many as at first.
_MOST_VALUES, _GROWTH = 400, 3


def refine(solver: Solver, state: State, ending: Ending) -> tuple[State, Ending]:
    most = max(_MOST_VALUES, _GROWTH * state.program.layout.size)
    goal, feasible = _GOAL._replace(work=solver.work + _WORK), None
    layout: Layout | None = grids.whole(state.program.layout, state.point.z)
    for number in range(_MOST_ROUNDS):
        if layout is None or ending is Ending.UNDEFINED:
            break
        earlier, state = state, _moved_to(solver, state, layout)
        if solver.at_bound(state.point, NEAR_BOUND):
            return state, Ending.BOUND
        name, optimiser = second_order(state.program)
        with solver.phase(f"{layout.size} values", name) as ended:
            state, ending = descend(solver, solver.relaxed(state), optimiser, goal)
            ended(state, ending)
        feasible = feasible if _miss(state) else (state, ending)
        if ending is Ending.BOUND or solver.work > goal.work or (number and not _gained(earlier, state)):
            break
        layout = _finer(solver, state, most)
    return feasible or (state, ending)


def _moved_to(solver: Solver, state: State, layout: Layout) -> State:
    """The same controls on this layout, and on a fine mesh."""
    program, z, resolution = state.program, state.point.z, fine(state.program.resolution)
    if layout is program.layout and resolution.error == program.resolution.error:
        return state
    z = np.append(program.layout.carried(z, layout), z[program.layout.size])
    return solver.state(replace(resolution, layout=layout), z, state)


def _finer(solver: Solver, state: State, most: int) -> Layout | None:
    layout = state.program.layout
    if solver.layout or solver.problem.grid.intervals or not solver.options.refine:
        return None
    return grids.refined(layout, state.point.z, row_miss(state) > 10 * SLACK, most - layout.size)


def _gained(earlier: State, state: State) -> bool:
    """Whether the objective has fallen or, where the constraints were missed, the miss."""
    if _miss(earlier):
        return _miss(state) < 0.98 * _miss(earlier)
    gain = rank(earlier)[1] - (state.point.objective if _miss(state) else rank(state)[1])
    return gain > _GAIN * span(state.point) * state.program.units[0]


def _miss(state: State) -> float:
    miss = row_miss(state)
    return miss if not miss <= _GOAL.slack and state.point.miss > 1 else 0.0
