"""The second phase: descents on ever finer nodes, until they bring no more gain."""

from dataclasses import replace

import numpy as np

from ocp.collocation import grids
from ocp.collocation.descent import Goal, descend
from ocp.collocation.exploration import NEAR_BOUND, fine
from ocp.collocation.optimizers.choice import second_order
from ocp.collocation.solver import Solver
from ocp.collocation.state import Ending, State, rank, span
from ocp.model.unknowns.layout import Layout

_GOAL = Goal(flat=5e-5, iterations=400, slack=1e-5, height=NEAR_BOUND)
# Finer nodes must gain this share of the objective's span. The next would gain a quarter of that.
_GAIN = 3e-4
_MOST_ROUNDS, _WORK = 8, 6e9
# The controls may have so many values, or this many times as many as at first.
_MOST_VALUES, _GROWTH = 400, 3


def refine(solver: Solver, state: State, ending: Ending) -> tuple[State, Ending]:
    most = max(_MOST_VALUES, _GROWTH * state.program.layout.size)
    goal = _GOAL._replace(work=solver.work + _WORK)
    layout: Layout | None = grids.whole(state.program.layout, state.point.z)
    for number in range(_MOST_ROUNDS):
        if layout is None or ending is Ending.UNDEFINED:
            break
        earlier, program = state, state.program
        if (
            layout is not program.layout
            or program.resolution.error > fine(program.resolution).error
        ):
            z = state.point.z
            z = np.append(program.layout.carried(z, layout), z[program.layout.size])
            state = solver.state(replace(fine(program.resolution), layout=layout), z, state)
        if solver.at_bound(state.point, NEAR_BOUND):
            return state, Ending.BOUND
        name, optimiser = second_order(state.program)
        with solver.phase(f"{layout.size} values", name) as ended:
            state, ending = descend(solver, solver.relaxed(state), optimiser, goal)
            ended(state, ending)
        if (
            ending is Ending.BOUND
            or solver.work > goal.work
            or (number and not _gained(earlier, state))
        ):
            break
        layout = _finer(solver, state, ending, most)
    return state, ending


def _finer(solver: Solver, state: State, ending: Ending, most: int) -> Layout | None:
    layout = state.program.layout
    if solver.layout or solver.problem.grid.intervals or not solver.options.refine:
        return None
    return grids.refined(layout, state.point.z, ending is Ending.INFEASIBLE, most - layout.size)


def _gained(earlier: State, state: State) -> bool:
    (missed, before), (miss, after) = rank(earlier), rank(state)
    if missed or miss:
        return miss < 0.98 * missed
    return before - after > _GAIN * span(state.point) * state.program.units[0]
