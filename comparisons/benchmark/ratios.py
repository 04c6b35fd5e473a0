"""How many times faster or larger one measurement is than another."""

import math
from collections.abc import Iterable

from comparisons.benchmark.series import Record

PEERS = ("expm", "tsit5")
GRADIENTS = ("exact", "printed")


def seconds(record: Record | None) -> float | None:
    """The median; infinite if the goal was missed, and None if nothing was measured."""
    if record is None or "error" in record:
        return None
    return float(record["seconds"]["median"]) if "seconds" in record else math.inf


def speedup(row: Record, rivals: Iterable[str], ours: str = "ours") -> float | None:
    """Against the fastest of the rivals, all of which must have been measured.

    It is 0 if we missed the goal, and infinite if only they did.
    """
    own, others = seconds(row.get(ours)), [seconds(row.get(rival)) for rival in rivals]
    if own is None or None in others:
        return None
    return 0.0 if own == math.inf else min(other for other in others if other is not None) / own


def growth(row: Record, size: str, measure: str) -> float | None:
    """Of "seconds" or of a memory, from the base size of a problem to a larger one."""
    if measure == "seconds":
        return speedup(row, [size], "base")
    base, larger = (row.get(key, {}).get(measure) for key in ("base", size))
    return larger / base if base and larger is not None else None
