"""The collocation equations of ẋ = Σⱼ aⱼ(t) Gⱼ x, as CasADi expressions.

On a step of the length h, the state is the polynomial that starts at x and obeys the equation at
the s collocation points. Its values there are the stages Xᵢ. With the factors fⱼₗ = h aⱼ(t + cₗh),

    Xᵢ = x + Σₗ aᵢₗ Mₗ Xₗ,    x⁺ = x + Σₗ bₗ Mₗ Xₗ,    Mₗ = Σⱼ fⱼₗ Gⱼ.

These are linear in the stages: A X = 1 ⊗ x, where A has the blocks δᵢₗ − aᵢₗ Mₗ. With d = a⁻ᵀb,

    x⁺ = x + Σᵢ dᵢ (Xᵢ − x),    A δX = 1 ⊗ δx + (Σₗ aᵢₗ δMₗ Xₗ)ᵢ.

For a costate λ, let Λₗ = Σᵢ aᵢₗ μᵢ with Aᵀμ = d ⊗ λ. Then λ · x⁺ has the derivative Λₗ · Gⱼ Xₗ
in fⱼₗ, and its second differential is 2 Σₗ Λₗ · δMₗ δXₗ.

All is written in undivided matrices, which CasADi evaluates several times faster than scalars.
"""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.dynamics.scheme import Scheme
from ocp.dynamics.spaces import Densities
from ocp.numerics.arrays import Real, Value
from ocp.numerics.coordinates import Sparse
from ocp.numerics.tracelog import constant


class CollocationSteps:
    """States are columns of `size` entries. Factors have a row for each generator, and a column
    for each stage of each step. Functions of one step take its stages and its factors."""

    def __init__(self, space: Densities, scheme: Scheme) -> None:
        self._generators, self._scheme = space.matrices(), scheme
        self.size, self.stages = self._generators[0].shape[0], len(scheme.b)
        self.nonzeros: int = sparse.csr_array(sum(map(abs, self._generators))).nnz
        self.start = ca.DM(space.start[: self.size])
        self._stages = ca.MX.sym("X", self.size * self.stages)
        self._f = ca.MX.sym("f", len(self._generators), self.stages)
        self._d = np.linalg.solve(scheme.a.T, scheme.b)

    def defects(self, variables: Value, factors: Value) -> Value:
        """Those of all steps. Column k of the `variables` is (X₁, …, Xₛ, x⁺) of step k."""
        n, s = self.size, self.stages
        stages = ca.reshape(variables[: n * s, :], n, -1)
        slopes = sum(
            ca.densify(constant(generator) @ stages) * ca.repmat(factors[j, :], n, 1)
            for j, generator in enumerate(self._generators)
        )
        tableau = sparse.kron(np.vstack([self._scheme.a, self._scheme.b]), sparse.eye_array(n))
        starts = ca.repmat(self.edges(variables)[:, :-1], s + 1, 1)
        return variables - starts - constant(tableau) @ ca.reshape(slopes, n * s, -1)

    def edges(self, variables: Value) -> Value:
        """The states at all edges of the mesh."""
        return ca.horzcat(self.start, variables[-self.size :, :])

    def solved(self, factors: Value) -> Value:
        """The variables without defects."""
        # By default CasADi nests the steps in tens, and a gradient repeats them at each level.
        every = self._step.mapaccum(factors.size2() // self.stages, {"base": -1})
        ends, stages = every.call([self.start, factors], True, False)
        return ca.vertcat(stages, ends)

    @cached_property
    def jacobian(self) -> Any:
        """The function for Φ = ∂x⁺/∂x and B = ∂x⁺/∂f."""
        n = self.size
        both = self._end(np.eye(*self._tangents.shape)[:n], self._tangents)
        return ca.Function("jacobian", [self._stages, self._f], [both[:, :n], both[:, n:]])

    @cached_property
    def hessian(self) -> Any:
        """The function, also of λ, for the Q and R with δf · (Q δx + R δf) = Σₗ Λₗ · δMₗ δXₗ."""
        n, costate = self.size, ca.MX.sym("costate", self.size)
        adjoint = _solve(self._matrix.T, ca.vec(costate @ self._d[None]))
        weighted = ca.reshape(adjoint, n, -1) @ self._scheme.a
        images = self._images([generator.T for generator in self._generators], weighted)
        both = self._spread(np.eye(self.stages), images).T @ self._tangents
        return ca.Function("hessian", [self._stages, self._f, costate], [both[:, :n], both[:, n:]])

    @cached_property
    def _step(self) -> Any:
        x = ca.MX.sym("x", self.size)
        stages = _solve(self._matrix, ca.repmat(x, self.stages, 1))
        return ca.Function("step", [x, self._f], [self._end(x, stages), stages])

    @cached_property
    def _matrix(self) -> Value:
        """A."""
        n = self.size
        flat = sparse.hstack([generator.T.reshape(-1, 1) for generator in self._generators])
        blocks = ca.reshape(ca.densify(constant(flat) @ self._f), n, n * self.stages)
        return np.eye(n * self.stages) - self._spread(self._scheme.a, blocks)

    @cached_property
    def _tangents(self) -> Value:
        """The Jacobian of the stages in (x, f)."""
        images = self._images(self._generators, ca.reshape(self._stages, self.size, -1))
        starts = np.tile(np.eye(self.size), (self.stages, 1))
        return _solve(self._matrix, ca.horzcat(starts, self._spread(self._scheme.a, images)))

    def _images(self, generators: list[Sparse], columns: Value) -> Value:
        """The columns Gⱼ Xₗ, in the order of the factors."""
        return ca.reshape(ca.densify(constant(sparse.vstack(generators)) @ columns), self.size, -1)

    def _spread(self, weights: Real, blocks: Value) -> Value:
        """From blocks Bₗ side by side, the matrix with the blocks weightsᵢₗ Bₗ."""
        ones = np.ones((self.size, blocks.size2() // self.stages))
        return ca.repmat(blocks, self.stages, 1) * np.kron(weights, ones)

    def _end(self, start: Value, stages: Value) -> Value:
        weights = constant(sparse.kron(self._d[None], sparse.eye_array(self.size)))
        return weights @ stages + (1 - self._d.sum()) * start


def _solve(matrix: Value, right: Value) -> Value:
    return ca.solve(matrix, right, "lapacklu", {"equilibration": False})
