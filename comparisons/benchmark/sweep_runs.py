"""The time of a sweep of 40 points: from Python, and as a whole command."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from comparisons import cases
from comparisons.benchmark.isolation import MeasurementFailed, isolated, python
from comparisons.benchmark.series import Record, repeat, spread
from comparisons.methods import solver_for
from comparisons.sweeping import sweep

_CASE = "steer-penalised-ceiling"
_VARY: dict[str, list[float]] = {
    "cost[0].target": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0],
    "final_time": [20, 25, 30, 35, 40],
}


def on_one_and_two(whole_command: bool, runs: int) -> Record:
    """The runs take turns, so that a change in the machine's load meets both alike."""

    def once(workers: int) -> float:
        if whole_command:
            return _command(workers)
        return float(isolated("sweep_runs:call", one_core=False, workers=workers))

    def each() -> dict[str, float]:
        seconds = {"one": once(1), "two": once(2)}
        if not whole_command:
            # Cores that share their hardware slow each other down, which no sweep can help.
            with ThreadPoolExecutor(2) as pair:
                seconds["side_by_side"] = mean(pair.map(once, (1, 1)))
        return seconds

    found = repeat(each, runs)
    return {key: {"seconds": spread([run[key] for run in found])} for key in found[0]}


def call(workers: int) -> float:
    """The seconds of `sweep`, with the start of its workers, but with no imports and no files."""
    solver_for("auto")
    began = time.perf_counter()
    found = sweep(cases.path(_CASE), _VARY, workers=workers)
    seconds = time.perf_counter() - began
    for point in found.points:
        if point.result is None:
            raise MeasurementFailed(f"the point {point.values} is {point.status}: {point.message}")
    return seconds


def _command(workers: int) -> float:
    flags = [f"--vary={key}={','.join(map(str, values))}" for key, values in _VARY.items()]
    with tempfile.TemporaryDirectory() as folder:
        flags += [f"--workers={workers}", f"--out={folder}", "--quiet"]
        began = time.perf_counter()
        # A point that does not converge gives the exit code 1, but so does a crash.
        python("-m", "comparisons", "sweep", str(cases.path(_CASE)), *flags, codes=(0, 1))
        seconds = time.perf_counter() - began
        if not Path(folder, "sweep.png").exists():
            raise MeasurementFailed("the command wrote no map")
    return seconds
