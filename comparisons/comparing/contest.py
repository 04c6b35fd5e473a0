"""Running the methods of a comparison, one after the other."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isfinite
from typing import Unpack

from comparisons.comparing.comparison import Comparison, moved
from comparisons.comparing.row import Row
from comparisons.comparing.timeline import first_time, samples
from comparisons.methods import COMPARED, require_method, solver_for
from ocp.errors import Mistakes, Unsupported
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import is_sequence, plain
from ocp.results.result import Iterate, Result
from ocp.running.launch import RunOptions, check_options
from ocp.running.run import Interrupted, SolveFailed
from ocp.running.signals import stop_requests
from ocp.running.threads import single_thread

_Iterates = list[tuple[Iterate, Pulse]]


class ComparisonInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a comparison. `comparison` holds the rows so far."""

    def __init__(self, comparison: Comparison) -> None:
        super().__init__(comparison)
        self.comparison = comparison

    def __str__(self) -> str:
        return "the rows so far are in this exception's .comparison"


def compare(
    problem: Problem, methods: Sequence[str] = COMPARED, **keywords: Unpack[RunOptions]
) -> Comparison:
    """Solve a problem by each of `methods` with its defaults, from the same guess.

    Every method gets the `keywords` of `ocp.solve`, such as `seed`, `stop_at` or `time_limit`.
    Iterates are re-simulated after all runs, so that this does not count in their times.

    >>> from comparisons import cases
    >>> [row.status for row in compare(cases.load("spin-saturation"), ["gpm1", "gpm2"]).rows]
    ['unsupported', 'unsupported']
    """
    _check(methods, keywords)
    solvers = {method: solver_for(method) for method in methods}
    rows: list[Row] = []
    iterates: dict[str, _Iterates] = {method: [] for method in methods}
    interrupted = False
    try:
        for method, solver in solvers.items():
            _announce(keywords, f"{method} ({len(rows) + 1} of {len(solvers)})")
            try:
                rows.append(_run(method, solver, problem, iterates[method], keywords))
            except Exception as error:
                # A bad problem shows in the first run. A later error must not cost earlier rows.
                if not any(row.result for row in rows):
                    raise
                rows.append(Row(method, "failed", f"{type(error).__name__}: {error}"))
    except KeyboardInterrupt as stop:
        interrupted = True
        if isinstance(stop, Interrupted):
            rows.append(_row(method, stop.result))
    goal = _common_objective(rows, plain(keywords.get("stop_at")))
    _announce(keywords, "re-simulating the iterates")
    try:
        with stop_requests() as requested, single_thread():
            for i, row in enumerate(rows):
                if row.result is not None:
                    timeline = samples(row.result, iterates[row.method], goal, requested.is_set)
                    # A search that was cut short would give a time that is too late.
                    seconds = None if requested.is_set() else first_time(timeline, goal)
                    rows[i] = replace(row, seconds_to_common=seconds, timeline=tuple(timeline))
            interrupted |= requested.is_set()
    except KeyboardInterrupt:
        interrupted = True
    comparison = Comparison(problem, tuple(rows), goal)
    if interrupted:
        raise ComparisonInterrupted(comparison)
    return comparison


def _run(
    method: str,
    solver: Callable[..., Result],
    problem: Problem,
    iterates: _Iterates,
    keywords: RunOptions,
) -> Row:
    own = keywords.get("callback")

    def keep(iterate: Iterate, pulse: Pulse) -> object:
        iterates.append((iterate, pulse))
        return own and own(iterate, pulse)

    try:
        return _row(method, solver(problem, **(keywords | {"callback": keep})))
    except Unsupported as error:
        return Row(method, "unsupported", str(error))
    except SolveFailed as failure:
        return _row(method, failure.result)


def _row(method: str, result: Result) -> Row:
    return Row(method, result.status, result.message, result)


def _common_objective(rows: Sequence[Row], stop_at: float | None) -> float | None:
    if stop_at is not None:
        return float(stop_at)
    # A method that stays at the guess, as on a saddle, would set a goal that all meet at once.
    ended = [r.result for r in rows if moved(r) and r.status not in ("interrupted", "failed")]
    fair = [r.objective for r in ended if r is not None and r.feasible and isfinite(r.objective)]
    return max(fair, default=None)


def _announce(keywords: RunOptions, text: str) -> None:
    if keywords.get("progress"):
        print(text, file=sys.stderr, flush=True)


def _check(methods: Sequence[str], keywords: RunOptions) -> None:
    mistakes = Mistakes()
    check_options(keywords, mistakes)
    if mistakes.require(is_sequence(methods) and len(methods), "methods", "a list", methods):
        for name in methods:
            with mistakes.under(""):
                require_method(name, "methods")
        different = len(set(map(str, methods))) == len(methods)
        mistakes.require(different, "methods", "all different", methods)
    for key in ("starts", "workers", "checkpoint"):
        if keywords.get(key) not in (None, 1):
            mistakes.add(key, "is no keyword of compare, which times one run of each method")
    mistakes.raise_any()
