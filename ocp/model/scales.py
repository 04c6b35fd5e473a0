"""A problem's own units. Tolerances and scaling refer to them, so units do not matter."""

from collections.abc import Callable
from functools import wraps
from math import inf, isfinite
from typing import Any, TypeVar, cast

import numpy as np

from ocp import formulas
from ocp.errors import notice
from ocp.inputs.sealed import seal
from ocp.model.control import Control
from ocp.model.problem import Problem, scenarios
from ocp.model.quantities import ControlValue, Quantity, State, Time
from ocp.model.quantities.controls import ControlFormula
from ocp.model.reach import SMALL, Reach, reach_of
from ocp.model.system import System, amplitudes, speeds
from ocp.model.terms import INITIAL, TYPED, Constraint, Cost, describe, levels, power_of, signs_of
from ocp.numerics.arrays import Real

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A constraint may be missed by this share of its level at most.
_OF_LEVEL = 1e-3
# The rounding of a simulation, as a share of a quantity's unit.
_ROUNDING = 1e-13


def cached(function: _Function) -> _Function:
    """Keep the results with the problem, which is the last argument."""

    @wraps(function)
    def remembered(*arguments: Any) -> Any:
        known, key = arguments[-1]._cache, (function.__name__, *map(id, arguments[:-1]))
        if key not in known:
            # The arguments are kept too, so that their ids stay theirs.
            known[key] = function(*arguments), arguments[:-1]
        return known[key][0]

    return cast(_Function, remembered)


def widest_bounds(problem: Problem) -> Real:
    """The least and the greatest value of each control at any time, (controls, 2)."""
    extremes = [
        [formulas.extremes(bound, problem.time_range)[side] for side, bound in enumerate(c.bounds)]
        for c in problem.system.controls
    ]
    return np.array(extremes, dtype=float).reshape(-1, 2)


def control_units(problem: Problem, final_time: float) -> Real:
    """For each control, the size at which it moves the state by about 1 in the final time."""
    bounds = widest_bounds(problem)
    reach = np.where(bounds[:, 1] > bounds[:, 0], bounds[:, 1] - bounds[:, 0], 1.0)
    return 1 / np.maximum(_sensitivities(problem) * final_time, 1 / reach)


def has_own_cost(control: Control) -> bool:
    return any((control.quadratic_cost, control.linear_cost, control.peak_cost, control.step_cost))


def unit_of(quantity: Quantity, problem: Problem) -> float:
    """The size of the changes that the problem can make in a quantity."""
    return _full_unit(quantity, problem) * _share(quantity, problem)


@cached
def cost_unit(cost: Cost, problem: Problem) -> float:
    """The size of the changes that the problem can make in a cost."""
    unit, power = unit_of(cost.quantity, problem), power_of(cost)
    unit = min(unit, _first_gap(cost, problem) / SMALL)
    gap = max(unit, _least_gap(cost, problem)) if power > 1 else unit
    return abs(cost.weight) * unit * gap ** (power - 1) * _duration(cost, problem.time_range[1])


def constraint_unit(constraint: Constraint, problem: Problem) -> float:
    """The size of what a constraint limits: its quantity, or the integral, or either per time."""
    unit = unit_of(constraint.quantity, problem) * _duration(constraint, problem.time_range[1])
    if isinstance(constraint.quantity, ControlFormula):
        # The limit tells the size of the controls better than bounds that may be far too wide.
        sizes = [abs(v) for v in levels(constraint).values() if isinstance(v, float) and v]
        return min(unit, max(sizes, default=unit))
    return unit


@cached
def objective_unit(problem: Problem) -> float:
    """The size of the objective's smallest term, unless that is negligible beside the largest."""
    final_time = problem.time_range[1]
    units = [cost_unit(cost, problem) for case in scenarios(problem) for cost in case.costs]
    if not any(units):
        sizes = control_units(problem, final_time)
        units = [
            (c.quadratic_cost * size + abs(c.linear_cost)) * size * final_time
            + (c.peak_cost + c.step_cost) * size
            for c, size in zip(problem.system.controls, sizes, strict=True)
        ]
    units = [unit for unit in units if unit > 0] or [1.0]
    return float(max(min(units), 1e-3 * max(units)))


def agreement(problem: Problem, objective: float, scale: float = 1.0) -> float:
    """How far a solver's objective may be from the true one in a converged result, if it spans
    this share of its unit. No more is asked than its quantities are computed to."""
    costs = (cost for case in scenarios(problem) for cost in case.costs)
    accuracy = max((_relative_accuracy(cost.quantity) for cost in costs), default=0.0)
    return min(max(1e-9 * scale, accuracy), 1e-9) * objective_unit(problem) + 1e-4 * abs(objective)


@cached
def tolerance(constraint: Constraint, problem: Problem) -> float:
    """How far a constraint may be missed, unless it says so itself: 1e-6, or in proportion for
    small and huge quantities, and no more than a thousandth of a level or of its room."""
    unit, quantity = constraint_unit(constraint, problem), constraint.quantity
    accuracy = _accuracy(constraint, problem)
    # The usual tolerance stays ten times above the accuracy of the quantity itself.
    usual = max(1e-6 * min(unit, 1.0), 1e-8 * unit, min(10 * accuracy, 1e-6))
    if isinstance(quantity, State | ControlValue):
        sizes = []
    else:
        sizes = [_distance(constraint, key, 0.0, problem) for key in levels(constraint)]
        sizes += [_room(constraint, key, problem) for key in levels(constraint)]
    wanted = constraint.tolerance or min([usual, *(_OF_LEVEL * size for size in sizes if size)])
    if wanted < (finest := min(accuracy, usual)):
        notice(
            f"the constraint '{describe(constraint)}' cannot be resolved to {wanted:.3g}, and "
            f"counts as met if it is missed by up to {finest:.3g}, the accuracy of its quantity"
        )
    return max(wanted, finest)


@cached
def lowest_objective(problem: Problem) -> float:
    """A value that no pulse can beat. A pulse that reaches it is a global optimum."""
    (shortest, longest), cases = problem.time_range, scenarios(problem)
    totals = [
        sum(_lowest_cost(cost, case.system, problem) for cost in case.costs if cost.weight)
        for case in cases
    ]
    mean = sum(case.share * total for case, total in zip(cases, totals, strict=True))
    total = max(totals) if problem.combine == "worst" else mean
    for control, bounds in zip(problem.system.controls, widest_bounds(problem), strict=True):
        least = min(control.linear_cost * bounds)
        total += least * (longest if least < 0 else shortest * np.ptp(control.active))
    return float(total)


def bound_constraints(problem: Problem) -> list[tuple[str, Constraint]]:
    """Bounds that vary in time as `always` constraints, each with its key."""
    return list(_bound_constraints(problem))


@cached
def _bound_constraints(problem: Problem) -> list[tuple[str, Constraint]]:
    found = []
    for j, control in enumerate(problem.system.controls):
        if any(map(formulas.varies, control.bounds)):
            size = float(np.abs(widest_bounds(problem)[j]).max()) or 1.0
            low, high = control.bounds
            quantity = ControlValue(j, control.name, size)
            limit = Constraint(quantity, "always", at_least=low, at_most=high)
            found.append((f"controls.{control.name}.bounds", limit))
    return found


@cached
def _sensitivities(problem: Problem) -> Real:
    """The speed that a unit of each control adds, through its own term and the drives it is in."""
    system, count = problem.system, len(problem.system.controls)
    found = speeds(system)[1 : 1 + count].copy()
    named = {name for drive in system.drives for name in formulas.names_in(drive.amplitude)}
    if named:
        shares = np.random.default_rng(0).uniform(0.01, 0.99, (count + 2, 256))
        values, *times = problem._domain.point(shares)
        steps, factors = (
            1e-6 * np.ptp(widest_bounds(problem), axis=1),
            amplitudes(system, values, *times),
        )
        for j, control in enumerate(system.controls):
            if control.name in named and steps[j]:
                moved = values + steps[j] * np.eye(count)[:, [j]]
                slopes = np.nan_to_num(amplitudes(system, moved, *times) - factors) / steps[j]
                found[j] = speeds(system) @ np.sqrt(np.mean(slopes**2, axis=1))
    return seal(found)


def _duration(term: Cost | Constraint, final_time: float) -> float:
    """The factor by which integrating and dividing by T change a constant."""
    return final_time ** ((term.when == "integral") - term.per_time)


def _accuracy(constraint: Constraint, problem: Problem) -> float:
    """The error with which the limited value is computed."""
    whole = constraint_unit(constraint, problem) / _share(constraint.quantity, problem)
    return _relative_accuracy(constraint.quantity) * whole


def _relative_accuracy(quantity: Quantity) -> float:
    return max(1e-5 * quantity.unit_scaling().finest, _ROUNDING)


def _distance(constraint: Constraint, key: str, value: float, problem: Problem) -> float:
    """How far a level stays from a value or, if it reaches that, how far it gets from it."""
    level, times = levels(constraint)[key], np.array(problem.time_range)
    if isinstance(level, float):
        return abs(level - value)
    ends: Any
    if level == INITIAL:
        cases = [case for case in scenarios(problem) if constraint in case.constraints]
        ends = [case.initial(constraint.quantity) for case in cases]
    elif constraint.when == "always":
        ends = formulas.extremes(level, problem.time_range)
    else:
        ends = formulas.evaluate(level, times, times)
    low, high = min(ends) - value, max(ends) - value
    # A computed level is zero if it is so but for rounding.
    noise = _accuracy(constraint, problem)
    return float(next((far for far in (max(low, -high), max(high, -low)) if far > noise), 0.0))


def _room(constraint: Constraint, key: str, problem: Problem) -> float:
    """How far a level is from the nearer end of its quantity's range: 1e-9 for a fidelity of
    1 − 1e-9. It is infinite for a level that stands for that end."""
    quantity, found = constraint.quantity, inf
    if isinstance(quantity, ControlValue) or levels(constraint)[key] == INITIAL:
        return inf
    for end in filter(isfinite, _range(quantity, problem.system, problem)):
        end *= _duration(constraint, problem.time_range[1])
        room = _distance(constraint, key, end, problem)
        # 0.693147 stands for ln 2, but 0.999999 does not stand for 1.
        typed = 2 * abs(float(f"{end:.6g}") - end) + _ROUNDING * abs(end)
        found = min(found, room if room > max(typed, _accuracy(constraint, problem)) else inf)
    return found


@cached
def _full_unit(quantity: Quantity, problem: Problem) -> float:
    systems = [problem.system]
    if quantity.depends_on_terms:
        systems = list({id(case.system): case.system for case in scenarios(problem)}.values())
    return max(quantity.typical_size(system, problem.time_range[1]) for system in systems)


@cached
def _reach(problem: Problem) -> Reach:
    return Reach(*np.max([reach_of(case, problem._domain) for case in scenarios(problem)], axis=0))


def _share(quantity: Quantity, problem: Problem) -> float:
    reach = _reach(problem)
    if reach.polarisation == reach.leverage == 1 or not quantity.unit_scaling().finest:
        return 1.0
    order, finest = quantity.unit_scaling()
    return float(max(reach.polarisation**order * reach.leverage, finest))


def _first_gap(cost: Cost, problem: Problem) -> float:
    """How far the start is from what a cost asks for; infinite if that says nothing of its size.

    A population of 1e-6 that is to be emptied is not empty, however large its range is.
    """
    quantity, finest = cost.quantity, cost.quantity.unit_scaling().finest
    cases = [case for case in scenarios(problem) if cost in case.costs]
    of_start = (
        finest and not quantity.reads_controls and quantity.choi_subspace(problem.system) is None
    )
    if not (of_start and cases) or any(case.initial_state is None for case in cases):
        return inf
    ((key, level),) = levels(cost).items() or [("target", None)]
    if level is None:
        low, high = _range(quantity, problem.system, problem)
        level = high if cost.weight < 0 else low if power_of(cost) == 1 else max(low, 0.0)
    elif cost.weight < 0 or not isinstance(level, float):
        return inf
    gap = max(sign * (case.initial(quantity) - level) for case in cases for sign in signs_of(key))
    # A level that was meant to be the start's own value misses it by the digits left out.
    noise = max(finest * _full_unit(quantity, problem), TYPED * abs(level))
    return gap if gap > noise else inf


def _least_gap(cost: Cost, problem: Problem) -> float:
    """How far a quantity that can hardly change must stay from its level."""
    quantity, reach, (level,) = cost.quantity, _reach(problem), levels(cost).values() or (0.0,)
    if _share(quantity, problem) == 1 or level == INITIAL or quantity.reads_controls:
        return 0.0
    travel = 2 * _full_unit(quantity, problem) * reach.motion
    travel *= reach.polarisation ** quantity.unit_scaling().order
    starts = [case.initial(quantity) for case in scenarios(problem) if cost in case.costs]
    ends = formulas.extremes(level, problem.time_range)
    return max((abs(start - end) for start in starts for end in ends), default=0.0) - travel


def _lowest_cost(cost: Cost, system: System, problem: Problem) -> float:
    if levels(cost):
        return 0.0 if cost.weight > 0 else -inf
    low, high = _range(
        cost.quantity, system if cost.quantity.depends_on_terms else problem.system, problem
    )
    if isinstance(cost.quantity, Time) and cost.when != "integral":
        low = problem.time_range[0]
    least = min(cost.weight * y ** power_of(cost) for y in (low, high, min(max(0.0, low), high)))
    return min(least * _duration(cost, final_time) for final_time in problem.time_range)


@cached
def _range(quantity: Quantity, system: System, problem: Problem) -> tuple[float, float]:
    return quantity.value_range_on(system, problem._domain)
