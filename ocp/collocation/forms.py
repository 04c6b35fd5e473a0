"""The two forms of the nonlinear program that IPOPT is given, with their derivatives.

The variables x are the unknowns that their bounds leave free, scaled so that ‖δx‖² is a mean over
time in the controls' units. The *full* form has the stages and states as variables too, and their
defects as rows. The *condensed* form solves for them, so that every iterate obeys the dynamics.

With the weights y of the objective and the rows, the Lagrangian is L = y · F(q). Its Gauss–Newton
Hessian is Jᵀ (∇²L in q) J for the Jacobian J of q, which is 2 ∇rᵀ∇r for a sum of squares ‖r‖².

Condensing (Bock and Plitt, IFAC Proceedings 17, 1603, 1984). The step xₖ₊₁(xₖ, fₖ) has the
Jacobians Φₖ and Bₖ, and its factors fₖ have the Jacobian Uₖ in x. The sensitivities Sₖ of the
states and the costates λₖ then solve two triangular systems,

    Sₖ₊₁ = Φₖ Sₖ + Bₖ Uₖ,    λₖ = Φₖᵀ λₖ₊₁ + ∂L/∂xₖ.

With the second derivatives Qₖ and Rₖ of λₖ₊₁ · xₖ₊₁ (see `steps`), the exact Hessian is that of L
along S, plus Σₖ Uₖᵀ (Qₖ Sₖ + Rₖ Uₖ) and its transpose, plus that of Σₖ λₖ₊₁ᵀ Bₖ fₖ(x).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.collocation.transcription import Transcription, times
from ocp.numerics.arrays import Real, Value


class Form(ABC):
    """`values` is F, and `defects` must vanish. The symbols `variables` begin with x."""

    variables: Value
    values: Value
    defects: Value

    def __init__(self, transcription: Transcription) -> None:
        self.transcription, program = transcription, transcription.program
        self.free = np.flatnonzero(program.lower < program.upper)
        self.scale, self.x = np.sqrt(program.metric)[self.free], ca.MX.sym("x", len(self.free))
        self.lower, self.upper = (b[self.free] / self.scale for b in (program.lower, program.upper))
        self._fixed = np.where(program.lower < program.upper, 0.0, program.lower)
        shape = program.size, len(self.free)
        spread = sparse.csr_array((self.scale, (self.free, np.arange(len(self.free)))), shape)
        self.z = times(spread, self.x) + self._fixed

    def unknowns(self, variables: Real) -> Real:
        """The program's z."""
        z, program = self._fixed.copy(), self.transcription.program
        z[self.free] = variables[: len(self.free)] * self.scale
        return np.clip(z, program.lower, program.upper)

    def start(self, z: Real) -> Real:
        """The variables for these unknowns, without defects."""
        return z[self.free] / self.scale

    @abstractmethod
    def jacobian(self) -> Value:
        """That of the program's rows and the defects."""

    @abstractmethod
    def hessian(self, y: Value, multipliers: Value, exact: bool) -> tuple[Value, Value]:
        """That of y · F + multipliers · defects or its Gauss–Newton part, and the gradient in x
        of y · F where the collocation equations are solved."""

    def _gauss_newton(self, y: Value, q: Value, jacobian: Value) -> tuple[Value, Value]:
        """With the gradient of y · F, from q and its Jacobian."""
        symbol, count = ca.MX.sym("q", q.numel()), self.x.numel()
        total = ca.dot(y, self.transcription.values(self.z, symbol))
        parts = [*ca.hessian(total, symbol), ca.gradient(total, self.x)]
        curvature, in_q, in_x = ca.substitute(parts, [symbol], [q])
        return jacobian.T @ (curvature @ jacobian), (jacobian.T @ in_q)[:count] + in_x


class Full(Form):
    def __init__(self, transcription: Transcription) -> None:
        super().__init__(transcription)
        transcription.require_room()
        own = transcription.symbols()
        self.variables, self.defects = ca.veccat(self.x, *own), transcription.defects(self.z, own)
        self._q = transcription.features(self.z, transcription.states(own))
        self.values = transcription.values(self.z, self._q)

    def start(self, z: Real) -> Real:
        return np.append(super().start(z), self.transcription.variables_at(z))

    def jacobian(self) -> Value:
        return ca.vertcat(
            *(ca.jacobian(e, self.variables) for e in (self.values[2:, :], self.defects))
        )

    def hessian(self, y: Value, multipliers: Value, exact: bool) -> tuple[Value, Value]:
        parts = ca.dot(y, self.values), ca.dot(multipliers, self.defects)
        if exact:
            matrix = sum(ca.hessian(part, self.variables)[0] for part in parts)
        else:
            matrix = self._gauss_newton(y, self._q, ca.jacobian(self._q, self.variables))[0]
        return matrix, ca.gradient(ca.dot(y, self.transcription.evaluate(self.z)), self.x)


class Condensed(Form):
    def __init__(self, transcription: Transcription) -> None:
        super().__init__(transcription)
        self.variables, self.defects = self.x, ca.MX(0, 1)
        self._factors, self._solved = transcription.factors(self.z), transcription.solved(self.z)
        self._states = transcription.states(self._solved)
        self.values = transcription.values(self.z, transcription.features(self.z, self._states))
        # The same as functions of v = (x, states), for partial derivatives.
        self._symbols = [ca.MX.sym("states", *own.shape) for own in self._states]
        self._v = ca.veccat(self.x, *self._symbols)
        self._q = transcription.features(self.z, self._symbols)
        self._values = transcription.values(self.z, self._q)

    def jacobian(self) -> Value:
        (partial,) = self._on_path(ca.jacobian(self._values[2:, :], self._v))
        return partial @ self._tangents

    def hessian(self, y: Value, multipliers: Value, exact: bool) -> tuple[Value, Value]:
        if not exact:
            q, partial = self._on_path(self._q, ca.jacobian(self._q, self._v))
            return self._gauss_newton(y, q, partial @ self._tangents)
        curvature, gradient = self._on_path(*ca.hessian(ca.dot(y, self._values), self._v))
        total, first = self._tangents.T @ (curvature @ self._tangents), self.x.numel()
        for e, steps in enumerate(self.transcription.steps):
            recurrence, b, u, s = self._linearised[e]
            states, factors, n = self._states[e], self._factors[e], steps.size
            sources = gradient[first : (first := first + states.numel())]
            costates = ca.solve(recurrence.T, ca.densify(sources))[n:]
            inputs = self._solved[e][:-n, :], factors, ca.reshape(costates, n, -1)
            q, r = _block_diagonals(steps.hessian, inputs)
            half = u.T @ (q @ s[:-n, :] + r @ u)
            weights = ca.MX.sym("weights", factors.numel())
            own = ca.hessian(ca.dot(weights, ca.vec(factors)), self.x)[0]
            total += half + half.T + ca.substitute(own, weights, b.T @ costates)
        return total, self._tangents.T @ gradient

    @cached_property
    def _linearised(self) -> list[tuple[Value, Value, Value, Value]]:
        """For each equation, over all steps: the matrix 1 − Φ of the recurrence, B, U and S."""
        found = []
        for steps, solved, factors in zip(
            self.transcription.steps, self._solved, self._factors, strict=True
        ):
            n, u = steps.size, ca.jacobian(ca.vec(factors), self.x)
            phi, b = _block_diagonals(steps.jacobian, (solved[:-n, :], factors))
            below = ca.diagcat(ca.MX(n, 0), phi, ca.MX(0, n))
            recurrence = ca.MX.eye(below.size1()) - below
            forcing = ca.densify(ca.vertcat(ca.MX(n, u.size2()), b @ u))
            found.append((recurrence, b, u, ca.solve(recurrence, forcing)))
        return found

    @cached_property
    def _tangents(self) -> Value:
        """dv/dx."""
        return ca.vertcat(ca.MX.eye(self.x.numel()), *(own[-1] for own in self._linearised))

    def _on_path(self, *expressions: Value) -> list[Value]:
        return ca.substitute(list(expressions), self._symbols, self._states)


def _block_diagonals(function: Any, inputs: Sequence[Value]) -> list[Value]:
    """For each output of a function of one step, the block-diagonal matrix over all steps."""
    count = inputs[0].size2()
    return [
        ca.sparsity_cast(blocks, ca.kron(ca.Sparsity.diag(count), function.sparsity_out(i)))
        for i, blocks in enumerate(function.map(count)(*inputs))
    ]
