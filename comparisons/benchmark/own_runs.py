"""Measurements of our own solvers. Each is meant for a process of its own."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any, NamedTuple

from comparisons.benchmark.isolation import peak_megabytes
from comparisons.benchmark.problems import load
from comparisons.benchmark.series import Record, repeat, spread
from ocp.collocation import cache
from ocp.collocation.options import Collocation
from ocp.collocation.solve import solve
from ocp.model.guess import first_guess
from ocp.model.layout import Layout
from ocp.model.problem import Grid, Problem
from ocp.results.result import Result
from ocp.running.run import Run

# A run that has not reached its goal by then counts as a miss.
_TIME_LIMIT = 30.0
_SCALING_ITERATIONS = 10


class _Timed(NamedTuple):
    result: Result
    seconds: float
    verifying: float


def collocation(name: str, goal: float, runs: int, form: str = "condensed") -> Record:
    """`seconds` is with an empty cache, and `warm_seconds` with the graphs of the run before."""
    solver = partial(solve, options=Collocation(form=form), stop_at=goal)
    first = _timed(solver, name)
    record = _outcome(first, first.result.objective <= goal)
    if record["reached"]:
        cold = repeat(partial(_timed, solver, name), runs)
        record["seconds"] = spread([run.seconds for run in cold])
        if form == "condensed":
            warm = repeat(partial(_timed, solver, name, warm=True), runs)
            record["warm_seconds"] = spread([run.seconds for run in warm])
            record["phases"] = _phases(cold, warm)
    return record | {"megabytes": peak_megabytes()}


def gpm2(name: str, gradient: str, rule: dict[str, float], runs: int) -> Record:
    """GPM-2 with the paper's step, to the paper's stopping rule."""
    from comparisons import gpm
    from comparisons.gpm.options import PAPER_ALPHA

    stop = gpm.PaperRule(rule["terminal"], rule["integral"])
    solver = partial(gpm.solve, options=gpm.GPM(alpha=PAPER_ALPHA, gradient=gradient, rule=stop))
    timed = repeat(partial(_timed, solver, name), runs)
    record = _outcome(timed[0], timed[0].result.converged)
    if record["reached"]:
        record["seconds"] = spread([run.seconds for run in timed])
    return record | {"megabytes": peak_megabytes()}


def iterations(name: str, intervals: int, stretch: float, runs: int) -> Record:
    """The mean time of the first iterations on a given grid, with the final time stretched."""
    problem = load(name)
    problem = replace(problem, grid=Grid(intervals), final_time=stretch * problem.time_range[1])
    # From any other guess, the first iterations would use only some of a large grid's nodes.
    layout = Layout.uniform(problem, intervals)
    guess, before = layout.pulse(*first_guess(layout)), peak_megabytes()

    options = Collocation(max_iterations=_SCALING_ITERATIONS)

    def once() -> float:
        history = solve(problem, options, guess=guess).history
        return (history[-1].seconds - history[0].seconds) / (len(history) - 1)

    once()
    seconds, peak = spread(repeat(once, runs)), peak_megabytes()
    added = None if peak is None or before is None else peak - before
    return {"seconds": seconds, "megabytes": peak, "added_megabytes": added}


def _timed(solver: Callable[..., Result], name: str, warm: bool = False) -> _Timed:
    problem: Problem = load(name)
    if not warm:
        cache.clear()
    with _verification_times() as verifying:
        began = time.perf_counter()
        result = solver(problem, time_limit=_TIME_LIMIT)
        return _Timed(result, time.perf_counter() - began, sum(verifying))


@contextmanager
def _verification_times() -> Iterator[list[float]]:
    """A stopwatch around `Run.check`. A profiler would slow the Python parts more than the rest."""
    check, times = Run.check, []

    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = time.perf_counter()
        truth = check(*arguments, **keywords)
        times.append(time.perf_counter() - began)
        return truth

    Run.check = timed  # type: ignore[method-assign]
    try:
        yield times
    finally:
        Run.check = check  # type: ignore[method-assign]


def _outcome(first: _Timed, reached: bool) -> Record:
    return {
        "reached": reached,
        "status": first.result.status,
        "objective": first.result.objective,
        "iterations": first.result.iterations,
        "evaluations": first.result.evaluations,
        "first_seconds": first.seconds,
    }


def _phases(cold: list[_Timed], warm: list[_Timed]) -> dict[str, float]:
    """Shares of a run with an empty cache.

    Graphs are built whenever the mesh changes, so building is what a warm run saves, and what it
    still spends before its first iterate.
    """
    verifying = median(run.verifying for run in warm)
    iterating = median(run.seconds - run.verifying - run.result.history[0].seconds for run in warm)
    total = max(median(run.seconds for run in series) for series in (cold, warm))
    seconds = {
        "build": max(total - iterating - verifying, 0.0),
        "iterations": max(iterating, 0.0),
        "verification": verifying,
    }
    return {phase: part / sum(seconds.values()) for phase, part in seconds.items()}
