"""The true objective and constraints of a pulse, by re-simulation."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ocp.model import formula, scales
from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.model.scenario import Scenario
from ocp.model.terms import (
    INITIAL,
    Constraint,
    Cost,
    as_limit,
    describe,
    level_at,
    levels,
    penalty,
    power_of,
    signs_of,
)
from ocp.numerics import search
from ocp.numerics.arrays import Real, merge
from ocp.simulation.controls import limit_misses, own_cost
from ocp.simulation.given import as_pulse
from ocp.simulation.steps import formula_edges
from ocp.simulation.trajectory import Trajectory, follow, reader


@dataclass(frozen=True)
class Check:
    """One constraint: by how much it is missed at its worst, and by how much it may be."""

    name: str
    violation: float
    tolerance: float

    @property
    def met(self) -> bool:
        return self.violation <= self.tolerance


@dataclass(frozen=True, eq=False)
class Verification:
    """What is true of a pulse.

    objective: the sum of `terms`, which names each cost and each control's own cost.
    checks: the constraints, and the limits of the controls that the pulse breaks.
    members: each member's value of the costs, without the controls' own; empty without members.
    trajectories: one for each member, or the problem's only one.
    """

    objective: float
    terms: dict[str, float]
    checks: tuple[Check, ...]
    members: tuple[float, ...]
    trajectories: tuple[Trajectory, ...] = field(repr=False)
    # By (member, term's key): the times and heights of a path term's local maxima.
    _peaks: dict[tuple[int, str], tuple[Real, Real]] = field(repr=False)

    @property
    def violation(self) -> float:
        """The largest miss of any constraint, in its quantity's units."""
        return float(np.max([0.0, *(check.violation for check in self.checks)]))

    @property
    def feasible(self) -> bool:
        return all(check.met for check in self.checks)


def verify(problem: Problem, controls: Pulse) -> Verification:
    """Re-simulate any pulse, and evaluate the problem's costs and constraints on it.

    >>> import numpy as np, ocp
    >>> problem = ocp.Problem(ocp.two_qubits(), np.eye(4) / 4, 50, ocp.J3(0))
    >>> rest = ocp.Pulse([0, 50], {"u": [0, 0], "n1": [0, 0], "n2": [0, 0]})
    >>> print(f"{verify(problem, rest).objective ** 0.5:.6f}")
    0.257098
    """
    pulse, cases = as_pulse(problem, controls), scenarios(problem)
    readings = [_Reading(problem, case, pulse) for case in cases]
    costs = np.array(
        [[r.cost(f"cost[{i}]", cost) for i, cost in enumerate(problem.costs)] for r in readings]
    )
    totals = costs.sum(axis=1)
    shares = np.array([case.share for case in cases])
    combined = costs[totals.argmax()] if problem.combine == "worst" else shares @ costs
    terms = {f"cost[{i}]: {describe(c)}": float(combined[i]) for i, c in enumerate(problem.costs)}
    for control in problem.system.controls:
        if scales.has_own_cost(control):
            terms[f"controls.{control.name}: own cost"] = own_cost(control, problem, pulse)
    keyed = [(f"constraint[{i}]", c) for i, c in enumerate(problem.constraints)]
    checks = [
        Check(
            f"{key}: {describe(constraint)}",
            float(np.max([r.violation(key, as_limit(constraint)) for r in readings])),
            scales.tolerance(constraint, problem),
        )
        for key, constraint in keyed + scales.bound_constraints(problem)
    ]
    return Verification(
        objective=float(sum(terms.values())),
        terms=terms,
        checks=(*checks, *_broken_limits(problem, pulse)),
        members=tuple(totals.tolist()) if problem.members else (),
        trajectories=tuple(reading.trajectory for reading in readings),
        _peaks={(m, key): found for m, r in enumerate(readings) for key, found in r.peaks.items()},
    )


class _Reading:
    """The costs and constraints of one scenario."""

    def __init__(self, problem: Problem, scenario: Scenario, pulse: Pulse) -> None:
        self.problem, self.scenario = problem, scenario
        self.trajectory = follow(scenario.system, scenario.start, pulse)
        self.end = np.array([pulse.final_time])
        self.peaks: dict[str, tuple[Real, Real]] = {}

    def cost(self, key: str, cost: Cost) -> float:
        gaps = self._gaps(cost)

        def gap(times: Real) -> Real:
            return gaps(times)[0]

        if cost.when == "final":
            value = penalty(cost, gap(self.end))[0]
        elif cost.when == "integral":
            value = self._integral(key, cost, gap)
        elif levels(cost):
            # The search follows the signed gap, which has peaks where the penalty is still flat.
            times, _ = self._search(key, cost, self._excess(cost))
            value = penalty(cost, gap(times)).max()
        else:
            value = self._search(key, cost, lambda t: penalty(cost, gap(t)))[1].max()
        return float(cost.weight * value)

    def violation(self, key: str, constraint: Constraint) -> float:
        excess = self._excess(constraint)
        final = constraint.when == "final"
        misses = excess(self.end) if final else self._search(key, constraint, excess)[1]
        return float(np.maximum(misses.max(), 0.0))

    def _integral(self, key: str, cost: Cost, gap: search.Function) -> float:
        edges, where = self._edges(key, cost), None
        if cost.ceiling is not None or cost.floor is not None:
            edges, where = search.split_at_zeros(self._excess(cost), edges)
        elif cost.target is not None and power_of(cost) % 2:
            edges, _ = search.split_at_zeros(gap, edges)
        floor = 1e-13 * scales.objective_unit(self.problem) / (abs(cost.weight) or 1.0)
        return search.integral(lambda t: penalty(cost, gap(t)), edges, 1e-7, floor, where)

    def _search(self, key: str, term: Cost | Constraint, f: search.Function) -> tuple[Real, Real]:
        self.peaks[key] = search.peaks(f, self._edges(key, term))
        return self.peaks[key]

    def _gaps(self, term: Cost | Constraint) -> Callable[[Real], list[Real]]:
        """The function of time that gives quantity − level, for each of the term's levels."""
        read, given = reader(self.trajectory, term.quantity), list(levels(term).values()) or [0.0]
        initial = self.scenario.initial(term.quantity) if INITIAL in given else 0.0

        def gaps(times: Real) -> list[Real]:
            values = read(times)
            return [values - level_at(level, times, self.end[0], initial) for level in given]

        return gaps

    def _excess(self, term: Cost | Constraint) -> search.Function:
        """How far the quantity is on the wrong side of its levels; negative on the right side."""
        gaps = self._gaps(term)

        def excess(times: Real) -> Real:
            pairs = zip(levels(term), gaps(times), strict=True)
            return np.max([sign * gap for key, gap in pairs for sign in signs_of(key)], axis=0)

        return excess

    def _edges(self, key: str, term: Cost | Constraint) -> Real:
        edges, pulse = self.trajectory._run.motion.steps.search_edges, self.trajectory.pulse
        for name, level in levels(term).items():
            if formula.varies(level) and level != INITIAL:
                edges = merge(edges, formula_edges(level, f"{key}.{name}", pulse, 1e-8, 7))
        return edges


def _broken_limits(problem: Problem, pulse: Pulse) -> list[Check]:
    """The limits of the controls and of the final time that the pulse does not keep."""
    shortest, longest = problem.time_range
    miss = max(shortest - pulse.final_time, pulse.final_time - longest)
    checks = [Check("final_time", miss, 1e-9 * longest)]
    for control, bounds in zip(problem.system.controls, scales.widest_bounds(problem), strict=True):
        size = float(np.abs(bounds).max()) or 1.0
        for key, miss in limit_misses(control, pulse).items():
            checks.append(Check(f"controls.{control.name}.{key}", float(miss), 1e-9 * size))
    return [check for check in checks if not check.met]
