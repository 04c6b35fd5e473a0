"""CasADi functions called on NumPy memory, without conversions."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ocp.numerics.arrays import Real


class Buffered:
    """Calls a function on the nonzeros of its inputs. The next call overwrites its outputs."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *inputs: Any) -> list[Real]:
        for array, given in zip(self._inputs, inputs, strict=True):
            array[:] = given
        self._evaluate()
        return self.outputs

    def matrix(self, i: int) -> Any:
        """Output i as a SciPy matrix that follows every later call."""
        pattern = self.function.sparsity_out(i)
        structure = np.array(pattern.row(), dtype=int), np.array(pattern.colind(), dtype=int)
        matrix = csc_array((self.outputs[i], *structure), shape=pattern.shape)
        matrix.data = self.outputs[i]
        return matrix
