"""Linear functions y of a density matrix, as functions of the vector x that stands for it.

States have the shape (points, size), and directions (points, count, size).
"""

from functools import cached_property
from math import prod
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from ocp.numerics.arrays import Index, Real
from ocp.numerics.compiled import kernel

# Up to this many entries, a dense product is quicker than SciPy's sparse one.
_DENSE = 6000


class View(Protocol):
    """`shape` has the sizes of y and of x."""

    shape: tuple[int, int]

    def value(self, x: Real) -> Real: ...

    def jvp(self, x: Real, directions: Real) -> Real:
        """Jacobian-vector products: the changes of y along directions."""

    def vjp(self, x: Real, slopes: Real) -> Real:
        """Vector-Jacobian products: gradients in y, (points, count, len(y)), as gradients in x."""

    def hvp(self, slope: Real, directions: Real) -> Real | float:
        """Hessian-vector products: the Hessian of slope · y in x, times directions."""


class Matrix:
    """A matrix from its entries, which multiplies along the last axis."""

    def __init__(self, rows: Index, columns: Index, values: Real, shape: tuple[int, int]) -> None:
        self.shape, self._dense = shape, shape[0] * shape[1] <= _DENSE
        self._entries = rows.astype(np.uint32), columns.astype(np.uint32), np.array(values, float)

    @cached_property
    def matrix(self) -> Any:
        """As an array if it is small, and else as SciPy's sparse one."""
        rows, columns, values = self._entries
        if not self._dense:
            return csr_array((values, (rows, columns)), self.shape)
        flat = np.bincount(rows * self.shape[1] + columns, values, self.shape[0] * self.shape[1])
        return flat.reshape(self.shape).astype(float)

    def times(self, x: Real) -> Real:
        return self._apply(x, transposed=False)

    def transposed_times(self, y: Real) -> Real:
        return self._apply(y, transposed=True)

    def _apply(self, x: Real, transposed: bool) -> Real:
        if self._dense and x.ndim < 3:
            return x.dot(self.matrix if transposed else self.matrix.T)
        shape = (*x.shape[:-1], self.shape[transposed])
        if not self._dense and x.size == x.shape[-1]:
            # SciPy's checks take longer than the product with one vector does.
            (rows, columns, values), product = self._entries, np.zeros(self.shape[transposed])
            places = (columns, rows) if transposed else (rows, columns)
            _add_product(*places, values, x.flatten(), product)
            return product.reshape(shape)
        flat = x.reshape(prod(shape[:-1]), x.shape[-1])
        if self._dense:
            return self._apply(flat, transposed).reshape(shape)
        return ((self.matrix.T if transposed else self.matrix) @ flat.T).T.reshape(shape)


@kernel("void(u4[::1], u4[::1], f8[::1], f8[::1], f8[::1])")
def _add_product(rows: Index, columns: Index, values: Real, x: Real, product: Real) -> None:
    for entry in range(len(values)):
        product[rows[entry]] += values[entry] * x[columns[entry]]


class LinearView(Matrix):
    def value(self, x: Real) -> Real:
        return self.times(x)

    def jvp(self, x: Real, directions: Real) -> Real:
        return self.times(directions)

    def vjp(self, x: Real, slopes: Real) -> Real:
        return self.transposed_times(slopes)

    def hvp(self, slope: Real, directions: Real) -> Real | float:
        return 0.0


class QuadraticView:
    """y[rows] += values · x[first] · x[second], from y = `offset` on."""

    offset: Real | float = 0.0

    def __init__(
        self, rows: Index, first: Index, second: Index, values: Real, shape: tuple[int, int]
    ) -> None:
        # Each product is listed in both orders, so that one formula gives each derivative.
        self._first, self._second = np.append(first, second), np.append(second, first)
        self.shape, pairs = shape, np.arange(len(self._first))
        self._sum = Matrix(np.tile(rows, 2), pairs, np.tile(values, 2), (shape[0], len(pairs)))
        self._scatter = Matrix(self._first, pairs, np.ones(len(pairs)), (shape[1], len(pairs)))

    def value(self, x: Real) -> Real:
        return self._sum.times(x.take(self._first, 1) * x.take(self._second, 1)) / 2 + self.offset

    def jvp(self, x: Real, directions: Real) -> Real:
        return self._sum.times(directions[:, :, self._first] * x[:, None, self._second])

    def vjp(self, x: Real, slopes: Real) -> Real:
        partners = x.take(self._second, 1)[:, None]
        return self._scatter.times(self._sum.transposed_times(slopes) * partners)

    def hvp(self, slope: Real, directions: Real) -> Real | float:
        weights = self._sum.transposed_times(slope)[:, None]
        return self._scatter.times(weights * directions[:, :, self._second])
