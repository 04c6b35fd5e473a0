"""Choosing the control nodes when the problem leaves them open."""

import numpy as np

from ocp.model.guess import first_final_time, guess_shapes
from ocp.model.layout import RAMP, Layout
from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.model.system import speeds
from ocp.numerics.arrays import Real, merge, subdivide

# Past this many values, dense Hessians cost more than they save.
MOST_VALUES = 400
_FEWEST_INTERVALS = 12
# Radians of free motion in an interval: some four nodes to a period, enough to drive a resonance.
_TURN = 2.0
_GUESS_MISS = 0.1
# An interval is halved if it is at least this share as rough as the roughest.
_ROUGH = 0.05


def first_layout(problem: Problem, guess: Pulse | None, seed: int) -> Layout:
    """The problem's grid; else the nodes of an earlier result; else equal intervals that follow
    the free motion and the guess."""
    asked = problem.grid.intervals
    if asked is not None:
        layout = Layout.uniform(problem, asked)
        # A step cost is defined on the grid itself, and a result on it must not be blurred.
        stepped = any(control.step_cost for control in problem.system.controls)
        resumed = guess is not None and len(guess.times) == len(layout.nodes)
        if layout.size <= MOST_VALUES or stepped or resumed:
            return layout
    final_time = first_final_time(problem, guess)
    turns = max(speeds(case.system)[0] for case in scenarios(problem)) * final_time
    free = sum(control.fixed is None for control in problem.system.controls) or 1
    count = int(
        np.clip(
            np.ceil(turns / _TURN),
            _FEWEST_INTERVALS,
            max(MOST_VALUES // free - 1, _FEWEST_INTERVALS),
        )
    )
    shapes, fractions = guess_shapes(problem, guess, final_time, seed), np.linspace(0, 1, 1021)
    wanted = np.array([shape(fractions) for shape in shapes])
    strength = speeds(problem.system)[1 : 1 + len(shapes)]
    while True:
        layout = (
            Layout.uniform(problem, count) if asked is None else _thinned(problem, asked, count)
        )
        vector = np.concatenate([s(p) for s, p in zip(shapes, layout.places, strict=True)])
        active = [
            (c.active[0] <= fractions) & (fractions <= c.active[1]) & (c.fixed is None)
            for c in layout.controls
        ]
        miss = strength @ (np.abs(layout.values(vector, fractions) - wanted) * active).mean(axis=1)
        if miss <= _GUESS_MISS * strength @ np.abs(wanted).mean(axis=1) or count >= (asked or 500):
            break
        count *= 2
    return _with_kinks(layout, guess) if guess is not None and asked is None else layout


def whole(layout: Layout) -> Layout:
    """The grid that the problem asks for, if `layout` has only some of its nodes; else `layout`."""
    asked = layout.problem.grid.intervals
    grid = layout if asked is None else Layout.uniform(layout.problem, asked)
    return layout if grid.size == layout.size else grid


def _thinned(problem: Problem, asked: int, count: int) -> Layout:
    """About `count` intervals on nodes of the grid that was asked for."""
    kept = np.round(np.linspace(0, asked, min(count, asked) + 1)).astype(int)
    knots = []
    for control, ends in zip(
        problem.system.controls, Layout.uniform(problem, 1).knots, strict=True
    ):
        inner = np.linspace(control.active[0], control.active[1], asked + 1)[kept]
        knots.append(ends if control.fixed is not None else merge(ends, inner))
    return Layout(problem, knots)


def _with_kinks(layout: Layout, guess: Pulse) -> Layout:
    """The layout that holds a guessed pulse exactly, if that has few enough nodes."""
    knots, fractions = [], guess.times / guess.final_time
    bare = Layout.uniform(layout.problem, 1)
    for control, own, ends in zip(layout.controls, layout.knots, bare.knots, strict=True):
        if control.name in guess.values and control.fixed is None:
            values = guess.values[control.name]
            bends = (
                np.diff(np.diff(values) / np.diff(fractions)) if layout.linear else np.diff(values)
            )
            kinks = (
                fractions[1:-1][np.abs(bends) > 1e-9 * np.abs(values).max()]
                if (guess.interpolation == "linear") == layout.linear
                else own
            )
            kinks = merge(ends, kinks[(control.active[0] < kinks) & (kinks < control.active[1])])
            own = merge(kinks, _filling(kinks, own))
        knots.append(own)
    exact = Layout(layout.problem, knots)
    return exact if exact.size <= max(1.5 * MOST_VALUES, layout.size) else layout


def _filling(knots: Real, spacing: Real) -> Real:
    """Points that cut the intervals of `knots` down to about the widest one of `spacing`."""
    widest = np.median(np.diff(spacing)) * 1.01
    return subdivide(knots, np.ceil(np.diff(knots) / widest).astype(int))


def refined(layout: Layout, vector: Real, final_time: float, everywhere: bool) -> Layout | None:
    """A layout with the intervals halved in which the controls bend or jump the most, or all of
    them. None if there is nothing to gain or no room."""
    asked = layout.problem.grid.intervals
    if asked is not None:
        if whole(layout) is layout:
            return None
        count = 2 * max(len(knots) - 1 for knots in layout.knots)
        return (
            _thinned(layout.problem, asked, count)
            if 2 * layout.size <= MOST_VALUES
            else whole(layout)
        )
    lower, upper = layout.bounds(None)
    scores = []
    for j, (knots, part) in enumerate(zip(layout.knots, layout.slices, strict=True)):
        widths, values, free = np.diff(knots), vector[part], (lower < upper)[part]
        if layout.linear:
            bends, free = np.abs(np.diff(np.diff(values) / widths)), free[:-1] | free[1:]
            bends = bends * np.minimum(widths[:-1], widths[1:])
        else:
            bends = np.abs(np.diff(values))
        bends = np.pad(bends, 1)
        score = np.maximum(bends[:-1], bends[1:]) * widths * speeds(layout.problem.system)[1 + j]
        score = score * final_time + (1e-6 * widths / widths.max() if everywhere else 0)
        scores.append(np.where(free & (widths > 100 * RAMP), score, 0.0))
    ranked = np.sort(np.concatenate(scores))[::-1]
    room = min(MOST_VALUES - layout.size, len(ranked))
    if (room < 0.1 * MOST_VALUES and room < len(ranked)) or ranked[0] < 1e-7:
        return None
    least = max(ranked[room - 1], 1e-12 if everywhere else _ROUGH * ranked[0])
    parts = [1 + (score >= least) for score in scores]
    return Layout(layout.problem, list(map(subdivide, layout.knots, parts)))
