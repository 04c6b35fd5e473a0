"""The true objective and constraints of a pulse, by re-simulation."""

from dataclasses import dataclass, field

import numpy as np

from ocp.model import scales
from ocp.model.problem import Problem, is_cycle, scenarios
from ocp.model.pulse import Pulse
from ocp.model.terms import Constraint, Cost, as_limit, describe
from ocp.numerics.arrays import SINGLE_ROUNDING, Real
from ocp.simulation.controls import limit_violations, own_cost
from ocp.simulation.given import as_pulse
from ocp.simulation.ledger import Ledger
from ocp.simulation.path import follow
from ocp.simulation.reading import Reading
from ocp.simulation.trajectory import Trajectory

# How far an eigenvalue may fall below zero under negative rates.
_POSITIVITY = 1e-8
# How far a control may pass a limit, as a share of its largest bound.
_LIMITS = 1e-9
# How far it may be from its basis, as a share of its height. A sample between two others is on
# their chord, which for a solver's pulse is up to 2e-5 off.
_BASIS = 1e-4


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

    @property
    def ledgers(self) -> tuple[Ledger | None, ...]:
        """For each of the trajectories its ledger, if it has baths and a state."""
        return tuple(
            t.ledger if t.system.baths and t.has_state else None for t in self.trajectories
        )


def verify(problem: Problem, controls: Pulse) -> Verification:
    """Re-simulate any pulse, and evaluate the problem's costs and constraints on it.

    >>> import numpy as np, ocp
    >>> problem = ocp.Problem(ocp.two_qubits(), np.eye(4) / 4, 50, ocp.J3(0))
    >>> rest = ocp.Pulse([0, 50], {"u": [0, 0], "n1": [0, 0], "n2": [0, 0]})
    >>> print(f"{verify(problem, rest).objective ** 0.5:.6f}")
    0.257098
    """
    pulse, cases = as_pulse(problem, controls), scenarios(problem)
    readings = [Reading(problem, case, follow(problem, case, pulse)) for case in cases]
    terms, totals = _costs(problem, readings)
    for control in problem.system.controls:
        if scales.has_own_cost(control):
            terms[f"controls.{control.name}: own cost"] = own_cost(control, problem, pulse)
    checks = (*_constraints(problem, readings), *_broken_limits(problem, pulse))
    return Verification(
        objective=float(sum(terms.values())),
        terms=terms,
        checks=checks,
        members=tuple(totals) if problem.members else (),
        trajectories=tuple(Trajectory(r.scenario.system, pulse, r.path) for r in readings),
        _peaks={(m, key): found for m, r in enumerate(readings) for key, found in r.peaks.items()},
    )


def _costs(problem: Problem, readings: list[Reading]) -> tuple[dict[str, float], list[float]]:
    """What each cost adds to the objective, and each scenario's total."""
    values = [
        {
            f"{key}: {describe(term)}": reading.cost(key, term)
            for key, term in reading.scenario.terms.items()
            if isinstance(term, Cost)
        }
        for reading in readings
    ]
    totals = [float(sum(own.values())) for own in values]
    if problem.combine == "worst":
        return values[int(np.argmax(totals))], totals
    terms: dict[str, float] = {}
    for reading, own in zip(readings, values, strict=True):
        for name, value in own.items():
            terms[name] = terms.get(name, 0.0) + reading.scenario.share * value
    return terms, totals


def _constraints(problem: Problem, readings: list[Reading]) -> list[Check]:
    """Each constraint at its worst over the scenarios that have it."""
    users: dict[tuple[str, Constraint], list[Reading]] = {}
    for reading in readings:
        for key, term in reading.scenario.terms.items():
            if isinstance(term, Constraint):
                users.setdefault((key, term), []).append(reading)
    users |= dict.fromkeys(scales.bound_constraints(problem), readings)
    checks = [
        Check(
            f"{key}: {describe(constraint)}",
            float(np.max([reading.violation(key, as_limit(constraint)) for reading in own])),
            scales.tolerance(constraint, problem),
        )
        for (key, constraint), own in users.items()
    ]
    if depths := [r.negativity() for r in readings if r.scenario.system.negative_rates]:
        name = "negative_rates: the state stays positive"
        checks.append(Check(name, float(np.max(depths)), _POSITIVITY))
    return checks


def _broken_limits(problem: Problem, pulse: Pulse) -> list[Check]:
    """The limits of the controls and of the final time that the pulse does not keep."""
    shortest, longest = problem.time_range
    violation = max(shortest - pulse.final_time, pulse.final_time - longest)
    checks = [Check("final_time", violation, SINGLE_ROUNDING * longest)]
    for control, bounds in zip(problem.system.controls, scales.widest_bounds(problem), strict=True):
        size = float(np.abs(bounds).max()) or 1.0
        for key, violation in limit_violations(control, pulse, is_cycle(problem)).items():
            height = np.abs(pulse.values[control.name]).max()
            tolerance = _LIMITS * size + _BASIS * float(height) * (key == "basis")
            checks.append(Check(f"controls.{control.name}.{key}", float(violation), tolerance))
    return [check for check in checks if not check.met]
