"""A solve as one task among several: however it ends, it gives something that can be sent back."""

import traceback
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import cloudpickle

from ocp.model.problem import Problem
from ocp.results.result import Result
from ocp.running.run import Interrupted, SolveFailed

# Pairs of an item and what a task gave for it, or the exception that says why nothing came.
Answers = Generator[tuple[Any, Any], None, None]


class Attempt(NamedTuple):
    """The best result of a solve if there was one, and the exception that ended it if one did."""

    result: Result | None
    error: BaseException | None = None

    def of(self, problem: Any) -> "Attempt":
        """With the result pointing to `problem`, which need not travel back from a worker."""
        return self._replace(result=self.result and replace(self.result, problem=problem))

    def __reduce__(self) -> tuple[Any, ...]:
        return Attempt, (self.result, self.error and _portable(self.error))


def attempt(solve: Callable[[], Result]) -> Attempt:
    try:
        return Attempt(solve()).of(None)
    except Interrupted as stop:
        return Attempt(stop.result).of(None)
    except SolveFailed as failure:
        return Attempt(failure.result, failure.__cause__).of(None)
    except Exception as error:
        return Attempt(None, error)


def received(value: Attempt | Exception, problem: Problem) -> Attempt:
    """What came back for a task: its attempt, or the reason why it was lost."""
    if isinstance(value, Attempt):
        return value.of(problem)
    lost = BrokenExecutor(f"{type(value).__name__}: {value} (workers=1 uses this process alone)")
    lost.__cause__ = value
    return Attempt(None, lost)


def _portable(error: BaseException) -> BaseException:
    """A copy that another process can rebuild, with the traceback as a note."""
    try:
        copy: BaseException = cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if error.__traceback__:
        copy.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return copy
