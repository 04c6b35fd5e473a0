"""How the first-order rivals optimise: L-BFGS-B on constant pieces, from random starts."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from ocp.errors import Unsupported
from ocp.model.problem import Problem, has_free_time
from ocp.model.pulse import Pulse
from ocp.model.quantities import Entropy, Expectation
from ocp.model.scales import widest_bounds
from ocp.model.terms import Cost, levels, power_of
from ocp.numerics.arrays import Real

# From controls (intervals, controls) to the objective and its gradient.
Gradient = Callable[[Real], tuple[float, Real]]

# With bounds, the first step of L-BFGS-B is the bare gradient, which on a fine grid is tiny.
_SCALE = 100.0
_OPTIONS = {"maxcor": 20, "maxiter": 300, "ftol": 1e-7}
# A start keeps each random value for this many intervals, as white noise would average out.
_HELD = 5


class Descent(NamedTuple):
    """`trace` has the processor's seconds and the objective at each iterate."""

    pulse: Pulse
    objective: float
    seconds: float
    evaluations: int
    trace: list[tuple[float, float]]


def final_cost(problem: Problem) -> Cost:
    """The one cost of a problem that the rivals can take."""
    system, costs = problem.system, problem.costs
    extras = any([problem.constraints, problem.members, system.drives, system.baths])
    extras |= has_free_time(problem) or not isinstance(problem.initial_state, np.ndarray)
    if not extras and len(costs) == 1 and isinstance(costs[0].quantity, Entropy | Expectation):
        (cost,) = costs
        if cost.when == "final" and not levels(cost) and power_of(cost) == 1:
            return cost
    raise Unsupported("problem", "the rivals take only a final entropy or expectation, and bounds")


def descend(
    gradient: Gradient,
    problem: Problem,
    intervals: int,
    seed: int,
    level: float = -math.inf,
    most_seconds: float = math.inf,
) -> Descent:
    """One start, in the middle half of the bounds. It ends at `level`, if it gets there."""
    low, high = np.transpose(widest_bounds(problem))
    margin, random = (high - low) / 4, np.random.default_rng(seed)
    held = random.uniform(low + margin, high - margin, (-(-intervals // _HELD), len(low)))
    trace: list[tuple[float, float]] = []

    def scaled(vector: Real) -> tuple[float, Real]:
        value, slopes = gradient(vector.reshape(intervals, -1))
        return _SCALE * value, _SCALE * slopes.ravel()

    def after_iteration(intermediate_result: Any) -> None:
        seconds, value = time.process_time() - began, intermediate_result.fun / _SCALE
        trace.append((seconds, value))
        if value <= level or seconds > most_seconds:
            raise StopIteration

    began = time.process_time()
    found = minimize(
        scaled,
        held[np.arange(intervals) // _HELD].ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(np.tile(low, intervals), np.tile(high, intervals)),
        callback=after_iteration,
        options=_OPTIONS,
    )
    seconds, objective = time.process_time() - began, float(found.fun) / _SCALE
    names = [control.name for control in problem.system.controls]
    values = dict(zip(names, found.x.reshape(intervals, -1).T, strict=True))
    pulse = Pulse(np.linspace(0, problem.time_range[1], intervals + 1), values, "constant")
    return Descent(pulse, objective, seconds, found.nfev, [*trace, (seconds, objective)])
