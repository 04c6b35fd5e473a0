"""The course of a benchmark: which measurements are made, one after another."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from comparisons.benchmark import PARTS, USUAL_PARTS, machine, saved_tuning, sweep_runs
from comparisons.benchmark.isolation import MeasurementFailed, isolated
from comparisons.benchmark.problems import GOAL, GROUPS, LEVELS, load
from comparisons.benchmark.series import Record
from comparisons.gpm import PaperRule
from comparisons.paper.experiments import SMOOTH
from ocp.errors import Mistakes, import_extra, show, suggest
from ocp.numerics.arrays import is_count

_INTERVALS = 40
# The factors on the intervals and on the final time.
_SIZES = {"base": (1, 1), "intervals": (10, 1), "time": (1, 10)}
# The parts in which the peer runs at its best setting; on the hard cases it is given the grid.
_TUNED = ("paper", "beyond", "qubits")
_SEEDS = 3

_Step = tuple[str, str, str, Callable[[], Record]]


class Benchmark:
    """`data["parts"][part][subject][contender]` is a measurement, there as soon as it is made.

    parts: None for the usual ones.
    problems: the names of those to run, or None for all. They do not select the sweep.
    folder: where the peer's tuning is kept; None leaves the peer out.
    """

    def __init__(
        self,
        parts: Collection[str] | None,
        problems: Collection[str] | None,
        runs: int,
        folder: Path | None,
    ) -> None:
        mistakes, known = Mistakes(), [name for group in GROUPS.values() for name in group]
        mistakes.require(is_count(runs, 1), "--runs", "a whole number of at least 1", runs)
        for name in problems or ():
            if name not in known:
                mistakes.add("--problems", f"{show(name)} is not one; {suggest(name, known)}")
        mistakes.raise_any()
        self.problems, self.runs, self.folder = problems or known, runs, folder
        if parts is None:
            # A problem that is named is run, even if it is in none of the usual parts.
            usual = {name for part in USUAL_PARTS for name in GROUPS[part]}
            others = set(problems or ()) - usual
            parts = [p for p in PARTS if p in USUAL_PARTS or others & GROUPS.get(p, {}).keys()]
        self.steps = [step for part in parts for step in self._steps(part)]
        rule = f"of the parts {', '.join(parts)}"
        mistakes.require(self.steps, "--problems", rule, problems)
        mistakes.raise_any()
        with_peer = folder is not None and any(part in ("hard", *_TUNED) for part, *_ in self.steps)
        if with_peer and find_spec("dynamiqs") is None:
            import_extra("dynamiqs", "benchmark")
        self.data: Record = {"format": 1, "goal": GOAL, "machine": machine.describe(), "parts": {}}
        self.failures: list[str] = []

    def run(self, tell: Callable[[str], None]) -> None:
        """A measurement that fails costs no other."""
        self.tell = tell
        for count, (part, subject, contender, measure) in enumerate(self.steps, 1):
            tell(f"{count} of {len(self.steps)}: {part}, {subject}, {contender}")
            try:
                record = measure()
            except MeasurementFailed as failure:
                record = {"error": str(failure)}
                self.failures.append(f"{part}, {subject}, {contender}: {failure}")
            self.data["parts"].setdefault(part, {}).setdefault(subject, {})[contender] = record

    def _steps(self, part: str) -> Iterator[_Step]:
        if part == "sweep":
            for subject in ("call", "command"):
                measure = partial(sweep_runs.on_one_and_two, subject == "command", self.runs)
                yield part, subject, "processes", measure
            return
        for name in GROUPS.get(part, GROUPS["paper"]):
            if name in self.problems:
                for contender, measure in self._contenders(part, name).items():
                    yield part, name, contender, measure

    def _contenders(self, part: str, name: str) -> dict[str, partial[Record]]:
        def own(function: str, **keywords: Any) -> partial[Record]:
            return partial(isolated, f"own_runs:{function}", name=name, runs=self.runs, **keywords)

        def routes(goal: float) -> dict[str, partial[Record]]:
            return {
                "ours": own("to_goal", goal=goal, method="auto"),
                "shooting": own("to_goal", goal=goal, method="shooting"),
            }

        if part == "hard":
            level, seeds = LEVELS[name]["level"], min(self.runs, _SEEDS)
            rivals = ("baseline", "dynamiqs") if self.folder is not None else ("baseline",)
            race = partial(isolated, "rival_runs:to_level", name=name, level=level, runs=self.runs)
            return {
                "ours": partial(isolated, "own_runs:to_level", name=name, level=level, seeds=seeds),
                "default": partial(isolated, "own_runs:by_default", name=name),
                **{rival: partial(race, rival=rival) for rival in rivals},
            }
        if part in ("dimension", "duration"):
            return {
                "baseline": partial(isolated, "rival_runs:set_level", name=name),
                "ours": partial(self._to_baseline, part, name),
            }
        if part == "full":
            return {"full": own("to_goal", goal=GOAL, method="collocation", form="full")}
        if part == "scaling":
            return {
                size: own("iterations", intervals=finer * _INTERVALS, stretch=longer)
                for size, (finer, longer) in _SIZES.items()
            }
        if part == "gpm":
            rule = {"terminal": PaperRule().terminal, "integral": SMOOTH[name].integral or 0.0}
            return routes(_goal_within(rule, name)) | {
                gradient: own("gpm2", gradient=gradient, rule=rule)
                for gradient in ("exact", "printed")
            }
        methods = ("expm", "tsit5") if self.folder is not None else ()
        peers = {method: partial(self._peer, name, method) for method in methods}
        return routes(GOAL) | peers

    def _to_baseline(self, part: str, name: str) -> Record:
        baseline = self.data["parts"][part][name]["baseline"]
        if "level" not in baseline:
            raise MeasurementFailed("the baseline set no level")
        level, seeds = baseline["level"], min(self.runs, _SEEDS)
        return dict(isolated("own_runs:to_level", name=name, level=level, seeds=seeds))

    def _peer(self, name: str, method: str) -> Record:
        def search() -> list[object]:
            self.tell("  searching for the peer's best setting, which a later run reuses")
            return list(isolated("peer_runs:tuned", name=name, method=method, goal=GOAL))

        assert self.folder is not None
        path, digest = self.folder / saved_tuning.FILE, saved_tuning.digest(load(name), GOAL)
        settings = saved_tuning.recall(path, f"{name}.{method}", digest, search)
        if not settings:
            return {"reached": False}
        return dict(
            isolated("peer_runs:timed", name=name, settings=settings, goal=GOAL, runs=self.runs)
        )


def _goal_within(rule: dict[str, float], name: str) -> float:
    """An objective so low that both parts of the paper's rule hold, however it is split."""
    weights = [cost.weight for cost in load(name).costs if cost.when == "integral"]
    return min([rule["terminal"], *(weight * rule["integral"] for weight in weights)])
