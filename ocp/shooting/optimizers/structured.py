"""A quasi-Newton method that treats linear inequalities exactly, for slew limits on fine grids.

Their kinks let a line search move the end of a ramp by only one node at a time. So the merit is
split into the part of these rows, which is known, and the smooth rest with the gradient g. A step
minimises g · p + p · B p / 2 + (the merit of the rows) within the bounds, for a limited-memory BFGS
matrix B of the rest (Lee, Sun and Saunders, SIAM J. Optim. 24, 1420, 2014). Its conditions are

    B p + g + Cᵀy = 0,    C p − c y + t = b,    t y = 0,    t, y ≥ 0,

where C holds the rows and the bounds, and c is 1/ρ for a row and 0 for a bound. They are solved by
a primal-dual interior-point method, in which B = σ + V S Vᵀ enters by Woodbury's identity (Nocedal
and Wright, Numerical Optimization, sections 7.2 and 16.6).
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.evaluation.point import Point
from ocp.numerics.arrays import Real
from ocp.shooting.optimizers.lbfgs import search
from ocp.shooting.optimizers.merit import Merit, Step

_PAIRS = 8
# The interior-point method ends at this share of the first duality gap, or after so many steps.
_GAP, _MOST_STEPS = 1e-12, 60


class Structured:
    """It remembers its pairs, and σ, from one call to the next."""

    name = "proximal L-BFGS"
    # An iteration has some forty sparse solves, each about half the work of an evaluation.
    evaluations = 20

    def __init__(self) -> None:
        self._pairs: deque[tuple[Real, Real]] = deque(maxlen=_PAIRS)
        self._sigma = 0.0

    def __call__(self, merit: Merit, point: Point) -> Iterator[Step]:
        program = merit.program
        free, (linear, jacobian) = program.lower < program.upper, program.linear_inequalities
        # The unknowns p are the free ones, divided by the root of the metric.
        scale = np.sqrt(program.metric[free])
        rows, eye = jacobian[:, free] @ sparse.diags_array(scale), sparse.eye_array(len(scale))
        matrix = sparse.csr_array(sparse.vstack([rows, eye, -eye]))
        softness = (np.arange(matrix.shape[0]) < rows.shape[0]) / merit.penalty
        earlier = None
        while True:
            yield (here := Step(point, merit.value(point), point.gradient(merit.weights(point))))
            z = point.z[free] / scale
            g = here.gradient[free] * scale - rows.T @ merit.next_multipliers(point.rows)[linear]
            self._sigma = self._sigma or float(np.linalg.norm(g)) or 1.0
            if earlier is not None:
                self._learn(z - earlier[0], g - earlier[1])
            room = merit.room(point.rows)[1, linear] / np.sqrt(merit.penalty)
            b = np.r_[room, program.upper[free] / scale - z, z - program.lower[free] / scale]
            kept, step = np.isfinite(b), np.zeros(program.size)
            step[free] = scale * self._minimiser(g, matrix[kept], b[kept], softness[kept], merit)
            if (found := search(merit, here, step)) is None:
                return
            point, earlier = found[0], (z, g)

    def _learn(self, s: Real, y: Real) -> None:
        if s @ y > 0:
            self._pairs.append((s, y))
        self._sigma = max(float(s @ y / (s @ s)), self._sigma / 4)

    def _low_rank(self, size: int) -> tuple[Real, Real]:
        """V, and the signs S: each pair adds y yᵀ/(s · y) and takes away B s sᵀB/(s · B s)."""
        v, signs = np.zeros((size, 0)), np.zeros(0)
        for s, y in self._pairs:
            image = self._sigma * s + v @ (signs * (s @ v))
            v = np.column_stack([v, y / np.sqrt(s @ y), image / np.sqrt(s @ image)])
            signs = np.append(signs, [1, -1])
        return v, signs

    def _minimiser(self, g: Real, matrix: sparse.csr_array, b: Real, c: Real, merit: Merit) -> Real:
        (v, signs), sigma = self._low_rank(len(g)), self._sigma
        p, t = np.zeros(len(g)), np.abs(b) + np.abs(b).mean()
        y = np.abs(g).mean() * np.abs(b).mean() / t
        first = t @ y
        for _ in range(_MOST_STEPS):
            if not t @ y > _GAP * first:
                break
            merit.spend(merit.program.cost / 2)
            centring, weights = t @ y / len(t) / 10 - t * y, 1 / (c + t / y)
            primal = matrix @ p - c * y + t - b + centring / y
            dual = sigma * p + v @ (signs * (p @ v)) + g + matrix.T @ (y + weights * primal)
            normal = (matrix.T * weights) @ matrix + sigma * sparse.eye_array(len(g))
            solved = splu(sparse.csc_matrix(normal)).solve(np.column_stack([-dual, v]))
            dp, images = solved[:, 0], solved[:, 1:]
            dp = dp - images @ np.linalg.solve(np.diag(signs) + v.T @ images, dp @ v)
            dy = weights * (matrix @ dp + primal)
            dt = (centring - t * dy) / y
            length = 1 / max(1, -(dt / t).min() / 0.995, -(dy / y).min() / 0.995)
            p, t, y = p + length * dp, t + length * dt, y + length * dy
        return p
