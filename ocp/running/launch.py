"""The keywords that every solver's `solve` shares, checked once."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, TypedDict, Unpack

# A run would load these on first use, and imports are no part of its `seconds`.
import numpy.ma  # noqa: F401
import scipy.sparse  # noqa: F401

from ocp import limits
from ocp.errors import Mistakes, suggest
from ocp.model.problem import Problem, all_terms, is_cycle
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import is_count, is_number, plain
from ocp.numerics.compiled import load_kernels
from ocp.results.result import Iterate, Result
from ocp.running.checkpoints import claim
from ocp.running.run import Outcome, Run
from ocp.running.starts import Starts
from ocp.running.threads import find_blas
from ocp.running.workers import check_workers


class RunOptions(TypedDict, total=False):
    """The keywords of `ocp.solve`, `ga.solve` and `comparisons.gpm.solve`.

    guess: a Result or a Pulse to start from, in place of the problem's guesses.
    stop_at: end once the verified objective is at most this and the constraints hold.
    time_limit: end after about this many seconds, with the best controls so far.
    seed: of every random choice; 0 by default.
    starts: solve from this many starts and keep the best verified result.
    workers: for several starts: a number of processes (by default one for each core), a Dask
        scheduler's address or a client. The result does not depend on it.
    progress: show progress on standard error.
    checkpoint: a result file that is rewritten with the best controls every few seconds, and
        at the end. It must be a new file, or the result that `guess` goes on from.
    callback: called with each Iterate and its Pulse; returning True ends the run. Several
        starts then run one after another in this process.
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
    run, count = prepare(problem, method, settings, **options), options.get("starts", 1)
    if count == 1:
        return run.execute(solver)
    return Starts(run, int(count), options.get("workers")).execute(solver)


def prepare(
    problem: Problem, method: str, settings: Mapping[str, Any], **options: Unpack[RunOptions]
) -> Run:
    """The run for one start."""
    require_problem(problem, options)
    given = {key: plain(v) for key, v in options.items() if key not in ("starts", "workers")}
    if isinstance(given.get("guess"), Result):
        given["guess"] = given["guess"].controls
    if given.get("checkpoint") is not None:
        claim(given["checkpoint"], problem, given.get("guess"))
    # Before the run's clock starts, and before each worker would do the same again.
    load_kernels()
    find_blas()
    return Run(problem, method, settings, **given)


def require_problem(problem: Problem, options: Mapping[str, Any]) -> None:
    """Refuse a problem that no solver takes, together with any wrong keywords."""
    mistakes = Mistakes()
    check_options(options, mistakes)
    if mistakes.require(isinstance(problem, Problem), "problem", "an ocp.Problem", problem):
        controls = problem.system.controls
        mistakes.require(controls, "controls", "at least one for a solve", list(controls))
        priced = any(
            c.quadratic_cost or c.linear_cost or c.peak_cost or c.step_cost for c in controls
        )
        if not (all_terms(problem) or priced):
            mistakes.add("cost", "the problem needs a cost or a constraint, but had neither")
        # Such a problem can still be made, so that results which hold one can be opened.
        for c in controls if is_cycle(problem) and problem.grid.interpolation == "linear" else ():
            if None not in (c.max_slew, c.start, c.end):
                rule = f"equal to start = {c.start:g}, as max_slew allows no jump in a cycle"
                mistakes.require(c.end == c.start, f"controls.{c.name}.end", rule, c.end)
    mistakes.raise_any()


def check_options(options: Mapping[str, Any], mistakes: Mistakes) -> None:
    known = RunOptions.__annotations__
    for key in options:
        if key not in known:
            mistakes.add(key, f"is no keyword of solve; {suggest(key, known)}")
    guess = options.get("guess")
    stop_at, limit = plain(options.get("stop_at")), plain(options.get("time_limit"))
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
    checkpoint, callback = options.get("checkpoint"), options.get("callback")
    named = isinstance(checkpoint, str | PathLike | None)
    mistakes.require(named, "checkpoint", "the name of a file", checkpoint)
    mistakes.require(callback is None or callable(callback), "callback", "a function", callback)
    workers = options.get("workers")
    check_workers(workers, mistakes)
    if callback is not None and starts != 1:
        rule = "1 with a callback, which must run in this process"
        mistakes.require(workers in (None, 1), "workers", rule, workers)
