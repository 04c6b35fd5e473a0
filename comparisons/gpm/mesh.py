"""The integration steps of the GPMs, which are cut finer wherever the controls grow."""

import numpy as np

from ocp import limits
from ocp.errors import Unsupported
from ocp.model.layout import Layout
from ocp.model.problem import scenarios
from ocp.model.system import System, amplitudes, speeds
from ocp.numerics.arrays import Index, Real, merge, midpoints, subdivide
from ocp.simulation.taylor import resolve_drives

# Radians by which a step may turn the state, before any refinement.
_TURN = 0.3
_LEAST_PANELS = 500
# A step's ends are read this far inside it, where a drive that jumps there has the right value.
_STAGES = np.array([1e-9, 0.5, 1 - 1e-9])


class TooManySteps(Unsupported):
    """The controls are too large to be integrated within the limits."""


class Mesh:
    """Panels between the control nodes, each cut into steps at its Gauss points, if it has any.

    All places are fractions of the final time. Step `gauss_steps[i]` ends at the Gauss point with
    the weight `gauss_weights[i]`.
    """

    def __init__(
        self, layout: Layout, final_time: float, pieces: Real, parts: Index, order: int
    ) -> None:
        self.layout, self.final_time = layout, final_time
        panels = subdivide(pieces, parts)
        points, weights = np.polynomial.legendre.leggauss(order) if order else np.zeros((2, 0))
        cuts = np.append(0, (points + 1) / 2)
        self.edges = np.append(panels[:-1, None] + np.diff(panels)[:, None] * cuts, 1.0)
        self.durations = np.diff(self.edges) * final_time
        self.gauss_steps = np.flatnonzero(np.arange(len(self.durations)) % (order + 1) < order)
        self.gauss_weights = np.outer(np.diff(panels) * final_time / 2, weights).ravel()
        self._places = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * _STAGES).ravel()
        inside = np.repeat(midpoints(self.edges), len(_STAGES))
        self._readers = [
            _between(layout, j, self._places, inside) for j in range(len(layout.controls))
        ]

    def amplitudes(self, system: System, vector: Real) -> Real:
        """The generators' amplitudes at each step's start, middle and end: (steps, 3, terms)."""
        controls = np.array([(1 - w) * vector[a] + w * vector[b] for a, b, w in self._readers])
        found = amplitudes(system, controls, self._places * self.final_time, self.final_time)
        return found.T.reshape(len(self.durations), len(_STAGES), -1)

    def gather(self, slopes: Real) -> Real:
        """The derivative in the vector, from that in the controls' amplitudes."""
        total = np.zeros(self.layout.size)
        for (a, b, w), slope in zip(self._readers, slopes.T.swapaxes(1, 2), strict=True):
            total += np.bincount(a, (1 - w) * slope.ravel(), len(total))
            total += np.bincount(b, w * slope.ravel(), len(total))
        return total


class Mesher:
    """Gives the mesh for each iterate. `integrals` says whether it needs Gauss points."""

    def __init__(self, layout: Layout, final_time: float, integrals: bool) -> None:
        self._layout, self._final_time = layout, final_time
        self._systems = list({id(s.system): s.system for s in scenarios(layout.problem)}.values())
        self._pieces = layout.nodes
        for system in self._systems:
            if system.drives:
                self._pieces = merge(self._pieces, resolve_drives(system, final_time) / final_time)
        self._whole = Mesh(layout, final_time, self._pieces, np.ones(len(self._pieces) - 1, int), 0)
        # On many equal panels the errors of the midpoint rule cancel, so it is tried first.
        self._order, self._fineness = int(integrals), 1
        self._parts = np.zeros(len(self._pieces) - 1)
        self._mesh = self._whole

    def mesh_for(self, vector: Real) -> Mesh:
        turns = np.max(
            [np.abs(self._whole.amplitudes(s, vector)) @ speeds(s) for s in self._systems], (0, 2)
        )
        turns *= self._whole.durations
        needed = turns / (_TURN * (2 if self._order else 1))
        needed = np.ceil(np.maximum(needed, np.diff(self._pieces) * _LEAST_PANELS - 1e-9))
        needed = np.maximum(needed, 1) * self._fineness
        # The mesh is kept while it will do, so that the objective stays one smooth function.
        if (needed > self._parts).any() or self._parts.sum() > 2 * needed.sum():
            steps = needed.sum() * (self._order + 1)
            room = limits.TRAJECTORY_SIZE // self._systems[0].dimension ** 2
            if not (steps <= room and turns.sum() <= limits.STIFFNESS):
                message = f"need {steps:.3g} explicit steps, too many for the GPMs"
                raise TooManySteps("controls", f"{message}; the method 'ipopt' has implicit ones")
            kept = np.maximum(needed, self._parts)
            roomy = kept.sum() <= min(2 * needed.sum(), room / (self._order + 1))
            self._parts = kept if roomy else needed
            parts = self._parts.astype(int)
            self._mesh = Mesh(self._layout, self._final_time, self._pieces, parts, self._order)
        return self._mesh

    def refine(self) -> None:
        """Make all later meshes more accurate."""
        if self._order == 1:
            self._order = 2
        else:
            self._fineness *= 2
        self._parts = np.zeros_like(self._parts)


def _between(layout: Layout, j: int, fractions: Real, inside: Real) -> tuple[Real, Real, Real]:
    shape = np.broadcast(fractions, inside).shape
    indices, weights = layout.stencil(
        j, *(a.ravel() for a in np.broadcast_arrays(fractions, inside))
    )
    w = weights[:, -1] * layout.linear
    return indices[:, 0].reshape(shape), indices[:, -1].reshape(shape), w.reshape(shape)
