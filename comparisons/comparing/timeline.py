"""How good a solver's controls truly were at each time, by re-simulating its iterates."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.model import scales
from ocp.model.pulse import Pulse
from ocp.results.result import Iterate, Result
from ocp.simulation.verify import verify

# Iterates that are re-simulated for the figure, and in the search for the first good one.
_DRAWN = 16
_SEARCHED = 40


class Sample(NamedTuple):
    """The true objective of the controls that a solver held after `seconds`."""

    seconds: float
    objective: float
    feasible: bool


def samples(
    result: Result,
    iterates: Sequence[tuple[Iterate, Pulse]],
    goal: float | None,
    halted: Callable[[], bool],
) -> list[Sample]:
    """Re-simulate the first iterate that truly reaches `goal`, and a selection of the others.

    The solver's own values only choose which iterates are worth the work.
    """
    own = np.array([iterate.solver_objective for iterate, _ in iterates])
    done: dict[int, Sample | None] = {}

    def sample(i: int) -> Sample | None:
        if i not in done and not halted():
            done[i] = _resimulate(result, *iterates[i])
        return done.get(i)

    if goal is not None:
        # A solver on a coarse mesh may think an iterate somewhat worse than it is.
        candidates = np.flatnonzero(own <= goal + 100 * scales.agreement(result.problem, goal))
        missed = -1
        for rank in _spread(len(candidates), _SEARCHED):
            if _reaches(sample(candidates[rank]), goal):
                while rank - missed > 1:
                    middle = (rank + missed) // 2
                    good = _reaches(sample(candidates[middle]), goal)
                    missed, rank = (missed, middle) if good else (middle, rank)
                break
            missed = rank
    constrained = bool(result.checks)
    shown = np.flatnonzero(np.isfinite(own) & (constrained | (own <= np.fmin.accumulate(own))))
    for rank in _spread(len(shown), _DRAWN):
        sample(shown[rank])
    last = Sample(result.seconds, result.objective, result.feasible)
    return sorted([*filter(None, done.values()), last])


def first_time(timeline: Sequence[Sample], goal: float | None) -> float | None:
    """When the controls were first seen to be feasible with an objective of at most `goal`."""
    if goal is None:
        return None
    return min((s.seconds for s in timeline if _reaches(s, goal)), default=None)


def _reaches(sample: Sample | None, goal: float) -> bool:
    return sample is not None and sample.feasible and sample.objective <= goal


def _resimulate(result: Result, iterate: Iterate, pulse: Pulse) -> Sample | None:
    try:
        verified = verify(result.problem, pulse)
    except (InputError, ArithmeticError, np.linalg.LinAlgError):
        # A solver may pass through controls that are too wild to simulate.
        return None
    return Sample(iterate.seconds, verified.objective, verified.feasible)


def _spread(count: int, most: int) -> list[int]:
    """At most `most` of range(count), with the first and the last, denser at the start."""
    if count <= most:
        return list(range(count))
    ranks = np.linspace(0, 1, most)
    return (np.arange(most) + np.rint((count - most) * ranks**3)).astype(int).tolist()
