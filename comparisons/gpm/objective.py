"""The objective as a function of the controls, and its gradient by the adjoint system."""

from typing import NamedTuple

import numpy as np

from comparisons.gpm.costs import Penalty, regularisation
from comparisons.gpm.mesh import Mesh, Mesher
from comparisons.gpm.sweeps import Sweeps
from ocp.model import scales
from ocp.model.layout import Layout
from ocp.model.problem import scenarios
from ocp.numerics.arrays import Real


class Point(NamedTuple):
    """The controls as a vector, with their objective.

    `costs` holds each of the objective's `costs` without its weight. `gradient` is the paper's
    grad Φ(t), averaged around each node: the derivative in the node's value over its `span`.
    """

    vector: Real
    value: float
    costs: Real
    gradient: Real
    mesh: Mesh

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


class Objective:
    """With `epsilon`, the gradient is the printed one.

    span: the time that each entry of the vector stands for.
    control_unit, unit: the typical size of each entry, and that of the objective.
    natural_step: the α for each entry that is 1 in these units.
    """

    def __init__(self, layout: Layout, final_time: float, epsilon: float | None = None) -> None:
        problem = layout.problem
        self.layout, self.final_time = layout, final_time
        self.costs = [cost for cost in problem.costs if cost.weight]
        self.mesher = Mesher(layout, final_time, any(c.when == "integral" for c in self.costs))
        self.lower, self.upper = layout.bounds(final_time)
        self.span = final_time * np.concatenate([_spans(k, layout.linear) for k in layout.knots])
        sizes = [len(places) for places in layout.places]
        self.control_unit = np.repeat(scales.control_units(problem, final_time), sizes)
        self.unit = scales.objective_unit(problem)
        self.natural_step = self.control_unit**2 * final_time / self.unit
        self._regularisation = regularisation(layout, final_time)
        self._members = [
            (case, Sweeps(case.system, epsilon), [Penalty(c, case, final_time) for c in self.costs])
            for case in scenarios(problem)
        ]

    def __call__(self, vector: Real, mesh: Mesh | None = None) -> Point:
        mesh = mesh or self.mesher.mesh_for(vector)
        durations, controls = mesh.durations[:, None, None], len(self.layout.controls)
        last = np.array([len(durations) - 1]), np.ones(1)
        costs, slopes = np.zeros(len(self.costs)), np.zeros((len(durations), 3, controls))
        for case, sweeps, penalties in self._members:
            amplitudes = mesh.amplitudes(case.system, vector)
            factors = amplitudes * durations
            states, stages = sweeps.forward(case.start, factors)
            sources = np.zeros(states.shape)
            for i, (cost, penalty) in enumerate(zip(self.costs, penalties, strict=True)):
                at, weights = (
                    last if cost.when == "final" else (mesh.gauss_steps, mesh.gauss_weights)
                )
                found = penalty(states[at], amplitudes[at, 2], mesh.edges[at + 1] * self.final_time)
                costs[i] += case.share * weights @ found.value
                shares = case.share * cost.weight * weights[:, None]
                sources[at] += shares * found.state
                slopes[at, 2] += shares * found.amplitudes[:, 1 : 1 + controls]
            slopes += durations * sweeps.switching(factors, stages, sources)
        own, own_slopes = self._regularisation(vector)
        value = own.item() + costs @ [cost.weight for cost in self.costs]
        gradient = (mesh.gather(slopes) + own_slopes) / self.span
        return Point(vector, float(value), costs, gradient, mesh)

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


def _spans(knots: Real, linear: bool) -> Real:
    return np.convolve(np.diff(knots), [0.5, 0.5]) if linear else np.diff(knots)
