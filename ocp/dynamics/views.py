"""Linear functions y of a density matrix, as functions of the vector x that stands for it.

States have the shape (points, size), and directions (points, count, size).
"""

from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from ocp.numerics.arrays import Index, Real

# Up to this many entries, a dense product is quicker than SciPy's sparse one.
_DENSE = 6000


class View(Protocol):
    def value(self, x: Real) -> Real: ...

    def push(self, x: Real, directions: Real) -> Real:
        """The changes of y along directions."""

    def pull(self, x: Real, slopes: Real) -> Real:
        """Gradients in y, (points, count, len(y)), as gradients in x."""

    def bend(self, slope: Real, directions: Real) -> Real | float:
        """The Hessian of slope · y in x, times directions."""


class Matrix:
    """A matrix from its entries, which multiplies along the last axis."""

    def __init__(self, rows: Index, columns: Index, values: Real, shape: tuple[int, int]) -> None:
        self.shape = shape
        if shape[0] * shape[1] <= _DENSE:
            flat = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
            self.matrix: Any = flat.reshape(shape).astype(float)
        else:
            self.matrix = csr_array((values, (rows, columns)), shape)
        self._transposed = self.matrix.T

    def times(self, x: Real) -> Real:
        return _apply(self.matrix, x)

    def transposed_times(self, y: Real) -> Real:
        return _apply(self._transposed, y)


def _apply(matrix: Any, x: Real) -> Real:
    if x.ndim == 1:
        return matrix @ x
    flat = x.reshape(x.size // x.shape[-1] if x.size else np.prod(x.shape[:-1]), x.shape[-1])
    product = flat @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ flat.T).T
    return product.reshape(*x.shape[:-1], matrix.shape[0])


class LinearView(Matrix):
    def value(self, x: Real) -> Real:
        return self.times(x)

    def push(self, x: Real, directions: Real) -> Real:
        return self.times(directions)

    def pull(self, x: Real, slopes: Real) -> Real:
        return self.transposed_times(slopes)

    def bend(self, slope: Real, directions: Real) -> Real | float:
        return 0.0


class QuadraticView:
    """y[rows] += values · x[first] · x[second]."""

    def __init__(
        self, rows: Index, first: Index, second: Index, values: Real, shape: tuple[int, int]
    ) -> None:
        # Each product is listed in both orders, so that one formula gives each derivative.
        self._first, self._second = np.append(first, second), np.append(second, first)
        pairs = np.arange(len(self._first))
        self._sum = Matrix(np.tile(rows, 2), pairs, np.tile(values, 2), (shape[0], len(pairs)))
        self._scatter = Matrix(self._first, pairs, np.ones(len(pairs)), (shape[1], len(pairs)))

    def value(self, x: Real) -> Real:
        return self._sum.times(x[:, self._first] * x[:, self._second]) / 2

    def push(self, x: Real, directions: Real) -> Real:
        return self._sum.times(directions[:, :, self._first] * x[:, None, self._second])

    def pull(self, x: Real, slopes: Real) -> Real:
        return self._scatter.times(self._sum.transposed_times(slopes) * x[:, None, self._second])

    def bend(self, slope: Real, directions: Real) -> Real | float:
        weights = self._sum.transposed_times(slope)[:, None]
        return self._scatter.times(weights * directions[:, :, self._second])
