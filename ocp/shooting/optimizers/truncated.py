"""Newton's method without the Hessian: conjugate gradients on its products with vectors.

On the unknowns that no bound holds, a step solves (H + μ) p = −g roughly, or stops at negative
curvature, and a search along the projected path follows (Nocedal and Wright, Numerical
Optimization, algorithm 7.1). The damping μ falls after a full step and rises after a short one.

Active rows A z that are linear in the unknowns, as those of a slew limit are, add ρAᵀA to H. Its
condition grows as the square of the number of nodes. So the preconditioner is μ + ρAᵀA, which is
sparse and is factorised.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.evaluation.point import Adjoint, Point
from ocp.numerics.arrays import Real
from ocp.shooting.optimizers.lbfgs import search
from ocp.shooting.optimizers.merit import Merit, Step, movable

# The conjugate gradients end at this share of the first residual, or after so many products.
_FORCING, PRODUCTS = 0.1, 30

Operator = Callable[[Real], Real]


class TruncatedNewton:
    """It remembers its damping from one call to the next."""

    name = "truncated Newton"

    def __init__(self) -> None:
        self.damping = 0.0

    def __call__(self, merit: Merit, point: Point) -> Iterator[Step]:
        program = merit.program
        while all(propagator.keeps_stages for propagator in program.propagators):
            adjoint = Adjoint(point, merit.weights(point), keep=True)
            yield (here := Step(point, merit.value(point), adjoint.gradient))
            free = movable(point.z, here.gradient, program.lower, program.upper)
            scale = np.sqrt(program.metric) * free
            self.damping = self.damping or min(float(np.linalg.norm(here.gradient * scale)), 1e-3)
            step = scale * _conjugate_gradients(
                _hessian(merit, adjoint, scale, self.damping),
                _preconditioner(merit, point, scale, self.damping),
                here.gradient * scale,
            )
            if (found := search(merit, here, step)) is None:
                return
            share = np.abs(found[0].z - point.z).max() / np.abs(step).max()
            point, self.damping = found[0], self.damping * (0.25 if share > 0.5 else 2)


def _hessian(merit: Merit, adjoint: Adjoint, scale: Real, damping: float) -> Operator:
    penalties = np.append([0, 0], merit.penalty * merit.active(adjoint.point.rows))

    def times(direction: Real) -> Real:
        merit.spend(2 * merit.program.cost)
        product, changes = adjoint.hessian_times(direction * scale)
        if penalties.any():
            product += adjoint.point.gradient(penalties * changes)
        return product * scale + damping * direction

    return times


def _preconditioner(merit: Merit, point: Point, scale: Real, damping: float) -> Operator:
    rows = merit.program.linear_rows[merit.active(point.rows)] @ sparse.diags_array(scale)
    matrix = merit.penalty * rows.T @ rows + damping * sparse.eye_array(len(scale))
    return splu(sparse.csc_matrix(matrix)).solve


def _conjugate_gradients(times: Operator, precondition: Operator, gradient: Real) -> Real:
    step, residual, direction = np.zeros(len(gradient)), gradient, -precondition(gradient)
    first = square = -residual @ direction
    for _ in range(PRODUCTS):
        product = times(direction)
        if not (curvature := direction @ product) > 0:
            return step if step.any() else direction
        step = step + square / curvature * direction
        residual = residual + square / curvature * product
        image = precondition(residual)
        earlier, square = square, residual @ image
        if square <= _FORCING**2 * first:
            break
        direction = square / earlier * direction - image
    return step
