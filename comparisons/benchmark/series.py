"""Several runs of one measurement, and their summary."""

import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any, TypeVar

Record = dict[str, Any]
_Run = TypeVar("_Run")

_ENOUGH_RUNS = 3
_ENOUGH_SECONDS = 3.0


def repeat(once: Callable[[], _Run], runs: int) -> list[_Run]:
    """`runs` runs, but no more than three of a slow measurement."""
    began, found = time.perf_counter(), [once()]
    while len(found) < runs:
        if len(found) >= _ENOUGH_RUNS and time.perf_counter() - began > _ENOUGH_SECONDS:
            break
        found.append(once())
    return found


def spread(seconds: Sequence[float]) -> Record:
    """
    >>> spread([3.0, 1.0, 8.0])
    {'median': 3.0, 'least': 1.0, 'most': 8.0, 'runs': 3}
    """
    return {
        "median": median(seconds),
        "least": min(seconds),
        "most": max(seconds),
        "runs": len(seconds),
    }
