"""The functions of the state from which quantities are composed.

A feature maps the d² coordinates of a state to `size` numbers, in three ways: exactly, for
verification; as a CasADi expression; and for many states at once with derivatives, for the
solvers' inner loops. States come as arrays (points, d²).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import isqrt
from typing import NamedTuple

import numpy as np

from ocp.numerics import coordinates, spectral, tracelog
from ocp.numerics.arrays import Real, Value, library


class Jet(NamedTuple):
    """A feature's values (points, size), with its derivatives computed on demand.

    `jacobian()` has the shape (points, size, d²). `hessian(weights)` takes (points, size) and
    gives the weighted sum of the components' Hessians, (points, d², d²); it is None if linear.
    """

    value: Real
    jacobian: Callable[[], Real]
    hessian: Callable[[Real], Real] | None


class Feature(ABC):
    size: int = 1

    @abstractmethod
    def exact(self, states: Real) -> Real:
        """The values (points, size) that verification uses."""

    @abstractmethod
    def expression(self, x: Value) -> Value:
        """The CasADi column for one state."""

    @abstractmethod
    def jet(self, states: Real) -> Jet:
        """The values of `expression` at many states, with derivatives."""

    def value(self, states: Real) -> Real:
        """The values of `expression` alone."""
        return self.jet(states).value


class Affine(Feature):
    """matrix · x − origin."""

    def __init__(self, matrix: Real, origin: Real | None = None) -> None:
        self.matrix, self.size = matrix, len(matrix)
        self.origin = np.zeros(self.size) if origin is None else origin

    def exact(self, states: Real) -> Real:
        return states @ self.matrix.T - self.origin

    def expression(self, x: Value) -> Value:
        return _times(self.matrix, x) - library(x).DM(self.origin)

    def jet(self, states: Real) -> Jet:
        shape = (len(states), *self.matrix.shape)
        return Jet(self.exact(states), lambda: np.broadcast_to(self.matrix, shape), None)


class Stack(Feature):
    """The components of several features, one after the other."""

    def __init__(self, *parts: Feature) -> None:
        self.parts, self.size = parts, sum(part.size for part in parts)

    def exact(self, states: Real) -> Real:
        return np.hstack([part.exact(states) for part in self.parts])

    def expression(self, x: Value) -> Value:
        return library(x).vertcat(*(part.expression(x) for part in self.parts))

    def value(self, states: Real) -> Real:
        return np.hstack([part.value(states) for part in self.parts])

    def jet(self, states: Real) -> Jet:
        jets = [part.jet(states) for part in self.parts]

        def hessian(weights: Real) -> Real:
            shares = np.split(weights, np.cumsum([part.size for part in self.parts])[:-1], axis=1)
            curved = (jet.hessian(w) for jet, w in zip(jets, shares, strict=True) if jet.hessian)
            return sum(curved, start=np.zeros((*states.shape, states.shape[1])))

        return Jet(
            np.hstack([jet.value for jet in jets]),
            lambda: np.concatenate([jet.jacobian() for jet in jets], axis=1),
            hessian,
        )


class OfReducedState(Feature):
    """A feature of the state of the subsystems `keep`, or of the whole state if that is None."""

    def __init__(self, dims: tuple[int, ...], keep: tuple[int, ...] | None) -> None:
        whole = keep is None or len(keep) == len(dims)
        self.reduction = None if whole or keep is None else coordinates.reduction(dims, keep)
        self.d = int(np.prod(dims)) if self.reduction is None else isqrt(len(self.reduction))

    def reduce(self, states: Real) -> Real:
        return states if self.reduction is None else states @ self.reduction.T

    def reduce_expression(self, x: Value) -> Value:
        return x if self.reduction is None else _times(self.reduction, x)

    def lift(self, gradient: Real) -> Real:
        return gradient if self.reduction is None else gradient @ self.reduction

    def lift_twice(self, hessian: Real) -> Real:
        return hessian if self.reduction is None else self.reduction.T @ hessian @ self.reduction


class TraceOfSquare(OfReducedState):
    """Tr ρ²."""

    def exact(self, states: Real) -> Real:
        return self.reduce(states) ** 2 @ coordinates.metric(self.d)[:, None]

    def expression(self, x: Value) -> Value:
        return _times(coordinates.metric(self.d)[None], self.reduce_expression(x) ** 2)

    def jet(self, states: Real) -> Jet:
        twice = 2 * coordinates.metric(self.d)
        return Jet(
            self.exact(states),
            lambda: self.lift(twice * self.reduce(states))[:, None],
            lambda weights: weights[:, :, None] * self.lift_twice(np.diag(twice)),
        )


class VonNeumann(OfReducedState):
    """−Tr ρ ln ρ: from eigenvalues when exact, else by the trace-log expansion."""

    def exact(self, states: Real) -> Real:
        return spectral.entropies_at(self.reduce(states))[:, None]

    def expression(self, x: Value) -> Value:
        return tracelog.entropy_function(self.d)(self.reduce_expression(x))

    def value(self, states: Real) -> Real:
        return tracelog.entropies(self.reduce(states))[:, None]

    def jet(self, states: Real) -> Jet:
        expansion = tracelog.Expansion(self.reduce(states))
        return Jet(
            expansion.value[:, None],
            lambda: self.lift(expansion.gradient())[:, None],
            lambda weights: self.lift_twice(weights[:, :, None] * expansion.hessian()),
        )


class EntropyFlows(OfReducedState):
    """The rate ∇S · Gⱼx at which each of the `generators` changes the entropy."""

    def __init__(
        self, dims: tuple[int, ...], keep: tuple[int, ...] | None, generators: Real
    ) -> None:
        super().__init__(dims, keep)
        self.flows = generators if self.reduction is None else self.reduction @ generators
        self.size = len(generators)

    def exact(self, states: Real) -> Real:
        rho = coordinates.to_matrix(self.reduce(states))
        return spectral.entropy_rates(rho, coordinates.to_matrix(self._velocities(states)))

    def expression(self, x: Value) -> Value:
        slope = tracelog.entropy_function(self.d).factory("slope", ["i0"], ["jac:o0:i0"])
        row = slope(self.reduce_expression(x))
        return library(x).vertcat(*(row @ _times(flow, x) for flow in self.flows))

    def jet(self, states: Real) -> Jet:
        expansion = tracelog.Expansion(self.reduce(states))
        gradient, velocities = expansion.gradient(), self._velocities(states)

        def jacobian() -> Real:
            bent = [expansion.hessian_along(velocities[:, j]) for j in range(self.size)]
            return self.lift(np.stack(bent, axis=1)) + (gradient @ self.flows).transpose(1, 0, 2)

        def hessian(weights: Real) -> Real:
            velocity = np.einsum("pj,pja->pa", weights, velocities)
            flow = np.tensordot(weights, self.flows, 1)
            cross = self.lift(flow.transpose(0, 2, 1) @ expansion.hessian())
            third = self.lift_twice(expansion.third_along(velocity))
            return third + cross + cross.transpose(0, 2, 1)

        return Jet(np.einsum("pa,pja->pj", gradient, velocities), jacobian, hessian)

    def _velocities(self, states: Real) -> Real:
        return (self.flows @ states.T).transpose(2, 0, 1)


def _times(matrix: Real, x: Value) -> Value:
    casadi = library(x)
    return casadi.densify(casadi.mtimes(casadi.sparsify(casadi.DM(matrix)), x))
