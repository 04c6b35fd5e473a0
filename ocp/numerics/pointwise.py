"""A small CasADi function, applied to many points at once with its first two derivatives."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp.numerics.arrays import CASADI_LOCK, Real

# A function is kept ready for this many different numbers of points.
_KEPT = 8


class Pointwise:
    """The column `outputs` as a function of the symbolic column `inputs`.

    Arrays have a row for each point. Only the first `varied` inputs have derivatives.
    """

    def __init__(self, inputs: Any, outputs: Any, varied: int | None = None) -> None:
        self._inputs, self._outputs = inputs, ca.densify(outputs)
        self.varied: int = inputs.numel() if varied is None else varied
        self.size: int = outputs.numel()
        self.function = ca.Function("pointwise", [inputs], [self._outputs])
        jacobian = ca.jacobian(self._outputs, inputs)[:, : self.varied]
        both = ca.densify(ca.vertcat(self._outputs, ca.vec(jacobian.T)))
        self._first = Mapped(ca.Function("first", [inputs], [both]))

    def __call__(self, inputs: Real) -> tuple[Real, Real]:
        """The values (points, size) and the Jacobians (points, size, varied)."""
        both = self._first(inputs)
        return both[:, : self.size], both[:, self.size :].reshape(len(both), self.size, self.varied)

    def values(self, inputs: Real) -> Real:
        return self._first(inputs)[:, : self.size]

    def hessians(self, inputs: Real, weights: Real) -> Real:
        """Those of weights · outputs, (points, varied, varied)."""
        found = self._second(np.hstack([inputs, weights]))
        return found.reshape(len(found), self.varied, self.varied)

    @cached_property
    def _second(self) -> "Mapped":
        with CASADI_LOCK:
            weights = type(self._inputs).sym("weights", self.size)
            hessian = ca.hessian(ca.dot(weights, self._outputs), self._inputs)[0]
            flat = ca.densify(ca.vec(hessian[: self.varied, : self.varied]))
            return Mapped(ca.Function("second", [ca.vertcat(self._inputs, weights)], [flat]))


class Mapped:
    """A CasADi function of one dense column, called on the rows of an array without conversions."""

    def __init__(self, function: Any) -> None:
        self._function, self._size = function, function.nnz_out(0)
        self._buffers: dict[int, Any] = {}

    def __call__(self, inputs: Real) -> Real:
        if not len(inputs) * self._size:
            return np.empty((len(inputs), self._size))
        with CASADI_LOCK:
            if len(inputs) not in self._buffers:
                if len(self._buffers) >= _KEPT:
                    self._buffers.clear()
                # Copying takes less time than telling CasADi of other arrays.
                given, found = np.empty(np.shape(inputs)), np.empty((len(inputs), self._size))
                buffer, evaluate = self._function.map(len(inputs)).buffer()
                buffer.set_arg(0, given.data)
                buffer.set_res(0, found.data)
                self._buffers[len(inputs)] = given, found, evaluate, buffer
            given, found, evaluate, _ = self._buffers[len(inputs)]
            given[...] = inputs
            evaluate()
            return found.copy()
