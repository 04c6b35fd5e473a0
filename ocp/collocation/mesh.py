"""The integration mesh, which is kept apart from the control grid.

All times here are fractions of the final time. A step has `degree` + 2 slots at which the state
is known: its start, its collocation points and its end.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ocp import limits
from ocp.collocation.options import Collocation
from ocp.collocation.scheme import Scheme, scheme
from ocp.collocation.stages import DIRECT_SIZE, SLOWEST, contraction
from ocp.errors import InputError
from ocp.model.consistency import check_stiffness
from ocp.model.layout import Layout
from ocp.model.problem import scenarios
from ocp.model.system import amplitudes, speeds
from ocp.numerics.arrays import Index, Real, merge, midpoints, nearest, subdivide

# The bound on the error of the first mesh. Bounds are pessimistic, and verification corrects it.
FIRST_ERROR = 1.0
# The bound on the factor by which an iteration on a step's equations shrinks their error.
_CONTRACTION = 0.55
# Bytes that the factorised steps of one member may take.
_MEMORY = 1.5e9


@dataclass(frozen=True, eq=False)
class Plan:
    """What a mesh must offer.

    anchors: times that must be edges, besides the control nodes.
    samples: by (member, term's key), the times at which a maximum or a limit is enforced.
    error: the allowed bound on the error of the state.
    """

    layout: Layout
    anchors: Real = field(default_factory=lambda: np.zeros(0))
    samples: Mapping[tuple[int, str], Real] = field(default_factory=dict)
    error: float = FIRST_ERROR


@dataclass(frozen=True, eq=False)
class Mesh:
    """`allowed_turn` is the number of radians by which a step was planned to move the state."""

    plan: Plan
    edges: Real
    scheme: Scheme
    allowed_turn: float

    @property
    def layout(self) -> Layout:
        return self.plan.layout

    @property
    def most_turn(self) -> float:
        """The radians past which a step's equations cannot be solved the cheap way."""
        direct = self.layout.problem.system.dimension**2 <= DIRECT_SIZE
        return np.inf if direct else SLOWEST / contraction(self.scheme)

    @cached_property
    def widths(self) -> Real:
        return np.diff(self.edges)

    @cached_property
    def slots(self) -> Real:
        """The time of each slot, (steps, degree + 2)."""
        inner = self.edges[:-1, None] + self.widths[:, None] * self.scheme.points
        return np.column_stack([self.edges[:-1], inner, self.edges[1:]])

    @cached_property
    def stage_slots(self) -> Index:
        return np.arange(self.slots.size).reshape(self.slots.shape)[:, 1:-1].ravel()

    @cached_property
    def quadrature(self) -> Real:
        """The weights of the stage slots in an integral over [0, 1]."""
        return np.outer(self.widths, self.scheme.weights).ravel()

    def edge_slots(self, times: Real, both_sides: bool = False) -> Index:
        """The slots at the edges nearest to `times`: the ends of steps, or their starts too."""
        edge, width = nearest(self.edges, times), self.slots.shape[1]
        before = np.maximum(edge * width - 1, 0)
        return np.union1d(before, edge[edge < len(self.widths)] * width) if both_sides else before

    @cached_property
    def interpolation(self) -> tuple[Index, Real]:
        """Each control at each slot as a sum of two values of the vector.

        The indices have the shape (steps, controls, 2), the weights (steps, slots, controls, 2).
        """
        inside, count = midpoints(self.edges)[:, None], len(self.layout.controls)
        indices = np.empty((len(inside), count, 2), dtype=int)
        weights = np.empty((*self.slots.shape, count, 2))
        for j in range(count):
            first, last, share = self.layout.interpolation(j, self.slots, inside)
            indices[:, j, 0], indices[:, j, 1] = first[:, 0], last[:, 0]
            weights[:, :, j, 0], weights[:, :, j, 1] = 1 - share, share
        return indices, weights

    def error_bound(self, unknowns: Real) -> float:
        turns = step_turns(self.layout, self.edges, unknowns[:-1], unknowns[-1])
        return float(self.scheme.constant * (turns ** (self.scheme.order + 1)).sum())


def step_turns(layout: Layout, edges: Real, vector: Real, final_time: float) -> Real:
    """A bound on the radians by which each step moves the state of any member."""
    inside = midpoints(edges)
    times = np.concatenate([edges[:-1], inside, edges[1:]])
    controls = layout.values(vector, times, np.tile(inside, 3))
    systems = {id(case.system): case.system for case in scenarios(layout.problem)}.values()
    rates = [
        speeds(system) @ np.abs(amplitudes(system, controls, times * final_time, final_time))
        for system in systems
    ]
    return np.reshape(rates, (-1, len(inside))).max(axis=0) * np.diff(edges) * final_time


def build_mesh(plan: Plan, options: Collocation, unknowns: Real, steps: int | None = None) -> Mesh:
    """The cheapest mesh that meets the plan for these controls, or one of the given `steps`."""
    layout, n = plan.layout, plan.layout.problem.system.dimension**2
    required = np.concatenate([plan.anchors, *plan.samples.values()])
    if steps is not None:
        edges = merge(subdivide(layout.nodes, np.full(len(layout.nodes) - 1, steps)), required)
        return _within_memory(
            Mesh(plan, edges, scheme(options.points, options.degree or 3), np.inf)
        )
    edges = merge(layout.nodes, required)
    turns = step_turns(layout, edges, unknowns[:-1], unknowns[-1])
    check_stiffness(float(turns.sum()), "guess")
    degrees = range(2, 7 if n <= DIRECT_SIZE else 10) if options.form == "condensed" else (2, 3, 4)
    offers = []
    for degree in [options.degree] if options.degree else degrees:
        rule = scheme(options.points, degree)
        allowed = (plan.error / (rule.constant * max(turns.sum(), 1.0))) ** (1 / rule.order)
        if n > DIRECT_SIZE:
            allowed = min(allowed, _CONTRACTION / contraction(rule))
        parts = np.ceil(np.clip(turns / allowed, 1, 1e9)).astype(int)
        offers.append((parts.sum() * _step_cost(degree, n), degree, parts, allowed))
    _, degree, parts, allowed = min(offers, key=lambda offer: offer[:2])
    _check_steps(int(parts.sum()), degree, n)
    return Mesh(plan, subdivide(edges, parts), scheme(options.points, degree), allowed)


def _step_cost(degree: int, n: int) -> float:
    """The time of one step in arbitrary units: a fixed part, and an LU or the iterations."""
    return 2500 + (degree * n) ** 2 if n <= DIRECT_SIZE else 400 + degree * n


def _within_memory(mesh: Mesh) -> Mesh:
    _check_steps(len(mesh.widths), len(mesh.scheme.points), mesh.layout.problem.system.dimension**2)
    return mesh


def _check_steps(steps: int, degree: int, n: int) -> None:
    per_step = 8 * (degree * n) * (degree * n if n <= DIRECT_SIZE else 40)
    most = min(4 * limits.INTERVALS, int(_MEMORY / per_step))
    if steps > most:
        raise InputError(
            "mesh", f"the system is too stiff: it needs {steps} steps, but at most {most} fit"
        )
