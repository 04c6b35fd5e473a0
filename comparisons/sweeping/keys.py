"""Setting a problem's numbers by their keys in the problem file, such as `cost[0].target`."""

import copy
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ocp.errors import InputError, Mistakes, show, suggest
from ocp.files.problem_file import problem_from_data
from ocp.model.problem import Problem

_Route = tuple[str | int, ...]
_INDEX = re.compile(r"\[(\d{1,9})\]")
_NAME = re.compile(r"[^.\[\]]+")
# Every larger float is whole, but no count.
_MOST_COUNT = 2**53


class ByKey:
    """Called with a number for each key, it gives the problem in which they are set."""

    def __init__(self, data: dict[str, Any], folder: Path | None, keys: Iterable[str]) -> None:
        self.data: dict[str, Any] = {"grid": {}} | data
        self.folder = folder
        self.routes: dict[str, _Route] = {}
        mistakes = Mistakes()
        for key in keys:
            with mistakes.under(key):
                route = _route(self.data, key)
                for other, taken in self.routes.items():
                    if all(a == b for a, b in zip(route, taken, strict=False)):
                        raise InputError("", f"sets the same number as {other}")
                self.routes[key] = route
        mistakes.raise_any()

    def __call__(self, /, **values: float) -> Problem:
        data = copy.copy(self.data)
        for key, value in values.items():
            place: Any = data
            *steps, last = self.routes[key]
            for step in steps:
                place[step] = copy.copy(place[step])
                place = place[step]
            place[last] = int(value) if value % 1 == 0 and abs(value) < _MOST_COUNT else value
        return problem_from_data(data, self.folder)


def _route(data: Mapping[str, Any], key: str) -> _Route:
    """The last name may be one that the file leaves out; the reader refuses a wrong one."""
    rest = f"problem.{key}" if re.match(r"(final_time|initial_state)\b", key) else key
    full_key = rest
    place: Any = data
    route: list[str | int] = []
    while rest:
        where = full_key.removesuffix(rest).rstrip(".") or "the problem"
        step, rest = _step(place, rest, where)
        route.append(step)
        place = place[step] if isinstance(step, int) else place.get(step)
    if not route or isinstance(place, dict):
        raise InputError("", f"must name a number, but names a table of {show(list(place))}")
    return tuple(route)


def _step(place: Any, rest: str, where: str) -> tuple[str | int, str]:
    """The next name or index in the text `rest`, and the text after it."""
    if isinstance(place, list):
        index = _INDEX.match(rest)
        if not index or int(index[1]) >= len(place):
            raise InputError("", f"{where} is a list and needs an index, [0] to [{len(place) - 1}]")
        return int(index[1]), rest[index.end() :].removeprefix(".")
    if not isinstance(place, dict):
        raise InputError("", f"{where} is {show(place)}, which has no part {show(rest)}")
    # The longest first, as a control's name may hold dots.
    for name in sorted(place, key=len, reverse=True):
        if rest == name or rest.startswith((f"{name}.", f"{name}[")):
            return name, rest[len(name) :].removeprefix(".")
    if _NAME.fullmatch(rest):
        return rest, ""
    name = re.split(r"[.\[]", rest)[0]
    raise InputError("", f"{where} has no {show(name)}; {suggest(name, place)}")
