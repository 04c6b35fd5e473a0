"""The full form: the states are variables too, and the collocation equations are rows."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.collocation.state import State
from ocp.collocation.transcription.form import Form
from ocp.collocation.transcription.reduced import needed_rows
from ocp.collocation.transcription.steps import Steps
from ocp.dynamics.views import Matrix
from ocp.evaluation.probes import Local, Probe, Reading
from ocp.numerics.arrays import Real

# Applied to every numerical block: the identity gives a matrix, and ones give its pattern.
Fill = Callable[[Real], Real]


class Full(Form):
    def __init__(self, state: State, hessian: bool) -> None:
        super().__init__(state, needed_rows(state, whole=False))
        program, count = self.program, len(self.free)
        self._steps = [Steps(program, index) for index in range(len(program.propagators))]
        self.start = np.concatenate(
            [self.start, *(s.variables(state.point.z) for s in self._steps)]
        )
        ends = np.cumsum([count, *(steps.size for steps in self._steps)])
        self._parts, size = list(map(slice, ends[:-1], ends[1:])), len(self.start)
        self._in_z = sparse.csr_array(
            (self.scale, (self.free, np.arange(count))), (program.size, size)
        )
        self._in_y = [
            sparse.eye_array(p.stop - p.start, size, k=p.start, format="csr") for p in self._parts
        ]
        self._to_local = [self._local_map(probe) for probe in program.probes]
        zeros, wide = np.zeros(size - count), np.full(size - count, np.inf)
        self.bounds = np.append(self.bounds[0], -wide), np.append(self.bounds[1], wide)
        self.row_bounds = np.append(self.row_bounds[0], zeros), np.append(self.row_bounds[1], zeros)
        y = self.weights(1.0, self.multipliers)
        costates = (steps.multipliers(state.point, y) for steps in self._steps)
        self.multipliers = np.concatenate([self.multipliers, *costates])
        self._x: Real = np.zeros(0)
        self._combination = state.point.combination
        self._entries = [_Pattern(self._jacobian(self.start, np.ones_like))]
        if hessian:
            some = np.ones(len(self.multipliers))
            self._entries.append(_Pattern(self._hessian(self.start, 1.0, some, 1.0, np.ones_like)))
        self.patterns = self._entries[0].sparsity, self._entries[1].sparsity if hessian else None

    def objective(self, x: Real) -> float:
        return float(self._values(x)[:2].sum())

    def rows(self, x: Real) -> Real:
        z = self.unknowns(x)
        defects = (
            steps.defects(z, x[part]) for steps, part in zip(self._steps, self._parts, strict=True)
        )
        return np.concatenate([self._values(x)[2 + self.kept], *defects])

    def gradient(self, x: Real) -> Real:
        return np.ones(2) @ self._of_program(x, np.asarray)[:2]

    def jacobian(self, x: Real) -> Real:
        return self._entries[0].nonzeros(self._jacobian(x, np.asarray))

    def hessian(self, x: Real, weight: float, multipliers: Real, damping: float) -> Real:
        return self._entries[1].nonzeros(self._hessian(x, weight, multipliers, damping, np.asarray))

    def _readings(self, x: Real) -> list[Reading]:
        if not np.array_equal(x, self._x):
            self.program.poll()
            z, pairs = self.unknowns(x), zip(self._steps, self._parts, strict=True)
            states = [steps.read(x[part]) for steps, part in pairs]
            self._x, self._known = (
                x.copy(),
                [Reading(probe, z, states) for probe in self.program.probes],
            )
        return self._known

    def _values(self, x: Real) -> Real:
        outputs = (reading.values.ravel() for reading in self._readings(x))
        return self._combination.times(np.concatenate([*outputs, self.unknowns(x)]))

    def _of_program(self, x: Real, fill: Fill) -> Any:
        """The Jacobian of F."""
        parts = [
            block_diagonal(fill(reading.push(_units(reading.probe)).swapaxes(1, 2)))
            @ _filled(local, fill)
            for reading, local in zip(self._readings(x), self._to_local, strict=True)
        ]
        return _filled(_sparse(self._combination), fill) @ sparse.vstack(
            [*parts, self._in_z], "csr"
        )

    def _jacobian(self, x: Real, fill: Fill) -> Any:
        rows, z = [self._of_program(x, fill)[2 + self.kept]], self.unknowns(x)
        for steps, part, in_y in zip(self._steps, self._parts, self._in_y, strict=True):
            by_z, by_y = (_filled(block, fill) for block in steps.jacobians(z, x[part]))
            rows.append(by_z @ self._in_z + by_y @ in_y)
        return sparse.vstack(rows, "csr")

    def _hessian(
        self, x: Real, weight: float, multipliers: Real, damping: float, fill: Fill
    ) -> Any:
        flat, z = (
            self._combination.transposed_times(self.weights(weight, multipliers)),
            self.unknowns(x),
        )
        total = sparse.diags_array(damping * (np.arange(len(x)) < len(self.free)), format="csr")
        for reading, local in zip(self._readings(x), self._to_local, strict=True):
            self.program.poll()
            weights, flat = np.split(flat, [reading.values.size])
            bent = reading.bend(weights.reshape(reading.values.shape))(_units(reading.probe))
            blocks, local = (
                np.concatenate([*bent.states, bent.arguments], axis=2),
                _filled(local, fill),
            )
            total += local.T @ block_diagonal(fill(blocks)) @ local
        shift = len(self.kept) - len(self.free)
        for steps, part, in_y in zip(self._steps, self._parts, self._in_y, strict=True):
            own = multipliers[part.start + shift : part.stop + shift]
            in_z, mixed = (_filled(block, fill) for block in steps.hessians(z, x[part], own))
            mixed = in_y.T @ mixed @ self._in_z
            total += self._in_z.T @ in_z @ self._in_z + mixed + mixed.T
        return sparse.triu(total)

    def _local_map(self, probe: Probe) -> Any:
        """From x to the states and arguments of a probe, point by point."""
        parts = [
            self._steps[source.equation].selection(rows) @ self._in_y[source.equation]
            for source, rows in zip(probe.sources, probe.rows, strict=True)
        ]
        parts.append(_sparse(probe.arguments) @ self._in_z)
        ends = np.cumsum([0, *(part.shape[0] for part in parts)])
        order = [np.arange(a, b).reshape(len(probe.constants), -1) for a, b in pairwise(ends)]
        return sparse.vstack(parts, "csr")[np.hstack(order).ravel()]


class _Pattern:
    def __init__(self, matrix: Any) -> None:
        self._matrix = sparse.csc_array(matrix)
        self._matrix.sort_indices()
        self._rows, self._columns = self._matrix.tocoo().coords

    @cached_property
    def sparsity(self) -> Any:
        return ca.Sparsity(
            *self._matrix.shape, self._matrix.indptr.tolist(), self._matrix.indices.tolist()
        )

    def nonzeros(self, matrix: Any) -> Real:
        return (
            sparse.csr_array(matrix)[self._rows, self._columns] if len(self._rows) else np.zeros(0)
        )


def block_diagonal(blocks: Real) -> Any:
    count = np.arange(len(blocks) + 1)
    return sparse.bsr_array((np.ascontiguousarray(blocks), count[:-1], count)).tocsr()


def _units(probe: Probe) -> Local:
    """One direction for each entry of each state, and for each argument."""
    points = len(probe.constants)
    sizes = [
        *(source.view.shape[1] for source in probe.sources),
        probe.arguments.shape[0] // points,
    ]
    *states, arguments = np.split(
        np.tile(np.eye(sum(sizes)), (points, 1, 1)), np.cumsum(sizes[:-1]), axis=2
    )
    return Local(states, arguments)


def _sparse(matrix: Matrix) -> Any:
    return sparse.csr_array(matrix.matrix)


def _filled(matrix: Any, fill: Fill) -> Any:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data = fill(matrix.data)
    return matrix
