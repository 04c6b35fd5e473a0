"""The condensed collocation solution of one member, with its exact derivatives.

The unknowns are the control vector followed by the final time. A step depends on its starting
state and on a few of them, its local unknowns: two values of each control, and the final time.
"""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from ocp.collocation.mesh import Mesh
from ocp.collocation.stages import Operators, Precision
from ocp.model import formula
from ocp.model.problem import has_free_time
from ocp.model.scenario import Scenario
from ocp.model.system import amplitudes
from ocp.numerics.arrays import Index, Real


class Dynamics:
    """What the sweeps of one member on one mesh share."""

    def __init__(self, mesh: Mesh, scenario: Scenario, precision: Precision) -> None:
        self.mesh, self.scenario, rule = mesh, scenario, mesh.scheme
        self.operators = Operators(scenario.system, rule, precision)
        self.size = mesh.layout.size + 1
        self._known: tuple[Real, Real] = np.zeros(0), np.zeros(0)
        self.free_time = has_free_time(mesh.layout.problem)
        self.indices, weights = mesh.interpolation
        self.weights = weights[:, 1:-1]
        self.local = self.indices.reshape(len(mesh.widths), -1)
        if self.free_time:
            self.local = np.column_stack([self.local, np.full(len(self.local), self.size - 1)])

    def factors(self, unknowns: Real) -> Real:
        """Each generator's factor times the step's length: (steps, stages, terms)."""
        if not np.array_equal(unknowns, self._known[0]):
            self._known = unknowns.copy(), self._factors(unknowns)
        return self._known[1]

    def _factors(self, unknowns: Real) -> Real:
        final_time, times = unknowns[-1], self.mesh.slots[:, 1:-1]
        controls = (self.weights * unknowns[self.indices][:, None]).sum(axis=3)
        flat = controls.reshape(times.size, -1).T
        factors = amplitudes(self.scenario.system, flat, times.ravel() * final_time, final_time)
        return factors.T.reshape(*times.shape, -1) * (self.mesh.widths * final_time)[:, None, None]

    @cached_property
    def gather(self) -> csr_array:
        """Adds rows of the steps' local unknowns into rows of the unknowns."""
        places = self.local.ravel(), np.arange(self.local.size)
        return csr_array((np.ones(self.local.size), places), (self.size, self.local.size))

    @cached_property
    def control_slopes(self) -> Real:
        """∂factors/∂(local control values) at a final time of 1: (steps, stages, local, terms)."""
        steps, stages, count, _ = self.weights.shape
        slopes = np.zeros((steps, stages, self.local.shape[1], len(self.operators.generators)))
        for j in range(count):
            slopes[:, :, 2 * j : 2 * j + 2, 1 + j] = self.weights[:, :, j]
        return slopes * self.mesh.widths[:, None, None, None]

    @cached_property
    def drive_slopes(self) -> ca.Function:
        """The first two derivatives in the final time of the drives' factors."""
        final_time, times = ca.SX.sym("T"), self.mesh.slots[:, 1:-1]
        fraction, width = ca.SX.sym("fraction"), ca.SX.sym("width")
        signals = [drive.amplitude for drive in self.scenario.system.drives]
        values = [formula.evaluate(s, fraction * final_time, final_time) for s in signals]
        first = ca.jacobian(ca.vertcat(*values) * width * final_time, final_time)
        slopes = [first, ca.jacobian(first, final_time)]
        at_stages = ca.Function("drives", [final_time, fraction, width], slopes).map(times.size)
        final_time = ca.MX.sym("T")
        widths = np.repeat(self.mesh.widths, times.shape[1])
        return ca.Function("slopes", [final_time], at_stages(final_time, times.ravel(), widths))


class Sweep:
    """`states` holds the state at each slot, (steps, degree + 2, d²)."""

    def __init__(self, dynamics: Dynamics, unknowns: Real, factors: Real) -> None:
        self.dynamics, self.final_time, self.factors = dynamics, unknowns[-1], factors
        self.operators, rule = dynamics.operators, dynamics.mesh.scheme
        self.stages = self.operators.stages(factors)
        self.states = np.empty((*dynamics.mesh.slots.shape, self.operators.n))
        x, inflow = dynamics.scenario.start, rule.inflow[None, :, None]
        ending = np.append(rule.carry, rule.outflow)
        for step, states in enumerate(self.states):
            states[0] = x
            states[1:-1] = self.stages.solve(step, inflow * x)[0]
            states[-1] = x = ending.dot(states[:-1])

    def at(self, slots: Index) -> Real:
        return self.states.reshape(-1, self.operators.n)[slots]

    def gradients(self, seeds: Real) -> Real:
        """The gradients (rows, unknowns) of Σ seeds · states; seeds is (steps, rows, slots, d²)."""
        local = np.einsum("krin,kiln->rkl", self._costates(seeds), self._forcing, optimize=False)
        rows, size = len(local), self.dynamics.size
        places = np.arange(rows)[:, None] * size + self.dynamics.local.ravel()
        sums = np.bincount(places.ravel(), local.ravel(), rows * size)
        return np.asarray(sums, dtype=float).reshape(rows, size)

    def tangents(self, slots: Index, jacobian: Real) -> Real:
        """The derivatives (points, size, unknowns) of a feature with `jacobian` at the slots."""
        steps, within = np.divmod(slots, self.states.shape[1])
        local = jacobian @ self._responses[steps, :, within].transpose(0, 2, 1)
        return local @ self._chain[steps]

    def hessian(self, seeds: Real, curvatures: Sequence[tuple[Index, Real]]) -> Real:
        """The Hessian of a function of the states, from its gradient `seeds` (steps, slots, d²)
        and its Hessians (points, d², d²) at some slots."""
        n, responses = self.operators.n, self._responses
        costates = self._costates(seeds[:, None])[:, 0]
        pulled = self._slopes @ self.operators.apply(costates, transposed=True)
        flat = pulled.transpose(0, 2, 1, 3).reshape(len(pulled), pulled.shape[2], -1)
        moved = responses[:, :, 1:-1].reshape(len(pulled), responses.shape[1], -1)
        half = np.zeros((len(pulled), responses.shape[1], responses.shape[1]))
        half[:, n:] = flat @ moved.transpose(0, 2, 1)
        if self.dynamics.free_time:
            half[:, -1, n:] += self._time_curvature(costates)
        for slots, curvature in curvatures:
            steps, within = np.divmod(slots, self.states.shape[1])
            response = responses[steps, :, within]
            bent = response @ curvature @ response.transpose(0, 2, 1) / 2
            first = np.flatnonzero(np.diff(steps, prepend=-1))
            half[steps[first]] += np.add.reduceat(bent, first)
        total = self._pulled_back(half)
        return total + total.T

    def _pulled_back(self, blocks: Real) -> Real:
        """Σ chainᵀ · block · chain over the steps, by a backward sweep. The plain product would
        grow with the square of the number of unknowns."""
        n, (steps, local) = self.operators.n, self.dynamics.local.shape
        pulled, endings = blocks @ self._chain, self._responses[:, :, -1]
        for step in range(steps - 2, -1, -1):
            pulled[step] += endings[step].dot(pulled[step + 1, :n])
        return self.dynamics.gather @ pulled[:, n:].reshape(steps * local, -1)

    def _costates(self, seeds: Real) -> Real:
        """The multipliers (steps, rows, stages, d²) of the collocation equations."""
        rule = self.dynamics.mesh.scheme
        costates, outflow = np.zeros_like(seeds[:, :, 1:-1]), rule.outflow[:, None]
        seeded = np.flatnonzero(seeds.reshape(len(seeds), -1).any(axis=1))
        # A step's end is the next one's start, so their seeds act together.
        ends, inner, costate = seeds[:, :, -1].copy(), seeds[:, :, 1:-1], 0.0
        ends[:-1] += seeds[1:, :, 0]
        for step in range(seeded[-1] if len(seeded) else -1, -1, -1):
            ending = ends[step] + costate
            right = outflow * ending[:, None] + inner[step]
            costates[step] = solved = self.stages.solve(step, right, True)
            costate = rule.inflow.dot(solved) + rule.carry * ending
        return costates

    @cached_property
    def _images(self) -> Real:
        return self.operators.apply(self.states[:, 1:-1])

    @cached_property
    def _drive_slopes(self) -> list[Real]:
        slopes = self.dynamics.drive_slopes(self.final_time)
        return [slope.full().T.reshape(*self.factors.shape[:2], -1) for slope in slopes]

    @cached_property
    def _slopes(self) -> Real:
        """∂factors/∂(local unknowns), (steps, stages, local, terms)."""
        slopes = self.dynamics.control_slopes * self.final_time
        if self.dynamics.free_time:
            slopes[:, :, -1] = self.factors / self.final_time
            if drives := len(self.dynamics.scenario.system.drives):
                slopes[:, :, -1, -drives:] = self._drive_slopes[0]
        return slopes

    def _time_curvature(self, costates: Real) -> Real:
        """The row of the final time in a step's half Hessian, from the factors' own curvature."""
        pull = np.einsum("kin,kijn->kij", costates, self._images)
        row = np.einsum("kilj,kij->kl", self.dynamics.control_slopes, pull)
        if drives := len(self.dynamics.scenario.system.drives):
            row[:, -1] = (pull[:, :, -drives:] * self._drive_slopes[1]).sum(axis=(1, 2)) / 2
        return row

    @cached_property
    def _forcing(self) -> Real:
        """What each local unknown adds to the equations' right side, (steps, stages, local, d²)."""
        return self._slopes @ self._images

    @cached_property
    def _responses(self) -> Real:
        """∂(slots)/∂(starting state, local unknowns): (steps, d² + local, slots, d²)."""
        rule, n = self.dynamics.mesh.scheme, self.operators.n
        steps, stages, local, _ = self._forcing.shape
        responses = np.zeros((steps, n + local, stages + 2, n))
        responses[:, :n, 0] = np.eye(n)
        right = np.empty((n + local, stages, n))
        right[:n] = rule.inflow[:, None] * np.eye(n)[:, None]
        for step, forcing in enumerate(self._forcing.transpose(0, 2, 1, 3)):
            right[n:] = forcing
            responses[step, :, 1:-1] = self.stages.solve(step, right)
        responses[:, :, -1] = np.append(rule.carry, rule.outflow) @ responses[:, :, :-1]
        return responses

    @cached_property
    def _chain(self) -> Real:
        """∂(starting state, local unknowns)/∂unknowns of each step."""
        n, (steps, local) = self.operators.n, self.dynamics.local.shape
        chain = np.zeros((steps, n + local, self.dynamics.size))
        chain[np.arange(steps)[:, None], n + np.arange(local), self.dynamics.local] = 1
        endings = self._responses[:, :, -1].transpose(0, 2, 1).copy()
        for step in range(steps - 1):
            np.dot(endings[step], chain[step], out=chain[step + 1, :n])
        return chain
