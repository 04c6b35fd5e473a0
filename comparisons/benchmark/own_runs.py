"""Measurements of our own solvers. Each is meant for a process of its own."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from comparisons.benchmark.isolation import peak_megabytes
from comparisons.benchmark.problems import load
from comparisons.benchmark.series import Record, repeat, spread
from ocp import Collocation, Grid, Result, solve
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.compiled import load_kernels

# A run that has not reached its goal by then counts as a miss.
_TIME_LIMIT = 30.0
# Ten times the baseline's time on the hardest case.
_DEFAULT_LIMIT = 120.0
_SCALING_ITERATIONS = 10


class _Timed(NamedTuple):
    result: Result
    seconds: float


def to_level(name: str, level: float, seeds: int) -> Record:
    """The median time over the seeds, among which a miss counts as endless."""
    timed = [_timed(partial(solve, stop_at=level, seed=seed), name) for seed in range(seeds)]
    timed.sort(key=lambda run: (run.result.objective > level, run.seconds))
    times = [run.seconds if run.result.objective <= level else math.inf for run in timed]
    middle = timed[seeds // 2]
    record = _outcome(middle, middle.result.objective <= level)
    if record["reached"]:
        record["seconds"] = spread(times)
    return record | {"megabytes": peak_megabytes()}


def by_default(name: str) -> Record:
    """A solve with no level to stop at, and the share of each optimiser in its time."""
    run = _timed(solve, name, _DEFAULT_LIMIT)
    phases: dict[str, float] = defaultdict(float)
    for phase in run.result.phases:
        phases[phase.optimiser.split()[0]] += phase.seconds / run.result.seconds
    times = {"seconds": spread([run.seconds]), "phases": dict(phases)}
    return _outcome(run, run.result.converged) | times | {"megabytes": peak_megabytes()}


def to_goal(name: str, goal: float, runs: int, method: str, form: str | None = None) -> Record:
    """`first_seconds` is the time of the process's first solve, and `seconds` of later ones."""
    solver = partial(
        solve, options=Collocation(form=form) if form else None, method=method, stop_at=goal
    )
    first = _timed(solver, name)
    record = _outcome(first, first.result.objective <= goal) | {"first_seconds": first.seconds}
    if record["reached"]:
        later = repeat(partial(_timed, solver, name), runs)
        record["seconds"] = spread([run.seconds for run in later])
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
    """The mean time of shooting's first iterations on a grid, with the final time stretched."""
    problem = load(name)
    problem = replace(problem, grid=Grid(intervals), final_time=stretch * problem.time_range[1])
    # From any other guess, the first iterations would use only some of a large grid's nodes.
    layout = Layout.uniform(problem, intervals)
    guess, before = layout.pulse(*first_guess(layout)), peak_megabytes()

    options = Collocation(max_iterations=_SCALING_ITERATIONS)

    def once() -> float:
        history = solve(problem, options, method="shooting", guess=guess).history
        return (history[-1].seconds - history[0].seconds) / max(len(history) - 1, 1)

    once()
    seconds, peak = spread(repeat(once, runs)), peak_megabytes()
    added = None if peak is None or before is None else peak - before
    return {"seconds": seconds, "megabytes": peak, "added_megabytes": added}


def _timed(solver: Callable[..., Result], name: str, limit: float | None = None) -> _Timed:
    problem = load(name)
    load_kernels()
    began = time.process_time()
    result = solver(problem, time_limit=limit or _TIME_LIMIT)
    return _Timed(result, time.process_time() - began)


def _outcome(run: _Timed, reached: bool) -> Record:
    return {
        "reached": reached,
        "method": run.result.method,
        "status": run.result.status,
        "objective": run.result.objective,
        "iterations": run.result.iterations,
        "evaluations": run.result.evaluations,
    }
