"""The nonlinear program of a problem at one resolution.

The unknowns z are the layout's vector of controls, the final time, and the auxiliaries. The states
follow from them by the mesh's scheme. With r(z) the outputs of all probes,

    F(z) = C · (r(z), z)

for a constant matrix C. F₀ is the objective, F₁ a penalty that optimisers add to it, and the rest
are the rows c. All are divided by their units. The program is

    minimise F₀ + F₁    subject to    lower ≤ z ≤ upper,    row_lower ≤ c ≤ row_upper.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ocp.dynamics.propagator import STAGE_BYTES, Propagator
from ocp.dynamics.views import Matrix
from ocp.evaluation.assembly import Assembly, Wanted
from ocp.evaluation.controls import add_controls
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Mesh, Resolution, as_matrix
from ocp.evaluation.probes import Probe
from ocp.evaluation.terms import add_terms
from ocp.model import scales
from ocp.model.problem import has_free_time
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Index, Mask, Real, midpoints, nearest

# The nanoseconds of a coefficient that is not linear in the controls, and of a probe, at one time.
_COEFFICIENT_COST, _PROBE_COST = 60.0, 1500.0
# Those that an evaluation spends in Python.
_OVERHEAD = 2.4e5

# The nanoseconds of a sweep from which it pays to hand it to another thread.
_WORTH_A_THREAD = 3e5

Spread = Callable[..., list[Any]]
Extension = Callable[[Assembly], None]


class Program:
    """The mesh suits the controls and the final time with which `z` begins.

    extensions: each adds costs or rows to the problem's own.
    poll: called several times a second during any evaluation; it may raise to end that.
    spread: a `map` that uses several cores. It takes the equations if they are worth it.
    """

    def __init__(
        self,
        formulation: Formulation,
        resolution: Resolution,
        z: Real,
        extensions: Sequence[Extension] = (),
        poll: Callable[[], object] = lambda: None,
        spread: Spread | None = None,
    ) -> None:
        self.formulation, self.resolution, self.layout = formulation, resolution, resolution.layout
        self.problem, self.poll = formulation.problem, poll
        assembly = Assembly(formulation, resolution, z)
        for add in (add_terms, add_controls, *extensions):
            add(assembly)
        self.final_time, self.total_norm = assembly.final_time, float(assembly.pieces.norms.sum())
        self.blocks, self._auxiliaries = assembly.blocks, assembly.auxiliaries
        self.outputs, self.size = assembly.outputs, self.layout.size + 1 + len(self._auxiliaries)
        times = [times for wanted in assembly.wanted for times in wanted.times]
        self.mesh = Mesh(resolution, assembly.pieces, np.concatenate([[1.0], *times]))
        self.arguments = as_matrix(*self.mesh.stencil, self.size)
        self.propagators = [
            self._propagator(index, assembly.wanted) for index in range(len(formulation.equations))
        ]
        worth = min((p.cost for p in self.propagators), default=0.0) > _WORTH_A_THREAD
        self.each: Spread = spread if spread and worth else lambda *given: list(map(*given))
        self.probes = [self._probe(wanted) for wanted in assembly.wanted]
        self.units = np.concatenate([[formulation.objective_unit] * 2, self._of_rows("unit")])
        self.row_lower, self.row_upper, self.tolerances = (
            self._of_rows(name) / self.units[2:] for name in ("lower", "upper", "tolerance")
        )
        self._combine(assembly)
        box = self.layout.bounds(None if has_free_time(self.problem) else self.final_time)
        shortest, longest = self.problem.time_range
        self.lower = np.concatenate([box[0], [shortest], [a.lower for a in self._auxiliaries]])
        self.upper = np.concatenate([box[1], [longest], [np.inf] * len(self._auxiliaries)])

    @cached_property
    def reach(self) -> Real:
        """For each unknown, the change that counts as large: that of its control's unit."""
        units = scales.control_units(self.problem, self.final_time)
        sizes = [basis.size for basis in self.layout.bases]
        others = [self.final_time, *(auxiliary.unit for auxiliary in self._auxiliaries)]
        return np.append(np.repeat(units, sizes), others)

    @cached_property
    def metric(self) -> Real:
        """The inverse squares of the weights with which Σ (δz)² is a mean over time, in units."""
        shares = [basis.shares for basis in self.layout.bases]
        shares = [np.maximum(own, own.max() / 100) for own in shares]
        return self.reach**2 / np.concatenate([*shares, np.ones(self.size - self.layout.size)])

    @cached_property
    def constraining(self) -> Real:
        """1 for each row that constrains the controls, and 0 for those of an epigraph."""
        flags = [np.full(len(b.places), float(b.auxiliary is None)) for b in self.blocks]
        return np.concatenate([[], *flags])

    @cached_property
    def cost(self) -> float:
        """The work of a value and a gradient: twice the evaluations of the right-hand side, each
        weighted by its `Liouvillian.cost`, and the calls from Python."""
        total, points = 0.0, len(self.mesh.fractions)
        for equation, propagator in zip(self.formulation.equations, self.propagators, strict=True):
            total += propagator.cost * (1 + equation.periodic * min(equation.space.count, 30) / 2)
            total += (
                _COEFFICIENT_COST * points * sum(part.size for part in equation.coefficients.parts)
            )
        total += _PROBE_COST * sum(len(probe.constants) for probe in self.probes if probe.sources)
        return 2 * total + _OVERHEAD

    @cached_property
    def linear_inequalities(self) -> tuple[Mask, csr_array]:
        """The rows that are linear in z and have only an upper limit, and their Jacobian."""
        rows = csr_array(self.combination.matrix)[2:]
        linear = (np.diff(rows[:, : self.outputs].indptr) == 0) & np.isinf(self.row_lower)
        return linear, rows[linear][:, self.outputs :]

    def start(self, z: Real) -> Real:
        """The unknowns, within their bounds, for the controls and the final time in `z`."""
        known = self.layout.size + 1
        return np.clip(np.append(z[:known], np.zeros(self.size - known)), self.lower, self.upper)

    def pulse(self, z: Real, between_nodes: bool = True) -> Pulse:
        final_time = float(z[self.layout.size])
        vector = self.layout.project(z[: self.layout.size], final_time, between_nodes)
        return self.layout.pulse(vector, final_time)

    def interpolated(self, multipliers: Real, other: "Program") -> Real:
        """The multipliers of another program's rows, for the rows here. Those of a block are a
        measure in time, of which each row has the part that is nearest to it."""
        found, known = np.zeros(len(self.units)), {block.key: block for block in other.blocks}
        unscaled = np.append([0, 0], multipliers) / other.units
        for block in self.blocks:
            if (old := known.get(block.key)) is None:
                continue
            if np.array_equal(old.places, block.places):
                found[block.rows] = unscaled[old.rows]
            else:
                before, after = (np.r_[0, midpoints(own.places), 1] for own in (old, block))
                totals = np.append(0, np.cumsum(unscaled[old.rows]))
                found[block.rows] = np.diff(np.interp(after, before, totals))
        return (found * self.units)[2:]

    def _of_rows(self, name: str) -> Real:
        return np.concatenate([[], *(getattr(block, name) for block in self.blocks)])

    def _propagator(self, index: int, wanted: Sequence[Wanted]) -> Propagator:
        mesh, equations = self.mesh, self.formulation.equations
        pairs = (pair for w in wanted for pair in zip(w.sources, w.times, strict=True))
        times = [times for source, times in pairs if source.equation == index]
        read = np.unique(nearest(mesh.edges, np.concatenate([[1.0], *times])))
        equation, memory = equations[index], STAGE_BYTES / len(equations)
        return Propagator(
            equation.space, mesh.scheme, mesh.shape[0], read, equation.periodic, self.poll, memory
        )

    def _probe(self, wanted: Wanted) -> Probe:
        rows = [
            np.searchsorted(self.propagators[source.equation].read, nearest(self.mesh.edges, times))
            for source, times in zip(wanted.sources, wanted.times, strict=True)
        ]
        arguments = as_matrix(*wanted.arguments, self.size)
        return Probe(wanted.function, wanted.sources, rows, arguments, wanted.constants)

    def _combine(self, assembly: Assembly) -> None:
        """Build C. Sums of which only the `greatest` column counts are kept apart."""
        entries: list[list[Real]] = [[np.zeros(0)] * 3]
        self.greatest: list[tuple[int, Index, float]] = []
        for rows, part in assembly.sums:
            columns = np.where(part.columns < 0, self.outputs + ~part.columns, part.columns)
            weights = np.asarray(part.weights) / self.units[rows]
            if part.greatest:
                self.greatest.append((int(rows.item()), columns, float(weights.item())))
            else:
                entries.append([a.ravel() for a in np.broadcast_arrays(rows, columns, weights)])
        rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
        self.entries = rows.astype(int), columns.astype(int), weights
        self.combination = Matrix(*self.entries, (len(self.units), self.outputs + self.size))
