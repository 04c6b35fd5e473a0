"""States, exact gradients and Hessian-vector products of a Runge–Kutta discretisation.

Step k has the stages Xᵢ and the matrices Mᵢ = Σⱼ fᵢⱼ Gⱼ, whose `factors` f include its length:

    Xᵢ = xₖ + Σₗ aᵢₗ Mₗ Xₗ,    xₖ₊₁ = xₖ + Σᵢ bᵢ Mᵢ Xᵢ.

Let φ depend on the states at some edges, with the `sources` σₖ = ∂φ/∂xₖ. Its discrete adjoint is
another Runge–Kutta scheme, run backwards (Hager, Numer. Math. 87, 247, 2000):

    Λᵢ = bᵢ λₖ₊₁ + Σₗ aₗᵢ Mₗᵀ Λₗ,    λₖ = λₖ₊₁ + Σᵢ Mᵢᵀ Λᵢ + σₖ,    ∂φ/∂fᵢⱼ = Λᵢ · Gⱼ Xᵢ.

A change δf forces the same two recurrences, with MᵢδXᵢ + δMᵢXᵢ in place of MᵢXᵢ in the tangent, and
likewise in the second-order adjoint δΛ. The gradient then changes by

    δ(∂φ/∂fᵢⱼ) = Λᵢ · Gⱼ δXᵢ + δΛᵢ · Gⱼ Xᵢ.

All four are one `StageSweep`. They are exact for the discrete φ, whatever the length of the steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.dynamics.boundary import Cycle
from ocp.dynamics.liouvillian import NO_STAGES, StageSweep, aligned
from ocp.dynamics.scheme import Scheme
from ocp.dynamics.spaces import Space
from ocp.numerics.arrays import Index, Real

# The bytes that one path may keep of its stages. Past that, the adjoint computes them again.
STAGE_BYTES = 2**27
# The nanoseconds after which a sweep comes back to Python, so that it can be stopped.
_SEGMENT_TIME = 1e8


class Costates(NamedTuple):
    """∂φ/∂f (steps, stages, terms), and the stages Λ if they were asked for."""

    gradient: Real
    stages: Real


class Tangent(NamedTuple):
    """δx at the edges that are read, and Λᵢ · Gⱼ δXᵢ."""

    states: Real
    dots: Real


class Propagator:
    """Steps of one scheme, with the states at the rising edges `read`; edge 0 is the start.

    `poll` is called several times a second, and may raise to end the work.
    """

    def __init__(
        self,
        space: Space,
        scheme: Scheme,
        steps: int,
        read: Index,
        periodic: bool = False,
        poll: Callable[[], object] = lambda: None,
        memory: float = STAGE_BYTES,
    ) -> None:
        self.space, self.scheme, self.read, self.periodic = space, scheme, read, periodic
        self.poll, self.shape = poll, (steps, len(scheme.b), len(space.start))
        marks = np.full(steps + 1, -1)
        marks[read] = np.arange(len(read))
        self.reads_start, self.marks = marks[0] == 0, marks[1:]
        # The nanoseconds of one sweep, roughly.
        self.cost = steps * len(scheme.b) * space.liouvillian.cost
        step_bytes = 8 * len(scheme.b) * len(space.start)
        self.keeps_stages = steps * step_bytes <= memory
        length = int(steps * _SEGMENT_TIME / self.cost)
        if not self.keeps_stages:
            # Short segments stay in the cache; their starts must fit into the memory too.
            length = max(min(length, 2**22 // step_bytes), int(steps * step_bytes / memory / 4))
        self.segments = [slice(k, k + max(length, 1)) for k in range(0, steps, max(length, 1))]

    def __call__(self, factors: Real) -> "Path":
        return Path(self, factors)

    def run(self, sweep: StageSweep, x: Real, starts: list[Real] | None = None) -> Real:
        """The end of a full sweep from x. `starts` receives the start of each segment."""
        liouvillian, first, x = self.space.liouvillian, x, x.copy()
        if len(self.segments) == 1 and starts is None:
            self.poll()
            liouvillian.run(sweep, x)
            return x
        for steps in self.segments[:: -1 if sweep.backward else 1]:
            self.poll()
            if starts is not None:
                starts.append(x.copy())
            x = first.copy() if sweep.restart else x
            liouvillian.run(sweep.part(steps), x)
        return x


class Path:
    """The discrete solution for some factors. `states` has a row for each edge that is read."""

    def __init__(self, propagator: Propagator, factors: Real) -> None:
        self.propagator, self.factors = propagator, factors
        self._plain = StageSweep(propagator.scheme, factors, propagator.marks)
        self.cycle = None
        if propagator.periodic:
            self.cycle = Cycle(propagator.space, self._plain, self._carry, propagator.poll)
        start = self.cycle.start if self.cycle else propagator.space.start
        self.states = np.empty((len(propagator.read), len(start)))
        self.states[: int(propagator.reads_start)] = start
        self.stages = aligned(propagator.shape) if propagator.keeps_stages else NO_STAGES
        self._starts: list[Real] | None = None if propagator.keeps_stages else []
        sweep = StageSweep(*self._plain[:3], states=self.states, stages=self.stages)
        propagator.run(sweep, start, self._starts)

    def costates(self, sources: Real, keep: bool = False) -> Costates:
        """The adjoint for sources like `states`. Only a path that keeps its stages can `keep`."""
        gradient = np.empty(self.factors.shape)
        stages = aligned(self.propagator.shape) if keep else NO_STAGES
        sweep = StageSweep(*self._plain[:3], True, sources=sources, stages=stages)
        self._backward(sweep, gradient)
        return Costates(gradient, stages)

    def tangent(self, changes: Real, costates: Costates) -> Tangent:
        propagator, start = self.propagator, self._zero()
        sweep = self._plain._replace(changes=changes, base=self.stages)
        if self.cycle:
            start = self.cycle.closing(propagator.run(sweep, start), transposed=False)
        found = Tangent(np.empty(self.states.shape), np.empty(self.factors.shape))
        found.states[: int(propagator.reads_start)] = start
        sweep = sweep._replace(states=found.states, partner=costates.stages, dots=found.dots)
        propagator.run(sweep, start)
        return found

    def second_costates(self, changes: Real, costates: Costates, sources: Real) -> Real:
        """δΛᵢ · Gⱼ Xᵢ, for the changes δσ of the `sources` along the tangent."""
        dots = np.empty(self.factors.shape)
        forced = self._plain._replace(changes=changes, base=costates.stages)
        self._backward(forced._replace(backward=True, sources=sources), dots)
        return dots

    def responses(self, changes: Real, costates: Costates | None) -> tuple[Real, Real]:
        """Each step's tangents on its own: for every unit vector as its start, and then for each
        of the `changes` (count, steps, stages, terms) from a start at 0.

        These are δxₖ₊₁ (columns, steps, size) and, with costates, Λᵢ · Gⱼ δXᵢ (columns, steps, …).
        """
        steps, _, size = self.propagator.shape
        count = self.propagator.space.count + len(self.propagator.space.flows)
        ends = np.empty((count + len(changes), steps, size))
        dots = np.empty((len(ends), *(self.factors.shape if costates else NO_STAGES.shape)))
        partner = costates.stages if costates else NO_STAGES
        sweep = self._plain._replace(marks=np.arange(steps), restart=True, partner=partner)
        for column, start in enumerate(np.eye(len(ends), size) * (np.arange(size) < count)):
            if column >= count:
                sweep = sweep._replace(changes=changes[column - count], base=self.stages)
            self.propagator.run(sweep._replace(states=ends[column], dots=dots[column]), start)
        return ends, dots

    def _zero(self) -> Real:
        return np.zeros(self.states.shape[1])

    def _carry(self, x: Real, transposed: bool) -> None:
        x[:] = self.propagator.run(self._plain._replace(backward=transposed), x)

    def _backward(self, sweep: StageSweep, dots: Real) -> None:
        propagator, costate = self.propagator, self._zero()
        if self.cycle:
            arrived = propagator.run(sweep, costate) + propagator.reads_start * sweep.sources[0]
            costate = self.cycle.closing(arrived, transposed=True)
        if self._starts is None:
            propagator.run(sweep._replace(partner=self.stages, dots=dots), costate)
            return
        liouvillian = propagator.space.liouvillian
        buffer = aligned((propagator.segments[0].stop, *propagator.shape[1:]))
        for steps, start in zip(propagator.segments[::-1], self._starts[::-1], strict=True):
            propagator.poll()
            stages = buffer[: len(dots[steps])]
            liouvillian.run(self._plain.part(steps)._replace(stages=stages), start.copy())
            liouvillian.run(sweep.part(steps)._replace(partner=stages, dots=dots[steps]), costate)
