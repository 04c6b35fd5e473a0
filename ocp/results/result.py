"""The one result type that every solver returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real
from ocp.simulation.trajectory import Trajectory, simulate
from ocp.simulation.verify import Check, Verification, verify

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
class Result:
    """Controls, and what re-simulating exactly these controls showed.

    status: "converged", "limit", "infeasible", "unverified", "interrupted" or "failed";
        `message` says why.
    objective, constraint_violation: the true values. `terms` splits the objective, `checks`
        lists the constraints, and `members` holds each member's cost in a robust problem.
    solver_objective: the value that the solver saw on its own mesh.
    optimality: the projected gradient or KKT residual at these controls, in the problem's own
        scales; NaN if the solver did not measure it.
    phases: the stages of the solve, each with its optimiser.
    coefficients: those of each control that has a basis, by name.
    seconds: the wall time of building, solving and verifying.
    starts: the outcome of each start, if there were several.
    """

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

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds to its tolerance."""
        return all(check.met for check in self.checks)

    @property
    def final_time(self) -> float:
        return self.controls.final_time

    @cached_property
    def trajectory(self) -> Trajectory:
        """The re-simulated states; in a robust problem, the first member's."""
        return simulate(self.problem, self.controls)

    def verify(self) -> Verification:
        """Re-simulate the controls anew, as after loading a file."""
        return verify(self.problem, self.controls)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the result as one JSON file that stands alone. `ocp.load_result` reads it."""
        from ocp.results.result_file import save_result

        return save_result(self, path, overwrite=overwrite)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The figure of controls, entropy and convergence, saved to `path` if one is given."""
        from ocp.results.figure import plot_result

        return plot_result(self, path)

    def to_qutip(self, member: int = 0) -> dict[str, Any]:
        """The arguments with which `qutip.mesolve(**result.to_qutip())` replays the controls."""
        from ocp.simulation.qutip_export import mesolve_arguments

        return mesolve_arguments(self.problem, self.controls, member)

    def __repr__(self) -> str:
        return summary(self)


def summary(result: Result) -> str:
    rows = [
        ("status", f"{result.status}: {result.message}"),
        ("objective", f"{result.objective:.9g}  (the solver saw {result.solver_objective:.9g})"),
    ]
    if len(result.terms) > 1:
        rows += [("", f"{value:<14.6g}{name}") for name, value in result.terms.items()]
    if result.checks:
        rows.append(("violation", f"{result.constraint_violation:.3g}"))
        for check in result.checks:
            verdict = "met" if check.met else "MISSED"
            rows.append(("", f"{check.violation:<14.3g}{check.name} ({verdict})"))
    if not math.isnan(result.optimality):
        rows.append(("optimality", f"{result.optimality:.2g}"))
    for i, value in enumerate(result.members):
        rows.append(("" if i else "members", f"{value:<14.6g}{scenarios(result.problem)[i].name}"))
    if result.starts:
        rows.append(("starts", _spread(result.starts)))
    pulse = result.controls
    shape = f"{pulse.interpolation} on {len(pulse.times) - 1} intervals"
    rows.append(("controls", f"{', '.join(pulse.values)}: {shape}, T = {pulse.final_time:.8g}"))
    if result.coefficients:
        counts = (f"{len(values)} for {name}" for name, values in result.coefficients.items())
        rows.append(("", f"basis coefficients: {', '.join(counts)}"))
    work = f"{result.iterations} iterations, {result.evaluations} evaluations"
    rows.append(("solver", f"{result.method}: {work}, {result.seconds:.3g} s"))
    rows += [("" if i else "phases", text) for i, text in enumerate(_phases(result.phases))]
    return "\n".join(f"{key:<11}{text}" for key, text in rows)


def _phases(phases: tuple[Phase, ...]) -> list[str]:
    """A line for each kind of phase, however often it ran."""
    kinds: dict[tuple[str, str], list[Phase]] = {}
    for phase in phases:
        kinds.setdefault((phase.name, phase.optimiser), []).append(phase)
    return [
        f"{name} ({optimiser}){f' × {len(runs)}' if runs[1:] else ''}: "
        f"{sum(run.iterations for run in runs)} iterations, "
        f"{sum(run.seconds for run in runs):.2g} s"
        for (name, optimiser), runs in kinds.items()
    ]


def _spread(starts: tuple[Start, ...]) -> str:
    converged = sum(start.status == "converged" for start in starts)
    values = sorted(start.objective for start in starts if start.objective == start.objective)
    text = f"{converged} of {len(starts)} converged"
    if values:
        text += f"; objectives from {values[0]:.6g} to {values[-1]:.6g}"
        text += f", median {(values[len(values) // 2] + values[~(len(values) // 2)]) / 2:.6g}"
    return text
