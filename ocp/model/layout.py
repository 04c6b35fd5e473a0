"""The controls as a vector of numbers: their values at their nodes.

Each control has its own nodes, as fractions of the final time. A value that the problem
prescribes (a start, an end, a fixed control, zero outside the active part) stays in the vector
with equal bounds. Methods that take a `vector` accept a batch of them, (..., size).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ocp.model import formula
from ocp.model.control import Control
from ocp.model.envelope import inner_bounds
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.scales import widest_bounds
from ocp.numerics.arrays import Index, Real, interval_of, merge, midpoints, nearest

# A linear control cannot jump, so at the edge of its active part it falls to zero within this
# fraction of the final time.
RAMP = 1e-7


class Layout:
    def __init__(self, problem: Problem, knots: Sequence[Real]) -> None:
        self.problem, self.knots = problem, tuple(knots)
        self.controls = problem.system.controls
        self.linear = problem.grid.interpolation == "linear"
        # The fraction of the final time at which each value of each control stands.
        self.places = tuple(k if self.linear else midpoints(k) for k in self.knots)
        ends = np.cumsum([0, *map(len, self.places)]).tolist()
        self.slices = tuple(map(slice, ends[:-1], ends[1:]))
        self.size: int = ends[-1]
        self._boxes: dict[tuple[float | None, bool], tuple[Real, Real]] = {}

    @classmethod
    def uniform(cls, problem: Problem, intervals: int) -> "Layout":
        """`intervals` equal intervals on the active part of each control."""
        linear = problem.grid.interpolation == "linear"
        return cls(problem, [uniform_knots(c, intervals, linear) for c in problem.system.controls])

    @cached_property
    def nodes(self) -> Real:
        """The nodes of all controls together."""
        return merge(np.array([0.0, 1.0]), np.concatenate([[0.0], *self.knots]))

    def spans(self, j: int) -> Real:
        """The fractions of the final time over which each step of control j counts as a slope.

        A constant control steps between the middles of the pulse's two intervals at its node,
        and other controls' nodes can make those shorter than its own.
        """
        if self.linear:
            return np.diff(self.knots[j])
        return np.diff(midpoints(self.nodes))[nearest(self.nodes, self.knots[j][1:-1]) - 1]

    def bounds(self, final_time: float | None, between_nodes: bool = True) -> tuple[Real, Real]:
        """The box of the vector, in which the controls keep their bounds between nodes too.

        Without a final time, bounds that vary in time count with their widest values. Without
        `between_nodes`, they count only where the values stand.
        """
        varying = any(isinstance(b, str) for control in self.controls for b in control.bounds)
        key = (final_time, between_nodes) if varying else (None, True)
        if key not in self._boxes:
            boxes = [self._box(j, *key) for j in range(len(self.controls))]
            self._boxes = {key: tuple(np.hstack([np.zeros((2, 0)), *boxes]))}
        return self._boxes[key]

    def project(self, vector: Real, final_time: float, between_nodes: bool = True) -> Real:
        """A nearby vector that keeps the bounds and the slew limits exactly."""
        lower, upper = self.bounds(final_time, between_nodes)
        vector = np.clip(vector, lower, upper)
        for j, (control, part) in enumerate(zip(self.controls, self.slices, strict=True)):
            if control.max_slew is not None:
                # The margin keeps the limit whichever way the slope is later rounded.
                reach = control.max_slew * self.spans(j) * final_time * (1 - 1e-12)
                _limit_steps(vector[..., part], lower[part], upper[part], reach)
        return vector

    def interpolation(self, j: int, fractions: Real, inside: Real) -> tuple[Index, Index, Real]:
        """(a, b, w) such that control j at `fractions` is (1 − w)·vector[a] + w·vector[b].

        Each fraction is read on the interval that holds the matching point of `inside`, which
        decides the side where a control jumps.
        """
        knots = self.knots[j]
        i = interval_of(knots, inside)
        first = self.slices[j].start + i
        if not self.linear:
            return first, first, np.zeros(np.broadcast(fractions, inside).shape)
        return first, first + 1, np.clip((fractions - knots[i]) / (knots[i + 1] - knots[i]), 0, 1)

    def values(self, vector: Real, fractions: Real, inside: Real | None = None) -> Real:
        """The controls at fractions of the final time, (controls, ..., points)."""
        values = np.empty((len(self.controls), *vector.shape[:-1], len(fractions)))
        for j in range(len(self.controls)):
            a, b, w = self.interpolation(j, fractions, fractions if inside is None else inside)
            first, last = vector[..., a], vector[..., b]
            between = (1 - w) * first + w * last
            values[j] = np.clip(between, np.minimum(first, last), np.maximum(first, last))
        return values

    def pulse(self, vector: Real, final_time: float) -> Pulse:
        values = self.values(vector, self.nodes if self.linear else midpoints(self.nodes))
        named = {control.name: row for control, row in zip(self.controls, values, strict=True)}
        return Pulse(self.nodes * final_time, named, self.problem.grid.interpolation)

    def sample(self, pulse: Pulse) -> Real:
        """The vector that follows a pulse, stretched to whatever the final time is."""
        parts = [
            pulse.at(control.name, places * pulse.final_time)
            for control, places in zip(self.controls, self.places, strict=True)
        ]
        return np.concatenate([[], *parts])

    def _box(self, j: int, final_time: float | None, between_nodes: bool) -> Real:
        control, knots, places = self.controls[j], self.knots[j], self.places[j]
        pinned = np.full(len(places), np.nan if control.fixed is None else control.fixed)
        first, last = control.active
        pinned[(places < first) | (places > last)] = 0.0
        if self.linear and control.max_slew is not None:
            pinned[((places == first) & (first > 0)) | ((places == last) & (last < 1))] = 0.0
        for at, value in ((0, control.start), (-1, control.end)):
            pinned[at] = pinned[at] if value is None else value
        if final_time is not None and any(isinstance(bound, str) for bound in control.bounds):
            low, high = control.bounds
            if not between_nodes:
                box = [formula.evaluate(b, places * final_time, final_time) for b in (low, high)]
                return np.where(np.isnan(pinned), [np.minimum(*box), box[1]], pinned)
            return inner_bounds(
                lambda s: formula.evaluate(low, np.minimum(s, 1) * final_time, final_time),
                lambda s: formula.evaluate(high, np.minimum(s, 1) * final_time, final_time),
                knots,
                pinned,
            )
        return np.where(np.isnan(pinned), widest_bounds(self.problem)[j][:, None], pinned)


def uniform_knots(control: Control, intervals: int, linear: bool) -> Real:
    first, last = control.active
    inner = np.linspace(first, last, 1 + (intervals if control.fixed is None else 1))
    ramps = [first - RAMP, last + RAMP] if linear and control.max_slew is None else []
    return np.unique(np.clip(np.concatenate([[0, 1], ramps, inner]), 0, 1))


def _limit_steps(values: Real, lower: Real, upper: Real, reach: Real) -> None:
    """Clip values in place, left to right, to a step from which the later bounds stay in reach."""
    if (np.abs(np.diff(values)) <= reach).all():
        return
    distance = np.concatenate([[0], np.cumsum(reach)])
    low = np.maximum.accumulate((lower - distance)[::-1])[::-1] + distance
    high = np.minimum.accumulate((upper + distance)[::-1])[::-1] - distance
    values[...] = np.clip(np.clip(values, low, high), lower, upper)
    for i, step in enumerate(reach):
        near = np.clip(values[..., i + 1], values[..., i] - step, values[..., i] + step)
        values[..., i + 1] = np.clip(near, lower[i + 1], upper[i + 1])
