"""The objective as a function of the controls, and its gradient by the adjoint system."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comparisons.gpm.printed import with_twins
from ocp.errors import InputError, Unsupported
from ocp.evaluation.assembly import Assembly
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.model import scales
from ocp.model.terms import Cost
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real

# The first mesh: the error for each radian, and the radians in a panel of the quadrature.
_ERROR, _PANEL = 1e-7, 1.0
# The GPMs take no kinks, but a power between 1 and 2 needs this to have a slope at its level.
_SMOOTHING = 1e-12


class GradientPoint(NamedTuple):
    """The controls as a vector, with their objective on the mesh of a `program`.

    gradient: the paper's grad Φ(t), averaged around each node: the derivative in the node's value
        over its `span`.
    terminal, integral, over_weight: the sum of the final costs; that of the integrals without their
        weights P; and the same with each divided by its P.
    """

    vector: Real
    value: float
    gradient: Real
    program: Program
    terminal: float
    integral: float
    over_weight: float

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


class TooStiff(InputError):
    """The controls are too large to be integrated within the limits."""


class Objective:
    """With `epsilon`, the gradient is the printed one.

    span: the time that each entry of the vector stands for.
    control_unit, unit: the typical size of each entry, and that of the objective.
    natural_step: the α for each entry that is 1 in these units.
    """

    def __init__(
        self,
        layout: Layout,
        final_time: float,
        epsilon: float | None = None,
        poll: Callable[[], object] = lambda: None,
    ) -> None:
        problem, self._poll = layout.problem, poll
        self.layout, self.final_time = layout, final_time
        self.lower, self.upper = layout.bounds(final_time)
        self.span = final_time * np.concatenate([basis.shares for basis in layout.bases])
        sizes = [basis.size for basis in layout.bases]
        self.control_unit = np.repeat(scales.control_units(problem, final_time), sizes)
        self.unit = scales.objective_unit(problem)
        self.natural_step = self.control_unit**2 * final_time / self.unit
        problem, twinned = with_twins(problem) if epsilon else (problem, [])
        extended = Layout(problem, [*layout.knots, *(layout.knots[j] for j in twinned)])
        self._twins = [
            (layout.slices[j], extended.slices[len(sizes) + i]) for i, j in enumerate(twinned)
        ]
        self._twin_share = 1 / epsilon - 1 if epsilon else 0.0
        self._formulation = Formulation(problem)
        self._resolution = Resolution(extended, _ERROR, _PANEL, _SMOOTHING)
        self._program: Program | None = None
        # The largest h‖G‖ when the mesh was made.
        self._step_norm = 0.0

    def __call__(self, vector: Real, program: Program | None = None) -> GradientPoint:
        """Without a `program`, on a mesh that suits the controls."""
        z = np.zeros(self._resolution.layout.size + 1)
        z[: len(vector)], z[-1] = vector, self.final_time
        point = Point(program, z) if program else self._on_own_mesh(z)
        values, gradient = point.values * point.program.units, np.full(len(z), np.nan)
        if point.finite:
            gradient = point.gradient(np.eye(1, len(values))[0]) * point.program.units[0]
        for own, twin in self._twins:
            gradient[own] += self._twin_share * gradient[twin]
        gradient = gradient[: len(vector)] / self.span
        return GradientPoint(
            vector, float(values[0]), gradient, point.program, *values[-3:].tolist()
        )

    def refine(self) -> None:
        """Make all later meshes more accurate."""
        old, self._program = self._resolution, None
        self._resolution = replace(old, error=old.error / 30, panel=old.panel / 2)

    def _on_own_mesh(self, z: Real) -> Point:
        # The mesh is kept while it will do, so that the objective stays one smooth function.
        if self._program:
            point = Point(self._program, z)
            if (
                self._step_norm / 3
                <= point.step_norm
                <= min(3 * self._step_norm, self._program.mesh.outgrown)
            ):
                return point
        try:
            self._program = Program(
                self._formulation, self._resolution, z, [_add_subtotals], self._poll
            )
        except Unsupported:
            raise
        except InputError as refusal:
            raise TooStiff(*refusal.mistakes[0]) from None
        point = Point(self._program, z)
        self._step_norm = point.step_norm
        return point

    def project(self, vector: Real) -> Real:
        return np.clip(vector, self.lower, self.upper)

    def residual(self, vector: Real, gradient: Real, alpha: float | None = None) -> Real:
        """c − Pr(c − α grad Φ). Without `alpha` it is taken in the problem's own units."""
        step = self.natural_step if alpha is None else alpha
        # Clipping the move, not the moved point, keeps residuals far below the controls' rounding.
        move = np.clip(step * gradient, vector - self.upper, vector - self.lower)
        return move / self.control_unit if alpha is None else move

    def at_nodes(self, gradient: Real) -> Real:
        """grad Φ(t) at the nodes themselves, as the paper takes it, from its averages around them.

        Unlike samples, these values stay a direction of descent on a grid too coarse for grad Φ.
        """
        layout, values = self.layout, gradient.copy()
        for control, part, knots in zip(layout.controls, layout.slices, layout.knots, strict=True):
            first, last = control.active
            even = part.start + np.flatnonzero((first <= knots) & (knots <= last))
            if len(even) > 2:
                # An end has the average of one side only, so it is extrapolated.
                values[even[[0, -1]]] += (values[even[[0, -1]]] - values[even[[1, -2]]]) / 2
                values[even[1:-1]] -= np.diff(values[even], 2) / 12
        return values

    def size(self, values: Real) -> float:
        """The root of the mean over time of the sum over the controls of values²."""
        return float(np.sqrt(values**2 @ self.span / self.final_time))


def _add_subtotals(assembly: Assembly) -> None:
    """Add three rows without limits: a point's `terminal`, `integral` and `over_weight`."""
    cases = assembly.formulation.cases
    for power, when in enumerate(("final", "integral", "integral")):
        parts = []
        for (member, key), part in assembly.costs.items():
            cost = cases[member].terms[key]
            if isinstance(cost, Cost) and cost.when == when:
                divisor = cost.weight * abs(cost.weight) ** (power - 1) if power else 1.0
                parts.append(part.times(cases[member].share / divisor))
        assembly.require(("subtotal", power), np.ones(1), parts, (-np.inf, np.inf), 1.0, 1.0)
