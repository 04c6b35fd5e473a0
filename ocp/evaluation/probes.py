"""A function of the states and the controls at some times, with its first two derivatives.

At each of its points a probe computes

    r = φ(f₁(y₁(x₁)), f₂(y₂(x₂)), …, u, constants).

Each `Source` takes the state x at an edge of the mesh, a view y of it and a feature f of that. The
arguments u are linear in the unknowns z, and φ is a small CasADi function.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ocp.dynamics.views import Matrix, View
from ocp.model.features import Feature, Jet
from ocp.numerics.arrays import Index, Real
from ocp.numerics.pointwise import Pointwise


class Source(NamedTuple):
    """The `feature` of a `view` of the state that obeys equation number `equation`."""

    equation: int
    view: View
    feature: Feature


class Local(NamedTuple):
    """Directions, or gradients, at a probe's points: one array (points, count, size) for the state
    of each source, and one for the arguments."""

    states: Sequence[Real]
    arguments: Real


class Probe(NamedTuple):
    """`rows[i]` says which of its path's states source i reads at each point. The matrix
    `arguments` maps z to u, point by point, and `constants` has a row for each point."""

    function: Pointwise
    sources: Sequence[Source]
    rows: Sequence[Index]
    arguments: Matrix
    constants: Real

    @property
    def size(self) -> int:
        return len(self.constants) * self.function.size


class ProbeReading:
    """A probe at the unknowns z and the `states` of each path. `values` is r (points, outputs)."""

    def __init__(self, probe: Probe, z: Real, states: Sequence[Real]) -> None:
        self.probe, self._parts, first = probe, [], 0
        for source, rows in zip(probe.sources, probe.rows, strict=True):
            x = states[source.equation].take(rows, 0)
            jet = source.feature.jet_at(source.view.value(x))
            self._parts.append(
                (source.view, x, jet, slice(first, first := first + jet.value.shape[1]))
            )
        features = [part[2].value for part in self._parts]
        arguments = probe.arguments.times(z).reshape(len(probe.constants), -1)
        self._inputs = np.concatenate([*features, arguments, probe.constants], axis=1)
        self._first = first
        self.values, self._jacobian = probe.function(self._inputs)

    def vjp(self, weights: Real) -> Local:
        """The gradient of Σ weights · r, as a single direction."""
        slopes = weights[:, None] @ self._jacobian
        states = [
            view.vjp(x, jet.vjp(slopes[:, 0, own])[:, None]) for view, x, jet, own in self._parts
        ]
        return Local(states, slopes[:, :, self._first :])

    def jvp(self, directions: Local) -> Real:
        """The changes of r, (points, count, outputs)."""
        return self._changes(directions)[1] @ self._jacobian.swapaxes(1, 2)

    def hvp(self, weights: Real) -> Callable[[Local], Local]:
        """The Hessian of Σ weights · r, as a function of the directions that it multiplies."""
        slopes = (weights[:, None] @ self._jacobian)[:, 0]
        hessians = self.probe.function.hessians(self._inputs, weights)

        parts = list(zip(self.probe.sources, self._parts, strict=True))
        curvatures = [
            _curvature(source, x, jet, slopes[:, own]) for source, (_, x, jet, own) in parts
        ]

        def times(directions: Local) -> Local:
            moved, changes = self._changes(directions)
            products, states = changes @ hessians, []
            for i, (view, x, jet, own) in enumerate(self._parts):
                in_f = products[:, :, own]
                in_y = in_f if jet.jacobian is None else in_f @ jet.jacobian
                in_x = view.hvp(jet.vjp(slopes[:, own]), directions.states[i])
                states.append(view.vjp(x, in_y + curvatures[i](moved[i])) + in_x)
            return Local(states, products[:, :, self._first :])

        return times

    def _changes(self, directions: Local) -> tuple[list[Real], Real]:
        """Those of each y, and of all the inputs of φ."""
        pairs = list(zip(self._parts, directions.states, strict=True))
        moved = [view.jvp(x, dx) for (view, x, _, _), dx in pairs]
        features = [part[2].jvp(dy) for part, dy in zip(self._parts, moved, strict=True)]
        return moved, np.concatenate([*features, directions.arguments], axis=2)


def _curvature(source: Source, x: Real, jet: Jet, weights: Real) -> Callable[[Real], Real | float]:
    """`jet.hvp` with these weights. Most samples of a limit have none, and are left out."""
    used = np.flatnonzero(weights.any(axis=1))
    if jet.hvp is None or not len(used):
        return lambda directions: 0.0
    hvp = (jet if len(used) == len(x) else source.feature.jet_at(source.view.value(x[used]))).hvp
    assert hvp is not None

    def times(directions: Real) -> Real:
        products, (_, count, size) = np.zeros(directions.shape), directions.shape
        if count <= size:
            products[used] = hvp(weights[used], directions[used])
        else:
            products[used] = directions[used] @ hvp(
                weights[used], np.tile(np.eye(size), (len(used), 1, 1))
            )
        return products

    return times
