"""The collocation equations of one state, with their derivatives, for the full form.

Step k has the variables Y = (X₁ … Xₛ, xₖ₊₁) and, with the tableau's rows ā = (a, b), the defects

    Dᵢ = Yᵢ − xₖ − Σₗ āᵢₗ Mₗ Xₗ,    Mₗ = Σⱼ fₗⱼ(z) Gⱼ.

Sparse matrices here keep their explicit zeros, so their patterns do not depend on the values.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ocp import limits
from ocp.dynamics.coefficients import Rates
from ocp.errors import Unsupported
from ocp.evaluation.point import Adjoint, Point
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Index, Real


class Steps:
    """`generators` are the Gⱼ as an array, and `size` counts the variables of all steps."""

    def __init__(self, program: Program, index: int) -> None:
        self._program, self._index, self._mesh = program, index, program.mesh
        self.equation, scheme = program.formulation.equations[index], program.mesh.scheme
        if self.equation.periodic:
            raise Unsupported("initial_state", "a cycle has no full form and no NLP; use ocp.solve")
        space, (steps, stages) = self.equation.space, program.mesh.shape
        self.count = n = space.count + len(space.flows)
        self.shape, self.size = (steps, stages + 1, n), steps * (stages + 1) * n
        _require_room(len(space.liouvillian.norms) * n * n + self.size * (stages + 1))
        self.generators, self.start = space.liouvillian.matrices[:, :n, :n], space.start[:n]
        self.tableau = np.vstack([scheme.a, scheme.b])
        self._nonzeros = np.nonzero(np.abs(self.generators).sum(axis=0))
        _require_room(steps * self.tableau.size * len(self._nonzeros[0]))
        self._places = np.arange(self.size).reshape(self.shape)

    def variables(self, z: Real) -> Real:
        """Those that obey the equations."""
        path = self._program.propagators[self._index](self._factors(self._rates(z).values))
        stages = path.stages[:, :, : self.count]
        slopes = np.einsum("klj,kljr->klr", path.factors, self._images(stages))
        ends = self.start + np.cumsum(self.tableau[-1] @ slopes, axis=0)
        return np.concatenate([stages, ends[:, None]], axis=1).ravel()

    def multipliers(self, point: Point, y: Real) -> Real:
        """Those of the defects with which the Lagrangian is stationary in the states."""
        adjoint, read = Adjoint(point, y, keep=True), self._program.propagators[self._index].read
        stages = adjoint.costates[self._index].stages[:, :, : self.count]
        pulled = np.einsum(
            "klj,jrc,klr->klc",
            point.paths[self._index].factors,
            self.generators,
            stages,
            optimize=True,
        )
        rises = np.zeros((self.shape[0] + 1, self.count))
        rises[read] = adjoint.sources[self._index][:, : self.count]
        rises[:-1] += pulled.sum(axis=1)
        costates = np.cumsum(rises[::-1], axis=0)[::-1][1:]
        return -np.concatenate([pulled, costates[:, None]], axis=1).ravel()

    def read(self, y: Real) -> Real:
        """The states that probes read, as a path gives them."""
        states = np.zeros((self.shape[0] + 1, len(self.equation.space.start)))
        states[:, : self.count] = np.vstack([self.start, y.reshape(self.shape)[:, -1]])
        return states[self._program.propagators[self._index].read]

    def selection(self, rows: Index) -> Any:
        """The matrix from the variables to these rows of `read`, one after the other."""
        edges, size = (
            self._program.propagators[self._index].read[rows],
            len(self.equation.space.start),
        )
        later = np.flatnonzero(edges)
        targets = size * later[:, None] + np.arange(self.count)
        return _matrix(
            1.0, targets, self._places[edges[later] - 1, -1], (size * len(rows), self.size)
        )

    def defects(self, z: Real, y: Real) -> Real:
        y, factors = y.reshape(self.shape), self._factors(self._rates(z).values)
        slopes = np.einsum("klj,kljr->klr", factors, self._images(y[:, :-1]))
        return (y - np.vstack([self.start, y[:-1, -1]])[:, None] - self.tableau @ slopes).ravel()

    def jacobians(self, z: Real, y: Real) -> tuple[Any, Any]:
        """Those of the defects in z and in the variables."""
        rates, places, (rows, columns) = self._rates(z), self._places, self._nonzeros
        changes, slots = self._changes(rates)
        images = self._images(y.reshape(self.shape)[:, :-1])
        moved = -np.einsum("il,wklj,kljr->kirw", self.tableau, changes, images, optimize=True)
        in_z = _matrix(moved, places[..., None], slots[:, None, None], (self.size, len(z)))
        entries = self._factors(rates.values) @ self.generators[:, rows, columns]
        parts: list[tuple[Any, Any, Any]] = [
            (1.0, places, places),
            (-1.0, places[1:], places[:-1, -1:]),
            (
                -self.tableau[..., None] * entries[:, None],
                places[:, :, None, rows],
                places[:, None, :-1, columns],
            ),
        ]
        flat = ([a.ravel() for a in np.broadcast_arrays(*part)] for part in parts)
        values, targets, sources = map(np.concatenate, zip(*flat, strict=True))
        return in_z, _matrix(values, targets, sources, (self.size, self.size))

    def hessians(self, z: Real, y: Real, multipliers: Real) -> tuple[Any, Any]:
        """The blocks (z, z) and (variables, z) of the Hessian of multipliers · defects."""
        rates, weights = self._rates(z), -self.tableau.T @ multipliers.reshape(self.shape)
        (changes, slots), (indices, shares, owners) = self._changes(rates), self._mesh.stencil
        pulled = np.einsum("wklj,jrc,klr->klcw", changes, self.generators, weights, optimize=True)
        mixed = _matrix(
            pulled, self._places[:, :-1, :, None], slots[:, None, None], (self.size, len(z))
        )
        dots = np.einsum("klr,kljr->klj", weights, self._images(y.reshape(self.shape)[:, :-1]))
        curved = rates.hessians(dots.reshape(len(indices), -1) * self._mesh.lengths)
        curved = curved[:, owners][:, :, owners] * shares[:, :, None] * shares[:, None]
        return _matrix(curved, indices[:, :, None], indices[:, None], (len(z), len(z))), mixed

    def _rates(self, z: Real) -> Rates:
        arguments = self._program.arguments.times(z).reshape(len(self._mesh.fractions), -1)
        return self.equation.coefficients.at(arguments, self._mesh.fractions)

    def _factors(self, rates: Real) -> Real:
        return (rates * self._mesh.lengths).reshape(*rates.shape[:-2], *self._mesh.shape, -1)

    def _changes(self, rates: Rates) -> tuple[Real, Index]:
        return self._factors(rates.push(self._mesh.directions)), self._mesh.slots

    def _images(self, stages: Real) -> Real:
        return np.einsum("jrc,klc->kljr", self.generators, stages, optimize=True)


def _matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    values, rows, columns = (a.ravel() for a in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape)


def _require_room(entries: int) -> None:
    if entries > limits.FULL_ENTRIES:
        raise Unsupported(
            "form",
            f"the full form and ocp.NLP take up to {limits.FULL_ENTRIES} matrix entries, but this "
            f"problem needs {entries}; use ocp.solve with the condensed form",
        )
