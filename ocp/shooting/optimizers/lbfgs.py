"""L-BFGS on the unknowns that no bound holds, with a search along the projected path.

This is the two-metric projection of Bertsekas (SIAM J. Control Optim. 20, 221, 1982) with the
two-loop recursion of Nocedal (Math. Comp. 35, 773, 1980). SciPy's L-BFGS-B takes longer for an
iteration than a small system's gradient does, and cannot step back from a point without values.
"""

from collections.abc import Iterator

import numpy as np

from ocp.evaluation.point import Point
from ocp.numerics.arrays import Real
from ocp.numerics.compiled import kernel
from ocp.shooting.optimizers.merit import Merit, Step

# The pairs of a step and its change of the gradient that are remembered.
_MEMORY = 30
# A step must gain this share of what its slope promises.
_ARMIJO = 1e-4
# A step that gains more than this share is in a concave region, and is tried at thrice the length.
_CONCAVE = 0.9
_TRIALS = 25
# The first step is this share of the controls' own size, and at least one unit.
_FIRST_STEP = 0.5


class Lbfgs:
    """It remembers its pairs from one call to the next, which must have as many unknowns. Of an
    `earlier` one with other unknowns it takes over the length of the steps."""

    name = "L-BFGS"

    def __init__(self, unknowns: int, earlier: "Lbfgs | None" = None) -> None:
        self._steps, self._changes = np.empty((2, _MEMORY, unknowns))
        self._count = 0
        self._size: float = earlier._size if earlier else 0.0

    def __call__(self, merit: Merit, point: Point) -> Iterator[Step]:
        here = Step(point, merit.value(point), point.gradient(merit.weights(point)))
        while True:
            yield here
            fitted = bool(self._size)
            while (found := search(merit, here, self._direction(here))) is None:
                if not (self._count or fitted):
                    return
                self._count, self._size, fitted = 0, 0.0, False
            (point, value), oldest = found, self._count % _MEMORY
            gradient = point.gradient(merit.weights(point))
            np.subtract(point.z, here.point.z, out=self._steps[oldest])
            np.subtract(gradient, here.gradient, out=self._changes[oldest])
            here, self._count = Step(point, value, gradient), self._count + 1

    def _direction(self, here: Step) -> Real:
        program, direction = here.point.program, np.empty(len(here.gradient))
        box = here.point.z, program.lower, program.upper
        memory = self._steps, self._changes, self._count, self._size
        self._size = _direction(here.gradient, *box, program.metric, *memory, direction)
        return direction


def search(merit: Merit, here: Step, direction: Real) -> tuple[Point, float] | None:
    """A better point on the projection of a ray onto the box, with its merit."""
    program, z, length, best = merit.program, here.point.z, 1.0, None
    for trial in range(_TRIALS):
        moved = np.minimum(np.maximum(z + length * direction, program.lower), program.upper)
        promised = float(here.gradient @ (z - moved))
        if not promised > 1e-16 * abs(here.merit):
            if best or not promised < 0:
                break
            # The projection has turned the step uphill; it does so less for a shorter one.
            length /= 4
            continue
        point = merit.evaluate(moved)
        value = merit.value(point)
        share = (here.merit - value) / promised
        if best and not value < best[1]:
            break
        if share > _ARMIJO:
            best = point, value
            if share < _CONCAVE or length < 1 or trial > 5:
                break
            length *= 3
        else:
            # The minimum of the parabola through both values and the slope.
            length *= max(0.5 / (1 - share), 0.1) if np.isfinite(share) else 0.3
    return best


@kernel("f8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8, f8, f8[::1])")
def _direction(
    gradient: Real,
    z: Real,
    lower: Real,
    upper: Real,
    metric: Real,
    steps: Real,
    changes: Real,
    count: int,
    size: float,
    direction: Real,
) -> float:
    """Write the quasi-Newton direction, and return the `size` of its first inverse Hessian,
    size · metric. Without any curvature, the direction's length is set by that of z."""
    n, memory = len(z), len(steps)
    free, norm, own = np.empty(n), 1e-300, 0.0
    for i in range(n):
        free[i] = (z[i] > lower[i] or gradient[i] < 0) and (z[i] < upper[i] or gradient[i] > 0)
        direction[i] = -gradient[i] * free[i]
        norm += direction[i] ** 2 * metric[i]
        own += z[i] ** 2 / metric[i]
    kept, sized = min(count, memory), False
    alphas, curvatures = np.zeros(kept), np.zeros(kept)
    for age in range(kept):
        s, y = steps[(count - 1 - age) % memory], changes[(count - 1 - age) % memory]
        sy = yy = ss = sq = 0.0
        for i in range(n):
            sy += s[i] * y[i] * free[i]
            yy += y[i] * y[i] * metric[i] * free[i]
            ss += s[i] * s[i] / metric[i] * free[i]
            sq += s[i] * direction[i]
        if sy > 1e-8 * np.sqrt(ss * yy):
            curvatures[age], alphas[age] = sy, sq / sy
            size, sized = size if sized else sy / yy, True
            for i in range(n):
                direction[i] -= alphas[age] * y[i] * free[i]
    size = size or max(1.0, _FIRST_STEP * np.sqrt(own)) / np.sqrt(norm)
    for i in range(n):
        direction[i] *= size * metric[i]
    for age in range(kept - 1, -1, -1):
        s, y = steps[(count - 1 - age) % memory], changes[(count - 1 - age) % memory]
        if curvatures[age]:
            yq = 0.0
            for i in range(n):
                yq += y[i] * direction[i]
            factor = alphas[age] - yq / curvatures[age]
            for i in range(n):
                direction[i] += factor * s[i] * free[i]
    return size
