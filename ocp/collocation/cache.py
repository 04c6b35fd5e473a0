"""Derivative graphs and IPOPT instances, kept for the next solve of the same structure."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_KEPT = 32
_Built = TypeVar("_Built")
# What is kept holds work buffers, so threads do not share it.
_local = threading.local()


def fetch(key: Hashable, build: Callable[[], _Built]) -> _Built:
    kept: OrderedDict[Hashable, Any] = vars(_local).setdefault("kept", OrderedDict())
    if key not in kept:
        kept[key] = build()
        if len(kept) > _KEPT:
            kept.popitem(last=False)
    kept.move_to_end(key)
    return kept[key]


def clear() -> None:
    vars(_local).clear()
