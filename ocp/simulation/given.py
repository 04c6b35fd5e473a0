"""The pulse that a user means by the controls given to a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocp import formulas, limits
from ocp.errors import InputError, Mistakes, refuse
from ocp.formulas.tabulation import covering
from ocp.formulas.tree import Call, Tree
from ocp.model.control import Control
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.unknowns.guess import first_final_time, guess_shapes
from ocp.model.unknowns.layout import Layout, is_nodal
from ocp.numerics.arrays import Real, merge, subdivide
from ocp.simulation.formula_pulse import JUMP, tree_edges, with_formulas

# A curved control that must be sampled gets at least so many intervals, and so many on each of
# the pieces that resolve it.
_INTERVALS, _PARTS = 1000, 16


def as_pulse(problem: Problem, controls: Pulse | Mapping[str, Any] | None) -> Pulse:
    """Controls that are given count as they are; the others follow the problem, within bounds."""
    if not isinstance(problem, Problem):
        raise refuse("problem", "an ocp.Problem", problem)
    names = [control.name for control in problem.system.controls]
    if isinstance(controls, Pulse):
        if sorted(controls.values) != sorted(names):
            raise refuse("controls", f"a pulse for exactly {names}", list(controls.values))
        return controls
    if not isinstance(controls, Mapping | None):
        raise refuse("controls", "an ocp.Pulse or a dict by the controls' names", controls)
    mistakes, given = Mistakes(), controls or {}
    curves = {name: curve for name, curve in given.items() if _is_curve(curve)}
    resting = {c.name: 0.0 for c in problem.system.controls if c.guess is None}
    for name, guess in {**resting, **given, **dict.fromkeys(curves, 0.0)}.items():
        try:
            unbound = {"basis": None, "constant": False, "fixed": None} if name in given else {}
            problem = problem.with_control(name, guess=guess, **unbound)
        except InputError as error:
            mistakes.add(f"controls.{name}", "; ".join(cause for _, cause in error.mistakes))
    mistakes.raise_any()
    final_time = first_final_time(problem, None)
    trees: dict[str, Tree] = {}
    for control in problem.system.controls:
        with mistakes.under(f"controls.{control.name}"):
            if control.name in curves:
                signal = formulas.as_signal(covering(curves[control.name], final_time))
                trees[control.name] = formulas.tree_of(signal)
            elif control.name not in given and (tree := _tree_of(control)) is not None:
                trees[control.name] = tree
    mistakes.raise_any()
    pulse = _sampled(problem, final_time, set(given), set(trees))
    return with_formulas(pulse, trees) if trees else pulse


def _is_curve(given: object) -> bool:
    return callable(given) or isinstance(given, str | formulas.Table)


def _tree_of(control: Control) -> Tree | None:
    """The guess as a formula, if it is a curve that nothing but its bounds can change."""
    guess = control.guess
    limited = {control.max_slew, control.start, control.end} != {None} or not is_nodal(control)
    if limited or tuple(control.active) != (0, 1) or not isinstance(guess, str | float):
        return None
    low, high = map(formulas.tree_of, control.bounds)
    clipped = Call("min", (Call("max", (formulas.tree_of(guess), low)), high))
    return clipped if any(map(formulas.varies, (guess, *control.bounds))) else None


def _sampled(problem: Problem, final_time: float, given: set[str], exact: set[str]) -> Pulse:
    """The guesses as a pulse. The `exact` controls only hold a place in it."""
    uniform = Layout.uniform(problem, problem.grid.intervals or 1)
    knots = [
        own
        if control.name in exact or not is_nodal(control)
        else merge(own, _knots(control, uniform.linear, final_time))
        for control, own in zip(uniform.controls, uniform.knots, strict=True)
    ]
    layout = Layout(problem, knots)
    guessed = layout.fit(guess_shapes(problem, None, final_time, seed=0))
    bounds = [b for c in layout.controls if c.name not in given | exact for b in c.bounds]
    vector = layout.project(guessed, final_time, between_nodes=any(map(formulas.varies, bounds)))
    for control, part in zip(layout.controls, layout.slices, strict=True):
        if control.name in given:
            vector[part] = guessed[part]
    return layout.pulse(vector, final_time)


def _knots(control: Control, linear: bool, final_time: float) -> Real:
    """The fractions of the final time at which a control must be sampled to keep its shape."""
    guess = control.guess
    curves = [signal for signal in (guess, *control.bounds) if isinstance(signal, str)]
    sloped = isinstance(guess, Pulse) and guess.interpolation == "linear"
    knots: Real = np.linspace(0, 1, 1 + (_INTERVALS if curves or (sloped and not linear) else 1))
    for curve in curves:
        edges = tree_edges(formulas.tree_of(curve), f"controls.{control.name}", final_time)
        parts = np.clip(limits.INTERVALS // len(edges), 1, _PARTS)
        knots = merge(knots, subdivide(edges / final_time, np.full(len(edges) - 1, parts)))
    if isinstance(guess, Pulse):
        own = guess.times / guess.final_time
        if linear and not sloped:
            own = np.clip(np.concatenate([own[1:-1] - JUMP, own[1:-1] + JUMP]), 0, 1)
        return merge(knots, own)
    if isinstance(guess, np.ndarray):
        return merge(knots, np.linspace(0, 1, len(guess) + (not linear)))
    return knots
