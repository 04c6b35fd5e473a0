"""Generators in the storage that multiplies fastest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ocp.numerics.arrays import Real


def stacked(generators: Real) -> Any:
    """[G₀ G₁ …] side by side, as a sparse matrix where that pays."""
    matrix = np.hstack(list(generators))
    if matrix.size < 50_000 or np.count_nonzero(matrix) > 0.1 * matrix.size:
        return matrix
    from scipy.sparse import csr_array

    return csr_array(matrix)


class Blocks:
    """The block diagonal of `count` sums Aᵢ = Σⱼ factors[i, j] Gⱼ, sparse where that pays."""

    def __init__(self, generators: Real, count: int) -> None:
        filled, self._n = generators.any(axis=0), generators.shape[1]
        self._entries, self._sparse = generators.reshape(len(generators), -1), None
        if filled.size > 10_000 and filled.mean() < 0.15:
            from scipy.sparse import block_diag, csr_array

            matrix = csr_array(block_diag([csr_array(filled, dtype=float)] * count))
            matrix.sort_indices()
            self._entries, self._sparse = generators[:, filled], (matrix, matrix.T)

    def product(self, factors: Real, transposed: bool) -> Callable[[Real], Real]:
        """Multiplies each Aᵢ, or its transpose, by row i of an array, read as (d², columns).
        It is valid until the next call."""
        count, n, entries = len(factors), self._n, factors.dot(self._entries)
        if self._sparse is None:
            blocks = entries.reshape(count, n, n)
            blocks = blocks.transpose(0, 2, 1) if transposed else blocks
            return lambda rows: (blocks @ rows.reshape(count, n, -1)).reshape(count, -1)
        matrix = self._sparse[transposed]
        matrix.data = entries.ravel()
        return lambda rows: (matrix @ rows.reshape(count * n, -1)).reshape(count, -1)
