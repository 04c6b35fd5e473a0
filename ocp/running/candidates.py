"""The pulses that a run may return: those that its solver has seen, and those verified so far."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ocp.model import scales
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.results.result import Iterate
from ocp.running.checkpoints import same_pulse
from ocp.simulation.verify import Check, Verification

_GUESS_INTERVALS = 100
# How many earlier bests are kept, in case the latest cannot be verified.
_FALLBACKS = 32
# A solver's own violation below this counts as none.
_OWN_TOLERANCE = 1e-6


class Candidate(NamedTuple):
    pulse: Pulse
    solver_objective: float
    verified: Verification
    method: str


class _Seen(NamedTuple):
    iterate: Iterate
    pulse: Callable[[], Pulse]
    method: str


class Candidates:
    """`best` is the truly best pulse that was checked. Each has the `method` that produced it."""

    def __init__(self, problem: Problem, verifier: Callable[[Pulse], Verification]) -> None:
        self.problem, self.verifier = problem, verifier
        self.best: Candidate | None = None
        self._latest: Candidate | None = None
        self._ends: dict[str, _Seen] = {}
        # Ever fewer of the former bests, for when all recent ones have run into a singularity.
        self._earlier: list[_Seen] = []
        self._leaders: deque[_Seen] = deque(maxlen=_FALLBACKS)

    @property
    def any_seen(self) -> bool:
        return bool(self._leaders)

    def see(self, iterate: Iterate, pulse: Callable[[], Pulse], method: str) -> None:
        if math.isfinite(iterate.solver_objective + iterate.solver_violation):
            seen = self._ends["last"] = _Seen(iterate, pulse, method)
            self._ends.setdefault("first", seen)
            if not self._leaders or _own_rank(seen) <= _own_rank(self._leaders[-1]):
                self._leaders.append(seen)
                if iterate.iteration >= 2 * len(self._earlier) ** 2:
                    self._earlier.append(seen)

    def check(self, pulse: Pulse, solver_objective: float, method: str) -> Candidate:
        known = [c for c in (self._latest, self.best) if c and same_pulse(c.pulse, pulse)]
        verified, method = known[0][2:] if known else (self.verifier(pulse), method)
        latest = self._latest = Candidate(pulse, float(solver_objective), verified, method)
        self.best = min(latest, self.best or latest, key=_true_rank)
        return latest

    def check_seen(self) -> None:
        """Check the seemingly best, the first and the last iterate.

        Verification is slow for large systems, so an iterate is left out if by the solver's own
        values it cannot win, and re-simulation has borne those values out.
        """
        errors = []

        def is_settled(seen: _Seen) -> bool:
            if self._is_beaten(seen.iterate):
                return True
            try:
                verified = self.check(
                    seen.pulse(), seen.iterate.solver_objective, seen.method
                ).verified
            except Exception as error:
                # What broke the solver may break this iterate's check, and spare another's.
                errors.append(error)
                return False
            return math.isfinite(verified.objective + verified.violation)

        any(map(is_settled, [*self._earlier, *self._leaders][::-1]))
        others = {id(seen): seen for seen in self._ends.values() if seen is not self._leaders[-1]}
        for seen in sorted(others.values(), key=_own_rank):
            is_settled(seen)
        if self.best is None and errors:
            raise errors[0]

    def _is_beaten(self, own: Iterate) -> bool:
        best = self.best
        if best is None or not agrees(self.problem, best.solver_objective, best.verified):
            return False
        if best.verified.feasible:
            return best.solver_objective <= own.solver_objective
        # A solver's measure of violation is its own, so it is compared only with itself.
        return own.solver_violation > self._leaders[-1].iterate.solver_violation > _OWN_TOLERANCE


def plain_pulses(problem: Problem, guess: Pulse | None, seed: int) -> Iterator[Pulse]:
    """What needs no solver: first the guess, within the bounds; then as given, unless there is a
    grid; then no control."""
    layout = Layout.uniform(problem, problem.grid.intervals or _GUESS_INTERVALS)
    yield layout.pulse(*first_guess(layout, guess, seed))
    whole = guess is not None and len(guess.values) == len(problem.system.controls)
    if guess is not None and whole and not problem.grid.intervals:
        yield guess
    for final_time in sorted(set(problem.time_range) - {0.0}):
        yield layout.pulse(layout.project(np.zeros(layout.size), final_time), final_time)


def coefficients_of(problem: Problem, pulse: Pulse) -> dict[str, Real]:
    """Those of each control with a basis, from its samples."""
    if not any(control.basis for control in problem.system.controls):
        return {}
    layout = Layout.uniform(problem, 1)
    return layout.coefficients(layout.sample(pulse))


def agrees(problem: Problem, own: float, verified: Verification, scale: float = 1.0) -> bool:
    return abs(own - verified.objective) <= scales.agreement(problem, verified.objective, scale)


def rank(objective: float, checks: tuple[Check, ...]) -> tuple[float, float]:
    """The order of verified pulses: feasible ones by objective, then the others by their miss."""
    misses = [check.violation / check.tolerance for check in checks if not check.met]
    if math.isnan(objective + sum(misses)):
        return math.inf, math.inf
    return max(misses, default=0.0), objective


def _true_rank(candidate: Candidate) -> tuple[float, float]:
    return rank(candidate.verified.objective, candidate.verified.checks)


def _own_rank(seen: _Seen) -> tuple[float, float]:
    return max(seen.iterate.solver_violation, _OWN_TOLERANCE), seen.iterate.solver_objective
