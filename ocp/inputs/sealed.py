"""Arrays that cannot be edited, and the short forms from which they were made.

Much is cached on the model's objects, so an array that was edited in place would be ignored.
A matrix that came from an expression or a ket is saved as that, which at d = 256 is a line in
place of megabytes. The note follows the array itself, so that it survives `dataclasses.replace`.
"""

import weakref
from typing import Any, NamedTuple

import numpy as np


class Origin(NamedTuple):
    """The `form` that gives a matrix exactly: on these `dims`, or on any if they are None."""

    form: Any
    dims: tuple[int, ...] | None = None


_origins: dict[int, Origin] = {}


def seal(array: Any, origin: Origin | None = None) -> Any:
    array.flags.writeable = False
    if origin is not None:
        _origins[id(array)] = origin
        weakref.finalize(array, _origins.pop, id(array), None)
    return array


def origin_of(array: Any) -> Origin | None:
    return _origins.get(id(array))


class Sealed:
    """A frozen object whose arrays stay read-only and keep their origins when it is copied."""

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Origin | None]]:
        state = {k: v for k, v in vars(self).items() if k not in ("generators", "_cache")}
        return state, {k: origin_of(v) for k, v in state.items() if isinstance(v, np.ndarray)}

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Origin | None]]) -> None:
        values, origins = state
        vars(self).update(values)
        for key, value in values.items():
            items = value.values() if isinstance(value, dict) else value
            for item in items if isinstance(items, tuple) or items is not value else [value]:
                if isinstance(item, np.ndarray):
                    seal(item, origins.get(key))
