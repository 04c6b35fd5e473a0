"""A result file that is rewritten while a run goes on, and so outlives a killed process."""

import errno
import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from ocp.errors import InputError, notice
from ocp.files.problem_file import problem_to_data
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.results.result import Result
from ocp.results.result_file import load_result
from ocp.running.folders import require_writable

FIRST_SECONDS = 1.0
PERIOD_SECONDS = 5.0
UNFINISHED = "a checkpoint of a run that had not ended"


class Checkpoint:
    """Does nothing if `path` is None."""

    def __init__(self, path: str | PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).absolute()
        self._due = time.monotonic() + FIRST_SECONDS

    def save_if_due(self, best: Callable[[], Result | None]) -> None:
        began = time.monotonic()
        if self.path is not None and began >= self._due:
            if (result := best()) is not None:
                self.save(result)
            ended, pause = time.monotonic(), PERIOD_SECONDS if result else FIRST_SECONDS
            # Slow verifications are spaced out, so that they take a tenth of the time at most.
            self._due = ended + max(pause, 10 * (ended - began))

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
    saved = earlier.controls
    return (
        np.array_equal(saved.times, guess.times)
        and all(np.array_equal(v, guess.values.get(name, ())) for name, v in saved.values.items())
        and problem_to_data(earlier.problem) == problem_to_data(problem)
    )
