"""What a pulse's controls cost by themselves, and how far they pass their limits."""

import numpy as np

from ocp.model import effort
from ocp.model.control import Control
from ocp.model.layout import RAMP, uniform_knots
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import midpoints


def own_cost(control: Control, problem: Problem, pulse: Pulse) -> float:
    smooth = effort.integral_cost(control, *pulse.ends(control.name), np.diff(pulse.times))
    linear = pulse.interpolation == "linear"
    knots = uniform_knots(control, problem.grid.intervals or 1, linear) * pulse.final_time
    steps = np.abs(np.diff(pulse.at(control.name, knots if linear else midpoints(knots))))
    excess = max(steps.max(initial=0.0) - control.step_allowance, 0.0)
    return float(
        smooth + effort.extreme_cost(control, np.abs(pulse.values[control.name]).max(), excess)
    )


def limit_misses(control: Control, pulse: Pulse) -> dict[str, float]:
    """By key, the amount in the control's units by which a limit is missed; ≤ 0 if it is kept.

    Bounds that vary in time are not among them: they are checked as constraints.
    """
    values = pulse.values[control.name]
    times = pulse.times if pulse.interpolation == "linear" else midpoints(pulse.times)
    fractions = times / pulse.final_time
    outside = np.maximum(control.active[0] - fractions, fractions - control.active[1])
    misses = {"active": np.abs(values[outside > RAMP / 2]).max(initial=0.0)}
    low, high = control.bounds
    if not isinstance(low, str) and not isinstance(high, str):
        misses["bounds"] = max(low - values.min(), values.max() - high)
    if control.max_slew is not None:
        excess = np.abs(np.diff(values)) - control.max_slew * np.diff(times)
        misses["max_slew"] = excess.max(initial=0.0)
    for key, held in (("start", values[:1]), ("end", values[-1:]), ("fixed", values[outside <= 0])):
        if getattr(control, key) is not None:
            misses[key] = np.abs(held - getattr(control, key)).max(initial=0.0)
    return misses
