"""A program at one value of its unknowns: F, and the derivatives of any sum y · F.

The chain is z → the rates of the generators → the states → the probes' outputs → F. A gradient
runs it backwards once, and a product with the Hessian once in each direction.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Self

import numpy as np

from ocp.dynamics.propagator import Costates, Path, Propagator
from ocp.dynamics.views import Matrix
from ocp.evaluation.probes import Local, ProbeReading
from ocp.evaluation.program import Program
from ocp.evaluation.values import Evaluation
from ocp.numerics.arrays import Index, Real
from ocp.numerics.compiled import kernel


class Propagation:
    """`step_norm` is the largest h‖G‖. There are `paths` and `states` if that is `stable`."""

    def __init__(self, program: Program, z: Real) -> None:
        self.program, self.z, mesh = program, z, program.mesh
        arguments = program.arguments.times(z).reshape(len(mesh.fractions), -1)
        self.rates, factors, self.step_norm = [], [], 0.0
        for equation in program.formulation.equations:
            self.rates.append(equation.coefficients.at(arguments, mesh.fractions))
            rates, norms = self.rates[-1].values, equation.space.liouvillian.norms
            own = _times_lengths(rates, mesh.lengths)
            self.step_norm = max(_step_norm(own, norms), self.step_norm)
            factors.append(own.reshape(*mesh.shape, -1))
        self.stable = bool(self.step_norm <= mesh.unstable)
        if not self.stable:
            return
        self.paths: list[Path] = program.each(Propagator.__call__, program.propagators, factors)
        self.states = [path.states for path in self.paths]


class Point(Propagation, Evaluation):
    """F by the compiled kernels."""

    _latest: tuple[bytes, Real] = b"", np.zeros(0)

    def __init__(self, program: Program, z: Real) -> None:
        super().__init__(program, z)
        if not self.stable:
            self.values: Real = np.full(len(program.units), np.nan)
            return
        self.readings = [ProbeReading(probe, z, self.states) for probe in program.probes]
        self._combine()

    def gradient(self, y: Real) -> Real:
        if y.tobytes() != self._latest[0]:
            self._latest = y.tobytes(), Adjoint(self, y, keep=False).gradient
        return self._latest[1]

    def weights(self, y: Real) -> tuple[list[Real], Real]:
        """The gradient of y · F in each probe's outputs, and in z as far as C reads it."""
        flat, first, found = self.combination.transposed_times(y), 0, []
        for outputs in self.outputs:
            found.append(flat[first : (first := first + outputs.size)].reshape(outputs.shape))
        return found, flat[first:]

    def _combine(self) -> None:
        program, self.outputs = self.program, [reading.values for reading in self.readings]
        inputs = np.concatenate([*(own.ravel() for own in self.outputs), self.z])
        self.combination = program.combination
        if program.greatest:
            picked = [(row, own[inputs[own].argmax()], w) for row, own, w in program.greatest]
            rows, columns, weights = map(np.append, program.entries, zip(*picked, strict=True))
            self.combination = Matrix(rows, columns, weights, program.combination.shape)
        self.values = self.combination.times(inputs)

    def _with_auxiliary(self, index: int, value: float) -> Self:
        """The states do not depend on an auxiliary, so only probes that read none are read
        again."""
        point = copy(self)
        for name in ("signed_violations", "violation", "objective", "_latest"):
            vars(point).pop(name, None)
        point.z = self.z.copy()
        point.z[index] = value
        point.readings = [
            old if old.probe.sources else ProbeReading(old.probe, point.z, ())
            for old in self.readings
        ]
        point._combine()
        return point


class Adjoint:
    """The `gradient` of y · F at a point. If it is told to `keep` the stages of its costates, which
    every path must have kept too, it multiplies by the Hessian."""

    def __init__(self, point: Point, y: Real, keep: bool) -> None:
        self.point, mesh = point, point.program.mesh
        self.weights, gradient = point.weights(y)
        slopes = [r.vjp(weights) for r, weights in zip(point.readings, self.weights, strict=True)]
        self.sources, gradient = self._scattered(slopes, gradient)
        backward = partial(Path.costates, keep=keep)
        self.costates: list[Costates] = point.program.each(backward, point.paths, self.sources)
        # The gradient in each equation's rates.
        self.in_rates = [_times_lengths(c.gradient, mesh.lengths) for c in self.costates]
        self.gradient: Real = gradient + self._through_rates(self.in_rates)

    @cached_property
    def hvps(self) -> list[Callable[[Local], Local]]:
        return [
            r.hvp(weights) for r, weights in zip(self.point.readings, self.weights, strict=True)
        ]

    @cached_property
    def rate_hessians(self) -> Real | float:
        """The Hessians in the arguments of the rates, at every stage."""
        return sum(r.hessians(own) for r, own in zip(self.point.rates, self.in_rates, strict=True))

    def hessian_times(self, direction: Real) -> tuple[Real, Real]:
        """The products of the Hessian of y · F, and of the Jacobian of F, with a direction in z."""
        point, program, mesh = self.point, self.point.program, self.point.program.mesh
        moved = program.arguments.times(direction).reshape(1, len(mesh.lengths), -1)
        changes = [(r.jvp(moved)[0] * mesh.lengths).reshape(*mesh.shape, -1) for r in point.rates]
        parts = list(zip(point.paths, changes, self.costates, strict=True))
        tangents = [path.tangent(change, costates) for path, change, costates in parts]
        local = [
            Local(
                [
                    tangents[s.equation].states[rows, None]
                    for s, rows in zip(*probe[1:3], strict=True)
                ],
                probe.arguments.times(direction).reshape(len(probe.constants), 1, -1),
            )
            for probe in program.probes
        ]
        jvps = [r.jvp(own).ravel() for r, own in zip(point.readings, local, strict=True)]
        products = [hvp(own) for hvp, own in zip(self.hvps, local, strict=True)]
        sources, product = self._scattered(products, np.zeros(program.size))
        in_rates = [
            _times_lengths(path.second_costates(change, costates, own) + tangent.dots, mesh.lengths)
            for (path, change, costates), own, tangent in zip(parts, sources, tangents, strict=True)
        ]
        if in_rates:
            curved = np.einsum("pab,pb->pa", self.rate_hessians, moved[0])
            product += self._through_rates(in_rates) + program.arguments.transposed_times(
                curved.ravel()
            )
        return product, point.combination.times(np.concatenate([*jvps, direction]))

    def _scattered(self, slopes: Sequence[Local], in_z: Real) -> tuple[list[Real], Real]:
        """The probes' gradients as the sources of each path, and as a gradient in z."""
        sources: list[Real] = [np.zeros(states.shape) for states in self.point.states]
        for probe, own in zip(self.point.program.probes, slopes, strict=True):
            in_z = in_z + probe.arguments.transposed_times(own.arguments.ravel())
            for source, rows, slope in zip(probe.sources, probe.rows, own.states, strict=True):
                add_rows(sources[source.equation], rows, slope[:, 0])
        return sources, in_z

    def _through_rates(self, in_rates: Sequence[Real]) -> Real | float:
        vjps = [r.vjp(own) for r, own in zip(self.point.rates, in_rates, strict=True)]
        if not vjps:
            return 0.0
        return self.point.program.arguments.transposed_times(sum(vjps[1:], vjps[0]).ravel())


def _times_lengths(values: Real, lengths: Real) -> Real:
    """The values of each stage, as a row, times the length of its step."""
    rows = np.array(values, order="C").reshape(len(lengths), -1)
    _scale_rows(rows, lengths)
    return rows


# NumPy is slow on rows as short as these.
@kernel("void(f8[:, ::1], f8[:, ::1])")
def _scale_rows(rows: Real, scales: Real) -> None:
    for j in range(rows.shape[1]):
        for p in range(len(rows)):
            rows[p, j] *= scales[p, 0]


@kernel("f8(f8[:, ::1], f8[::1])")
def _step_norm(factors: Real, norms: Real) -> float:
    largest = 0.0
    for p in range(len(factors)):
        norm = 0.0
        for j in range(len(norms)):
            norm += abs(factors[p, j]) * norms[j]
        if np.isnan(norm):
            return norm
        largest = max(largest, norm)
    return largest


def add_rows(total: Real, rows: Index, more: Real) -> None:
    """total[rows] += more, for rising rows that may repeat."""
    if len(rows) == 1:
        total[rows[0]] += more[0]
    elif (rows[1:] > rows[:-1]).all():
        total[rows] += more
    else:
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        total[rows[firsts]] += np.add.reduceat(more, firsts)
