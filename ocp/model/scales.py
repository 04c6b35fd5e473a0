"""A problem's own units. Tolerances and scaling refer to them, so units do not matter."""

from math import inf

import numpy as np

from ocp.model import formula
from ocp.model.control import Control
from ocp.model.problem import Problem
from ocp.model.quantities import ControlValue, Quantity, Time
from ocp.model.system import speeds
from ocp.model.terms import Constraint, Cost, as_limit, levels, power_of
from ocp.numerics.arrays import Real


def widest_bounds(problem: Problem) -> Real:
    """The least and the greatest value of each control at any time, (controls, 2)."""
    extremes = [
        [
            pick(formula.sample(bound, problem.time_range)) if isinstance(bound, str) else bound
            for pick, bound in zip((np.min, np.max), control.bounds, strict=True)
        ]
        for control in problem.system.controls
    ]
    return np.array(extremes, dtype=float).reshape(-1, 2)


def control_units(problem: Problem, final_time: float) -> Real:
    """For each control, the size at which it moves the state by about 1 in the final time."""
    bounds = widest_bounds(problem)
    reach = np.where(bounds[:, 1] > bounds[:, 0], bounds[:, 1] - bounds[:, 0], 1.0)
    speed = speeds(problem.system)[1 : 1 + len(bounds)]
    return 1 / np.maximum(speed * final_time, 1 / reach)


def has_own_cost(control: Control) -> bool:
    return any((control.quadratic_cost, control.linear_cost, control.peak_cost, control.step_cost))


def unit_of(quantity: Quantity, problem: Problem) -> float:
    return quantity._unit(problem.system, problem.time_range[1])


def cost_unit(cost: Cost, problem: Problem) -> float:
    duration = problem.time_range[1] if cost.when == "integral" else 1.0
    return abs(cost.weight) * unit_of(cost.quantity, problem) ** power_of(cost) * duration


def objective_unit(problem: Problem) -> float:
    """The size of the objective's smallest term, unless that is negligible beside the largest."""
    final_time = problem.time_range[1]
    units = [cost_unit(cost, problem) for cost in problem.costs]
    if not any(units):
        sizes = control_units(problem, final_time)
        units = [
            (c.quadratic_cost * size + abs(c.linear_cost)) * size * final_time
            + (c.peak_cost + c.step_cost) * size
            for c, size in zip(problem.system.controls, sizes, strict=True)
        ]
    units = [unit for unit in units if unit > 0] or [1.0]
    return float(max(min(units), 1e-3 * max(units)))


def agreement(problem: Problem, objective: float) -> float:
    """How far a solver's objective may be from the true one in a converged result."""
    return 1e-9 * objective_unit(problem) + 1e-4 * abs(objective)


def tolerance(constraint: Constraint, problem: Problem) -> float:
    """How far a constraint may be missed: 1e-6, or in proportion for small and huge quantities."""
    unit = unit_of(constraint.quantity, problem)
    return max(1e-6 * min(unit, 1.0), 1e-8 * unit)


def lowest_objective(problem: Problem) -> float:
    """A value that no pulse can beat. A pulse that reaches it is a global optimum."""
    shortest, longest = problem.time_range
    total = sum(_lowest_cost(cost, problem) for cost in problem.costs if cost.weight)
    for control, bounds in zip(problem.system.controls, widest_bounds(problem), strict=True):
        least = min(control.linear_cost * bounds)
        total += least * (longest if least < 0 else shortest * np.ptp(control.active))
    return float(total)


def bound_constraints(problem: Problem) -> list[tuple[str, Constraint]]:
    """Bounds that vary in time as `always` constraints, each with its key."""
    found = []
    for j, control in enumerate(problem.system.controls):
        if any(isinstance(bound, str) for bound in control.bounds):
            size = float(np.abs(widest_bounds(problem)[j]).max()) or 1.0
            low, high = control.bounds
            quantity = ControlValue(j, control.name, size)
            limit = Constraint(quantity, "always", at_least=low, at_most=high)
            found.append((f"controls.{control.name}.bounds", limit))
    return found


def limits_of(problem: Problem) -> list[Constraint]:
    """The problem's constraints as limits on numbers."""
    return [as_limit(constraint) for constraint in problem.constraints]


def _lowest_cost(cost: Cost, problem: Problem) -> float:
    shortest, longest = problem.time_range
    if levels(cost):
        return 0.0 if cost.weight > 0 else -inf
    low, high = cost.quantity._range(problem.system, longest)
    if isinstance(cost.quantity, Time) and cost.when != "integral":
        low = shortest
    least = min(cost.weight * y ** power_of(cost) for y in (low, high, min(max(0.0, low), high)))
    return least * (1.0 if cost.when != "integral" else longest if least < 0 else shortest)
