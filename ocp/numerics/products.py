"""Generators in the storage that multiplies fastest."""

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
