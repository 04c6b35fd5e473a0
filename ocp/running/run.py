"""One run of any solver: its history, its best controls, and the verdict on its result.

A solver is a function from a Run to an Outcome. It reports each iterate with `record` and stops
when told to. The run verifies the outcome, so no solver can call a result converged on its own.
"""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.model import scales
from ocp.model.guess import first_guess
from ocp.model.layout import Layout
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real
from ocp.results.result import Iterate, Phase, Result
from ocp.running.checkpoints import UNFINISHED, Checkpoint, same_pulse
from ocp.running.progress import ProgressLine
from ocp.running.signals import StopRequest, stop_requests
from ocp.running.threads import single_thread
from ocp.simulation.verify import Check, Verification, verify

BY_SIGNAL = "interrupted", "stopped by a signal; these are the best controls so far"
_GUESS_INTERVALS = 100
_FALLBACKS = 32
# A solver's own violation below this counts as none.
_OWN_TOLERANCE = 1e-6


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


class Outcome(NamedTuple):
    """How a solver says it ended. "converged" stands only if re-simulation agrees."""

    pulse: Pulse
    solver_objective: float
    status: str
    message: str
    optimality: float = math.nan
    coefficients: Mapping[str, Real] = {}


class Candidate(NamedTuple):
    pulse: Pulse
    solver_objective: float
    truth: Verification


class _Seen(NamedTuple):
    iterate: Iterate
    pulse: Callable[[], Pulse]


@dataclass(eq=False)
class Run:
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
        self.history: list[Iterate] = []
        self.phases: list[Phase] = []
        self._began = time.perf_counter()
        self._checkpoint = Checkpoint(self.checkpoint, self.problem, self.time_limit)
        self._requested = StopRequest()
        self._line = ProgressLine(self.progress)
        self._seen: dict[str, _Seen] = {}
        self._earlier_bests: deque[_Seen] = deque(maxlen=_FALLBACKS)
        self._best: Candidate | None = None
        self._latest: Candidate | None = None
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

    def record(self, objective: float, violation: float, pulse: Callable[[], Pulse]) -> None:
        """Note an iterate by the solver's own values; the first one is the guess.

        `pulse` may be called much later, so it must hold its own copy of the iterate.
        """
        iterate = Iterate(
            len(self.history), self.seconds, self.evaluations, float(objective), float(violation)
        )
        self.history.append(iterate)
        if math.isfinite(objective + violation):
            seen = self._seen["last"] = _Seen(iterate, pulse)
            self._seen.setdefault("first", seen)
            self._seen["best"] = min(seen, self._seen.get("best", seen), key=_own_rank)
            if self._seen["best"] is seen:
                self._earlier_bests.append(seen)
        text = f"{self.method}: iteration {iterate.iteration}, objective {objective:.6g}"
        text += f", violation {violation:.2g}" if violation else ""
        self._line.show(f"{text}, {iterate.seconds:.0f} s")
        if self.callback is not None and self.ended_by_callback(iterate, pulse()):
            self._halt = "limit", "stopped by the callback"
        if self._halt is None:
            self._checkpoint.save_if_due(self._so_far)

    def ended_by_callback(self, iterate: Iterate, pulse: Pulse) -> bool:
        answer = self.callback and self.callback(iterate, pulse)
        return answer is True or answer is np.True_

    def check(self, pulse: Pulse, solver_objective: float) -> Verification:
        """Re-simulate a pulse. The run remembers the best pulse that it has checked."""
        known = [c for c in (self._latest, self._best) if c and same_pulse(c.pulse, pulse)]
        truth = known[0].truth if known else self.verifier(self.problem, pulse)
        latest = self._latest = Candidate(pulse, float(solver_objective), truth)
        self._best = min(latest, self._best or latest, key=_true_rank)
        return truth

    def reached(self, truth: Verification) -> bool:
        """Whether a checked pulse meets `stop_at`."""
        return self.stop_at is not None and truth.feasible and truth.objective <= self.stop_at

    def agrees(self, solver_objective: float, truth: Verification) -> bool:
        gap = abs(solver_objective - truth.objective)
        return gap <= scales.agreement(self.problem, truth.objective)

    def best(self, status: str, message: str) -> Outcome:
        """The outcome with the truly best of the checked, first, last and seemingly best pulses.

        Verification is slow for large systems, so a pulse is left out if by the solver's own
        values it cannot win, and re-simulation has borne those values out.
        """
        errors = []

        def is_finite(seen: _Seen) -> bool:
            try:
                truth = self.check(seen.pulse(), seen.iterate.solver_objective)
            except Exception as error:
                # What broke the solver may break this iterate's check, and spare another's.
                errors.append(error)
                return False
            return math.isfinite(truth.objective + truth.violation)

        any(self._is_beaten(seen) or is_finite(seen) for seen in reversed(self._earlier_bests))
        others = {id(seen): seen for seen in self._seen.values() if seen is not self._seen["best"]}
        for seen in sorted(others.values(), key=_own_rank):
            if not self._is_beaten(seen):
                is_finite(seen)
        if self._best is None and errors:
            raise errors[0]
        if self._best is None:
            layout = Layout.uniform(self.problem, self.problem.grid.intervals or _GUESS_INTERVALS)
            self.check(layout.pulse(*first_guess(layout, self.guess, self.seed)), math.nan)
        assert self._best is not None
        return Outcome(self._best.pulse, self._best.solver_objective, status, message)

    def _is_beaten(self, seen: _Seen) -> bool:
        best, own = self._best, seen.iterate
        if best is None or not self.agrees(best.solver_objective, best.truth):
            return False
        if best.truth.feasible:
            return best.solver_objective <= own.solver_objective
        # A solver's measure of violation is its own, so it is compared only with itself.
        return own.solver_violation > self._seen["best"].iterate.solver_violation > _OWN_TOLERANCE

    def halted(self) -> Outcome:
        """The outcome that a solver returns once `must_stop` is true."""
        assert self._halt is not None
        return self.best(*self._halt)

    def execute(self, solver: Callable[["Run"], Outcome]) -> Result:
        cause = None
        with stop_requests() as self._requested, single_thread():
            try:
                result = self._result(solver(self))
                if result.status != "interrupted" and self._requested.is_set():
                    raise KeyboardInterrupt
            except KeyboardInterrupt:
                self._requested.set()
                result = self._result(self.best(*BY_SIGNAL))
            except Exception as error:
                if self._requested.is_set():
                    # A library in between may have turned the KeyboardInterrupt into this.
                    ending = BY_SIGNAL
                elif not self._seen or (isinstance(error, InputError) and len(self.history) < 2):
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

    def _result(self, outcome: Outcome) -> Result:
        truth = self.check(outcome.pulse, outcome.solver_objective)
        status, message = self._verdict(outcome, truth)
        settings = {**self.settings, "stop_at": self.stop_at, "time_limit": self.time_limit}
        return Result(
            problem=self.problem,
            controls=outcome.pulse,
            status=status,
            message=message,
            objective=truth.objective,
            constraint_violation=truth.violation,
            solver_objective=float(outcome.solver_objective),
            terms=truth.terms,
            checks=truth.checks,
            members=truth.members,
            method=self.method,
            settings=settings,
            seed=self.seed,
            iterations=max(len(self.history) - 1, 0),
            evaluations=self.evaluations,
            history=tuple(self.history),
            optimality=float(outcome.optimality),
            phases=tuple(self.phases),
            coefficients={name: np.array(v, float) for name, v in outcome.coefficients.items()},
            versions=_versions(),
            seconds=self.seconds,
        )

    def _verdict(self, outcome: Outcome, truth: Verification) -> tuple[str, str]:
        if outcome.status != "interrupted" and not math.isfinite(truth.objective + truth.violation):
            return "failed", f"a cost or a constraint is not finite ({outcome.message})"
        if outcome.status == "converged" and not truth.feasible:
            return "unverified", f"re-simulation misses {missed(truth.checks)}"
        if outcome.status == "converged" and not self.agrees(outcome.solver_objective, truth):
            return "unverified", (
                f"the solver's objective {outcome.solver_objective:.6g} is not the true "
                f"{truth.objective:.6g}: its mesh is too coarse"
            )
        return outcome.status, outcome.message

    def _so_far(self) -> Result | None:
        # Checkpoints come by the clock, so what they check must not change the run's result.
        remembered = self._best, self._latest
        try:
            result = self._result(self.best("interrupted", UNFINISHED))
        except Exception:
            # An iterate that cannot be verified is no reason to end the run.
            return None
        finally:
            self._best, self._latest = remembered
        self._saved = min(result, self._saved or result, key=lambda r: rank(r.objective, r.checks))
        return self._saved


def out_of_time(limit: float) -> tuple[str, str]:
    return "limit", f"the time limit of {limit:g} s was reached"


def missed(checks: tuple[Check, ...]) -> str:
    """The constraints that do not hold, in words."""
    return "; ".join(f"{c.name} by {c.violation:.3g}" for c in checks if not c.met)


def rank(objective: float, checks: tuple[Check, ...]) -> tuple[float, float]:
    """The order of verified pulses: feasible ones by objective, then the others by their miss."""
    misses = [check.violation / check.tolerance for check in checks if not check.met]
    if math.isnan(objective + sum(misses)):
        return math.inf, math.inf
    return max(misses, default=0.0), objective


def _true_rank(candidate: Candidate) -> tuple[float, float]:
    return rank(candidate.truth.objective, candidate.truth.checks)


def _own_rank(seen: _Seen) -> tuple[float, float]:
    return max(seen.iterate.solver_violation, _OWN_TOLERANCE), seen.iterate.solver_objective


def _versions() -> dict[str, str]:
    names = [
        name for name in ("ocp", "numpy", "scipy", "casadi", "numba", "deap") if name in sys.modules
    ]
    found: dict[str, str] = {
        name: str(getattr(sys.modules[name], "__version__", "unknown")) for name in names
    }
    return {"entropy-ocp": found.pop("ocp"), "python": sys.version.split()[0], **found}
