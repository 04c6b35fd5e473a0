"""The one result type that every solver returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from ocp.errors import InputError
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.results.record import Iterate, Phase, Record, Start
from ocp.results.result_file import read_record, save_record
from ocp.results.style import load_matplotlib
from ocp.results.summary import as_html, as_text, rows_of
from ocp.simulation.trajectory import Trajectory, simulate
from ocp.simulation.verify import Verification, verify

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Iterate", "Phase", "Result", "Start", "load_result"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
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
    ledgers: if there are baths, each member's heat, work and entropy production.
    seconds: the wall time of building, solving and verifying.
    starts: the outcome of each start, if there were several.
    """

    # The run's own, if it verified more than the problem says.
    _verifier: Callable[[Problem, Pulse], Verification] | None = None

    @cached_property
    def trajectory(self) -> Trajectory:
        """The re-simulated states; in a robust problem, the first member's."""
        return simulate(self.problem, self.controls)

    def verify(self) -> Verification:
        """Re-simulate the controls anew, as after loading a file."""
        if self.additions and self._verifier is None:
            raise InputError(
                "result",
                f"its numbers include what was added to an ocp.NLP ({', '.join(self.additions)}), "
                "and a result file does not hold that. To verify the problem's own costs and "
                "constraints, call ocp.verify(result.problem, result.controls); to verify all, "
                "build that NLP again and solve it with guess=result",
            )
        return (self._verifier or verify)(self.problem, self.controls)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the result as one JSON file that stands alone. `ocp.load_result` reads it."""
        return save_record(self, path, overwrite=overwrite)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The figure of controls, entropy and convergence, saved to `path` if one is given."""
        load_matplotlib()
        from ocp.results.figure import plot_result

        return plot_result(self, path)

    def to_qutip(self, member: int = 0) -> dict[str, Any]:
        """The arguments with which `qutip.mesolve(**result.to_qutip())` replays the controls."""
        from ocp.interop.qutip_export import mesolve_arguments

        return mesolve_arguments(self.problem, self.controls, member)

    def __repr__(self) -> str:
        return as_text(rows_of(self))

    def _repr_html_(self) -> str:
        return as_html(rows_of(self))

    def __getstate__(self) -> dict[str, Any]:
        # The verifier may be a closure, which plain pickle refuses.
        return vars(self) | {"_verifier": cloudpickle.dumps(self._verifier)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        packed = state.get("_verifier")
        vars(self).update(state, _verifier=packed and cloudpickle.loads(packed))


def load_result(path: str | PathLike[str]) -> Result:
    """Read a result file. It needs no other file; `.verify()` re-simulates what it claims."""
    return Result(**vars(read_record(path)))
