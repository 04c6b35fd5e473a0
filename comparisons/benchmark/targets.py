"""The project's targets, each beside what was measured."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

from comparisons.benchmark.problems import GROUPS
from comparisons.benchmark.ratios import GRADIENTS, PEERS, growth, speedup
from comparisons.benchmark.series import Record

_RELATIONS = {"at least": operator.ge, "at most": operator.le, "over": operator.gt}


class Target(NamedTuple):
    """`value` must be in `relation` to `level`. `against_linear` is that against Tsit5 alone."""

    measure: str
    relation: str
    level: float
    value: float | None
    against_linear: float | None = None
    unit: str = "×"

    @property
    def met(self) -> bool:
        return self.value is not None and _RELATIONS[self.relation](self.value, self.level)


def targets(parts: Record) -> list[Target]:
    """Those whose measurements were all made."""
    return [target for target in _all(parts) if target.value is not None]


def _all(parts: Record) -> Iterator[Target]:
    def rows(part: str, names: Iterable[str]) -> list[Record]:
        return [parts.get(part, {}).get(name, {}) for name in names]

    def against_peer(
        measure: str, relation: str, level: float, found: list[Record], pick: Callable[..., float]
    ) -> Target:
        faster, linear = ([speedup(row, who) for row in found] for who in (PEERS, ["tsit5"]))
        text = f"{measure}, against the peer"
        return Target(text, relation, level, _of_all(pick, faster), _of_all(pick, linear))

    paper, beyond = GROUPS["paper"], rows("beyond", GROUPS["beyond"])
    for name in paper:
        yield against_peer(name, "at least", 10, rows("paper", [name]), min)
    yield against_peer("beyond the paper, the worst", "at least", 3, beyond, min)
    yield against_peer("beyond the paper, the median", "at least", 10, beyond, median)
    for name, row in zip(paper, rows("gpm", paper), strict=True):
        yield Target(f"{name}, against GPM-2", "at least", 5, speedup(row, GRADIENTS))
    three, four = rows("qubits", GROUPS["qubits"])
    yield against_peer("three qubits", "at least", 3, [three], min)
    yield against_peer("four qubits", "over", 1, [four], min)
    memory = four.get("ours", {}).get("megabytes")
    yield Target("four qubits, memory", "at most", 2000, memory, unit=" MB")
    for size, words in (("intervals", "the intervals"), ("time", "the final time")):
        for measure, what in (("seconds", "time per iteration"), ("megabytes", "memory")):
            worst = _of_all(max, [growth(row, size, measure) for row in rows("scaling", paper)])
            yield Target(f"ten times {words}, {what}, the worst", "at most", 12, worst)
    for subject, words in (("call", "from Python"), ("command", "the whole command")):
        gain = speedup(rows("sweep", [subject])[0].get("processes", {}), ["one"], "two")
        yield Target(f"a sweep on two processes, {words}", "at least", 1.7, gain)


def _of_all(pick: Callable[..., float], values: Sequence[float | None]) -> float | None:
    return None if None in values else pick(values)
