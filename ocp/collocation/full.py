"""The full form: states and controls as variables, sparse, with the exact Hessian.

CasADi differentiates the collocation equations, and the costs and constraints in their probes.
The probes' own derivatives in the states come from the features, for all points at once.
"""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp.collocation import cache
from ocp.collocation.buffers import Buffered
from ocp.collocation.condensed import Condensed
from ocp.collocation.form import Form, Values
from ocp.collocation.program import joined
from ocp.collocation.sweep import Sweep
from ocp.collocation.symbolic import Symbolic
from ocp.collocation.transcription import Transcription
from ocp.numerics.arrays import Index, Real

_STATE_SIZE = 10.0


class _Derivatives:
    """`inner` gives the defects and the probed states; `shapes` are the probes' (size, points)."""

    def __init__(self, outer: Any, inner: Any, shapes: list[tuple[int, int]], n: int) -> None:
        z, p = inner.mx_in()
        defects, probed = inner.call([z, p], True, False)
        w, y = (ca.MX.sym(name, outer.size1_in(i)) for i, name in enumerate("wy"))
        objective, rows, *others = outer.call([w, y, p[: outer.size1_in(2)]], True, False)
        both, inputs = ca.vertcat(w, y), [z, p, w, y]
        slopes = ca.MX.sym("slopes", _blocks([(size, n, points) for size, points in shapes]))
        bends = ca.MX.sym("bends", _blocks([(n, n, points) for _, points in shapes]))
        picks = ca.DM(_jacobian(probed, z).sparsity(), 1.0)
        chain = ca.vertcat(ca.DM.eye(z.numel())[: w.numel(), :], slopes @ picks)
        weight = ca.MX.sym("weight")
        multipliers = ca.MX.sym("multipliers", rows.numel() + defects.numel())
        of_rows, of_defects = ca.vertsplit(multipliers, [0, rows.numel(), multipliers.numel()])
        hessian, pull = ca.hessian(weight * objective + ca.dot(of_rows, rows), both)
        hessian = chain.T @ hessian @ chain + picks.T @ bends @ picks
        hessian = ca.triu(hessian + ca.hessian(ca.dot(of_defects, defects), z)[0])
        jacobian = ca.vertcat(_jacobian(rows, both) @ chain, ca.jacobian(defects, z))

        def buffered(more: list[Any], *outputs: Any) -> Buffered:
            return Buffered(ca.Function("full", [*inputs, *more], list(outputs)))

        self.probed = Buffered(ca.Function("probed", [z, p], [probed]))
        self.values = buffered([], objective, ca.vertcat(rows, defects), *others)
        self.gradient = buffered([slopes], ca.densify(chain.T @ ca.gradient(objective, both)))
        self.jacobian = buffered([slopes], jacobian)
        self.pull = buffered([weight, multipliers], ca.densify(pull))
        pattern = hessian.sparsity() + ca.Sparsity.diag(z.numel())
        self.hessian = buffered([weight, multipliers, slopes, bends], ca.project(hessian, pattern))


class Full(Form):
    def __init__(self, transcription: Transcription, hessian: str) -> None:
        super().__init__(transcription, hessian)
        symbolic, outer = Symbolic(transcription, full=True), transcription.function
        self._own, added = len(self.columns.lower), symbolic.defects.numel()
        self._parameters, self._n = symbolic.numbers, self.dynamics[0].operators.n
        inputs = [symbolic.variables, symbolic.parameters]
        inner = ca.Function("inner", inputs, [symbolic.defects, joined(symbolic.probed)])
        shapes = [probe.symbol.shape for probe in transcription.probes]
        key = outer.serialize(), inner.serialize(), *shapes
        self._derivatives = cache.fetch(key, lambda: _Derivatives(outer, inner, shapes, self._n))
        self.jacobian_pattern = self._derivatives.jacobian.function.sparsity_out(0)
        # Where the Hessian is indefinite IPOPT damps all variables alike. In this size the many
        # states weigh less than the controls, and so do not hold them back.
        size = _STATE_SIZE * np.sqrt(self.mesh.slots.size * len(self.dynamics))
        self.columns = self.columns.extended(added, -np.inf, np.inf, size)
        self.rows = self.rows.extended(added, 0.0, 0.0, 1.0)
        self._at: Real = np.zeros(0)

    @cached_property
    def hessian_pattern(self) -> Any:
        return self._derivatives.hessian.function.sparsity_out(0)

    @cached_property
    def _condensed(self) -> Condensed:
        return Condensed(self.transcription, "l-bfgs")

    def start(self, unknowns: Real) -> Real:
        """The states start on the trajectory of the guess."""
        states = (Sweep(d, unknowns, d.factors(unknowns)).states[:, 1:] for d in self.dynamics)
        return np.concatenate([self._condensed.start(unknowns), *map(np.ravel, states)])

    def values(self, variables: Real) -> Values:
        return Values.of(self._derivatives.values(*self._inputs(variables)))

    def true_values(self, variables: Real, known: Values | None = None) -> Values:
        return self._condensed.values(variables[: self._own])

    def implied_rows(self, variables: Real, threshold: float) -> Index:
        return self._condensed.implied_rows(variables[: self._own], threshold)

    def gradient(self, variables: Real) -> Real:
        return self._derivatives.gradient(*self._inputs(variables), self._slopes())[0].copy()

    def jacobian(self, variables: Real) -> Real:
        return self._derivatives.jacobian(*self._inputs(variables), self._slopes())[0].copy()

    def curvature(self, variables: Real, weight: float, multipliers: Real) -> Real:
        inputs = *self._inputs(variables), weight, multipliers
        pull = self._derivatives.pull(*inputs)[0][self._own :]
        bends: list[Real] = [np.zeros(0)]
        for jet in self._jets:
            weights, pull = np.split(pull, [jet.value.size])
            linear = np.zeros(len(jet.value) * self._n**2)
            bend = jet.hessian(weights.reshape(jet.value.shape)) if jet.hessian else linear
            bends.append(bend.ravel())
        return self._derivatives.hessian(*inputs, self._slopes(), np.concatenate(bends))[0].copy()

    def _inputs(self, variables: Real) -> tuple[Real, ...]:
        if not np.array_equal(variables, self._at):
            states = self._derivatives.probed(variables, self._parameters)[0].reshape(-1, self._n)
            self._at, self._jets = np.zeros(0), []
            for probe in self.transcription.probes:
                own, states = np.split(states, [len(probe.slots)])
                self._jets.append(probe.feature.jet(own.copy()))
            self._at, self.evaluations = variables.copy(), self.evaluations + 1
        values = np.concatenate([[], *(jet.value.ravel() for jet in self._jets)])
        return variables, self._parameters, variables[: self._own], values

    def _slopes(self) -> Real:
        return np.concatenate([[], *(j.jacobian().transpose(0, 2, 1).ravel() for j in self._jets)])


def _blocks(shapes: list[tuple[int, int, int]]) -> Any:
    """A block diagonal with, for each (rows, columns, count), that many dense blocks."""
    parts = [
        ca.kron(ca.Sparsity.diag(count), ca.Sparsity.dense(*block)) for *block, count in shapes
    ]
    return ca.diagcat(ca.Sparsity(0, 0), *parts)


def _jacobian(column: Any, symbol: Any) -> Any:
    return ca.jacobian(column, symbol) if column.numel() else ca.MX(0, symbol.numel())
