"""Measurements of the peer. Each is meant for a process of its own."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from comparisons.benchmark.isolation import peak_megabytes
from comparisons.benchmark.peer import Peer, Setting, libraries
from comparisons.benchmark.problems import load
from comparisons.benchmark.series import Record, repeat, spread
from comparisons.benchmark.tuning import attempt, tune


def tuned(name: str, method: str, goal: float) -> list[Setting]:
    return tune(load(name), method, goal)


def timed(name: str, settings: Sequence[Sequence[Any]], goal: float, runs: int) -> Record:
    """The first of the settings that reaches the goal, compiled for its exact shapes.

    Rounding differs from that of the padded search, so the best setting may fail here.
    """
    libraries()
    for setting in map(Setting._make, settings):
        problem, began = load(name), time.process_time()
        peer = Peer(problem, setting)
        building = time.process_time() - began
        first = attempt(peer, setting, goal)
        if first.verified <= goal:
            later = repeat(partial(attempt, peer, setting, goal), runs)
            return {
                "reached": True,
                "setting": setting._asdict(),
                "objective": first.verified,
                "iterations": first.descent.iterations,
                "evaluations": first.descent.evaluations,
                "first_seconds": building + first.seconds,
                "seconds": spread([run.seconds for run in later]),
                "megabytes": peak_megabytes(),
            }
    return {"reached": False}
