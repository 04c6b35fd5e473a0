"""What IPOPT needs of a program, in either form."""

from abc import ABC, abstractmethod
from typing import Any

import casadi as ca
import numpy as np

from ocp.collocation.state import State
from ocp.numerics.arrays import Index, Real


class Form(ABC):
    """Minimise `objective` for x within `bounds` and `rows` within `row_bounds`, from `start`.

    x begins with the unknowns that their bounds leave free, each divided by its `scale`. The rows
    begin with those of the program that are `kept`. Derivatives are the nonzeros of the CasADi
    `patterns`; that of the Hessian is its upper triangle, or None for IPOPT's own L-BFGS.
    """

    start: Real
    bounds: tuple[Real, Real]
    row_bounds: tuple[Real, Real]
    multipliers: Real
    patterns: tuple[Any, Any]

    def __init__(self, state: State, kept: Index) -> None:
        self.program = program = state.program
        self.free, self.kept, self._z = (
            np.flatnonzero(program.lower < program.upper),
            kept,
            state.point.z,
        )
        self.scale = np.sqrt(program.metric)[self.free]
        self.start, self.multipliers = self._z[self.free] / self.scale, state.multipliers[kept]
        self.bounds = program.lower[self.free] / self.scale, program.upper[self.free] / self.scale
        self.row_bounds = program.row_lower[kept], program.row_upper[kept]

    def unknowns(self, x: Real) -> Real:
        z = self._z.copy()
        z[self.free] = x[: len(self.free)] * self.scale
        return np.clip(z, self.program.lower, self.program.upper)

    def weights(self, weight: float, multipliers: Real) -> Real:
        """The y for which y · F is the program's part of IPOPT's Lagrangian."""
        y = np.zeros(len(self.program.units))
        y[:2], y[2 + self.kept] = weight, multipliers[: len(self.kept)]
        return y

    @abstractmethod
    def objective(self, x: Real) -> float: ...

    @abstractmethod
    def rows(self, x: Real) -> Real: ...

    @abstractmethod
    def gradient(self, x: Real) -> Real: ...

    @abstractmethod
    def jacobian(self, x: Real) -> Real: ...

    @abstractmethod
    def hessian(self, x: Real, weight: float, multipliers: Real, damping: float) -> Real:
        """That of the Lagrangian, with `damping` added for each of the program's unknowns."""


def dense_patterns(rows: int, size: int, hessian: bool) -> tuple[Any, Any]:
    return ca.Sparsity.dense(rows, size), ca.Sparsity.upper(size) if hessian else None
