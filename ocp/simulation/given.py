"""The pulse that a user means by the controls given to a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocp.errors import Mistakes, refuse
from ocp.model.guess import first_final_time, guess_shapes
from ocp.model.layout import Layout
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real, merge

_FORMULA_INTERVALS = 1000
# Half the fraction of the final time in which a linear control follows a jump.
_JUMP = 1e-10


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
    resting = {c.name: 0.0 for c in problem.system.controls if c.guess is None}
    for name, guess in {**resting, **given}.items():
        with mistakes.under("controls"):
            problem = problem.with_control(name, guess=guess)
    mistakes.raise_any()
    final_time = first_final_time(problem, None)
    uniform = Layout.uniform(problem, problem.grid.intervals or 1)
    knots = [merge(k, _own_knots(uniform, j)) for j, k in enumerate(uniform.knots)]
    layout = Layout(problem, knots)
    shapes = guess_shapes(problem, None, final_time, seed=0)
    parts = [shape(places) for shape, places in zip(shapes, layout.places, strict=True)]
    vector = layout.project(np.concatenate([[], *parts]), final_time)
    for name, part, values in zip(names, layout.slices, parts, strict=True):
        if name in given:
            vector[part] = values
    return layout.pulse(vector, final_time)


def _own_knots(layout: Layout, j: int) -> Real:
    """The fractions of the final time at which control j must be sampled to keep its shape."""
    control = layout.controls[j]
    guess, curved = control.guess, any(isinstance(s, str) for s in (control.guess, *control.bounds))
    sloped = isinstance(guess, Pulse) and guess.interpolation == "linear"
    curved |= sloped and not layout.linear
    knots = np.linspace(0, 1, 1 + (_FORMULA_INTERVALS if curved else 1))
    if isinstance(guess, Pulse):
        own = guess.times / guess.final_time
        if layout.linear and not sloped:
            own = np.clip(np.concatenate([own[1:-1] - _JUMP, own[1:-1] + _JUMP]), 0, 1)
        return merge(knots, own)
    if isinstance(guess, np.ndarray):
        return merge(knots, np.linspace(0, 1, len(guess) + (not layout.linear)))
    return knots
