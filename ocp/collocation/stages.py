"""The collocation equations of each step, which are linear in its stage states X:

    Σⱼ slopes[i, j] Xⱼ − Aᵢ Xᵢ = rightᵢ,    Aᵢ = Σⱼ factors[i, j] Gⱼ

Right-hand sides and solutions have the shape (columns, stages, d²).
"""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from ocp.collocation.scheme import Scheme
from ocp.model.system import System, speeds
from ocp.numerics.arrays import Real
from ocp.numerics.products import Blocks, stacked

# Up to this many coordinates a dense LU of a step beats iterating.
DIRECT_SIZE = 25
# So it does for a step of this many equations, while the factors of all steps stay this small.
_SMALL_STEP, _MOST_KEPT = 150, 1e7
# The largest contraction at which iterating is worth while.
SLOWEST = 0.95


class Precision(NamedTuple):
    """The relative change at which an iteration ends, forwards and for the costates."""

    forward: float
    transposed: float


FULL_PRECISION = Precision(1e-13, 1e-13)


class Stages(Protocol):
    def solve(self, step: int, right: Real, transposed: bool = False) -> Real: ...


class Operators:
    """A system's generators and a scheme, in the forms that the solvers multiply by."""

    def __init__(
        self, system: System, scheme: Scheme, precision: Precision = FULL_PRECISION
    ) -> None:
        self.generators, self.scheme, self.speeds = system.generators, scheme, speeds(system)
        self.n, self.precision = self.generators.shape[1], precision
        self.integral = np.linalg.inv(scheme.slopes)
        self._tall = stacked(self.generators.transpose(0, 2, 1)).T

    @cached_property
    def _tall_transposed(self) -> Any:
        return stacked(self.generators).T

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.generators, len(self.scheme.points))

    @cached_property
    def constant_part(self) -> Real:
        return np.kron(self.scheme.slopes.T, np.eye(self.n))

    def apply(self, states: Real, transposed: bool = False) -> Real:
        """Gⱼx, or Gⱼᵀx, for states (..., d²): shape (..., terms, d²)."""
        tall, flat = self._tall_transposed if transposed else self._tall, states.reshape(-1, self.n)
        images = flat.dot(tall.T) if isinstance(tall, np.ndarray) else (tall @ flat.T).T
        return images.reshape(*states.shape[:-1], -1, self.n)

    def stages(self, factors: Real) -> Stages:
        """The solver for steps with these `factors`, (steps, stages, terms)."""
        size = self.n * factors.shape[1]
        if self.n > DIRECT_SIZE and (size > _SMALL_STEP or len(factors) * size**2 > _MOST_KEPT):
            turn = (np.abs(factors) @ self.speeds).max()
            if turn * contraction(self.scheme) <= SLOWEST:
                return _Iterated(self, factors)
        return _Factored(self, factors)


def contraction(scheme: Scheme) -> float:
    """The factor by which an iteration shrinks the error, for each radian of a step."""
    return float(1 / np.abs(np.linalg.eigvals(scheme.slopes)).min())


class _Factored:
    """A dense LU of each step."""

    def __init__(self, operators: Operators, factors: Real) -> None:
        (steps, count, _), n = factors.shape, operators.n
        # Transposes in C order are the matrices themselves in LAPACK's order.
        transposes = operators.generators.transpose(0, 2, 1).reshape(-1, n * n)
        blocks = (factors.reshape(steps * count, -1) @ transposes).reshape(steps, count, n, n)
        matrices = np.empty((steps, count * n, count * n))
        matrices[:] = operators.constant_part
        for i in range(count):
            matrices[:, i * n : (i + 1) * n, i * n : (i + 1) * n] -= blocks[:, i]
        self._factors = [lapack.dgetrf(matrix.T, overwrite_a=True)[:2] for matrix in matrices]

    def solve(self, step: int, right: Real, transposed: bool = False) -> Real:
        columns = right.reshape(len(right), -1).T
        return lapack.dgetrs(*self._factors[step], columns, transposed)[0].T.reshape(right.shape)


class _Iterated:
    """Fixed-point iteration, which needs only products with the stages' generators Aᵢ."""

    def __init__(self, operators: Operators, factors: Real) -> None:
        self.operators, self.factors = operators, factors

    def solve(self, step: int, right: Real, transposed: bool = False) -> Real:
        operators, (columns, count, n) = self.operators, right.shape
        integral = operators.integral.T if transposed else operators.integral
        multiply = operators.blocks.product(self.factors[step], transposed)
        change = integral.dot(right.transpose(1, 2, 0).reshape(count, -1))
        total = change.copy()
        small = operators.precision[transposed] ** 2 * np.vdot(total, total)
        while np.vdot(change, change) > small:
            change = integral.dot(multiply(change))
            total += change
        return total.reshape(count, n, columns).transpose(2, 0, 1)
