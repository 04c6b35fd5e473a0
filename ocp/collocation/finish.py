"""The last phase: a method of second order on an accurate mesh, until re-simulation agrees."""

from dataclasses import replace

import numpy as np

from ocp.collocation.descent import Goal, descend
from ocp.collocation.optimizers import ipopt
from ocp.collocation.optimizers.choice import fits_in_memory, second_order
from ocp.collocation.options import Collocation
from ocp.collocation.solver import Solver
from ocp.collocation.state import OPTIMALITY, Ending, State
from ocp.dynamics.scheme import Scheme, collocation
from ocp.evaluation.controls import series_extremes
from ocp.evaluation.mesh import Resolution
from ocp.model.problem import has_free_time
from ocp.model.pulse import Pulse
from ocp.simulation.verify import Verification

_GOAL = Goal(flat=1e-5, iterations=5000, required=0.9 * OPTIMALITY)
_MOST_ROUNDS, _WORK = 10, 3e9
# Up to so many coordinates of a state, the paper's 16, and so many unknowns, IPOPT finishes.
_SMALL_STATE, _FEW_UNKNOWNS = 16, 450
_DEGREE = 4


def finish(solver: Solver, state: State, ending: Ending) -> tuple[State, Ending]:
    options, collocated = solver.options, _is_collocated(solver, state)
    resolution = replace(
        state.program.resolution,
        error=1e-6,
        panel=2.0,
        smoothing=1e-4,
        scheme=scheme_of(solver.options) if collocated else None,
        steps=options.steps,
    )
    goal = _GOAL._replace(work=solver.work + _WORK)
    for _ in range(_MOST_ROUNDS):
        state = solver.state(resolution, state.point.z, state)
        if collocated and ending is not Ending.INFEASIBLE:
            with solver.phase("finish", f"IPOPT on {state.program.mesh.scheme.name}") as ended:
                state, ending = ipopt.minimise(solver, state)
                ended(state, ending)
        done = ending in (Ending.BOUND, Ending.STATIONARY)
        if not (
            collocated and (done or (ending is Ending.ITERATIONS and "max_iter" in options.ipopt))
        ):
            name, optimiser = second_order(state.program)
            with solver.phase("finish", name) as ended:
                state, ending = descend(solver, solver.relaxed(state), optimiser, goal)
                ended(state, ending)
        if not (options.refine and state.point.finite) or ending is Ending.ITERATIONS:
            break
        truth = solver.run.check(pulse_of(state), state.point.objective)
        if (mended := _mended(solver, state, truth)) is None:
            break
        resolution = mended
    return state, ending


def scheme_of(options: Collocation) -> Scheme:
    return collocation(options.points, options.degree or _DEGREE)


def pulse_of(state: State) -> Pulse:
    # With a free final time, rows keep bounds that vary between the nodes.
    return state.program.pulse(state.point.z, not has_free_time(state.program.problem))


def _is_collocated(solver: Solver, state: State) -> bool:
    program = state.program
    counts = [equation.space.count for equation in solver.formulation.equations]
    small = max(counts, default=0) <= _SMALL_STATE and program.size <= _FEW_UNKNOWNS
    return solver.options._asks_for_ipopt or (small and fits_in_memory(program))


def _mended(solver: Solver, state: State, truth: Verification) -> Resolution | None:
    """A resolution without what re-simulation has shown to be wrong; None if nothing is."""
    point, program = state.point, state.program
    resolution, layout, final_time = (
        program.resolution,
        program.layout,
        point.z[program.layout.size],
    )
    agrees = solver.run.agrees(point.objective, truth)
    moved = np.abs(
        layout.project(point.z[: layout.size], final_time, False) - point.z[: layout.size]
    )
    projected = (moved > 1e-5 * program.reach[: layout.size]).any()
    if (agrees and truth.feasible and not projected) or (point.miss > 1 and not truth.feasible):
        return None
    more = series_extremes(layout, point.z) | {
        key: times / final_time for key, (times, _) in truth._peaks.items()
    }
    samples = {
        key: np.union1d(times, resolution.samples.get(key, ())) for key, times in more.items()
    }
    return replace(
        resolution,
        error=max(resolution.error / 30, 1e-13),
        panel=resolution.panel / (1 if agrees else 2),
        smoothing=resolution.smoothing / (1 if agrees else 30),
        steps=None,
        samples=samples,
    )
