"""The functions of the state from which quantities are composed.

A feature maps the d² coordinates x of a state to `size` numbers. It is a sparse linear map
y = `linear` · x, such as a partial trace, followed by a function of y. That function comes in three
ways: exactly, for verification; as a CasADi expression; and for many states at once with
derivatives, for the solvers' inner loops. States come as arrays (points, d²).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ocp.numerics import coordinates, spectral, tracelog
from ocp.numerics.arrays import Real, Value, library
from ocp.numerics.coordinates import Sparse


class Jet(NamedTuple):
    """A function's values (points, size) at y, with its derivatives in y.

    `jacobian` has the shape (points, size, len(y)), and is None for the identity.
    `hvp(weights, directions)` is the sum of the components' Hessians with the weights
    (points, size), times directions (points, count, len(y)). It is None if that is zero.
    """

    value: Real
    jacobian: Real | None
    hvp: Callable[[Real, Real], Real] | None

    def vjp(self, weights: Real) -> Real:
        """The gradient in y of Σ weights · value."""
        return weights if self.jacobian is None else (weights[:, None] @ self.jacobian)[:, 0]

    def jvp(self, directions: Real) -> Real:
        """The changes (points, count, size) of the value along directions."""
        return directions if self.jacobian is None else directions @ self.jacobian.swapaxes(1, 2)


class Feature(ABC):
    size: int = 1
    linear: Sparse

    def exact(self, states: Real) -> Real:
        """The values (points, size) that verification uses."""
        return self.exact_at(self._reduced(states))

    def value(self, states: Real) -> Real:
        """The values that solvers use."""
        return self.value_at(self._reduced(states))

    def expression(self, x: Value) -> Value:
        """The CasADi column for one state."""
        casadi = library(x)
        return self.expression_at(casadi.densify(casadi.mtimes(tracelog.constant(self.linear), x)))

    def exact_at(self, y: Real) -> Real:
        return self.value_at(y)

    def value_at(self, y: Real) -> Real:
        return self.jet_at(y).value

    @abstractmethod
    def expression_at(self, y: Value) -> Value: ...

    @abstractmethod
    def jet_at(self, y: Real) -> Jet: ...

    def _reduced(self, states: Real) -> Real:
        return np.ascontiguousarray((self.linear @ states.T).T)


class Affine(Feature):
    """matrix · x − origin."""

    def __init__(self, matrix: Any, origin: Real | None = None) -> None:
        self.linear = csr_array(matrix)
        self.size = self.linear.shape[0]
        self.origin = np.zeros(self.size) if origin is None else origin

    def expression_at(self, y: Value) -> Value:
        return y - library(y).DM(self.origin)

    def jet_at(self, y: Real) -> Jet:
        return Jet(y - self.origin, None, None)


class SquaredNorm(Feature):
    """Σᵢ weightsᵢ · offsetsᵢ², for the components of the affine feature `offsets`."""

    def __init__(self, offsets: Affine, weights: Real | None = None) -> None:
        self.offsets, self.linear = offsets, offsets.linear
        self._weights = np.ones(offsets.size) if weights is None else weights

    def expression_at(self, y: Value) -> Value:
        casadi = library(y)
        return casadi.dot(casadi.DM(self._weights), self.offsets.expression_at(y) ** 2)

    def jet_at(self, y: Real) -> Jet:
        offsets, twice = y - self.offsets.origin, 2 * self._weights
        return Jet(
            offsets**2 @ self._weights[:, None],
            (twice * offsets)[:, None],
            lambda weights, directions: weights[:, :, None] * twice * directions,
        )


class TraceOfSquare(SquaredNorm):
    """Tr ρ² of the subsystems `keep`, or of the whole state if that is None."""

    def __init__(self, dims: tuple[int, ...], keep: tuple[int, ...] | None) -> None:
        reduced = Affine(reduction(dims, keep))
        super().__init__(reduced, coordinates.metric(isqrt(reduced.size)))


class Stack(Feature):
    """The components of several features, one after the other."""

    def __init__(self, *parts: Feature) -> None:
        self.parts, self.size = parts, sum(part.size for part in parts)
        self.linear = csr_array(vstack([part.linear for part in parts]))
        inputs = _slices([part.linear.shape[0] for part in parts])
        self._places = list(zip(parts, inputs, _slices([p.size for p in parts]), strict=True))

    def exact_at(self, y: Real) -> Real:
        return np.hstack([part.exact_at(y[:, own]) for part, own, _ in self._places])

    def value_at(self, y: Real) -> Real:
        return np.hstack([part.value_at(y[:, own]) for part, own, _ in self._places])

    def expression_at(self, y: Value) -> Value:
        return library(y).vertcat(*(part.expression_at(y[own]) for part, own, _ in self._places))

    def jet_at(self, y: Real) -> Jet:
        jets = [(part.jet_at(y[:, own]), own, out) for part, own, out in self._places]
        jacobian = np.zeros((len(y), self.size, y.shape[1]))
        for jet, own, out in jets:
            plain = jet.jacobian is None
            jacobian[:, out, own] = np.eye(out.stop - out.start) if plain else jet.jacobian

        def hvp(weights: Real, directions: Real) -> Real:
            products = np.zeros(directions.shape)
            for jet, own, out in jets:
                if jet.hvp is not None:
                    products[:, :, own] = jet.hvp(weights[:, out], directions[:, :, own])
            return products

        return Jet(np.hstack([jet.value for jet, _, _ in jets]), jacobian, hvp)


class _TraceLog(Feature):
    """The trace of a function of a matrix, which solvers take by the trace-log expansion."""

    _function: str

    def expression_at(self, y: Value) -> Value:
        return tracelog.entropy_function(isqrt(y.shape[0]), self._function)(y)

    def value_at(self, y: Real) -> Real:
        return tracelog.entropies(y, self._function)[:, None]

    def jet_at(self, y: Real) -> Jet:
        expansion = tracelog.Expansion(y, self._function)
        return Jet(
            expansion.value[:, None],
            expansion.gradient[:, None],
            lambda weights, directions: weights[:, :, None] * expansion.hessian_times(directions),
        )


class VonNeumann(_TraceLog):
    """−Tr ρ ln ρ of the subsystems `keep`, or of the whole state if that is None."""

    _function = "entropy"

    def __init__(self, dims: tuple[int, ...], keep: tuple[int, ...] | None) -> None:
        self.linear = reduction(dims, keep)

    def exact_at(self, y: Real) -> Real:
        return spectral.entropies_at(y)[:, None]


class RootTrace(_TraceLog):
    """Tr √A, for the matrix A with the coordinates matrix · x and eigenvalues from 0 to 1."""

    _function = "root"

    def __init__(self, matrix: Any) -> None:
        self.linear = csr_array(matrix)

    def exact_at(self, y: Real) -> Real:
        eigenvalues = np.linalg.eigvalsh(coordinates.to_matrix(y))
        # The root of an eigenvalue that is mere rounding would be as large as 1e-8.
        return np.sqrt(np.where(eigenvalues > 1e-15, eigenvalues, 0)).sum(axis=1, keepdims=True)


class EntropyFlows(Feature):
    """The rate ∇S · Gⱼx at which each of the `generators` changes the entropy.

    y holds the reduced state, and then its velocity under each generator.
    """

    def __init__(
        self, dims: tuple[int, ...], keep: tuple[int, ...] | None, generators: Sequence[Any]
    ) -> None:
        trace, self.size = reduction(dims, keep), len(generators)
        self.linear = csr_array(vstack([trace, *(trace @ csr_array(g) for g in generators)]))
        self._count = trace.shape[0]

    def exact_at(self, y: Real) -> Real:
        matrices = coordinates.to_matrix(y.reshape(len(y), -1, self._count))
        return spectral.entropy_rates(matrices[:, 0], matrices[:, 1:])

    def expression_at(self, y: Value) -> Value:
        entropy = tracelog.entropy_function(isqrt(self._count))
        parts = library(y).reshape(y, self._count, -1)
        return (entropy.factory("slope", ["i0"], ["jac:o0:i0"])(parts[:, 0]) @ parts[:, 1:]).T

    def jet_at(self, y: Real) -> Jet:
        parts = y.reshape(len(y), -1, self._count)
        expansion, velocities = tracelog.Expansion(parts[:, 0]), parts[:, 1:]
        jacobian = np.zeros((len(y), self.size, *parts.shape[1:]))
        jacobian[:, :, 0] = expansion.hessian_times(velocities)
        jacobian[:, range(self.size), range(1, 1 + self.size)] = expansion.gradient[:, None]

        def hvp(weights: Real, directions: Real) -> Real:
            steps = directions.reshape(*directions.shape[:2], *parts.shape[1:])
            velocity = np.einsum("pj,pja->pa", weights, velocities)
            products = np.empty(steps.shape)
            products[:, :, 0] = expansion.third_times(velocity, steps[:, :, 0])
            faster = np.einsum("pj,pkja->pka", weights, steps[:, :, 1:])
            products[:, :, 0] += expansion.hessian_times(faster)
            mixed = expansion.hessian_times(steps[:, :, 0])
            products[:, :, 1:] = weights[:, None, :, None] * mixed[:, :, None]
            return products.reshape(directions.shape)

        value = np.einsum("pa,pja->pj", expansion.gradient, velocities)
        return Jet(value, jacobian.reshape(len(y), self.size, -1), hvp)


def reduction(dims: Sequence[int], keep: tuple[int, ...] | None) -> Sparse:
    """The partial trace that leaves the subsystems `keep`, or all of them."""
    return coordinates.reduction(tuple(dims), keep or tuple(range(len(dims))))


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))
