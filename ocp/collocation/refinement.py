"""The second phase: descents on ever finer nodes, until they bring no more gain."""

from dataclasses import replace

import numpy as np

from ocp.collocation import grids
from ocp.collocation.descent import Goal, descend
from ocp.collocation.exploration import NEAR_BOUND, rank
from ocp.collocation.optimizers.choice import second_order
from ocp.collocation.solver import Solver
from ocp.collocation.state import OPTIMALITY, Ending, State, span
from ocp.model.unknowns.layout import Layout

_GOAL = Goal(optimality=OPTIMALITY, flat=2e-5, iterations=400, slack=1e-5, height=NEAR_BOUND)
# Finer nodes must gain this share of the objective's span. The next would gain a quarter of that.
_GAIN = 3e-4
_MOST_ROUNDS = 8
# The controls may have so many values, or this many times as many as at first.
_MOST_VALUES, _GROWTH = 400, 3


def refine(solver: Solver, state: State, ending: Ending) -> tuple[State, Ending]:
    most = max(_MOST_VALUES, _GROWTH * state.program.layout.size)
    resolution = replace(state.program.resolution, error=3e-5, panel=2.0, smoothing=1e-3)
    layout: Layout | None = grids.whole(state.program.layout)
    for number in range(_MOST_ROUNDS):
        if layout is None or ending in (Ending.BOUND, Ending.UNDEFINED):
            break
        earlier, z = state, state.point.z
        z = np.append(state.program.layout.carried(z, layout), z[state.program.layout.size])
        state = solver.state(replace(resolution, layout=layout), z, state)
        name, optimiser = second_order(state.program)
        with solver.phase(f"{layout.size} values", name) as ended:
            state, ending = descend(solver, state, optimiser, _GOAL)
            ended(state, ending)
        if number and not _gained(earlier, state):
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
