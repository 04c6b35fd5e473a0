"""Calls of CasADi functions on NumPy's own memory: converting arrays would cost more than them."""

from typing import Any

import numpy as np

from ocp.numerics.arrays import Real


def call(function: Any, *arguments: Real) -> list[Real]:
    """The dense outputs of a function. A row of an array is a column of CasADi's matrix."""
    buffer, evaluate = function.buffer()
    inputs = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    outputs = [np.empty(function.size_out(i)[::-1]) for i in range(function.n_out())]
    for i, array in enumerate(inputs):
        buffer.set_arg(i, array.data)
    for i, array in enumerate(outputs):
        buffer.set_res(i, array.reshape(-1).data)
    evaluate()
    return outputs
