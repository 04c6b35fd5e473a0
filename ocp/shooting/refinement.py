"""The second phase: descents on ever finer nodes, until they bring no more gain."""

from dataclasses import replace

import numpy as np

from ocp.discretisation import grids
from ocp.evaluation.controls import variation
from ocp.model.unknowns.layout import Layout
from ocp.optimisation.state import SLACK, Ending, gap, reference, row_miss
from ocp.shooting.descent import Goal
from ocp.shooting.exploration import NEAR_BOUND, fine
from ocp.shooting.relay import has_cheap_hessian, relay
from ocp.shooting.search import Search, State

_GOAL = Goal(flat=5e-5, iterations=400, slack=1e-6, height=NEAR_BOUND)
# Finer nodes must gain this share of the objective's span. The next would gain a quarter of that.
# Newton's method makes a round so cheap that less will do.
_GAIN, _CHEAP_GAIN = 3e-4, 3e-5
# The price of the whole variation as a share of the span, if it has so many swings or more.
_RINGING, _FEWEST_SWINGS = 5e-4, 4
_LEAST_ERROR = 1e-8
# A stand-in gets more work, since what it leaves undone is far dearer on the whole equation.
_MOST_ROUNDS, _WORK, _STAND_IN_WORK = 16, 6e9, 6e10
# The controls may have so many values, or this many times as many as at first.
_MOST_VALUES, _GROWTH = 400, 2


def refine(solver: Search, state: State, ending: Ending) -> tuple[State, Ending]:
    most = max(_MOST_VALUES, _GROWTH * state.program.layout.size)
    work = _WORK if state.program.resolution.jumps else _STAND_IN_WORK
    goal, feasible = _GOAL._replace(work=solver.work + work), None
    layout: Layout | None = grids.whole(state.program.layout, state.point.z)
    for number in range(_MOST_ROUNDS):
        if layout is None or ending is Ending.UNDEFINED:
            break
        earlier, state = state, _moved_to(solver, state, layout)
        if solver.at_bound(state.point, NEAR_BOUND):
            return state, Ending.BOUND
        state, ending = relay(solver, f"{layout.size} values", state, goal)
        if not state.program.resolution.jumps:
            # The stand-in's objective tends to be too high.
            solver.stop_if_reached(state.point)
        share = _CHEAP_GAIN if has_cheap_hessian(state.program) else _GAIN
        feasible = feasible if _miss(state) else (state, ending)
        if (
            ending is Ending.BOUND
            or solver.work > goal.work
            or (number and not _gained(earlier, state, share))
        ):
            break
        layout = _finer(solver, state, most)
    return feasible or (state, ending)


def ringing_price(solver: Search, state: State) -> float:
    """The price of the controls' total variation, where the nodes are the solver's to choose.

    Between fixed nodes, a pulse can take a jump a little more sharply if it rings after it. The
    whole variation is priced so low that this alone no longer pays.
    """
    point = state.point
    if not solver.chooses_nodes or not point.finite or solver.at_bound(point, NEAR_BOUND):
        return 0.0
    swings = variation(state.program.layout, point.z)
    return _RINGING * min(reference(point), gap(point)) / max(swings, _FEWEST_SWINGS)


def _moved_to(solver: Search, state: State, layout: Layout) -> State:
    """The same controls on this layout, and on a fine mesh."""
    program, z = state.program, state.point.z
    resolution = replace(
        fine(program.resolution), layout=layout, variation=ringing_price(solver, state)
    )
    if _miss(state):
        # It may be the integration's error that stands in the way.
        resolution = replace(resolution, error=max(resolution.error / 10, _LEAST_ERROR))
    accurate = resolution.error == program.resolution.error
    if (
        layout is program.layout
        and accurate
        and not (resolution.variation or program.resolution.variation)
    ):
        return state
    z = np.append(program.layout.interpolated(z, layout), z[program.layout.size])
    return solver.state(resolution, z, state)


def _finer(solver: Search, state: State, most: int) -> Layout | None:
    layout = state.program.layout
    if not solver.chooses_nodes:
        return None
    return grids.refined(layout, state.point.z, row_miss(state) > 10 * SLACK, most - layout.size)


def _gained(earlier: State, state: State, share: float) -> bool:
    """Whether the objective has fallen or, where the constraints were missed, the miss."""
    if _miss(state) < 0.98 * _miss(earlier):
        return True
    gain = earlier.point.objective - state.point.objective
    return (
        row_miss(state) < SLACK and gain > share * reference(state.point) * state.program.units[0]
    )


def _miss(state: State) -> float:
    miss = row_miss(state)
    return miss if not miss <= _GOAL.slack and state.point.violation > 1 else 0.0
