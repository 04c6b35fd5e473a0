"""What a solve can read off a problem before it starts: how low to aim, and by which steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp.collocation.additions import Addition
from ocp.collocation.transcription import has_kink, pulls, terms_of
from ocp.model import scales
from ocp.model.problem import Problem, has_free_time, scenarios
from ocp.model.quantities import Time
from ocp.model.terms import Constraint, Cost, as_limit, level_at, levels, signs_of

# A cost with a kink is a distance, not its square, so it ends nearer to a constraint's tolerance.
_KINKED = 500
# Up to this size a cost is held to the absolute tolerance, as an integral over a long time is.
_ORDINARY = 1000


class Aim(NamedTuple):
    """No pulse beats `floor`. One within `near` of it is a global optimum, and one that reaches
    `goal` ends the run. `unit` is the size of the objective's terms.

    An objective is `kinked` if a cost that pulls to a level has a kink there or is taken at the
    worst member. It `vanishes` if all its costs pull, so that it is zero where their squares are.
    A problem is `hopeless` if its initial state breaks a constraint.
    """

    unit: float
    floor: float
    near: float
    goal: float
    constrained: bool
    kinked: bool
    vanishes: bool
    least_time: bool
    hopeless: bool

    @classmethod
    def of(
        cls,
        problem: Problem,
        additions: Sequence[Addition],
        tolerance: float,
        stop_at: float | None,
    ) -> "Aim":
        terms = terms_of(problem).values()
        costs = [term for term in terms if isinstance(term, Cost)]
        added_costs = any(addition.bounds is None for addition in additions)
        unit = scales.objective_unit(problem)
        floor = -np.inf if added_costs else scales.lowest_objective(problem)
        near = tolerance * (unit if unit > _ORDINARY else min(unit, 1.0))
        near *= _KINKED if costs and all(map(has_kink, costs)) else 1
        near += 10 * tolerance * abs(floor) if np.isfinite(floor) else 0.0
        constrained = len(costs) < len(terms) or any(a.bounds is not None for a in additions)
        worst = problem.combine == "worst" and len(problem.members) > 1
        kinked = any(map(pulls if worst else has_kink, costs))
        controls = problem.system.controls
        priced = [scales.has_own_cost(c) if kinked else c.peak_cost + c.step_cost for c in controls]
        pulling = bool(costs) and all(map(pulls, costs))
        timed = any(isinstance(cost.quantity, Time) and cost.weight > 0 for cost in costs)
        return cls(
            unit=unit,
            floor=floor,
            near=near,
            goal=floor + near if stop_at is None or stop_at <= floor else stop_at,
            constrained=constrained,
            kinked=kinked,
            vanishes=pulling and not (constrained or additions or any(priced)),
            least_time=timed and constrained and has_free_time(problem),
            hopeless=any(_broken_at_start(limit, problem) for limit in problem.constraints),
        )


def _broken_at_start(constraint: Constraint, problem: Problem) -> bool:
    limit, room = as_limit(constraint), scales.tolerance(constraint, problem)
    if limit.when != "always" or limit.quantity.reads_controls:
        return False
    for case in scenarios(problem):
        value = case.initial(limit.quantity)
        for key, level in levels(limit).items():
            # A level may depend on the final time, so the limit must be broken at any.
            gaps = [value - level_at(level, np.zeros(1), end, value) for end in problem.time_range]
            if any(np.min(sign * np.array(gaps)) > room for sign in signs_of(key)):
                return True
    return False
