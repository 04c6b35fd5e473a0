"""The steps on which a problem's equations are integrated, and the times at which terms are read.

All times are fractions of the final time. The *norm* of a stretch of time is h‖G‖, its length
times a bound on the generator's norm: the radians turned plus the decay times passed.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ocp import formulas
from ocp.dynamics.scheme import Scheme, explicit
from ocp.dynamics.views import Matrix
from ocp.evaluation.formulation import Formulation
from ocp.formulas import Range, Signal
from ocp.formulas.tree import variables_of
from ocp.model import scales
from ocp.model.checks.baths import largest_frequency
from ocp.model.checks.problem import check_stiffness
from ocp.model.problem import Problem, all_terms, has_free_time, scenarios
from ocp.model.terms import INITIAL, levels
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Index, Real, interval_of, merge, midpoints, subdivide

# A formula is cut into pieces on which it is a polynomial of degree 7 to this share of its size.
# Such a piece is as hard to integrate as an oscillation of about this h‖G‖.
_RESOLVED, _PIECE_NORM = 1e-6, 2.0
# The steps suit controls this much larger than the present ones, and a final time this much longer.
_CONTROL_HEADROOM, _TIME_HEADROOM = 1.5, 1.15
# Coefficients that are not linear in the controls are sampled so often in a piece, and are followed
# by up to so many steps.
_CURVE_SAMPLES, _MOST_FOLLOWING = 33, 200
# A mesh is outgrown once a step's h‖G‖ is this much above the one intended.
_OUTGROWN = 1.25
# Collocation is stable at any step, but gives no result at this many times an outgrown one's h‖G‖.
_UNRESOLVED = 1.5
# A jump leaves its edge when the final time changes. Pieces that shrink towards it keep the error
# of that in proportion to the change.
_GRADED = 1 + np.outer([-1, 1], 0.5 ** np.arange(4, 24))
# A formula is read this far inside a step, so that a jump at the step's edge is on its proper side.
INSIDE = 1e-10


@dataclass(frozen=True, eq=False)
class Resolution:
    """How finely a problem is discretised.

    error: that of the integration, for each radian.
    panel: the greatest h‖G‖ of a panel of the quadrature, and between samples of a path term.
    smoothing: the share of a quantity's unit over which a kink is rounded off.
    schemes: those of which the cheapest is taken.
    steps: their number in each piece, if it is not to follow from the error.
    samples: by the key of a block of rows, further times at which it is enforced.
    variation: the price of the controls' total variation, in the objective's unit for each full
        swing between a control's extremes.
    jumps: whether the equations are exact, or those of a `Formulation` without jumps.
    """

    layout: Layout
    error: float
    panel: float
    smoothing: float
    schemes: Sequence[Scheme] = field(default_factory=explicit)
    steps: int | None = None
    samples: Mapping[Hashable, Real] = field(default_factory=dict)
    variation: float = 0.0
    jumps: bool = True


class Pieces:
    """The `edges` between which controls and formulas are smooth. For the unknowns z, `norms` holds
    each piece's h‖G‖, and `grown_norms` the same with room for the controls to grow. A piece needs
    the `fewest` steps to follow coefficients that are not linear in the controls."""

    def __init__(self, formulation: Formulation, resolution: Resolution, z: Real) -> None:
        problem, layout = formulation.problem, resolution.layout
        final_time = float(z[layout.size])
        cuts = [edges / final_time for edges in formula_edges(problem, final_time)]
        graded = np.outer(moving_jumps(problem, final_time), _GRADED).ravel()
        self.edges = merge(layout.nodes, np.concatenate([[0.0], *cuts, graded[graded < 1]]))
        widths, middles = np.diff(self.edges), midpoints(self.edges)
        curved = any(equation.coefficients.parts for equation in formulation.equations)
        count = _CURVE_SAMPLES if curved else 3
        fractions = (
            middles[:, None] + widths[:, None] * np.linspace(-0.4999, 0.4999, count)
        ).ravel()
        controls = layout.values(z[: layout.size], fractions, np.repeat(middles, count))
        arguments = np.column_stack([controls.T, np.full(len(fractions), final_time)])
        speed = grown = forced = self.fewest = np.zeros(len(widths))
        for equation in formulation.equations:
            rates = equation.coefficients.values(arguments, fractions).reshape(
                len(widths), count, -1
            )
            norms, sizes = equation.space.liouvillian.norms, np.abs(rates).max(axis=1)
            speed = np.maximum(speed, sizes @ norms)
            grown = np.maximum(grown, _grown(sizes, widths, problem, final_time) @ norms)
            own = slice(1 + len(controls), None)
            if rates[:, :, own].size:
                needed = _steps_to_follow(rates[:, :, own] * norms[own], widths, resolution.error)
                self.fewest = np.maximum(self.fewest, needed)
        check_stiffness(float(speed @ widths), "guess")
        for cut in (cut for cut in cuts if len(cut) > 2):
            forced = np.maximum(forced, _PIECE_NORM / np.diff(cut)[interval_of(cut, middles)])
        self.norms = (speed + forced) * widths
        self.grown_norms = (np.maximum(grown, speed) + forced) * widths

    def panels(self, norm: float) -> Real:
        """The edges of panels of at most this h‖G‖."""
        return subdivide(self.edges, np.maximum(np.ceil(self.norms / norm), 1).astype(int))


def _grown(rates: Real, widths: Real, problem: Problem, final_time: float) -> Real:
    """The sizes (pieces, terms) that rates may grow to before a new mesh is made."""
    grown = _CONTROL_HEADROOM * np.maximum(rates, widths @ rates)
    largest = np.abs(scales.widest_bounds(problem)).max(axis=1) * final_time
    units, plain = (
        scales.control_units(problem, final_time) * final_time,
        slice(1, 1 + len(largest)),
    )
    grown[:, 0], grown[:, plain] = rates[:, 0], np.minimum(grown[:, plain] + units, largest)
    return grown * min(_TIME_HEADROOM, problem.time_range[1] / final_time)


def _steps_to_follow(rates: Real, widths: Real, error: float) -> Real:
    """For each piece, the steps with which Simpson's rule integrates the rates (pieces, samples,
    terms) to this relative error. A ramp that crosses a narrow resonance needs many."""
    strides = 2 ** np.arange(_CURVE_SAMPLES.bit_length() - 2, -1, -1)
    means = [
        (own[:, :-1:2] + 4 * own[:, 1::2] + own[:, 2::2]).mean(axis=1) / 6
        for own in (rates[:, :: stride // 2] for stride in strides[:-1])
    ]
    errors = np.abs(np.array(means[:-1]) - means[-1]).sum(axis=2) * widths
    allowed = error * (widths @ np.abs(means[-1])).sum() / np.sqrt(len(widths)) + 1e-300
    steps = 2.0 ** np.arange(len(errors))[:, None] * (errors / allowed) ** 0.25
    return np.minimum(steps.max(axis=0), _MOST_FOLLOWING)


class Mesh:
    """Steps between the `edges`, which include all the `times`.

    `fractions` and `lengths` give the time and the step's length for each stage of each step. An
    h‖G‖ above `outgrown` in any step calls for a new mesh; one above `unstable` gives no result.
    """

    def __init__(self, resolution: Resolution, pieces: Pieces, times: Real) -> None:
        self.layout, cuts = resolution.layout, merge(pieces.edges, times)
        owner = interval_of(pieces.edges, midpoints(cuts))
        shares = np.diff(cuts) / np.diff(pieces.edges)[owner]

        def parts(scheme: Scheme) -> Index:
            wanted = pieces.grown_norms / scheme.step_for(resolution.error)
            # A scheme of high order follows a coefficient in fewer steps than Simpson's rule.
            wanted = np.maximum(wanted, pieces.fewest ** min(4 / scheme.order + 0.2, 1))[owner]
            return np.maximum(np.ceil((resolution.steps or wanted) * shares - 1e-9), 1).astype(int)

        self.scheme = scheme = min(resolution.schemes, key=lambda s: len(s.b) * parts(s).sum())
        self.edges = subdivide(cuts, parts(scheme))
        self.outgrown = min(_OUTGROWN * scheme.step_for(resolution.error), 1.02 * scheme.longest)
        self.unstable = _UNRESOLVED * self.outgrown if scheme.implicit else 1.08 * scheme.longest
        if resolution.steps:
            self.outgrown = self.unstable = np.inf
        widths, count = np.diff(self.edges)[:, None], len(scheme.b)
        self.shape = len(widths), count
        self._exact = (self.edges[:-1, None] + widths * scheme.c).ravel()
        self._inside = np.repeat(midpoints(self.edges), count)
        self.fractions = nudged(self._exact, self._inside)
        self.lengths = np.repeat(widths, count, axis=0)

    @cached_property
    def stencil(self) -> tuple[Index, Real, Index]:
        """That of the controls and the final time at every stage."""
        return stencil(self.layout, self._exact, self._inside, integrated=True)

    @cached_property
    def slots(self) -> Index:
        """The few unknowns on which each step depends, (steps, width)."""
        return np.ascontiguousarray(self.stencil[0][:: self.shape[1]])

    @cached_property
    def directions(self) -> Real:
        """How each of a step's `slots` moves the arguments, (width, all stages, arguments)."""
        _, weights, owners = self.stencil
        found = np.zeros((len(owners), len(weights), owners[-1] + 1))
        found[np.arange(len(owners)), :, owners] = weights.T
        return found


def stencil(
    layout: Layout, fractions: Real, inside: Real, integrated: bool
) -> tuple[Index, Real, Index]:
    """How the controls and then the final time follow from z: the indices and weights (points,
    width), and for each of those columns the argument that it adds to."""
    own = layout.mean_stencil if integrated else layout.stencil
    parts = [own(j, fractions, inside) for j in range(len(layout.controls))]
    parts.append((np.full((len(fractions), 1), layout.size), np.ones((len(fractions), 1))))
    owners = np.repeat(np.arange(len(parts)), [indices.shape[1] for indices, _ in parts])
    return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts]), owners


def as_matrix(indices: Index, weights: Real, owners: Index, size: int) -> Matrix:
    """A stencil as the map from the `size` unknowns to the arguments, point by point."""
    count = int(owners.max()) + 1
    rows = count * np.arange(len(indices))[:, None] + owners
    return Matrix(rows.ravel(), indices.ravel(), weights.ravel(), (count * len(indices), size))


def nudged(fractions: Real, inside: Real) -> Real:
    return fractions + np.clip(inside - fractions, -INSIDE, INSIDE)


def formula_edges(problem: Problem, final_time: float) -> Iterator[Real]:
    """For each formula in t that the equations or the terms contain, the edges of its pieces."""
    for signal, ranges in _signals_in_time(problem):
        yield formulas.resolve(signal, final_time, _RESOLVED, 7, ranges)


def moving_jumps(problem: Problem, final_time: float) -> Real:
    """The fractions at which a formula jumps, if they depend on a final time that is free. The
    derivative in the final time leaves out the motion of such a jump."""
    found = np.zeros(0)
    if not has_free_time(problem):
        return found
    signals = _signals_in_time(problem)
    for (signal, ranges), edges in zip(signals, formula_edges(problem, final_time), strict=True):
        beside = np.clip(edges[:, None] / final_time + [-INSIDE, INSIDE], 0, 1)
        others = {name: (low + 2 * high) / 3 for name, (low, high) in ranges.items()}
        here, sooner = (
            formulas.evaluate(signal, beside * time, time, others)
            for time in (final_time, 0.999 * final_time)
        )
        least = 1e-3 * np.abs(here).max()
        moves = (np.ptp(here, axis=1) > least) & (np.ptp(sooner, axis=1) <= least)
        found = np.append(found, edges[moves] / final_time)
    return found


@scales.cached
def _signals_in_time(problem: Problem) -> list[tuple[Signal, dict[str, Range]]]:
    """Each with the ranges of its other variables."""
    found: list[Signal] = []
    names = (control.name for control in problem.system.controls)
    ranges, top = dict(zip(names, problem._domain.control_ranges, strict=True)), 0.0
    for system in (case.system for case in scenarios(problem)):
        found += [drive.amplitude for drive in system.drives]
        for bath in system.baths:
            found += [bath.beta, bath.rate]
            top = max(top, largest_frequency(system, problem._domain, bath))
    # The box keeps the bounds of a nodal control, but those of a series are rows like any level.
    found += [bound for c in problem.system.controls if c.basis for bound in c.bounds]
    for term in all_terms(problem).values():
        found += [*levels(term).values()] if term.when != "final" else []
        found.append(getattr(term.quantity, "formula", 0.0))
    varying = dict.fromkeys(s for s in found if formulas.varies(s) and s != INITIAL)
    # A rate may be singular where a gap closes.
    ranges = {"omega": (top / 1000, top)} | ranges
    return [(s, ranges) for s in varying if "t" in variables_of(formulas.tree_of(s))]
