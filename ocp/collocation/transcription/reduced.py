"""The condensed form: the collocation equations are solved, so every iterate obeys the dynamics."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr

from ocp.collocation.state import State
from ocp.collocation.transcription.form import Form, dense_patterns
from ocp.evaluation.point import Adjoint, Point
from ocp.evaluation.sensitivities import derivatives
from ocp.numerics.arrays import Index, Real

# A row that is further than this share of its unit from its limits is left out.
_NEAR = 0.2
# A row whose gradient is below this, beside the others' or their span, says nothing new.
_IMPLIED = 1e-7


class Reduced(Form):
    """`hessian` is one of the options; "l-bfgs" takes no second derivative and little memory."""

    def __init__(self, state: State, evaluate: Callable[[Real], Point], hessian: str) -> None:
        super().__init__(state, needed_rows(state, hessian != "l-bfgs"))
        self._evaluate, self._point, self._kind = evaluate, state.point, hessian
        self._x = self.start
        self.patterns = dense_patterns(len(self.kept), len(self.free), hessian != "l-bfgs")
        self._upper = np.tril_indices(len(self.free))

    def point(self, x: Real) -> Point:
        if not np.array_equal(x, self._x):
            self._x, self._point = x.copy(), self._evaluate(self.unknowns(x))
        return self._point

    def objective(self, x: Real) -> float:
        return float(self.point(x).values[:2].sum())

    def rows(self, x: Real) -> Real:
        return self.point(x).rows[self.kept]

    def gradient(self, x: Real) -> Real:
        return (
            self.point(x).gradient(self.weights(1.0, 0 * self.multipliers))[self.free] * self.scale
        )

    def jacobian(self, x: Real) -> Real:
        found = jacobian_of(self.point(x), self.kept, self._kind != "l-bfgs")
        return (found[:, self.free] * self.scale).ravel(order="F")

    def hessian(self, x: Real, weight: float, multipliers: Real, damping: float) -> Real:
        adjoint = Adjoint(self.point(x), self.weights(weight, multipliers), keep=True)
        whole = derivatives(adjoint, gauss_newton=self._kind == "gauss-newton")[1]
        matrix = whole[self.free][:, self.free] * np.outer(self.scale, self.scale)
        matrix.flat[:: len(matrix) + 1] += damping
        return matrix[self._upper]


def jacobian_of(point: Point, rows: Index, whole: bool) -> Real:
    """That of some rows: by an adjoint for each, or as a `whole` if they are many."""
    size = len(point.values)
    if whole and len(rows) > 8:
        return derivatives(Adjoint(point, np.zeros(size), keep=True))[0][2 + rows]
    units = ((np.arange(size) == 2 + row).astype(float) for row in rows)
    return np.array([point.gradient(unit) for unit in units]).reshape(len(rows), len(point.z))


def needed_rows(state: State, whole: bool) -> Index:
    """The rows that may become active, without those that are constant or that other equalities
    imply. IPOPT needs independent equalities, and no more of them than free unknowns."""
    point, program = state.point, state.program
    near = np.flatnonzero(
        np.minimum(point.rows - program.row_lower, program.row_upper - point.rows) < _NEAR
    )
    free = program.lower < program.upper
    gradients = (jacobian_of(point, near, whole) * np.sqrt(program.metric))[:, free]
    equal = (program.row_lower == program.row_upper)[near]
    kept = ~equal & (np.abs(gradients).max(axis=1, initial=0.0) > 1e-12)
    if equal.any() and free.any():
        triangle, order = qr(gradients[equal].T, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        kept[
            np.flatnonzero(equal)[order[: np.count_nonzero(sizes > _IMPLIED * max(sizes[0], 1e-3))]]
        ] = True
    return near[kept]
