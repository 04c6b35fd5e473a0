"""Several starts of one solver, of which the best verified one is kept."""

import math
import shutil
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model import scales
from ocp.model.unknowns.guess import random_guess
from ocp.results.result import Result, Start, load_result
from ocp.running.attempt import Attempt, attempt, received
from ocp.running.candidates import rank
from ocp.running.checkpoints import UNFINISHED, Checkpoint
from ocp.running.progress import ProgressLine
from ocp.running.run import BY_SIGNAL, Interrupted, Outcome, Run, SolveFailed, out_of_time
from ocp.running.signals import stop_requests
from ocp.running.workers import backend, distribute, is_local


def seed_of(seed: int, number: int) -> int:
    """The seed of a start. Unlike seed + number, it shares no start with the next seed."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0]) if number else seed


class Starts:
    """`count` runs like `first`, which has the user's guess; the others have random ones."""

    def __init__(self, first: Run, count: int, workers: Any) -> None:
        self.workers = 1 if first.callback is not None else workers
        # The clock of the copy starts after this import, which is no part of `seconds`.
        backend(self.workers)
        self.first, self.count = replace(first), count
        self.attempts: dict[int, Attempt] = {}
        self.line = ProgressLine(first.progress)
        self.checkpoint = Checkpoint(first.checkpoint, first.problem, first.time_limit)
        # Starts under way leave their own checkpoints here, if they share our file system.
        self.drafts: Path | None = None
        if self.checkpoint.path is not None and is_local(workers):
            self.drafts = self.checkpoint.path.with_name(f".starts-{uuid.uuid4().hex[:8]}")
        # The number of starts that count: fewer once one of them has reached `stop_at`.
        self.needed = count
        self.leader: Result | None = None
        self.halt: tuple[str, str] | None = None

    def execute(self, solver: Callable[[Run], Outcome]) -> Result:
        with stop_requests() as self.request:
            try:
                self._gather(solver)
            except KeyboardInterrupt:
                self.halt = BY_SIGNAL
                self.attempts |= self._unfinished()
            finally:
                self.line.clear()
                if self.drafts is not None:
                    shutil.rmtree(self.drafts, ignore_errors=True)
            if not self.attempts:
                # The stop came before any start had begun, so the user's guess is the best so far.
                self._take(0, self._guess_alone())
            counted = {n: one for n, one in sorted(self.attempts.items()) if n < self.needed}
            result = self._result(counted)
            if result is None:
                errors = [one.error for one in counted.values() if one.error]
                raise KeyboardInterrupt() if self.halt == BY_SIGNAL else errors[0]
            self.checkpoint.save(result)
        if result.status == "interrupted":
            raise Interrupted(result)
        if all(one.error for one in counted.values()):
            raise SolveFailed(result) from counted[result.settings["best_start"]].error
        return result

    def _gather(self, solver: Callable[[Run], Outcome]) -> None:
        first = self.first
        model = replace(first, progress=False, checkpoint=None, time_limit=None)
        if first.callback is not None:
            model.callback = self._call_back
        task = partial(_one_start, solver, model, self.drafts)
        numbers = (number for number in range(self.count) if number < self.needed)
        with closing(distribute(task, numbers, self.workers, self._poll)) as answers:
            for number, value in answers:
                if number < self.needed:
                    self._take(number, received(value, first.problem))

    def _take(self, number: int, one: Attempt) -> None:
        result = one.result
        if number == 0 and result is None and isinstance(one.error, InputError):
            raise one.error
        if result is not None and result.status == "interrupted":
            status, message = self.halt = self.halt or BY_SIGNAL
            result = replace(result, status=status, message=message)
        self.attempts[number] = one._replace(result=result)
        if result is not None:
            self.leader = min(result, self.leader or result, key=_rank)
            if result.converged and self._reached(result):
                self.needed = min(self.needed, number + 1)

    def _guess_alone(self) -> Attempt:
        run = replace(self.first, checkpoint=None)
        alone = attempt(partial(run.execute, lambda run: run.best(*BY_SIGNAL)))
        return alone.of(run.problem)

    def _call_back(self, *arguments: Any) -> bool:
        if ends := self.first.ended_by_callback(*arguments):
            self.halt = "limit", "stopped by the callback"
        return ends

    def _poll(self) -> bool:
        """Show progress, keep the checkpoint fresh, and say whether to stop."""
        first, limit = self.first, self.first.time_limit
        text = f"{first.method}: {len(self.attempts)} of {self.count} starts"
        text += f", best objective {self.leader.objective:.6g}" if self.leader else ""
        self.line.show(f"{text}, {first.seconds:.0f} s", len(self.attempts) / self.count)
        self.checkpoint.save_if_due(self._so_far)
        if self.request.is_set():
            self.halt = BY_SIGNAL
        elif self.halt is None and limit is not None and first.seconds > limit:
            self.halt = out_of_time(limit)
        settled = self.needed < self.count and all(n in self.attempts for n in range(self.needed))
        return settled or self.halt is not None

    def _so_far(self) -> Result | None:
        result = self._result(self.attempts | self._unfinished())
        return result and replace(result, status="interrupted", message=UNFINISHED)

    def _unfinished(self) -> dict[int, Attempt]:
        found = {}
        for path in self.drafts.glob("[0-9]*.json") if self.drafts else ():
            if int(path.stem) not in self.attempts:
                with suppress(InputError):
                    found[int(path.stem)] = Attempt(load_result(path)).of(self.first.problem)
        return found

    def _reached(self, result: Result) -> bool:
        stop_at = self.first.stop_at
        return stop_at is not None and result.feasible and result.objective <= stop_at

    def _result(self, attempts: dict[int, Attempt]) -> Result | None:
        results = {n: one.result for n, one in sorted(attempts.items()) if one.result is not None}
        if not results:
            return None
        number = self._best(results)
        best, first = results[number], self.first
        if self.halt == BY_SIGNAL:
            best = replace(best, status=BY_SIGNAL[0], message=BY_SIGNAL[1])
        extra = {"time_limit": first.time_limit, "starts": self.count, "best_start": number}
        return replace(
            best,
            seed=first.seed,
            settings={**best.settings, **extra},
            starts=tuple(_start(seed_of(first.seed, n), results.get(n)) for n in sorted(attempts)),
            seconds=first.seconds,
        )

    def _best(self, results: dict[int, Result]) -> int:
        """The truly best start, or a converged one that is as good to the solvers' accuracy."""
        order = sorted(results, key=lambda number: _rank(results[number]))
        best = results[order[0]]
        level = best.objective + scales.agreement(self.first.problem, best.objective)
        for number in order:
            other = results[number]
            as_good = other.objective <= level and self._reached(other) == self._reached(best)
            if other.converged and as_good:
                return number
        return order[0]


def _one_start(
    solver: Callable[[Run], Outcome], model: Run, drafts: Path | None, number: int
) -> Attempt:
    def solve() -> Result:
        seed = seed_of(model.seed, number)
        guess = random_guess(model.problem, seed) if number else model.guess
        draft = drafts and drafts / f"{number}.json"
        return replace(model, guess=guess, seed=seed, checkpoint=draft).execute(solver)

    return attempt(solve)


def _rank(result: Result) -> tuple[float, float]:
    return rank(result.objective, result.checks)


def _start(seed: int, result: Result | None) -> Start:
    if result is None:
        return Start(seed, "failed", math.nan, math.nan)
    return Start(seed, result.status, result.objective, result.constraint_violation)
