"""One run of any solver: its history, its best controls, and the verdict on its result.

A solver is a function from a Run to an Outcome. It reports each iterate with `record` and stops
when told to. The run verifies the outcome, so no solver can call a result converged on its own.
"""

import math
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real
from ocp.numerics.compiled import polling
from ocp.results.result import Iterate, Phase, Result
from ocp.running.candidates import Candidates, agrees, coefficients_of, plain_pulses, rank
from ocp.running.checkpoints import UNFINISHED, Checkpoint, same_pulse
from ocp.running.progress import ProgressLine
from ocp.running.signals import StopRequest, stop_requests
from ocp.running.threads import single_thread
from ocp.simulation.verify import Check, Verification, verify

BY_SIGNAL = "interrupted", "stopped by a signal; these are the best controls so far"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a solve. `result` holds the best controls so far, verified."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return "the best controls so far are in this exception's .result"


class SolveFailed(RuntimeError):
    """An exception ended a solve. `result` holds the best controls before it, verified."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return f"{self.result.message}; the best controls so far are in this exception's .result"


class Stop(Exception):
    """Ends a solver from anywhere inside it. `outcome()` says how."""

    def __init__(self, outcome: Callable[[], "Outcome"]) -> None:
        self.outcome = outcome


class Outcome(NamedTuple):
    """How a solver says it ended. "converged" stands only if re-simulation agrees."""

    pulse: Pulse
    solver_objective: float
    status: str
    message: str
    optimality: float = math.nan
    coefficients: Mapping[str, Real] = {}


@dataclass(eq=False)
class Run:
    """`method` names what is running now. A solver that hands over to another changes it."""

    problem: Problem
    method: str
    settings: Mapping[str, Any]
    guess: Pulse | None = None
    seed: int = 0
    stop_at: float | None = None
    time_limit: float | None = None
    progress: bool = False
    checkpoint: str | PathLike[str] | None = None
    callback: Callable[[Iterate, Pulse], object] | None = None
    verifier: Callable[[Problem, Pulse], Verification] = verify

    def __post_init__(self) -> None:
        # Solvers add to this: one for each objective that they compute.
        self.evaluations = 0
        # The share of its unit that the objective spans, if a solver has measured that.
        self.objective_scale = 1.0
        self.history: list[Iterate] = []
        self.phases: list[Phase] = []
        self._began = time.perf_counter()
        self._checkpoint = Checkpoint(self.checkpoint, self.problem, self.time_limit)
        self._requested = StopRequest()
        self._line = ProgressLine(self.progress)
        self._candidates = Candidates(
            self.problem, lambda pulse: self.verifier(self.problem, pulse)
        )
        self._saved: Result | None = None
        self._halt: tuple[str, str] | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def must_stop(self) -> bool:
        """Whether a signal, the time limit or the callback has ended the run."""
        if self._requested.is_set():
            self._halt = BY_SIGNAL
        elif not self._halt and self.time_limit is not None and self.seconds > self.time_limit:
            self._halt = out_of_time(self.time_limit)
        return self._halt is not None

    def poll(self) -> None:
        """Raise Stop if the run must. All long work calls this several times a second."""
        if self.must_stop:
            raise Stop(self.halted)

    def record(self, objective: float, violation: float, pulse: Callable[[], Pulse]) -> None:
        """Note an iterate by the solver's own values; the first one is the guess.

        `pulse` may be called much later, so it must hold its own copy of the iterate.
        """
        iterate = Iterate(
            len(self.history), self.seconds, self.evaluations, float(objective), float(violation)
        )
        self.history.append(iterate)
        self._candidates.see(iterate, pulse, self.method)
        if self._line.is_due:
            text = f"{self.method}: iteration {iterate.iteration}, objective {objective:.6g}"
            text += f", violation {violation:.2g}" if violation else ""
            done = self.time_limit and iterate.seconds / self.time_limit
            self._line.show(f"{text}, {iterate.seconds:.0f} s", done)
        if self.callback is not None and self.ended_by_callback(iterate, pulse()):
            self._halt = "limit", "stopped by the callback"
        if self._halt is None:
            self._checkpoint.save_if_due(self._so_far)

    def ended_by_callback(self, iterate: Iterate, pulse: Pulse) -> bool:
        answer = self.callback and self.callback(iterate, pulse)
        return answer is True or answer is np.True_

    def check(self, pulse: Pulse, solver_objective: float) -> Verification:
        """Re-simulate a pulse. The run remembers the best pulse that it has checked."""
        return self._candidates.check(pulse, solver_objective, self.method).verified

    def reached(self, verified: Verification) -> bool:
        """Whether a checked pulse meets `stop_at`."""
        return self.stop_at is not None and verified.feasible and verified.objective <= self.stop_at

    def agrees(self, solver_objective: float, verified: Verification) -> bool:
        return agrees(self.problem, solver_objective, verified, self.objective_scale)

    def best(self, status: str, message: str) -> Outcome:
        """The outcome with the truly best of the checked, first, last and seemingly best pulses."""
        candidates = self._candidates
        candidates.check_seen()
        if candidates.best is None:
            self.check(next(plain_pulses(self.problem, self.guess, self.seed)), math.nan)
        assert candidates.best is not None
        return Outcome(candidates.best.pulse, candidates.best.solver_objective, status, message)

    def halted(self) -> Outcome:
        """The outcome that a solver returns once `must_stop` is true."""
        assert self._halt is not None
        return self.best(*self._halt)

    def execute(self, solver: Callable[["Run"], Outcome]) -> Result:
        cause = None
        with stop_requests() as self._requested, single_thread():
            try:
                result = self._result(self._outcome_of(solver))
                if result.status != "interrupted" and self._requested.is_set():
                    raise KeyboardInterrupt
            except KeyboardInterrupt:
                self._requested.set()
                result = self._result(self.best(*BY_SIGNAL))
            except Exception as error:
                if self._requested.is_set():
                    # A library in between may have turned the KeyboardInterrupt into this.
                    ending = BY_SIGNAL
                elif not self._candidates.any_seen or (
                    isinstance(error, InputError) and len(self.history) < 2
                ):
                    raise
                else:
                    cause, ending = error, ("failed", f"{type(error).__name__}: {error}")
                result = self._result(self.best(*ending))
            finally:
                self._line.clear()
            self._checkpoint.save(result)
        if cause is not None:
            raise SolveFailed(result) from cause
        if result.status == "interrupted":
            raise Interrupted(result)
        return result

    def _outcome_of(self, solver: Callable[["Run"], Outcome]) -> Outcome:
        try:
            with polling(self.poll):
                return solver(self)
        except Stop as stop:
            return stop.outcome()

    def _result(self, outcome: Outcome) -> Result:
        if outcome.status == "infeasible":
            outcome = self._if_refuted(outcome)
        *_, verified, method = self._candidates.check(
            outcome.pulse, outcome.solver_objective, self.method
        )
        status, message = self._verdict(outcome, verified)
        settings = {**self.settings, "stop_at": self.stop_at, "time_limit": self.time_limit}
        coefficients = outcome.coefficients or coefficients_of(self.problem, outcome.pulse)
        return Result(
            problem=self.problem,
            controls=outcome.pulse,
            status=status,
            message=message,
            objective=verified.objective,
            constraint_violation=verified.violation,
            solver_objective=float(outcome.solver_objective),
            terms=verified.terms,
            checks=verified.checks,
            members=verified.members,
            ledgers=verified.ledgers if any(verified.ledgers) else (),
            method=method,
            settings=settings,
            seed=self.seed,
            iterations=max(len(self.history) - 1, 0),
            evaluations=self.evaluations,
            history=tuple(self.history),
            optimality=float(outcome.optimality),
            phases=tuple(self.phases),
            coefficients={name: np.array(v, float) for name, v in coefficients.items()},
            versions=_versions(),
            seconds=self.seconds,
            _verifier=self.verifier
            if self.settings.get("additions") and self.verifier is not verify
            else None,
        )

    def _if_refuted(self, outcome: Outcome) -> Outcome:
        """What takes the place of "infeasible" where that is false, or has not been shown."""
        feasible = self.check(outcome.pulse, outcome.solver_objective).feasible
        for pulse in () if feasible else plain_pulses(self.problem, self.guess, self.seed):
            with suppress(Exception):
                self.check(pulse, math.nan)
        best = self.best("limit", "the solver found no better controls that meet the constraints")
        if self.check(best.pulse, best.solver_objective).feasible:
            return (
                outcome._replace(status="limit", message=best.message)
                if same_pulse(best.pulse, outcome.pulse)
                else best
            )
        if self._halt is not None:
            return self.halted()
        constrained = any(case.constraints for case in scenarios(self.problem))
        if not (constrained or self.settings.get("additions")):
            return best._replace(message=f"the solver stalled at the bounds ({outcome.message})")
        return outcome

    def _verdict(self, outcome: Outcome, verified: Verification) -> tuple[str, str]:
        if outcome.status != "interrupted" and not math.isfinite(
            verified.objective + verified.violation
        ):
            return "failed", f"a cost or a constraint is not finite ({outcome.message})"
        if outcome.status == "converged" and not verified.feasible:
            return "unverified", f"re-simulation misses {missed(verified.checks)}"
        borne_out = self.reached(verified) or self.agrees(outcome.solver_objective, verified)
        if outcome.status == "converged" and not borne_out:
            return "unverified", (
                f"the solver's objective {outcome.solver_objective:.6g} is not the true "
                f"{verified.objective:.6g}: its mesh is too coarse"
            )
        return outcome.status, outcome.message

    def _so_far(self) -> Result | None:
        # Checkpoints come by the clock, so what they check must not change the run's result.
        remembered, self._candidates = self._candidates, copy(self._candidates)
        try:
            result = self._result(self.best("interrupted", UNFINISHED))
        except Exception:
            # An iterate that cannot be verified is no reason to end the run.
            return None
        finally:
            self._candidates = remembered
        self._saved = min(result, self._saved or result, key=lambda r: rank(r.objective, r.checks))
        return self._saved


def out_of_time(limit: float) -> tuple[str, str]:
    return "limit", f"the time limit of {limit:g} s was reached"


def missed(checks: tuple[Check, ...]) -> str:
    """The constraints that do not hold, in words."""
    return "; ".join(f"{c.name} by {c.violation:.3g}" for c in checks if not c.met)


def _versions() -> dict[str, str]:
    names = [
        name for name in ("ocp", "numpy", "scipy", "casadi", "numba", "deap") if name in sys.modules
    ]
    found: dict[str, str] = {
        name: str(getattr(sys.modules[name], "__version__", "unknown")) for name in names
    }
    return {"entropy-ocp": found.pop("ocp"), "python": sys.version.split()[0], **found}
