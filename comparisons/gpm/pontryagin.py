"""How near controls are to the projection form of Pontryagin's principle."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comparisons.gpm.objective import Objective
from comparisons.gpm.options import PAPER_INTERVALS
from comparisons.gpm.scope import require_projection_form
from ocp.errors import Mistakes
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import is_number, merge
from ocp.results.result import Result
from ocp.running.threads import single_thread
from ocp.simulation.given import as_pulse


class Residual(NamedTuple):
    """c(t) − Pr(c(t) − α grad J(t)), which is zero throughout where the controls are stationary.

    rms: its root mean square over time, all controls together.
    largest: its greatest magnitude.
    profile: the residual of each control as a function of time.
    """

    rms: float
    largest: float
    profile: Pulse


def residual(
    subject: Result | Problem, controls: Pulse | None = None, *, alpha: float | None = None
) -> Residual:
    """The projection residual of any solver's result, or of a problem and its `controls`.

    Without `alpha`, the controls and the objective count in the problem's own scales, so the
    number does not depend on units. With it, it is the paper's expression as it stands.
    A free final time is held at that of the controls.

    >>> from comparisons import cases
    >>> rest = Pulse([0, 5], {"u": [0, 0], "n1": [0, 0], "n2": [0, 0]})
    >>> any(residual(cases.load("keep-from-zero"), rest).profile.values["u"])
    False
    """
    mistakes = Mistakes()
    mistakes.require(
        isinstance(subject, Result | Problem), "subject", "a Result or a Problem", subject
    )
    if isinstance(subject, Result):
        controls = subject.controls if controls is None else controls
        subject = subject.problem
    mistakes.require(isinstance(controls, Pulse), "controls", "an ocp.Pulse", controls)
    positive = alpha is None or (is_number(alpha) and alpha > 0)
    mistakes.require(positive, "alpha", "a positive number", alpha)
    mistakes.raise_any()
    require_projection_form(subject)
    pulse = as_pulse(subject, controls)
    layout = _layout_of(subject, pulse)
    with single_thread():
        objective = Objective(layout, pulse.final_time)
        objective.refine()
        point = objective(layout.sample(pulse))
    values = objective.residual(point.vector, point.gradient, alpha)
    profile = layout.pulse(values, pulse.final_time)
    return Residual(objective.size(values), float(np.abs(values).max()), profile)


def _layout_of(problem: Problem, pulse: Pulse) -> Layout:
    """The problem's own grid if the pulse lies on it, else one fine enough to count as none."""
    if pulse.interpolation != problem.grid.interpolation:
        problem = replace(problem, grid=replace(problem.grid, interpolation=pulse.interpolation))
    layout = Layout.uniform(problem, problem.grid.intervals or PAPER_INTERVALS)
    fractions = pulse.times / pulse.final_time
    if len(merge(layout.nodes, fractions)) == len(layout.nodes) and problem.grid.intervals:
        return layout
    return Layout(problem, [merge(knots, fractions) for knots in layout.knots])
