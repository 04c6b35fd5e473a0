"""The last phase: descents on an accurate mesh until re-simulation agrees with them."""

from dataclasses import replace

from ocp.discretisation.refinement import until_verified
from ocp.optimisation.state import OPTIMALITY, Ending
from ocp.shooting.descent import Goal
from ocp.shooting.refinement import ringing_price
from ocp.shooting.relay import relay
from ocp.shooting.search import Search, State

_GOAL = Goal(flat=1e-5, iterations=5000, required=0.9 * OPTIMALITY, final=True)
_WORK = 3e9
_AT_A_KINK = 2e-6


def finish(solver: Search, state: State) -> tuple[State, Ending]:
    goal, resolution = _GOAL._replace(work=solver.work + _WORK), state.program.resolution
    if resolution.variation or not resolution.jumps:
        resolution = replace(resolution, variation=ringing_price(solver, state), jumps=True)
    if not state.program.constraining.all():
        # At the kink of a maximum, the mesh's error is lost from the objective to first order.
        resolution = replace(resolution, error=min(resolution.error, _AT_A_KINK))
    if resolution is not state.program.resolution:
        state = solver.state(resolution, state.point.z, state)
    return until_verified(solver, state, lambda start: relay(solver, "finish", start, goal))
