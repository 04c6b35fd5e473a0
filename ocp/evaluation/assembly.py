"""Collecting the parts of a nonlinear program: probes, auxiliary unknowns, and rows.

The objective and every row are linear in the probes' outputs r and the unknowns z. Their sizes are
known only at the end, so until then a *column* c ≥ 0 stands for r[c], and ~i for z[i].
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocp.evaluation.formulation import Formulation, TermFunction
from ocp.evaluation.mesh import Pieces, Resolution, nudged, stencil
from ocp.evaluation.probes import Source
from ocp.numerics.arrays import Index, Real
from ocp.numerics.pointwise import Pointwise

Stencil = tuple[Index, Real, Index]
# An auxiliary may lie this share of its unit below what it bounds.
_EPIGRAPH_TOLERANCE = 1e-6


class Sum(NamedTuple):
    """Σ weights · columns along the last axis. With `greatest`, only the greatest column counts."""

    columns: Index
    weights: ArrayLike = 1.0
    greatest: bool = False

    def times(self, factor: ArrayLike) -> "Sum":
        return self._replace(weights=factor * np.asarray(self.weights))


class Times(NamedTuple):
    """Fractions of the final time, each with a point `inside` the interval that it belongs to."""

    fractions: Real
    inside: Real
    integrated: bool = False


class Wanted(NamedTuple):
    """A probe that has no mesh yet: each source is read at its own `times`."""

    function: Pointwise
    sources: tuple[Source, ...]
    times: tuple[Real, ...]
    arguments: Stencil
    constants: Real


class Block(NamedTuple):
    """The `rows` that enforce one thing at the times `places`. They are divided by `unit`, and may
    pass their limits by `tolerance`. The epigraph of an `auxiliary` constrains no control."""

    key: Hashable
    rows: slice
    places: Real
    lower: Real
    upper: Real
    unit: Real
    tolerance: Real
    auxiliary: int | None = None


class Auxiliary(NamedTuple):
    unit: float
    lower: float


class Assembly:
    """`z` holds the controls and the final time for which the program is made."""

    def __init__(self, formulation: Formulation, resolution: Resolution, z: Real) -> None:
        self.formulation, self.resolution, self.layout = formulation, resolution, resolution.layout
        self.problem, self.z, self.final_time = formulation.problem, z, float(z[self.layout.size])
        self.pieces = Pieces(formulation, resolution, z)
        self.wanted: list[Wanted] = []
        self.auxiliaries: list[Auxiliary] = []
        self.blocks: list[Block] = []
        # Pairs of a row and what is added to it. Row 0 is the objective, and row 1 a penalty that
        # optimisers add to it.
        self.sums: list[tuple[Index, Sum]] = []
        # Each member's costs by their keys, with their weights.
        self.costs: dict[tuple[int, str], Sum] = {}
        self.outputs, self.rows = 0, 2

    def read(self, term: TermFunction, times: Times, smoothing: float, periodic: bool) -> Index:
        """The columns (points, outputs) of a term's function at some times."""
        zero = np.zeros(len(times.fractions))
        arguments = self.controls_at(times, term.reads_controls)
        if term.reads_start:
            first = self.controls_at(Times(zero + periodic, zero + periodic), True)
            indices, weights, owners = (part[..., :-1] for part in first)
            arguments = (
                np.hstack([indices, arguments[0]]),
                np.hstack([weights, arguments[1]]),
                np.append(owners, arguments[2] + len(self.layout.controls)),
            )
        constants = np.column_stack([nudged(times.fractions, times.inside), zero + smoothing])
        read = tuple(zero if at_start else times.fractions for at_start in term.at_start)
        return self.add(Wanted(term.function, term.sources, read, arguments, constants))

    def controls_at(self, times: Times, wanted: bool = True) -> Stencil:
        """The stencil of the controls, if they are `wanted`, and of the final time."""
        if wanted:
            return stencil(self.layout, *times)
        count = len(times.fractions)
        return np.full((count, 1), self.layout.size), np.ones((count, 1)), np.zeros(1, int)

    def apply(self, function: Pointwise, arguments: Stencil) -> Index:
        """The columns of a function that reads no state."""
        return self.add(Wanted(function, (), (), arguments, np.zeros((len(arguments[0]), 0))))

    def add(self, wanted: Wanted) -> Index:
        self.wanted.append(wanted)
        first, shape = self.outputs, (len(wanted.constants), wanted.function.size)
        self.outputs += shape[0] * shape[1]
        return np.arange(first, self.outputs).reshape(shape)

    def minimise(self, *parts: Sum, penalty: bool = False) -> None:
        self.sums += [(np.array(int(penalty)), part) for part in parts]

    def require(
        self,
        key: Hashable,
        places: Real,
        parts: list[Sum],
        limits: tuple[ArrayLike, ArrayLike],
        unit: ArrayLike,
        tolerance: ArrayLike,
        auxiliary: int | None = None,
    ) -> None:
        """Keep the sum of the `parts`, which have a row for each of the `places`, within limits."""
        rows, one = slice(self.rows, self.rows + len(places)), np.ones(len(places))
        self.sums += [(np.arange(rows.start, rows.stop)[:, None], part) for part in parts]
        sizes = (one * np.asarray(value) for value in (*limits, unit, tolerance))
        self.blocks.append(Block._make([key, rows, places, *sizes, auxiliary]))
        self.rows = rows.stop

    def auxiliary(self, unit: float, lower: float = -np.inf) -> int:
        """The index in z of a new unknown, to be the maximum of some rows; see below."""
        self.auxiliaries.append(Auxiliary(unit * self.formulation.objective_scale, lower))
        return self.layout.size + len(self.auxiliaries)

    def require_epigraph(
        self, auxiliary: int, key: Hashable, places: Real, parts: list[Sum], less: float = 0.0
    ) -> None:
        """The epigraph's rows: auxiliary ≥ the sum of the `parts` − `less`."""
        unit = self.auxiliaries[auxiliary - self.layout.size - 1].unit
        own = Sum(np.full((len(places), 1), ~auxiliary), -1.0)
        tolerance = _EPIGRAPH_TOLERANCE * unit
        self.require(key, places, [*parts, own], (-np.inf, less), unit, tolerance, auxiliary)

    def sampled(self, key: Hashable, fractions: Real) -> Real:
        """These fractions, and those that the resolution adds for a block."""
        return np.union1d(fractions, self.resolution.samples.get(key, ()))


def gauss_points(edges: Real) -> tuple[Times, Real]:
    """Those of the three-point rule on each panel, with their weights."""
    widths, nodes = np.diff(edges)[:, None], 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
    fractions = (edges[:-1, None] + widths * nodes).ravel()
    return Times(fractions, fractions, integrated=True), (widths * np.array([5, 8, 5]) / 18).ravel()
