"""Solve, verify, refine (Betts, Practical Methods for Optimal Control, SIAM 2010, section 4.7).

An optimiser profits from the error of its mesh. So its result is simulated again, and where the
two disagree it goes on with shorter steps, narrower panels and more samples.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from ocp.evaluation.controls import series_extremes
from ocp.evaluation.mesh import Resolution
from ocp.numerics.arrays import Real
from ocp.optimisation.solver import Solver, StateT
from ocp.optimisation.state import OPTIMALITY, Ending, PrimalDual

# The errors of the integration and of the smoothing fall by this factor in each round.
_SHARPER, _LEAST_ERROR = 30, 1e-13
# The projection onto a control's limits may move it by this share of its unit.
_PROJECTED = 1e-5
# After so many, the error that is asked of the integration has reached rounding.
_MOST_REFINEMENTS = 9


def until_verified(
    solver: Solver[StateT], state: StateT, minimise: Callable[[StateT], tuple[StateT, Ending]]
) -> tuple[StateT, Ending]:
    """Minimise on ever finer meshes, until verification agrees."""
    state, ending = minimise(state)
    for _ in range(_MOST_REFINEMENTS * solver.options.refine):
        if ending in (Ending.ITERATIONS, Ending.UNDEFINED, Ending.ERROR):
            break
        if (finer := _refined(solver, state)) is None:
            break
        state, ending = minimise(solver.state(finer, state.point.z, state))
    return state, ending


def _refined(solver: Solver, state: PrimalDual) -> Resolution | None:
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
        # The price of ringing must not hold the controls away from the problem's own optimum.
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
