"""The search for the setting with which the peer truly reaches a goal with the least work.

None of it counts in the peer's time, and neither does the re-simulation that tells it when to stop.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from math import inf
from typing import NamedTuple

from comparisons.benchmark.peer import Peer, PeerDescent, Setting, TooMuchWork
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.simulation.verify import verify

_GRIDS = (1, 2, 4, 8, 16, 32, 64)
# Samples of an integral cost and Tsit5's tolerance, from loose to tight.
_ACCURACIES = ((16, 1e-3), (32, 1e-4), (64, 1e-5), (64, 1e-6), (128, 1e-7), (256, 1e-8))
_SAFE = 3
_MOST_ITERATIONS = 500
# A descent is given up when this many iterations gain less than a tenth.
_PATIENCE = 25


class TimedDescent(NamedTuple):
    """A descent with its re-simulated objective. `seconds` leaves out all re-simulation."""

    descent: PeerDescent
    verified: float
    seconds: float


def tune(problem: Problem, method: str, goal: float) -> list[Setting]:
    """Settings that reach the goal, the one with the least work first.

    Grids are tried from the coarsest, at a safe accuracy, until one serves. From there on each is
    tried from the loosest accuracy, until two grids in a row bring no less work.
    """
    compiled = lru_cache(maxsize=2)(partial(Peer, problem))
    running = any(cost.when == "integral" for cost in problem.costs)
    work: dict[Setting, float] = {}

    def climb(intervals: int, accuracies: Sequence[tuple[int, float]]) -> None:
        ladder = (
            Setting(method, intervals, samples * running, tolerance * (method == "tsit5"))
            for samples, tolerance in accuracies
        )
        for setting in dict.fromkeys(ladder):
            if setting in work:
                return
            least = min(work.values(), default=inf)
            with suppress(TooMuchWork):
                tried = attempt(compiled(_roomy(setting)), setting, goal, least)
                if tried.verified <= goal:
                    work[setting] = tried.descent.work
                if tried.verified <= goal or (not work and _grid_at_fault(setting, tried, goal)):
                    return

    idle = 0
    for intervals in _GRIDS:
        known = len(work)
        if not work:
            climb(intervals, _ACCURACIES[_SAFE:])
        if work:
            climb(intervals, _ACCURACIES)
            idle = 0 if len(work) > known else idle + 1
        if idle == 2:
            break
    return sorted(work, key=work.__getitem__)


def attempt(peer: Peer, setting: Setting, goal: float, most_work: float = inf) -> TimedDescent:
    """Descend to the first iterate that truly reaches the goal, or give up."""
    history: list[float] = []
    checking = 0.0

    def stop(iteration: int, objective: float, pulse: Callable[[], Pulse]) -> bool:
        nonlocal checking
        history.append(objective)
        began = time.process_time()
        reached = objective <= 2 * goal and verify(peer.problem, pulse()).objective <= goal
        checking += time.process_time() - began
        stalled = iteration > _PATIENCE and objective > 0.9 * history[-1 - _PATIENCE]
        return reached or stalled or objective < 1e-4 * goal or iteration >= _MOST_ITERATIONS

    began = time.process_time()
    descent = peer.descend(setting, stop, most_work)
    seconds = time.process_time() - began - checking
    return TimedDescent(descent, verify(peer.problem, descent.pulse).objective, seconds)


def _roomy(setting: Setting) -> Setting:
    """What to compile for, to serve many settings. Padding slows Expm much more than Tsit5."""
    if setting.method == "tsit5":
        return Setting("tsit5", _GRIDS[-1], _ACCURACIES[-1][0], 0.0)
    intervals = next(size for size in (4, 16, _GRIDS[-1]) if size >= setting.intervals)
    return Setting("expm", intervals, 64 if setting.samples <= 64 else _ACCURACIES[-1][0], 0.0)


def _grid_at_fault(setting: Setting, tried: TimedDescent, goal: float) -> bool:
    """Whether the peer failed though its values were right, so more accuracy would not help."""
    seen = tried.descent.objective
    exact_and_stuck = setting.method == "expm" and seen > 2 * goal
    return exact_and_stuck or abs(seen - tried.verified) < 0.02 * tried.verified
