"""Measurements of the first-order rivals. Each is meant for a process of its own."""

import itertools
import time

import numpy as np

from comparisons.benchmark.isolation import peak_megabytes
from comparisons.benchmark.problems import intervals_for, load
from comparisons.benchmark.restarts import Descent, Gradient, descend
from comparisons.benchmark.series import Record, spread
from ocp.model.problem import Problem
from ocp.simulation.verify import verify

_STARTS = 8
# Of a slow case, fewer starts are made: those in this time, if this many reach the level.
_ENOUGH_SECONDS, _ENOUGH_HITS = 15.0, 3
# A rival that has not reached the level by then has missed it. The baseline is the yardstick, so it
# gets twice our own limit.
_MOST_SECONDS = {"baseline": 60.0, "dynamiqs": 30.0}
# A level that the baseline sets lies this share of its gain above the end of one descent.
_SHORTFALL = 0.01


def to_level(name: str, level: float, rival: str, runs: int) -> Record:
    """The expected time to the level when failed starts are repeated: all time over the hits."""
    problem, intervals = load(name), intervals_for(name)
    gradient, _, building = _ready(rival, problem, intervals)
    descents: list[Descent] = []
    spent, hits, most = 0.0, 0, _MOST_SECONDS[rival]
    for seed in itertools.count():
        descents.append(descend(gradient, problem, intervals, seed, level, most - spent))
        spent, hits = spent + descents[-1].seconds, hits + (descents[-1].objective <= level)
        enough = hits >= _ENOUGH_HITS and spent > _ENOUGH_SECONDS
        if enough or (hits and len(descents) >= min(runs, _STARTS)) or spent > most:
            break
    record: Record = {"starts": len(descents), "hits": hits, "building_seconds": building}
    record |= {"seconds": spread([spent / hits])} if hits else {}
    return record | {"reached": hits > 0} | _ending(problem, descents)


def set_level(name: str) -> Record:
    """A level for a problem that has none, and when the baseline's first start passes it."""
    problem, intervals = load(name), intervals_for(name)
    gradient, idle, _ = _ready("baseline", problem, intervals)
    descent = descend(gradient, problem, intervals, 0, most_seconds=_ENOUGH_SECONDS)
    level = descent.objective + _SHORTFALL * abs(idle - descent.objective)
    seconds = next(seconds for seconds, value in descent.trace if value <= level)
    found = {"reached": True, "level": level, "seconds": spread([seconds])}
    return found | _ending(problem, [descent])


def _ready(rival: str, problem: Problem, intervals: int) -> tuple[Gradient, float, float]:
    """The compiled gradient, the objective without controls, and the seconds that this took."""
    gradient: Gradient
    began = time.process_time()
    # Each is imported only in its own process, whose memory is measured.
    if rival == "baseline":
        from comparisons.benchmark.baseline import Baseline

        gradient = Baseline(problem, intervals)
    else:
        from comparisons.benchmark.peer_gradient import PeerGradient

        gradient = PeerGradient(problem, intervals)
    idle, _ = gradient(np.zeros((intervals, len(problem.system.controls))))
    return gradient, idle, time.process_time() - began


def _ending(problem: Problem, descents: list[Descent]) -> Record:
    best = min(descents, key=lambda descent: descent.objective)
    return {
        "dimension": problem.system.dimension,
        "evaluations": sum(descent.evaluations for descent in descents),
        # Read before the verification, which is not the rival's.
        "megabytes": peak_megabytes(),
        "own_objective": best.objective,
        "objective": verify(problem, best.pulse).objective,
    }
