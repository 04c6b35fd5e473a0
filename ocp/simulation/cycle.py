"""The state that a pulse brings back.

With M the map of one period and m = I/d, the cycle's start solves

    Bx = m,   B = 1 − M + m Tr,

since M keeps the trace. B is singular exactly if M has more than one fixed state. Its least
singular value is about the share of its start that the system forgets in one period.
"""

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.numerics import coordinates
from ocp.numerics.arrays import Real
from ocp.numerics.krylov import SINGULAR, SLOWEST, Krylov, NoJumps
from ocp.simulation.motion import Motion

# Up to this dimension M is worked out as a matrix. That takes in all adiabatic dissipators.
_DENSE = limits.ADIABATIC_DIMENSION
# The error of the start is at most this over the least singular value: no more than M's own.
_RESIDUAL = 1e-14
# Where the system forgets quickly, a residual that gives this error is small enough.
_ERROR = 1e-10


def periodic_start(motion: Motion) -> Real:
    d, end = motion.system.dimension, np.array([motion.pulse.final_time])
    # With these weights, the length of a vector is the Hilbert–Schmidt norm of its matrix.
    trace, weights = coordinates.to_coordinates(np.eye(d)), np.sqrt(coordinates.metric(d))

    def bordered(starts: Real) -> Real:
        images = motion.images(starts / weights, lambda images: images)(end)[0] * weights
        return starts - images + np.outer(starts @ trace, trace / d)

    def precondition(x: Real) -> Real:
        return coordinates.to_coordinates(no_jumps(coordinates.to_matrix(x / weights))) * weights

    if d <= _DENSE:
        matrix = bordered(np.eye(d * d)).T
        _require_regular(np.linalg.svd(matrix, compute_uv=False)[-1])
        start = np.linalg.solve(matrix, trace / d)
    else:
        no_jumps = NoJumps(motion.without_jumps())
        krylov = Krylov(lambda x: bordered(x[None])[0], precondition, d * d)
        _require_regular(least := krylov.least_singular_value())
        start = krylov.solve(trace / d, max(_ERROR * least, _RESIDUAL))
        if not np.isfinite(start).all():
            raise _refusal(
                f"the cycle was not found in {krylov.products} periods. Keep fewer levels"
            )
    return start / weights / (start @ trace)


def _require_regular(least: float) -> None:
    if least <= SINGULAR:
        raise _refusal(
            "the cycle is not unique: to within rounding, more than one state comes back after a "
            "period. Let the baths or jumps act on every level for a part of the period"
        )
    if least <= SLOWEST:
        raise _refusal(
            f"the system forgets only {least:.1g} of its start in a period, and below {SLOWEST:g} "
            "rounding hides its cycle. Raise the weakest rates or the period"
        )
    if np.isnan(least):
        raise _refusal("there was no room to show that it has one cycle only. Keep fewer levels")


def _refusal(finding: str) -> InputError:
    cause = f"is 'periodic', but under these controls {finding}, or give an initial state"
    return InputError("initial_state", cause)
