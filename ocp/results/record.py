"""What a result holds. Its file, its summary and its figure are made from this alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real
from ocp.simulation.ledger import Ledger
from ocp.simulation.verify import Check

STATUSES = ("converged", "limit", "infeasible", "unverified", "interrupted", "failed")


class Iterate(NamedTuple):
    """One step of a solver, with the solver's own values, which are not re-simulated."""

    iteration: int
    seconds: float
    evaluations: int
    solver_objective: float
    solver_violation: float


class Phase(NamedTuple):
    """One stage of a solve, with the solver's own objective at its end, and why it ended."""

    name: str
    optimiser: str
    iterations: int
    seconds: float
    solver_objective: float
    ending: str


class Start(NamedTuple):
    """How one of several starts ended, with re-simulated values."""

    seed: int
    status: str
    objective: float
    constraint_violation: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The fields of a `Result`, which describes them."""

    problem: Problem
    controls: Pulse
    status: str
    message: str
    objective: float
    constraint_violation: float
    solver_objective: float
    terms: Mapping[str, float]
    checks: tuple[Check, ...]
    members: tuple[float, ...]
    method: str
    settings: Mapping[str, Any]
    seed: int
    iterations: int
    evaluations: int
    seconds: float
    history: tuple[Iterate, ...]
    starts: tuple[Start, ...] = ()
    versions: Mapping[str, str] = field(default_factory=dict)
    optimality: float = math.nan
    phases: tuple[Phase, ...] = ()
    coefficients: Mapping[str, Real] = field(default_factory=dict)
    ledgers: tuple[Ledger | None, ...] = ()

    @property
    def ledger(self) -> Ledger | None:
        """Heat, work and entropy production if there are baths; of the first member."""
        return self.ledgers[0] if self.ledgers else None

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds to its tolerance."""
        return all(check.met for check in self.checks)

    @property
    def additions(self) -> list[str]:
        """The names of the costs and constraints that were added to an `ocp.NLP`."""
        names = self.settings.get("additions")
        return list(map(str, names)) if isinstance(names, list | tuple) else []

    @property
    def final_time(self) -> float:
        return self.controls.final_time
