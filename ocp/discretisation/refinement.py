"""Solve, verify, refine (Betts, Practical Methods for Optimal Control, SIAM 2010, section 4.7).

Both routes run this loop. After each minimisation:

1. While it pays, halve the intervals in which the controls bend or jump, and minimise again.
2. Simulate the result again, since an optimiser profits from the error of its mesh. Where the two
   disagree, minimise again with shorter steps, narrower panels and more samples.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ocp.discretisation import grids
from ocp.evaluation.controls import series_extremes
from ocp.evaluation.mesh import Resolution
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.optimisation.solver import Solver, StateT
from ocp.optimisation.state import OPTIMALITY, SLACK, STUCK, Ending, PrimalDual, row_violation

# The controls may have so many values, or twice as many as at first. Dense Hessians set this limit.
_MOST_VALUES = 400
# The errors of the integration and of the smoothing fall by this factor in each round.
_SHARPER, _LEAST_ERROR = 30, 1e-13
# The projection onto a control's limits may move it by this share of its unit.
_PROJECTED = 1e-5
# After so many, the error that is asked of the integration has reached rounding.
_MOST_MESHES = 9


def refine(solver: Solver[StateT], state: StateT) -> tuple[StateT, Ending]:
    most = max(_MOST_VALUES * max(solver.refinement_effort, 1), 2 * state.program.layout.size)
    most = int(most) * solver.chooses_nodes
    coarser: StateT | None = None
    feasible: StateT | None = None
    meshes, final = _MOST_MESHES * solver.options.refine, False
    while True:
        state, ending = solver.minimise(state, final)
        if final:
            failed = ending in (Ending.UNDEFINED, Ending.ERROR, Ending.ITERATIONS)
            if failed or not meshes or (mesh := _finer_mesh(solver, state)) is None:
                return state, ending
            state, meshes, final = solver.state(mesh, state.point.z, state), meshes - 1, not most
        elif ending is Ending.BOUND:
            final = True
        elif nodes := _finer_nodes(solver, coarser, state, most):
            feasible = state if state.point.violation <= 1 else feasible
            coarser, state = state, on_layout(solver, state, solver.resolution_after(state), nodes)
        else:
            state = state if state.point.violation <= 1 else feasible or state
            most, final = 0, True


def on_layout(
    solver: Solver[StateT], state: StateT, resolution: Resolution, layout: Layout
) -> StateT:
    """The same controls on other nodes."""
    old, z = state.program.layout, state.point.z
    if layout is not old:
        z = np.append(old.interpolated(z, layout), z[old.size])
    return solver.state(replace(resolution, layout=layout), z, state)


def _finer_nodes(
    solver: Solver, coarser: PrimalDual | None, state: PrimalDual, most: int
) -> Layout | None:
    """None unless the last ones lowered the objective or, if there was one, the violation."""
    point, layout = state.point, state.program.layout
    if not (most and point.finite) or solver.exhausted:
        return None
    if coarser is not None:
        before = coarser.point
        gain = (before.objective - point.objective) / point.program.units[0]
        nearer = before.violation > 1 and point.violation < STUCK * before.violation
        if not (nearer or (row_violation(state) < SLACK and gain > solver.least_gain(point))):
            return None
    # Far from the constraints, the bends of a pulse do not show where it lacks freedom.
    return grids.refined(layout, point.z, row_violation(state) > 10 * SLACK, most - layout.size)


def _finer_mesh(solver: Solver, state: PrimalDual) -> Resolution | None:
    """A resolution without what re-simulation shows to be wrong. None if nothing is, or if it is
    no fault of the resolution."""
    point, resolution, layout = state.point, state.program.resolution, state.program.layout
    verified = solver.run.check(state.pulse, point.objective)
    vector, final_time = point.z[: layout.size], point.z[layout.size]
    moved = np.abs(layout.project(vector, final_time, between_nodes=False) - vector)
    kept = verified.feasible and (moved <= _PROJECTED * state.program.reach[: layout.size]).all()
    agrees = solver.run.agrees(point.objective, verified)
    if point.violation > 1 and not verified.feasible:
        return None
    if agrees and kept:
        # The weight of the total variation must not keep the controls from being stationary.
        held = resolution.variation and state.optimality > OPTIMALITY
        return replace(resolution, variation=resolution.variation / 4) if held else None
    # A term over all times is enforced at samples, and its true peaks become samples too.
    peaks: dict[Hashable, Real] = {key: at / final_time for key, (at, _) in verified._peaks.items()}
    peaks |= series_extremes(layout, vector)
    sharper = _SHARPER if not agrees else 1 if verified.feasible else _SHARPER**0.5
    return replace(
        resolution,
        error=max(resolution.error / sharper, _LEAST_ERROR),
        panel=resolution.panel / (1 if agrees else 2),
        smoothing=resolution.smoothing / (1 if agrees else _SHARPER),
        steps=None,
        samples={key: np.union1d(at, resolution.samples.get(key, ())) for key, at in peaks.items()},
    )
