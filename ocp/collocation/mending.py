"""What re-simulation says about a state, and the resolution that mends it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ocp.collocation.solver import Solver
from ocp.collocation.state import OPTIMALITY, State
from ocp.evaluation.controls import series_extremes
from ocp.evaluation.mesh import Resolution
from ocp.numerics.arrays import Real

# The errors of the integration and of the smoothing fall by this factor in each round.
_SHARPER, _LEAST_ERROR = 30, 1e-13
# The projection onto a control's limits may move it by this share of its unit.
_PROJECTED = 1e-5


def mended(solver: Solver, state: State) -> Resolution | None:
    """A resolution without what re-simulation shows to be wrong. None if nothing is, or if it is
    no fault of the resolution."""
    point, resolution, layout = state.point, state.program.resolution, state.program.layout
    truth = solver.run.check(state.pulse, point.objective)
    vector, final_time = point.z[: layout.size], point.z[layout.size]
    moved = np.abs(layout.project(vector, final_time, between_nodes=False) - vector)
    kept = truth.feasible and (moved <= _PROJECTED * state.program.reach[: layout.size]).all()
    agrees = solver.run.agrees(point.objective, truth)
    if point.miss > 1 and not truth.feasible:
        return None
    if agrees and kept:
        # The price of ringing must not hold the controls away from the problem's own optimum.
        held = resolution.variation and state.optimality > OPTIMALITY
        return replace(resolution, variation=resolution.variation / 4) if held else None
    # A term over all times is enforced at samples, and its true peaks become samples too.
    peaks: dict[Hashable, Real] = {key: at / final_time for key, (at, _) in truth._peaks.items()}
    peaks |= series_extremes(layout, vector)
    sharper = _SHARPER if not agrees else 1 if truth.feasible else _SHARPER**0.5
    return replace(
        resolution,
        error=max(resolution.error / sharper, _LEAST_ERROR),
        panel=resolution.panel / (1 if agrees else 2),
        smoothing=resolution.smoothing / (1 if agrees else _SHARPER),
        steps=None,
        samples={key: np.union1d(at, resolution.samples.get(key, ())) for key, at in peaks.items()},
    )
