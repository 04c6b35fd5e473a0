"""The course of a sweep: build each point, reuse it or solve it, and save it at once."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from comparisons.methods import effort_for, solver_for
from comparisons.sweeping.keys import ByKey
from comparisons.sweeping.store import POINTS, Store
from comparisons.sweeping.table import FILES, MISSING, REFUSED, Point, Sweep, save_tables
from ocp.errors import InputError, Mistakes, refuse
from ocp.files.problem_file import problem_to_data, read_problem_data
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import is_number, plain
from ocp.numerics.compiled import load_kernels
from ocp.results.result import Result
from ocp.results.style import load_matplotlib
from ocp.running.attempt import Attempt, attempt, received
from ocp.running.folders import require_writable
from ocp.running.launch import check_options
from ocp.running.progress import ProgressLine
from ocp.running.signals import stop_requests
from ocp.running.workers import distribute

MOST_POINTS = 100_000


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a sweep. `sweep` holds the points so far."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep)
        self.sweep = sweep

    def __str__(self) -> str:
        return "the points so far are in this exception's .sweep"


def sweep(
    problem: Problem | str | PathLike[str] | Callable[..., Problem],
    vary: Mapping[str, Iterable[float]],
    *,
    method: str = "auto",
    options: Any = None,
    effort: float = 1.0,
    folder: str | PathLike[str] | None = None,
    workers: Any = None,
    progress: bool = False,
    overwrite: bool = False,
    guess: Result | Pulse | None = None,
    stop_at: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    starts: int = 1,
) -> Sweep:
    """Solve a problem at every combination of the values in `vary`.

    problem: a Problem or a problem file, in which `vary` names numbers by their keys; or a
        function that takes the names in `vary` as keywords and returns a Problem.
    method, options: the solver, and its options such as `ocp.Collocation(...)`.
    folder: gets each point as soon as it is solved, and the table and the map at the end. Points
        that it already holds, of the same problem and settings, are not solved again.
    workers: a number of processes (by default one for each core), a Dask scheduler's address or
        a client. The results do not depend on it.
    overwrite: solve every point anew, and replace earlier tables rather than setting them aside.

    The other keywords are those of `ocp.solve`, and hold for each point.

    >>> from comparisons import cases
    >>> found = sweep(cases.load("steer"), {"cost[0].target": [0.6, 1.5]}, workers=1)
    >>> [point.status for point in found.points]
    ['converged', 'refused']
    """
    keywords: dict[str, Any] = {
        "guess": guess.controls if isinstance(guess, Result) else guess,
        "stop_at": plain(stop_at),
        "time_limit": plain(time_limit),
        "seed": seed,
        "starts": starts,
    }
    mistakes = Mistakes()
    axes = _axes(vary, mistakes)
    check_options(keywords | {"workers": workers}, mistakes)
    mistakes.require(isinstance(folder, str | PathLike | None), "folder", "a path", folder)
    with mistakes.under(""):
        build = _builder(problem, axes)
    with mistakes.under(""):
        solver = solver_for(method)
        keywords |= effort_for(method, None if effort == 1 else effort)
    mistakes.raise_any()
    store = None
    if options is not None:
        keywords["options"] = options
    if folder is not None:
        # These two names give the same results, so they share their saved points.
        store = Store(
            Path(folder).absolute(), keywords | {"method": "ipopt" if method == "auto" else method}
        )
        require_writable(Path(folder), FILES)
        require_writable(Path(folder) / POINTS)
    # Here, or each worker would compile them for itself.
    load_kernels()
    course = _SweepRun(axes, build, store, reuse=not overwrite)
    with stop_requests() as request:
        try:
            course.run(partial(_solve, solver, keywords), workers, request.is_set, progress)
        except KeyboardInterrupt:
            request.set()
        interrupted, found = request.is_set(), Sweep(axes, tuple(course.points))
        if not interrupted and not any(point.result for point in found.points):
            raise course.errors[min(course.errors)]
        if folder is not None:
            save_tables(found, Path(folder), overwrite)
    if interrupted:
        raise SweepInterrupted(found)
    return found


class _SweepRun:
    def __init__(
        self,
        axes: Mapping[str, tuple[float, ...]],
        build: Callable[..., Problem],
        store: Store | None,
        reuse: bool,
    ) -> None:
        self.build, self.store, self.reuse = build, store, reuse
        grid = (dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values()))
        self.points = [Point(values, MISSING, "") for values in grid]
        self.errors: dict[int, BaseException] = {}
        self.done = 0

    def run(
        self, task: Callable[[Any], Attempt], workers: Any, stop: Callable[[], bool], progress: bool
    ) -> None:
        line = ProgressLine(progress)

        def poll() -> bool:
            count = len(self.points)
            line.show(f"sweep: {self.done} of {count} points", self.done / count)
            return stop()

        try:
            answers = distribute(task, self._unsolved(poll), workers, poll)
            with ThreadPoolExecutor(1) as aside, closing(answers):
                for count, ((index, problem, name), value) in enumerate(answers):
                    if count == 0 and self.store and workers != 1:
                        # The figure's modules load while the workers solve. Any earlier, this
                        # thread would keep them from being forked.
                        load_matplotlib()
                        aside.submit(import_module, "comparisons.sweeping.figure")
                    one = received(value, problem)
                    if self.store and one.result:
                        self.store.save(name, one.result)
                    self._note(index, one, name)
        finally:
            line.clear()

    def _unsolved(self, stop: Callable[[], bool]) -> Iterator[tuple[int, Problem, str | None]]:
        """Lazily, so that points are built while the workers solve."""
        for index, point in enumerate(self.points):
            if stop():
                return
            try:
                problem = self.build(**point.values)
                if not isinstance(problem, Problem):
                    raise refuse("problem", "a function that returns an ocp.Problem", problem)
                name = self.store.name_of(problem) if self.store else None
            except Exception as error:
                self._note(index, Attempt(None, error), None)
                continue
            if self.store and name and self.reuse and (old := self.store.finished(name, problem)):
                self._note(index, Attempt(old), name, reused=True)
            else:
                yield index, problem, name

    def _note(self, index: int, one: Attempt, name: str | None, reused: bool = False) -> None:
        (result, error), values = one, self.points[index].values
        self.done += 1
        if result is not None:
            self.points[index] = Point(values, result.status, result.message, result, name, reused)
            return
        assert error is not None
        self.errors[index], text = error, "; ".join(str(error).splitlines())
        if isinstance(error, InputError):
            self.points[index] = Point(values, REFUSED, text)
        else:
            self.points[index] = Point(values, "failed", f"{type(error).__name__}: {text}")


def _solve(
    solver: Callable[..., Result], keywords: Mapping[str, Any], item: tuple[int, Problem, Any]
) -> Attempt:
    return attempt(partial(solver, item[1], workers=1, **keywords))


def _axes(vary: Any, mistakes: Mistakes) -> dict[str, tuple[float, ...]]:
    axes: dict[str, tuple[float, ...]] = {}
    named = isinstance(vary, Mapping) and vary and all(isinstance(key, str) for key in vary)
    if not mistakes.require(named, "vary", "a dict with values for at least one key", vary):
        return axes
    for key, given in vary.items():
        try:
            values = list(map(plain, itertools.islice(given, MOST_POINTS + 1)))
        except TypeError:
            values = []
        fine = values and all(map(is_number, values)) and len(set(values)) == len(values)
        if mistakes.require(fine, key, "a list of different finite numbers", given):
            axes[key] = tuple(values)
    count = math.prod(map(len, axes.values()))
    mistakes.require(count <= MOST_POINTS, "vary", f"at most {MOST_POINTS} points", count)
    return axes


def _builder(problem: Any, keys: Iterable[str]) -> Callable[..., Problem]:
    if isinstance(problem, Problem):
        return ByKey(problem_to_data(problem), None, keys)
    if isinstance(problem, str | PathLike):
        return ByKey(read_problem_data(problem), Path(problem).absolute().parent, keys)
    if not callable(problem):
        raise refuse("problem", "an ocp.Problem, a problem file or a function", problem)
    return problem
