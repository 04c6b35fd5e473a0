"""The full form: states and controls as variables, sparse, with CasADi's exact derivatives."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp.collocation import cache
from ocp.collocation.buffers import Buffered
from ocp.collocation.condensed import Condensed
from ocp.collocation.form import Form, Values
from ocp.collocation.sweep import Sweep
from ocp.collocation.symbolic import Symbolic
from ocp.collocation.transcription import Transcription
from ocp.numerics.arrays import Real


class _Derivatives:
    def __init__(self, function: Any) -> None:
        self.values = Buffered(function)
        self._symbols = w, _ = function.mx_in()
        self._objective, self._rows = function.call(self._symbols, True, False)[:2]
        self.gradient = self._buffered([], ca.densify(ca.gradient(self._objective, w)))
        self.jacobian = self._buffered([], ca.jacobian(self._rows, w))

    @cached_property
    def hessian(self) -> Buffered:
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", self._rows.numel())
        lagrangian = weight * self._objective + ca.dot(multipliers, self._rows)
        upper = ca.triu(ca.hessian(lagrangian, self._symbols[0])[0])
        pattern = upper.sparsity() + ca.Sparsity.diag(upper.size1())
        return self._buffered([weight, multipliers], ca.project(upper, pattern))

    def _buffered(self, more: list[Any], output: Any) -> Buffered:
        return Buffered(ca.Function("derivative", [*self._symbols, *more], [output]))


class Full(Form):
    def __init__(self, transcription: Transcription, hessian: str) -> None:
        super().__init__(transcription, hessian)
        self.symbolic = symbolic = Symbolic(transcription, full=True)
        self._own, added = len(self.columns.lower), symbolic.defects.numel()
        objective, rows, *others = symbolic.outputs
        outputs = [objective, ca.vertcat(rows, symbolic.defects), *others]
        function = ca.Function("full", [symbolic.variables, symbolic.parameters], outputs)
        self._derivatives = cache.fetch(function.serialize(), lambda: _Derivatives(function))
        self.jacobian_pattern = self._derivatives.jacobian.function.sparsity_out(0)
        self.columns = self.columns.extended(added, -np.inf, np.inf)
        self.rows = self.rows.extended(added, 0.0, 0.0)

    @property
    def hessian_pattern(self) -> Any:
        return self._derivatives.hessian.function.sparsity_out(0)

    def start(self, unknowns: Real) -> Real:
        """The states start on the trajectory of the guess."""
        sweeps = [Sweep(d, unknowns, d.factors(unknowns)) for d in self.dynamics]
        auxiliaries = np.zeros(self._own - len(unknowns))
        variables = np.concatenate(
            [unknowns, auxiliaries, *(s.states[:, 1:].ravel() for s in sweeps)]
        )
        variables[len(unknowns) : self._own] = self.values(variables).tight
        return variables

    def values(self, variables: Real) -> Values:
        self.evaluations += 1
        return Values.of(self._derivatives.values(variables, self.symbolic.numbers))

    def true_values(self, variables: Real, known: Values | None = None) -> Values:
        unknowns = variables[: self.dynamics[0].size]
        states = [Sweep(d, unknowns, d.factors(unknowns)).states for d in self.dynamics]
        return self.values_on(variables, [s.reshape(-1, s.shape[2]) for s in states])

    def row_bounds(self, variables: Real) -> tuple[Real, Real]:
        lower, upper = self.rows.lower.copy(), self.rows.upper.copy()
        own = Condensed(self.transcription, "l-bfgs").row_bounds(variables[: self._own])
        lower[: len(own[0])], upper[: len(own[1])] = own
        return lower, upper

    def gradient(self, variables: Real) -> Real:
        return self._derivatives.gradient(variables, self.symbolic.numbers)[0].copy()

    def jacobian(self, variables: Real) -> Real:
        return self._derivatives.jacobian(variables, self.symbolic.numbers)[0].copy()

    def curvature(self, variables: Real, weight: float, multipliers: Real) -> Real:
        hessian = self._derivatives.hessian
        return hessian(variables, self.symbolic.numbers, weight, multipliers)[0].copy()
