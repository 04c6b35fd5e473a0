"""Newton's method without the Hessian: conjugate gradients on its products with vectors.

They run on the unknowns that no bound holds, and end at the edge of a trust region or on negative
curvature (Steihaug, SIAM J. Numer. Anal. 20, 626, 1983). A search along the projected path follows.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ocp.evaluation.point import Adjoint, Point
from ocp.numerics.arrays import Real
from ocp.shooting.optimizers.lbfgs import search
from ocp.shooting.optimizers.merit import Merit, Step, movable

# The conjugate gradients end at this share of the first residual, or after so many products.
_FORCING, PRODUCTS = 0.1, 60


class TruncatedNewton:
    name = "truncated Newton"

    def __call__(self, merit: Merit, point: Point) -> Iterator[Step]:
        program, radius = merit.program, 0.3
        while all(propagator.keeps_stages for propagator in program.propagators):
            adjoint = Adjoint(point, merit.weights(point), keep=True)
            yield (here := Step(point, merit.value(point), adjoint.gradient))
            free = movable(point.z, here.gradient, program.lower, program.upper)
            scale = np.sqrt(program.metric) * free
            step = _steihaug(_hessian(merit, adjoint, scale), here.gradient * scale, radius)
            if (found := search(merit, here, step * scale)) is None:
                return
            point = found[0]
            radius = 2 * float(np.linalg.norm((point.z - here.point.z) / np.sqrt(program.metric)))


def _hessian(merit: Merit, adjoint: Adjoint, scale: Real) -> Callable[[Real], Real]:
    penalties = np.append([0, 0], merit.penalty * merit.active(adjoint.point.rows))

    def times(direction: Real) -> Real:
        merit.spend(2 * merit.program.cost)
        product, changes = adjoint.hessian_times(direction * scale)
        if penalties.any():
            product += adjoint.point.gradient(penalties * changes)
        return product * scale

    return times


def _steihaug(times: Callable[[Real], Real], gradient: Real, radius: float) -> Real:
    step, residual, direction = np.zeros(len(gradient)), gradient, -gradient
    for _ in range(PRODUCTS):
        if residual @ residual <= _FORCING**2 * (gradient @ gradient):
            break
        product, along, square = times(direction), step @ direction, direction @ direction
        to_edge = (np.sqrt(along**2 + square * (radius**2 - step @ step)) - along) / square
        if not (direction @ product) * to_edge > residual @ residual:
            return step + to_edge * direction
        length = (residual @ residual) / (direction @ product)
        step, earlier, residual = step + length * direction, residual, residual + length * product
        direction = (residual @ residual) / (earlier @ earlier) * direction - residual
    return step
