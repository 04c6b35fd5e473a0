"""The nodes of the controls, where the problem leaves them open: the first ones, and finer ones."""

import numpy as np

from ocp import formulas
from ocp.model import scales
from ocp.model.control import Control, Grid
from ocp.model.problem import Problem, all_terms, scenarios
from ocp.model.pulse import Pulse
from ocp.model.system import System, speeds
from ocp.model.terms import Cost
from ocp.model.unknowns.guess import first_final_time, guess_shapes
from ocp.model.unknowns.layout import RAMP, Layout, is_nodal, ramps_at, uniform_knots
from ocp.numerics.arrays import Real, merge, midpoints, subdivide

_FEWEST_INTERVALS, _CHEAP_INTERVALS, _STEPPED_INTERVALS = 16, 48, 200
MOST_INTERVALS = 20_000
# Radians of a driven transition in an interval: three nodes to a period can drive its resonance.
_TURN = 2.0
# The h‖G‖ of about one step of the integrator.
_STEP = 1.23
# In its units, the size of a strong control, however wide its bounds are.
STRONG = 60.0
# A transition counts if a control couples it by this share of its strongest coupling.
_COUPLED = 0.1
# A guess is followed to this share of its mean size, by up to so many intervals.
_GUESS_MISS, _GUESS_INTERVALS = 0.1, 500
# A bound that varies is followed to this share of its size.
_BOUND_MISS = 0.05
# A step of this share of a control's swing is a jump.
_JUMP = 0.08
# An interval is halved if it is at least this share as rough as the roughest.
_ROUGH = 0.05


def first_layout(problem: Problem, guess: Pulse | None, seed: int) -> Layout:
    """The problem's grid, or some of its nodes if it is far finer than needed. Without a grid, the
    nodes follow the driven transitions, the bounds and the guess."""
    asked, final_time = problem.grid.intervals, first_final_time(problem, guess)
    count = _first_count(problem, final_time)
    count = _following(problem, guess, seed, count)
    if asked is not None:
        # A step cost is defined on the grid itself, and a result on it must not be blurred.
        stepped = any(control.step_cost for control in problem.system.controls)
        full = asked <= 8 * count or stepped or guess is not None
        return Layout.uniform(problem, asked) if full else _thinned(problem, asked, 2 * count)
    if guess is None and problem.system.baths and _may_step(problem):
        # Protocols under baths jump, and a ramp in place of a jump would cross their resonances.
        return _stepped(problem, count)
    layout = Layout.uniform(problem, count)
    knots = [
        _with_kinks(control, _with_bounds(control, own, final_time), guess, layout.linear)
        if is_nodal(control)
        else own
        for control, own in zip(layout.controls, layout.knots, strict=True)
    ]
    return Layout(problem, knots)


def for_random_starts(first: Layout) -> Layout:
    """Where only the end counts and controls are free of charge, the best ones switch between their
    bounds. Descents find those sooner with a constant for each step of the integrator."""
    problem, final_time = first.problem, first.problem.time_range[1]
    terms = all_terms(problem).values()
    final = all(isinstance(term, Cost) and term.when == "final" for term in terms)
    priced = any(map(scales.has_own_cost, first.controls))
    switching = final and not priced and _may_step(problem)
    if not switching or first.stepped or len(first.nodes) > _STEPPED_INTERVALS:
        return first
    count = max(int(np.ceil(total_norm(problem, final_time, 1.0) / _STEP)), len(first.nodes) - 1)
    return _stepped(problem, min(count, _STEPPED_INTERVALS))


def _first_count(problem: Problem, final_time: float) -> int:
    """Nodes cost little as long as they are no closer than the integrator's steps. Up to a number,
    there are twice as many as the transitions need, since square waves drive them best."""
    needed, steps = (
        needed_intervals(problem, final_time),
        total_norm(problem, final_time, 0.5) / _STEP,
    )
    wanted = max(min(steps, _CHEAP_INTERVALS), min(2 * needed, 4 * _CHEAP_INTERVALS), needed)
    return int(np.clip(wanted, _FEWEST_INTERVALS, MOST_INTERVALS))


def total_norm(problem: Problem, final_time: float, share: float) -> float:
    """T‖G‖, with controls at this share of their bounds, or else strong ones."""
    sizes, norms = share * np.abs(scales.widest_bounds(problem)).max(axis=1), speeds(problem.system)
    sizes = np.minimum(sizes, STRONG * scales.control_units(problem, final_time))
    return float(final_time * (norms[0] + norms[1 : 1 + len(sizes)] @ sizes))


def _stepped(problem: Problem, count: int) -> Layout:
    knots = [uniform_knots(control, count, linear=False) for control in problem.system.controls]
    return Layout(problem, knots, stepped=True)


def needed_intervals(problem: Problem, final_time: float) -> int:
    """As many as let each control drive every transition that it couples."""
    frequencies = np.max([_driven_frequencies(case.system) for case in scenarios(problem)], axis=0)
    spans = [np.ptp(control.active) * is_nodal(control) for control in problem.system.controls]
    return int(np.ceil((frequencies * spans).max() * final_time / _TURN))


def as_asked(layout: Layout, z: Real | None = None) -> Layout:
    """A layout of the form that the problem asks for, with all the nodes of any grid that it gives.
    In place of a stepped one, it has a node for each value, or under baths the jumps of z."""
    problem = layout.problem
    if not layout.stepped:
        grid = Layout.uniform(problem, problem.grid.intervals) if problem.grid.intervals else layout
        return layout if grid.size == layout.size else grid
    knots = []
    for control, own, part in zip(layout.controls, layout.knots, layout.slices, strict=True):
        values = np.zeros(part.stop - part.start) if z is None else z[part]
        jumps = np.pad(np.abs(np.diff(values)) > _JUMP * np.ptp(values), 1)
        nodes = (
            ramps_at(own[jumps], own[~jumps])
            if problem.system.baths
            else merge(own[[0, -1]], midpoints(own))
        )
        knots.append(nodes if is_nodal(control) else own)
    return Layout(problem, knots)


def refined(layout: Layout, z: Real, everywhere: bool, room: int) -> Layout | None:
    """A layout with up to `room` intervals halved: those in which the controls bend or jump the
    most, or all of them. None if there is nothing to halve."""
    lower, upper = layout.bounds(None)
    units, scores = scales.control_units(layout.problem, z[layout.size]), []
    for j, (knots, part) in enumerate(zip(layout.knots, layout.slices, strict=True)):
        widths, values, free = np.diff(knots), z[part] / units[j], (lower < upper)[part]
        if not is_nodal(layout.controls[j]):
            scores.append(0 * widths)
            continue
        bends = np.abs(np.diff(values))
        if layout.linear:
            bends, free = np.abs(np.diff(np.diff(values) / widths)), free[:-1] | free[1:]
            bends = bends * np.minimum(widths[:-1], widths[1:])
        bends = np.pad(bends, 1)
        score = (
            np.maximum(bends[:-1], bends[1:]) * widths + 1e-6 * everywhere * widths / widths.max()
        )
        scores.append(np.where(free & (widths > 100 * RAMP), score, 0.0))
    ranked = np.sort(np.concatenate(scores))[::-1]
    if room < 1 or ranked[0] < 1e-7:
        return None
    least = max(ranked[min(room, len(ranked)) - 1], 1e-12 if everywhere else _ROUGH * ranked[0])
    parts = [1 + (score >= least) for score in scores]
    return Layout(layout.problem, list(map(subdivide, layout.knots, parts)))


def transitions(system: System) -> tuple[Real, Real]:
    """The Bohr frequencies (d, d) of the drift, and the controls' couplings (controls, d, d)."""
    d, drift = system.dimension, system.hamiltonian
    plain = drift is None or np.count_nonzero(drift) == np.count_nonzero(drift.diagonal())
    levels = np.zeros(d) if drift is None else drift.diagonal().real
    fields = np.array(
        [np.zeros((d, d)) if c.hamiltonian is None else c.hamiltonian for c in system.controls]
    )
    if not plain:
        levels, basis = np.linalg.eigh(drift if drift.imag.any() else drift.real)
        fields = basis.conj().T @ (fields if fields.imag.any() else fields.real) @ basis
    return np.abs(levels[:, None] - levels), np.abs(fields)


def _may_step(problem: Problem) -> bool:
    """Whether the problem allows piecewise constant controls that stand in for linear ones."""
    smooth = (
        c.max_slew
        or c.basis
        or c.step_cost
        or (c.start, c.end) != (None, None)
        or tuple(c.active) != (0, 1)
        or any(map(formulas.varies, c.bounds))
        for c in problem.system.controls
    )
    return problem.grid == Grid() and not any(smooth)


def _driven_frequencies(system: System) -> Real:
    frequencies, couplings = transitions(system)
    couplings = couplings * (frequencies > 1e-9 * frequencies.max())
    strong = couplings > _COUPLED * couplings.max(axis=(1, 2), keepdims=True)
    fields = [not control.jumps for control in system.controls]
    return (frequencies * strong).max(axis=(1, 2)) * fields


def _following(problem: Problem, guess: Pulse | None, seed: int, count: int) -> int:
    """`count`, doubled until equal intervals follow the guesses that were given."""
    controls, fractions = problem.system.controls, np.linspace(0, 1, 1021)
    given = [j for j, c in enumerate(controls) if is_nodal(c) and (guess or c.guess is not None)]
    shapes = guess_shapes(problem, guess, first_final_time(problem, guess), seed) if given else []
    for j in given:
        wanted = np.clip(shapes[j](fractions), *scales.widest_bounds(problem)[j])
        while count < _GUESS_INTERVALS:
            knots = np.linspace(0, 1, count + 1)
            miss = np.interp(fractions, knots, np.interp(knots, fractions, wanted)) - wanted
            if np.abs(miss).mean() <= _GUESS_MISS * np.abs(wanted).mean():
                break
            count *= 2
    return count


def _thinned(problem: Problem, asked: int, count: int) -> Layout:
    """About `count` intervals on nodes of the grid that was asked for."""
    kept, knots = np.round(np.linspace(0, asked, count + 1)).astype(int), []
    for control, ends in zip(
        problem.system.controls, Layout.uniform(problem, 1).knots, strict=True
    ):
        inner = np.linspace(control.active[0], control.active[1], asked + 1)[kept]
        knots.append(merge(ends, inner) if is_nodal(control) else ends)
    return Layout(problem, knots)


def _with_bounds(control: Control, knots: Real, final_time: float) -> Real:
    """With knots that follow bounds which vary. A jump of a bound gets two on each side, so that a
    ramp fits in on the side that has the room."""
    for bound in filter(formulas.varies, control.bounds):
        edges = formulas.resolve(bound, final_time, _BOUND_MISS, degree=1) / final_time
        beside = np.clip(edges[1:-1, None] + RAMP * np.array([-2, -1, 1, 2]), 0, 1)
        values = formulas.evaluate(bound, beside * final_time, final_time)
        jumps = np.ptp(values, axis=1) > _BOUND_MISS * np.abs(values).max(initial=0.0)
        # A window is cut into a few intervals, however short it is.
        inner = subdivide(edges, np.full(len(edges) - 1, 1 + 3 * jumps.any()))
        more = np.append(np.setdiff1d(inner, edges[1:-1][jumps]), beside[jumps])
        knots = merge(knots, more[(control.active[0] < more) & (more < control.active[1])])
    return knots


def _with_kinks(control: Control, knots: Real, guess: Pulse | None, linear: bool) -> Real:
    """The knots that hold a guessed pulse exactly, unless it is merely sampled finely."""
    if (
        guess is None
        or control.name not in guess.values
        or (guess.interpolation == "linear") != linear
    ):
        return knots
    values, fractions = guess.values[control.name], guess.times / guess.final_time
    bends = np.diff(np.diff(values) / np.diff(fractions)) if linear else np.diff(values)
    kinks = fractions[1:-1][np.abs(bends) > 1e-9 * np.abs(values).max()]
    even = np.ptp(np.diff(fractions)) < 1e-9
    if len(kinks) > (max(_GUESS_INTERVALS, 8 * len(knots)) if even else MOST_INTERVALS):
        return knots
    inside = kinks[(control.active[0] < kinks) & (kinks < control.active[1])]
    kinks, widest = (
        merge(uniform_knots(control, 1, linear), inside),
        np.median(np.diff(knots)) * 1.01,
    )
    return subdivide(kinks, np.ceil(np.diff(kinks) / widest).astype(int))
