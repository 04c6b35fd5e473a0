"""All controls as one vector of unknowns, with its limits.

Each control has its own basis. A value that the problem prescribes (a start, an end, a fixed
control, zero outside the active part) stays in the vector with equal bounds. Methods that take a
`vector` accept a batch of them, (..., size). Times are fractions of the final time.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ocp import formulas
from ocp.model.control import Control
from ocp.model.problem import Problem, is_cycle
from ocp.model.pulse import Pulse
from ocp.model.scales import bound_constraints, tolerance, widest_bounds
from ocp.model.unknowns.control_basis import ControlBasis, Nodal, Series, Shape, Stencil
from ocp.model.unknowns.envelope import inner_bounds
from ocp.model.unknowns.series_limits import SeriesLimits, following
from ocp.numerics.arrays import Real, merge, midpoints, nearest

# A linear control cannot jump, so at the edge of its active part it falls to zero within this
# fraction of the final time.
RAMP = 1e-7
# Samples of a series in each half wave of its highest term. Joining them lowers it by 1.3e-5.
SAMPLES_PER_HALF_WAVE = 256


class Layout:
    """`knots` count for the controls that are neither constant nor a series.

    A `stepped` layout has piecewise constant controls for a problem whose pulses are linear. Its
    pulses take each step as a short ramp.
    """

    def __init__(self, problem: Problem, knots: Sequence[Real], stepped: bool = False) -> None:
        self.problem, self.stepped, self.controls = problem, stepped, problem.system.controls
        self.linear = problem.grid.interpolation == "linear" and not stepped
        self.bases = tuple(
            _basis_of(control, own, self.linear)
            for control, own in zip(self.controls, knots, strict=True)
        )
        self.knots = tuple(basis.knots for basis in self.bases)
        self.places = tuple(basis.places for basis in self.bases)
        ends = np.cumsum([0, *(basis.size for basis in self.bases)]).tolist()
        self.slices = tuple(map(slice, ends[:-1], ends[1:]))
        self.size: int = ends[-1]
        self._boxes: dict[tuple[float | None, bool], tuple[Real, Real]] = {}
        self._limits: dict[int, tuple[float, SeriesLimits]] = {}

    @classmethod
    def uniform(cls, problem: Problem, intervals: int) -> "Layout":
        """`intervals` equal intervals on the active part of each control."""
        linear = problem.grid.interpolation == "linear"
        return cls(problem, [uniform_knots(c, intervals, linear) for c in problem.system.controls])

    @cached_property
    def nodes(self) -> Real:
        """The knots of all controls together."""
        return merge(np.array([0.0, 1.0]), np.concatenate([[0.0], *self.knots]))

    @cached_property
    def times(self) -> Real:
        """The times of a pulse: the nodes, and the samples of any series."""
        waves = [basis.half_waves for basis in self.bases if isinstance(basis, Series)]
        samples: Real = np.linspace(0, 1, SAMPLES_PER_HALF_WAVE * max(waves, default=0) + 1)
        for j, control in enumerate(self.controls):
            if control.basis is not None and (slack := self._slack(j)):
                samples = following(control, samples, self.problem.time_range[1], slack)
        return merge(self.nodes, samples)

    def spans(self, j: int) -> Real:
        """The fractions over which the step between two places of control j counts as a slope.

        A piecewise constant control steps between the middles of the pulse's two intervals at its
        knot, and other controls' knots can make those shorter than its own.
        """
        if self.linear or isinstance(self.bases[j], Series):
            return np.diff(self.places[j])
        return np.diff(midpoints(self.times))[nearest(self.times, self.knots[j][1:-1]) - 1]

    def closing_span(self, j: int) -> float:
        """The same from the last place to the first, as a cycle repeats. A continuous control has
        none, so it ends where it began. It is infinite if no slew limit holds there."""
        if self.controls[j].max_slew is None or not is_cycle(self.problem):
            return np.inf
        if self.linear or isinstance(self.bases[j], Series):
            return 0.0
        return float(np.diff(self.times)[[0, -1]].mean())

    def bounds(self, final_time: float | None, between_nodes: bool = True) -> tuple[Real, Real]:
        """The box of the vector, in which nodal controls keep their bounds between nodes too.

        Without a final time, bounds that vary in time count with their widest values. Without
        `between_nodes`, they count only where the values stand.
        """
        varying = any(formulas.varies(b) for control in self.controls for b in control.bounds)
        key = (final_time, between_nodes) if varying else (None, True)
        if key not in self._boxes:
            boxes = [self._box(j, *key) for j in range(len(self.controls))]
            self._boxes = {key: tuple(np.hstack([np.zeros((2, 0)), *boxes]))}
        return self._boxes[key]

    def project(self, vector: Real, final_time: float, between_nodes: bool = True) -> Real:
        """A nearby vector that keeps the bounds and the slew limits: exactly, but for a series
        under bounds that vary, which it keeps to half their tolerance."""
        lower, upper = self.bounds(final_time, between_nodes)
        vector = np.clip(vector, lower, upper)
        for j, (control, part) in enumerate(zip(self.controls, self.slices, strict=True)):
            if isinstance(self.bases[j], Series):
                limits = self._series_limits(j, final_time)
                vector[..., part] = np.apply_along_axis(limits.nearest, -1, vector[..., part])
            elif control.max_slew is not None:
                reach = _slew(control, final_time) * np.append(self.spans(j), self.closing_span(j))
                _limit_steps(vector[..., part], lower[part], upper[part], reach)
        return vector

    def stencil(self, j: int, fractions: Real, inside: Real) -> Stencil:
        """That of control j's basis, with indices into the vector."""
        indices, weights = self.bases[j].stencil(fractions, inside)
        return indices + self.slices[j].start, weights

    def mean_stencil(self, j: int, fractions: Real, inside: Real) -> Stencil:
        """The same for use under an integral. A pulse joins samples of a series f by lines of the
        length h, which on average makes f + h² f″/12 of it."""
        indices, weights = self.stencil(j, fractions, inside)
        if isinstance(self.bases[j], Series):
            h = np.sqrt(np.sum(np.diff(self.times) ** 3))
            beside = sum(self.stencil(j, fractions + side, inside)[1] for side in (-h, h))
            weights = weights + (beside - 2 * weights) / 12
        return indices, weights

    def values(self, vector: Real, fractions: Real, inside: Real | None = None) -> Real:
        """The controls at fractions of the final time, (controls, ..., points)."""
        values = np.empty((len(self.controls), *vector.shape[:-1], len(fractions)))
        inside = fractions if inside is None else inside
        for j, (basis, part) in enumerate(zip(self.bases, self.slices, strict=True)):
            values[j] = basis.values(vector[..., part], fractions, inside)
        return values

    def pulse(self, vector: Real, final_time: float) -> Pulse:
        values = self.values(vector, self.times if self.linear else midpoints(self.times))
        for j, basis in enumerate(self.bases):
            if isinstance(basis, Series):
                values[j] = np.clip(values[j], *widest_bounds(self.problem)[j])
        times = self.times
        if self.stepped:
            times, values = ramps_at(times[1:-1], [0.0, 1.0]), np.repeat(values, 2, axis=1)
        named = {control.name: row for control, row in zip(self.controls, values, strict=True)}
        return Pulse(times * final_time, named, self.problem.grid.interpolation)

    def coefficients(self, vector: Real) -> dict[str, Real]:
        """Those of each control that is a series."""
        parts = zip(self.controls, self.bases, self.slices, strict=True)
        return {c.name: vector[part] for c, basis, part in parts if isinstance(basis, Series)}

    def fit(self, shapes: Sequence[Shape]) -> Real:
        """The vector with which each control follows its function."""
        return np.concatenate([[], *(b.fit(s) for b, s in zip(self.bases, shapes, strict=True))])

    def sample(self, pulse: Pulse) -> Real:
        """The vector that follows a pulse, stretched to whatever the final time is."""

        def shape(name: str) -> Shape:
            return lambda fractions: pulse.at(name, fractions * pulse.final_time)

        return self.fit([shape(control.name) for control in self.controls])

    def interpolated(self, vector: Real, other: "Layout") -> Real:
        """The vector for the same controls on another layout."""

        def shape(basis: ControlBasis, part: slice) -> Shape:
            # At a jump, this is the mean of both sides.
            return lambda s: np.mean(
                [basis.values(vector[part], s, s + e) for e in (-1e-12, 1e-12)], 0
            )

        return other.fit([*map(shape, self.bases, self.slices)])

    def _slack(self, j: int) -> float:
        """How far a series may pass its bounds: by half their tolerance if they vary."""
        key = f"controls.{self.controls[j].name}.bounds"
        varying = dict(bound_constraints(self.problem)).get(key)
        return tolerance(varying, self.problem) / 2 if varying else 0.0

    def _series_limits(self, j: int, final_time: float) -> SeriesLimits:
        known = self._limits.get(j)
        if known is None or known[0] != final_time:
            control, basis = self.controls[j], self.bases[j]
            assert isinstance(basis, Series)
            limits = SeriesLimits(
                control,
                basis,
                self.times,
                final_time,
                slew=_slew(control, final_time),
                closed=self.closing_span(j) == 0,
                slack=self._slack(j),
            )
            known = self._limits[j] = final_time, limits
        return known[1]

    def _box(self, j: int, final_time: float | None, between_nodes: bool) -> Real:
        control, basis = self.controls[j], self.bases[j]
        widest = widest_bounds(self.problem)[j]
        if not isinstance(basis, Nodal):
            # No coefficient of a series is more than some six times its largest value.
            return np.outer([-6, 6], np.full(basis.size, np.abs(widest).max()))
        knots, places = basis.knots, basis.places
        pinned = np.full(len(places), np.nan if control.fixed is None else control.fixed)
        first, last = control.active
        pinned[(places < first) | (places > last)] = 0.0
        if basis.linear and control.max_slew is not None:
            pinned[((places == first) & (first > 0)) | ((places == last) & (last < 1))] = 0.0
        for at, value in ((0, control.start), (-1, control.end)):
            pinned[at] = pinned[at] if value is None else value
        if final_time is None or not any(map(formulas.varies, control.bounds)):
            return np.where(np.isnan(pinned), widest[:, None], pinned)
        if between_nodes:
            return inner_bounds(control.bounds, final_time, knots, pinned)
        box = [formulas.evaluate(b, places * final_time, final_time) for b in control.bounds]
        return np.where(np.isnan(pinned), [np.minimum(*box), box[1]], pinned)


def uniform_knots(control: Control, intervals: int, linear: bool) -> Real:
    first, last = control.active
    inner = np.linspace(first, last, 1 + (intervals if control.fixed is None else 1))
    ramps = [first - RAMP, last + RAMP] if linear and control.max_slew is None else []
    return np.unique(np.clip(np.concatenate([[0, 1], ramps, inner]), 0, 1))


def ramps_at(jumps: Real, others: ArrayLike) -> Real:
    """Sorted knots: the `others`, and one just before and one just after each jump."""
    return np.sort(np.concatenate([others, jumps - RAMP / 4, jumps + RAMP / 4]))


def is_nodal(control: Control) -> bool:
    """Whether the control has values of its own at knots that can be chosen."""
    return control.fixed is None and not control.constant and control.basis is None


def _basis_of(control: Control, knots: Real, linear: bool) -> ControlBasis:
    if control.basis is not None:
        return Series(control.basis.kind, control.basis.count)
    return Nodal(np.array([0.0, 1.0]), False) if control.constant else Nodal(knots, linear)


def _slew(control: Control, final_time: float) -> float:
    """The limit on the slope in the fraction of T, less a margin for how it is later rounded."""
    return (control.max_slew or np.inf) * final_time * (1 - 1e-10)


def _limit_steps(values: Real, lower: Real, upper: Real, reach: Real) -> None:
    """Bring each step within its `reach`, in place. The last is that from the last value back to
    the first, and may be infinite.

    With d the sum of the reaches between two places, minⱼ (vⱼ + dᵢⱼ) is the greatest function below
    v that keeps them. So do the mean of that and of the least one above, and its clipping to such
    functions within the bounds.
    """
    if (np.abs(np.diff(values, append=values[..., :1])) <= reach).all():
        return
    count, turns = len(reach), 3 if np.isfinite(reach[-1]) else 1
    d = np.append(0, np.cumsum(np.tile(reach, turns)[:-1]))

    def below(v: Real) -> Real:
        v = np.tile(v, turns)
        after = np.minimum.accumulate((v + d)[..., ::-1], axis=-1)[..., ::-1] - d
        least = np.minimum(np.minimum.accumulate(v - d, axis=-1) + d, after)
        return least[..., turns // 2 * count :][..., :count]

    mean = (below(values) - below(-values)) / 2
    values[...] = np.clip(np.clip(mean, -below(-lower), below(upper)), lower, upper)
    if reach[-1] == 0:
        values[..., -1] = values[..., 0]
