"""The factor of each generator, as a function of the controls and of time.

Solvers work in the fraction s = t/T of the final time, in which dx/ds = Σⱼ T aⱼ(c, sT, T) Gⱼ x.
The arguments of the rates T aⱼ are u = (c, T). The first generators are the drift, with a = 1, and
one for each control, with a = c. Formulas give the others.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.numerics.arrays import Real, Value
from ocp.numerics.pointwise import Pointwise

# From the column of controls, the time and the final time to some factors, all in CasADi.
Formulas = Callable[[Value, Value, Value], Sequence[Value]]


class Coefficients:
    def __init__(self, controls: int, formulas: Formulas) -> None:
        self.controls, self._formulas = controls, formulas
        inputs = ca.SX.sym("u", controls + 2)
        c, final_time, fraction = inputs[:controls, 0], inputs[controls], inputs[controls + 1]
        rates = [final_time * a for a in formulas(c, fraction * final_time, final_time)]
        self.count = 1 + controls + len(rates)
        self.others = Pointwise(inputs, ca.vertcat(*rates), controls + 1) if rates else None

    def expression(self, controls: Value, time: Value, final_time: Value) -> Any:
        """The column of all aⱼ."""
        return ca.vertcat(1, controls, *self._formulas(controls, time, final_time))

    def at(self, arguments: Real, fractions: Real) -> "Rates":
        return Rates(self.others, arguments, fractions)


class Rates:
    """The `values` T aⱼ (points, terms) at the arguments u (points, controls + 1).

    Directions have the shape (points, count, controls + 1).
    """

    def __init__(self, others: Pointwise | None, arguments: Real, fractions: Real) -> None:
        self._others, self._plain = others, arguments.shape[1]
        self._controls, self._final_time = arguments[:, :-1], arguments[0, -1]
        self.values = np.empty((len(arguments), self._plain + (others.size if others else 0)))
        self.values[:, 0] = self._final_time
        np.multiply(self._controls, self._final_time, out=self.values[:, 1 : self._plain])
        if others:
            self._inputs = np.column_stack([arguments, fractions])
            self.values[:, self._plain :], self._jacobian = others(self._inputs)

    def push(self, directions: Real) -> Real:
        """The changes of the values, (points, count, terms)."""
        longer = directions[:, :, -1:]
        parts = [longer, self._final_time * directions[:, :, :-1] + longer * self._controls[:, None]]
        if self._others:
            parts.append(directions @ self._jacobian.swapaxes(1, 2))
        return np.concatenate(parts, axis=2)

    def pull(self, weights: Real) -> Real:
        """The gradient in u of Σ weights · values."""
        slopes, own = np.empty((len(weights), self._plain)), weights[:, 1 : self._plain]
        np.multiply(own, self._final_time, out=slopes[:, :-1])
        slopes[:, -1] = weights[:, 0] + np.einsum("pj,pj->p", own, self._controls)
        if self._others:
            slopes += np.einsum("pj,pja->pa", weights[:, self._plain :], self._jacobian)
        return slopes

    def hessians(self, weights: Real) -> Real:
        """Those in u of Σ weights · values, (points, controls + 1, controls + 1)."""
        found = np.zeros((len(weights), self._plain, self._plain))
        found[:, -1, :-1] = found[:, :-1, -1] = weights[:, 1 : self._plain]
        if self._others:
            found += self._others.hessians(self._inputs, weights[:, self._plain :])
        return found
