"""A result file that is rewritten while a run goes on, and so outlives a killed process."""

import errno
import math
import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from ocp.errors import InputError, notice
from ocp.files.problem_file import problem_to_data
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.results.result import Result, load_result
from ocp.running.folders import require_writable

FIRST_SECONDS = 1.0
PERIOD_SECONDS = 5.0
# Of a run's time, at most about this much goes into verifying and writing checkpoints.
_SHARE = 0.02
# Larger systems take long to verify, so their first checkpoint comes later in proportion.
_QUICK_DIMENSION = 16
UNFINISHED = "a checkpoint of a run that had not ended"


class Checkpoint:
    """Does nothing if `path` is None."""

    def __init__(
        self, path: str | PathLike[str] | None, problem: Problem, time_limit: float | None = None
    ) -> None:
        self.path = None if path is None else Path(path).absolute()
        now, size = time.monotonic(), math.prod(problem.system.dims)
        self._due = now + FIRST_SECONDS * max(1, size / _QUICK_DIMENSION)
        # A checkpoint just before the time limit would only delay the result.
        self._last = math.inf if time_limit is None else now + time_limit - FIRST_SECONDS

    def save_if_due(self, best: Callable[[], Result | None]) -> None:
        if self.path is not None and self._due <= (began := time.monotonic()) < self._last:
            if (result := best()) is not None:
                self.save(result)
            ended, pause = time.monotonic(), PERIOD_SECONDS if result else FIRST_SECONDS
            self._due = ended + max(pause, (ended - began) / _SHARE)

    def save(self, result: Result) -> None:
        try:
            if self.path is not None:
                result.save(self.path, overwrite=True)
        except OSError as error:
            # A full disk must not cost the run that the checkpoint is there to protect.
            notice(f"the checkpoint {self.path} could not be written: {error.strerror}")


def claim(path: str | PathLike[str], problem: Problem, guess: Pulse | None) -> None:
    """Raise unless the file can be written, and is new or the one that the run goes on from."""
    path = Path(path)
    require_writable(path.parent, [path.name])
    if path.exists() and not goes_on_from(path, problem, guess):
        reason = (
            "exists and is not overwritten. To go on from it, solve its problem with "
            "guess=ocp.load_result(checkpoint); else name another checkpoint"
        )
        raise FileExistsError(errno.EEXIST, reason, str(path))


def goes_on_from(path: Path, problem: Problem, guess: Pulse | None) -> bool:
    """Whether the file is a result of this problem, with the guess as its controls."""
    if guess is None:
        return False
    try:
        earlier = load_result(path)
    except InputError:
        return False
    return same_pulse(earlier.controls, guess) and (
        problem_to_data(earlier.problem) == problem_to_data(problem)
    )


def same_pulse(first: Pulse, second: Pulse) -> bool:
    """Whether the second has every control of the first, sample for sample."""
    return first is second or (
        first.interpolation == second.interpolation
        and np.array_equal(first.times, second.times)
        and all(np.array_equal(v, second.values.get(name, ())) for name, v in first.values.items())
    )
