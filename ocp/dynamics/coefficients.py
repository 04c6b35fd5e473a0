"""The factor of each generator, as a function of the controls and of time.

Solvers work in the fraction s = t/T of the final time, in which dx/ds = Σⱼ T aⱼ(c, sT, T) Gⱼ x.
The arguments of the rates T aⱼ are u = (c, T). The first generators are the drift, with a = 1, and
one for each control, with a = c. Formulas give the next ones, and tables the last.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from ocp.numerics.arrays import Real, Value
from ocp.numerics.compiled import kernel
from ocp.numerics.pointwise import Pointwise


class ControlSymbols(NamedTuple):
    """In CasADi: the column of the controls, the final time, and the fraction of it."""

    controls: Any
    final_time: Any
    fraction: Any

    @classmethod
    def new(cls, controls: int) -> "ControlSymbols":
        return cls(ca.SX.sym("c", controls), ca.SX.sym("T"), ca.SX.sym("s"))

    @property
    def time(self) -> Any:
        return self.fraction * self.final_time


class Part(Protocol):
    """Some rates as functions of the inputs (c, T, s), like a `Pointwise` that varies u."""

    size: int

    def __call__(self, inputs: Real) -> tuple[Real, Real]: ...

    def hessians(self, inputs: Real, weights: Real) -> Real: ...


class Coefficients:
    def __init__(
        self, symbols: ControlSymbols, formulas: Sequence[Any], tables: Sequence[Part]
    ) -> None:
        self._symbols, self._formulas = symbols, ca.vertcat(ca.SX(0, 1), *formulas)
        self.symbolic, self.parts = not tables, list(tables)
        if formulas:
            inputs, rates = ca.vertcat(*symbols), symbols.final_time * self._formulas
            self.parts.insert(0, Pointwise(inputs, rates, inputs.numel() - 1))

    def expression(self, controls: Value, final_time: Value, fractions: Value) -> Any:
        """The aⱼ (terms, points) in CasADi, if they are all `symbolic`."""
        factors = ca.vertcat(1, self._symbols.controls, self._formulas)
        return ca.Function("factors", self._symbols, [factors])(controls, final_time, fractions)

    def values(self, arguments: Real, fractions: Real) -> Real:
        """Those of `at`, which need no compiled kernel."""
        final_time, inputs = arguments[:, -1:], np.column_stack([arguments, fractions])
        plain = final_time, final_time * arguments[:, :-1]
        return np.hstack([*plain, *(part(inputs)[0] for part in self.parts)])

    def at(self, arguments: Real, fractions: Real) -> "Rates":
        return Rates(self.parts, arguments, fractions)


class Rates:
    """The `values` T aⱼ (points, terms) at the arguments u (points, controls + 1).

    Directions have the shape (count, points, controls + 1).
    """

    def __init__(self, parts: Sequence[Part], arguments: Real, fractions: Real) -> None:
        self._parts, self._plain = parts, arguments.shape[1]
        self._controls, self._final_time = arguments[:, :-1], arguments[0, -1]
        self.values = np.empty(arguments.shape)
        self._arguments = arguments
        _plain_rates(arguments, self.values)
        if parts:
            self._inputs = np.column_stack([arguments, fractions])
            values, jacobians = zip(*(part(self._inputs) for part in parts), strict=True)
            self.values, self._jacobian = np.hstack([self.values, *values]), np.hstack(jacobians)

    def jvp(self, directions: Real) -> Real:
        """The changes of the values, (count, points, terms)."""
        longer = directions[:, :, -1:]
        changes = [longer, self._final_time * directions[:, :, :-1] + longer * self._controls]
        if self._parts:
            changes.append(np.einsum("pja,kpa->kpj", self._jacobian, directions))
        return np.concatenate(changes, axis=2)

    def vjp(self, weights: Real) -> Real:
        """The gradient in u of Σ weights · values."""
        slopes = np.empty(self._arguments.shape)
        _plain_rates_vjp(self._arguments, weights, slopes)
        if self._parts:
            slopes += np.einsum("pj,pja->pa", weights[:, self._plain :], self._jacobian)
        return slopes

    def hessians(self, weights: Real) -> Real:
        """Those in u of Σ weights · values, (points, controls + 1, controls + 1)."""
        found, first = np.zeros((len(weights), self._plain, self._plain)), self._plain
        found[:, -1, :-1] = found[:, :-1, -1] = weights[:, 1:first]
        for part in self._parts:
            found += part.hessians(self._inputs, weights[:, first : first + part.size])
            first += part.size
        return found


# NumPy is slow on rows as short as these.
@kernel("void(f8[:, :], f8[:, ::1])")
def _plain_rates(arguments: Real, values: Real) -> None:
    for p in range(len(arguments)):
        values[p, 0] = arguments[p, -1]
        for j in range(1, values.shape[1]):
            values[p, j] = arguments[p, j - 1] * arguments[p, -1]


@kernel("void(f8[:, :], f8[:, :], f8[:, ::1])")
def _plain_rates_vjp(arguments: Real, weights: Real, slopes: Real) -> None:
    for p in range(len(arguments)):
        slopes[p, -1] = weights[p, 0]
        for j in range(1, slopes.shape[1]):
            slopes[p, j - 1] = weights[p, j] * arguments[p, -1]
            slopes[p, -1] += weights[p, j] * arguments[p, j - 1]
