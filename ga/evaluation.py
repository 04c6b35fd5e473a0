"""The objective and the constraints of a whole population, in one batch."""

from typing import NamedTuple

import numpy as np

from ga.mesh import Mesh
from ga.reading import Reading, gauges_for
from ocp import limits
from ocp.model import effort, scales
from ocp.model.layout import Layout
from ocp.model.problem import scenarios
from ocp.model.quantities import State
from ocp.model.terms import Constraint, Cost, levels, signs_of
from ocp.numerics.arrays import Mask, Real

# A population whose paths hold more numbers than this is evaluated in parts.
_MOST_NUMBERS = 20_000_000


class Scores(NamedTuple):
    """The objective of each individual, and its `excess` (individuals, sides) over each limit.

    An excess is negative where the limit holds. An individual that cannot be evaluated, as it
    gives a NaN or is too stiff, has infinite scores.
    """

    objective: Real
    excess: Real


class Evaluator:
    """Scores control vectors.

    For each column of the excess, `tolerances` says how large it may be, and `priced` whether
    breeding should look at it. The distance to a final state is not priced: its offsets follow
    it, and tell on which side of the state an individual lies.
    """

    def __init__(self, layout: Layout) -> None:
        problem = self.problem = layout.problem
        self.layout, self.cases = layout, scenarios(problem)
        self.limits = scales.limits_of(problem) + [c for _, c in scales.bound_constraints(problem)]
        terms: list[Cost | Constraint] = [*problem.costs, *self.limits]
        self._gauges = [gauges_for(terms, case) for case in self.cases]
        self._dense = any(term.when != "final" for term in terms)
        self._slewed = {j: c.max_slew for j, c in enumerate(layout.controls) if c.max_slew}
        self._meshes: dict[tuple[int, float], Mesh] = {}
        self._states = {
            limit
            for limit, given in zip(self.limits, problem.constraints, strict=False)
            if isinstance(given.quantity, State) and given.when == "final"
        }
        self.tolerances, self.priced = self._columns()

    def __call__(self, vectors: Real, final_times: Real, level: int) -> Scores:
        """Evaluate on the mesh of this `level`, which follows formulas at the median final time."""
        key = level, float(np.median(final_times))
        if key not in self._meshes:
            self._meshes = {key: Mesh(self.layout, *key)}
        mesh = self._meshes[key]
        table = np.full((len(vectors), 1 + len(self.tolerances)), np.inf)
        with np.errstate(all="ignore"):
            turns = mesh.turns(vectors, final_times)
            usable = np.flatnonzero(turns.sum(axis=1) <= limits.STIFFNESS)
            if len(usable):
                edges = mesh.edges(turns[usable])
                each = len(edges) * sum(16 * n for n in self.problem.system.generators.shape[:2])
                parts = min(1 + len(usable) * each // _MOST_NUMBERS, len(usable))
                for part in np.array_split(usable, parts):
                    table[part] = self._table(vectors[part], final_times[part], edges, level)
        table[~np.isfinite(table).all(axis=1)] = np.inf
        return Scores(table[:, 0], table[:, 1:])

    def _columns(self) -> tuple[Real, Mask]:
        columns: list[tuple[float, bool]] = []
        for gauges in self._gauges:
            for limit in self.limits:
                tolerance = scales.tolerance(limit, self.problem)
                count = sum(len(signs_of(key)) for key in levels(limit))
                if limit in self._states:
                    columns.append((tolerance, False))
                    count = 2 * gauges[limit].feature.linear.shape[0]
                columns += [(tolerance, True)] * count
        sizes = np.abs(scales.widest_bounds(self.problem)).max(axis=1)
        columns += [(1e-9 * (sizes[j] or 1.0), True) for j in self._slewed]
        tolerances, priced = np.reshape(columns, (-1, 2)).T
        return tolerances, priced.astype(bool)

    def _table(self, vectors: Real, final_times: Real, edges: Real, level: int) -> Real:
        totals, excesses = np.zeros((len(self.cases), len(vectors))), []
        for total, case, gauges in zip(totals, self.cases, self._gauges, strict=True):
            reading = Reading(
                self.layout, case, vectors, final_times, edges, dense=self._dense, rounds=2 + level
            )
            for cost in self.problem.costs:
                total += reading.cost(cost, gauges[cost])
            for limit in self.limits:
                excesses += reading.excesses(limit, gauges[limit])
                if limit in self._states:
                    offsets = reading.final_feature(gauges[limit])
                    excesses += [*offsets, *-offsets]
        shares = np.array([case.share for case in self.cases])
        combined = totals.max(axis=0) if self.problem.combine == "worst" else shares @ totals
        objective = combined + self._own_costs(vectors, final_times)
        return np.column_stack([objective, *excesses, *self._slew_misses(vectors, final_times)])

    def _own_costs(self, vectors: Real, final_times: Real) -> Real:
        layout, total = self.layout, np.zeros(len(vectors))
        for control, part, knots in zip(layout.controls, layout.slices, layout.knots, strict=True):
            values = vectors[:, part].T
            ends = (values[:-1], values[1:]) if layout.linear else (values, values)
            total += effort.integral_cost(control, *ends, np.outer(np.diff(knots), final_times))
            step = np.abs(np.diff(values, axis=0)).max(axis=0, initial=0.0)
            excess = np.maximum(step - control.step_allowance, 0.0)
            total += effort.extreme_cost(control, np.abs(values).max(axis=0), excess)
        return total

    def _slew_misses(self, vectors: Real, final_times: Real) -> list[Real]:
        """Zero after projection, unless a final time is too short to join prescribed values."""
        layout, misses = self.layout, []
        for j, slew in self._slewed.items():
            reach = slew * np.outer(final_times, np.diff(layout.places[j]))
            steps = np.abs(np.diff(vectors[:, layout.slices[j]]))
            misses.append((steps - reach).max(axis=1, initial=0.0))
        return misses
