"""Calls of CasADi functions on NumPy's own memory: converting arrays would cost more than them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp.numerics.arrays import Real


def call(function: Any, *arguments: Real) -> list[Real]:
    """The dense outputs of a function. A row of an array is a column of CasADi's matrix."""
    outputs = [np.empty(function.size_out(i)[::-1]) for i in range(function.n_out())]
    call_into(function, arguments, outputs)
    return outputs


def call_into(function: Any, arguments: Sequence[Real], outputs: Sequence[Real]) -> None:
    """Like `call`, with the results written into contiguous `outputs`."""
    buffer, evaluate = function.buffer()
    inputs = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    for i, array in enumerate(inputs):
        buffer.set_arg(i, array.data)
    for i, array in enumerate(outputs):
        buffer.set_res(i, array.reshape(-1).data)
    evaluate()
