"""The state that a pulse brings back.

With M the map of one period and m = I/d, the cycle's start solves

    Bx = m,   B = 1 − M + m Tr,

since M keeps the trace. B is singular exactly if M has more than one fixed state.
"""

from collections.abc import Callable

import numpy as np

from ocp.errors import InputError
from ocp.numerics import coordinates
from ocp.numerics.arrays import Real
from ocp.simulation.motion import Motion

# Up to this dimension M is worked out as a matrix.
_DENSE = 12
# M is good to about 1e-14, so with a singular value of B below this the start is not to 1e-5.
_SINGULAR = 1e-9
_RESIDUAL = 1e-12
_MOST_PERIODS = 600
# A vector with no structure has less than this share of 1/d along a given one once in 10⁴ times.
_UNLIKELY = 1e-4


def periodic_start(motion: Motion) -> Real:
    d, end = motion.system.dimension, np.array([motion.pulse.final_time])
    trace = coordinates.to_coordinates(np.eye(d))

    def bordered(starts: Real) -> Real:
        images = motion.images(starts, lambda images: images)(end)[0]
        return starts - images + np.outer(starts @ trace, trace / d)

    if d <= _DENSE:
        matrix = bordered(np.eye(d * d)).T
        if not np.linalg.svd(matrix, compute_uv=False)[-1] > _SINGULAR:
            raise _not_unique("more than one state comes back after a period, to within 1e-9")
        start = np.linalg.solve(matrix, trace / d)
        return start / (start @ trace)

    # The range of a singular B holds m, but not a vector with no structure.
    _solved(bordered, np.random.default_rng(0).normal(size=d * d), _UNLIKELY / d)
    start = _solved(bordered, trace / d, _RESIDUAL)
    return start / (start @ trace)


def _solved(bordered: Callable[[Real], Real], right: Real, residual: float) -> Real:
    """x with Bx = right to a relative `residual`, by the generalised conjugate residual method."""
    x, rest, size = np.zeros(len(right)), right.copy(), np.linalg.norm(right)
    # B takes each of the directions to the matching one of the orthonormal images.
    directions, images = np.empty((2, min(_MOST_PERIODS, len(right)), len(right)))
    for k in range(len(images)):
        direction = rest / np.linalg.norm(rest) if k == 0 else images[k - 1].copy()
        image = bordered(direction[None])[0]
        for _ in range(2):
            overlaps = images[:k] @ image
            image, direction = image - overlaps @ images[:k], direction - overlaps @ directions[:k]
        length = np.linalg.norm(image)
        if not length > _SINGULAR * np.linalg.norm(direction):
            break
        directions[k], images[k] = direction / length, image / length
        share = images[k] @ rest
        x, rest = x + share * directions[k], rest - share * images[k]
        if np.linalg.norm(rest) <= residual * size:
            return x
    raise _not_unique(f"{k + 1} periods did not single out a state that comes back")


def _not_unique(finding: str) -> InputError:
    return InputError(
        "initial_state",
        f"is 'periodic', but the cycle is not unique under these controls: {finding}. Let the "
        "baths or jumps act on every level for a part of the period, or give an initial state",
    )
