"""The last phase: descents on an accurate mesh until re-simulation agrees with them. A small
problem is then collocated, and finished by IPOPT."""

from collections.abc import Callable
from dataclasses import replace

from ocp.collocation.descent import Goal
from ocp.collocation.mending import mended
from ocp.collocation.optimizers import ipopt
from ocp.collocation.options import Collocation
from ocp.collocation.refinement import ringing_price
from ocp.collocation.relay import fits_in_memory, relay
from ocp.collocation.solver import Solver
from ocp.collocation.state import OPTIMALITY, Ending, State
from ocp.dynamics.scheme import Scheme, collocation
from ocp.evaluation.mesh import Resolution

_GOAL = Goal(flat=1e-5, iterations=5000, required=0.9 * OPTIMALITY)
_MOST_ROUNDS, _WORK = 10, 3e9
# Up to so many coordinates of a state, the paper's 16, and so many unknowns, IPOPT finishes.
_SMALL_STATE, _FEW_UNKNOWNS = 16, 450
# IPOPT takes over at this many times the tolerance above the objective's bound.
_HANDOVER = 3
_DEGREES = 2, 3, 4
_AT_A_KINK = 2e-6

Phase = Callable[[State], tuple[State, Ending]]


def finish(solver: Solver, state: State, ending: Ending) -> tuple[State, Ending]:
    options, goal = solver.options, _GOAL._replace(work=solver.work + _WORK)
    resolution = state.program.resolution
    if resolution.variation or not resolution.jumps:
        resolution = replace(resolution, variation=ringing_price(solver, state), jumps=True)
    if not state.program.constraining.all():
        # At the kink of a maximum, the mesh's error is lost from the objective to first order.
        resolution = replace(resolution, error=min(resolution.error, _AT_A_KINK))
    collocated = _is_collocated(solver, state)

    def descended(state: State, height: float | None = None) -> tuple[State, Ending]:
        return relay(solver, "finish", state, goal._replace(height=height))

    def by_ipopt(state: State) -> tuple[State, Ending]:
        with solver.phase("finish", f"IPOPT on {state.program.mesh.scheme.name}") as ended:
            state, ending = ipopt.minimise(solver, state)
            ended(state, ending)
        cut_short = ending is Ending.ITERATIONS and "max_iter" in options.ipopt
        return (
            (state, ending)
            if cut_short or ending in (Ending.BOUND, Ending.STATIONARY)
            else descended(state)
        )

    if not collocated:
        return _until_verified(solver, state, resolution, descended)
    if not options._asks_for_ipopt:
        near = _HANDOVER * options.tolerance
        state, ending = _until_verified(
            solver, state, resolution, lambda s: descended(s, near), near
        )
        if ending in (Ending.INFEASIBLE, Ending.UNDEFINED):
            return state, ending
        resolution = state.program.resolution
    resolution = replace(resolution, schemes=schemes_of(options), steps=options.steps)
    return _until_verified(solver, state, resolution, by_ipopt)


def schemes_of(options: Collocation) -> list[Scheme]:
    degrees = [options.degree or _DEGREES[-1]] if options.degree or options.steps else _DEGREES
    return [collocation(options.points, degree) for degree in degrees]


def _until_verified(
    solver: Solver, state: State, resolution: Resolution, phase: Phase, near: float = -1.0
) -> tuple[State, Ending]:
    """Run a phase on ever better resolutions. One that ends `near` the bound is left unverified."""
    for _ in range(_MOST_ROUNDS):
        if resolution is not state.program.resolution:
            state = solver.state(resolution, state.point.z, state)
        state, ending = phase(state)
        if not solver.options.refine or ending in (Ending.ITERATIONS, Ending.UNDEFINED):
            break
        if solver.at_bound(state.point, near) or (better := mended(solver, state)) is None:
            break
        resolution = better
    return state, ending


def _is_collocated(solver: Solver, state: State) -> bool:
    program = state.program
    counts = [equation.space.count for equation in solver.formulation.equations]
    small = max(counts, default=0) <= _SMALL_STATE and program.size <= _FEW_UNKNOWNS
    return solver.options._asks_for_ipopt or (small and fits_in_memory(program))
