"""The keywords that every solver's `solve` shares, checked once."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, TypedDict, Unpack

from ocp import limits
from ocp.errors import Mistakes, suggest
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import is_count, is_number
from ocp.results.result import Iterate, Result
from ocp.running.run import Outcome, Run


class RunOptions(TypedDict, total=False):
    """The keywords of `ocp.solve`, `ga.solve` and `comparisons.gpm.solve`.

    guess: a Result or a Pulse to start from, in place of the problem's guesses.
    stop_at: end once the verified objective is at most this and the constraints hold.
    time_limit: end after about this many seconds, with the best controls so far.
    seed: of every random choice; 0 by default.
    starts: solve from this many starts and keep the best verified result.
    workers: for several starts: a number of processes, a Dask scheduler's address or a client.
    progress: show progress on standard error.
    checkpoint: a result file that is rewritten with the best controls every few seconds.
    callback: called with each Iterate and its Pulse; returning True ends the run.
    """

    guess: Result | Pulse | None
    stop_at: float | None
    time_limit: float | None
    seed: int
    starts: int
    workers: Any
    progress: bool
    checkpoint: str | PathLike[str] | None
    callback: Callable[[Iterate, Pulse], object] | None


def launch(
    solver: Callable[[Run], Outcome],
    problem: Problem,
    method: str,
    settings: Mapping[str, Any],
    **options: Unpack[RunOptions],
) -> Result:
    """Run `solver` once or from several starts. `settings` go into the result as they are."""
    return prepare(problem, method, settings, **options).execute(solver)


def prepare(
    problem: Problem, method: str, settings: Mapping[str, Any], **options: Unpack[RunOptions]
) -> Run:
    """The run for one start."""
    _check(problem, options)
    given: dict[str, Any] = {k: v for k, v in options.items() if k not in ("starts", "workers")}
    if isinstance(given.get("guess"), Result):
        given["guess"] = given["guess"].controls
    return Run(problem, method, settings, **given)


def _check(problem: Problem, options: RunOptions) -> None:
    mistakes, known = Mistakes(), RunOptions.__annotations__
    for key in options:
        if key not in known:
            mistakes.add(key, f"is no keyword of solve; {suggest(key, known)}")
    if mistakes.require(isinstance(problem, Problem), "problem", "an ocp.Problem", problem):
        controls = problem.system.controls
        mistakes.require(controls, "controls", "at least one for a solve", list(controls))
        priced = any(
            c.quadratic_cost or c.linear_cost or c.peak_cost or c.step_cost for c in controls
        )
        if not (problem.costs or problem.constraints or priced):
            mistakes.add("cost", "the problem needs a cost or a constraint, but had neither")
    guess, stop_at, limit = options.get("guess"), options.get("stop_at"), options.get("time_limit")
    seed, starts = options.get("seed", 0), options.get("starts", 1)
    mistakes.require(
        isinstance(guess, Result | Pulse | None), "guess", "a Result or a Pulse", guess
    )
    mistakes.require(stop_at is None or is_number(stop_at), "stop_at", "a finite number", stop_at)
    positive = limit is None or (is_number(limit) and limit > 0)
    mistakes.require(positive, "time_limit", "a positive number of seconds", limit)
    mistakes.require(is_count(seed, 0), "seed", "a whole number of at least 0", seed)
    rule = f"a whole number from 1 to {limits.STARTS}"
    mistakes.require(is_count(starts, 1, limits.STARTS), "starts", rule, starts)
    mistakes.raise_any()
