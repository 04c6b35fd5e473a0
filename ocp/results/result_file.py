"""The result file: strict JSON that stands alone."""

from collections.abc import Callable, Collection
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, refuse
from ocp.files.atomic import write_text
from ocp.files.json_text import format_json, parse_json
from ocp.files.problem_file import problem_from_data, problem_to_data
from ocp.files.problem_reader import check_format
from ocp.files.text import decode, read_bytes
from ocp.inputs.frozen import one_of, optional, tuple_of
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real, is_count, is_number
from ocp.results.record import STATUSES, Iterate, Phase, Record, Start
from ocp.simulation.ledger import Ledger
from ocp.simulation.verify import Check

_Data = dict[str, Any]
_Convert = Callable[[Any], Any]

FORMAT = 1
# To change the layout, raise FORMAT and add here the step from the old number to the next one.
# The fixtures of every earlier format stay in the tests as they are.
_MIGRATIONS: dict[int, Callable[[_Data], _Data]] = {}
# A result holds a whole problem, the files that it named, the controls and the history.
_MOST_BYTES = 4 * limits.FILE_BYTES


def save_record(result: Record, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result. An existing file raises FileExistsError unless `overwrite` is set."""
    pulse = result.controls
    data = {"format": FORMAT} | {key: getattr(result, key) for key in _FIELDS}
    data |= {
        "controls": {
            "times": pulse.times,
            "interpolation": pulse.interpolation,
            "values": pulse.values,
        },
        "problem": problem_to_data(result.problem),
    }
    return write_text(path, format_json(data), overwrite=overwrite)


def read_record(path: str | PathLike[str]) -> Record:
    mistakes = Mistakes()
    with mistakes.under(""):
        data = _migrated(parse_json(decode(read_bytes(path, _MOST_BYTES)).content))
        result = _record(Record, _FIELDS, _ADDED)(data)
        _check_parts_agree(result)
        return result
    first, *more = (
        (str(path), f"{key}: {message}" if key else message) for key, message in mistakes.found
    )
    raise InputError(*first, *more)


def _migrated(data: Any) -> _Data:
    if not (isinstance(data, dict) and "format" in data):
        raise InputError("", "is not a result file of entropy-ocp: it has no 'format'")
    check_format(data["format"], FORMAT)
    for number in range(data["format"], FORMAT):
        data = _MIGRATIONS[number](data)
    return data


def _check_parts_agree(result: Record) -> None:
    mistakes, given = Mistakes(), list(result.controls.values)
    names = [control.name for control in result.problem.system.controls]
    mistakes.require(sorted(given) == sorted(names), "controls.values", f"for {names}", given)
    count = len(result.problem.members)
    rule = f"one value for each of the problem's {count} members"
    mistakes.require(len(result.members) in (0, count), "members", rule, result.members)
    rule = "one for each member, or for the problem without members"
    mistakes.require(len(result.ledgers) in (0, count or 1), "ledgers", rule, result.ledgers)
    mistakes.raise_any()


def _record(
    kind: Callable[..., Any], converters: dict[str, _Convert], dispensable: Collection[str] = ()
) -> _Convert:
    """A converter for objects. It passes over other keys, which later versions may add."""

    def convert(value: Any) -> Any:
        mistakes, given, found = Mistakes(), _as_object(value), {}
        for key, each in converters.items():
            with mistakes.under(key):
                if key in given:
                    found[key] = each(given[key])
                elif key not in dispensable:
                    raise InputError("", "is missing")
        mistakes.raise_any()
        return kind(**found)

    return convert


def _list_of(convert: _Convert) -> _Convert:
    """Like `tuple_of`, but it ends at the first mistake, as a history may repeat it endlessly."""

    def each(values: Any) -> tuple[Any, ...]:
        mistakes, items = Mistakes(), []
        for i, value in enumerate(tuple_of(_as_it_is)(values)):
            with mistakes.under(f"[{i}]"):
                items.append(convert(value))
            mistakes.raise_any()
        return tuple(items)

    return each


def _object_of(convert: _Convert) -> _Convert:
    return lambda value: _record(dict, dict.fromkeys(_as_object(value), convert))(value)


def _as_it_is(value: Any) -> Any:
    return value


def _as_object(value: Any) -> _Data:
    if not isinstance(value, dict):
        raise refuse("", "an object", value)
    return value


def _as_text(value: Any) -> str:
    if not isinstance(value, str):
        raise refuse("", "text", value)
    return value


def _as_count(value: Any) -> int:
    if not is_count(value, 0):
        raise refuse("", "a whole number of at least 0", value)
    return int(value)


def _as_figure(value: Any) -> float:
    if not (value is None or is_number(value)):
        raise refuse("", "a finite number or null", value)
    return float("nan" if value is None else value)


def _as_array(value: Any) -> Real:
    return np.array(_list_of(_as_figure)(value))


_as_status = one_of(*STATUSES)
_PULSE: dict[str, _Convert] = dict.fromkeys(("times", "interpolation", "values"), _as_it_is)
_CHECK: dict[str, _Convert] = {"name": _as_text, "violation": _as_figure, "tolerance": _as_figure}
_START: dict[str, _Convert] = {
    "seed": _as_count,
    "status": _as_status,
    "objective": _as_figure,
    "constraint_violation": _as_figure,
}
_ITERATE: dict[str, _Convert] = {
    "iteration": _as_count,
    "seconds": _as_figure,
    "evaluations": _as_count,
    "solver_objective": _as_figure,
    "solver_violation": _as_figure,
}
_PHASE: dict[str, _Convert] = {
    "name": _as_text,
    "optimiser": _as_text,
    "iterations": _as_count,
    "seconds": _as_figure,
    "solver_objective": _as_figure,
    "ending": _as_text,
}
_LEDGER: dict[str, _Convert] = {field.name: optional(_as_figure) for field in fields(Ledger)} | {
    "heat": _object_of(_as_figure),
    "work": _as_figure,
}
# Keys that files of the first release lack.
_ADDED = ("optimality", "coefficients", "phases", "ledgers")
# The keys of the file after "format", in their order. Each is a field of Record.
_FIELDS: dict[str, _Convert] = {
    "status": _as_status,
    "objective": _as_figure,
    "constraint_violation": _as_figure,
    "iterations": _as_count,
    "seconds": _as_figure,
    "controls": _record(Pulse, _PULSE),
    "message": _as_text,
    "solver_objective": _as_figure,
    "optimality": _as_figure,
    "coefficients": _object_of(_as_array),
    "terms": _object_of(_as_figure),
    "checks": _list_of(_record(Check, _CHECK)),
    "members": _list_of(_as_figure),
    "ledgers": _list_of(optional(_record(Ledger, _LEDGER))),
    "method": _as_text,
    "settings": _as_object,
    "seed": _as_count,
    "evaluations": _as_count,
    "phases": _list_of(_record(Phase, _PHASE)),
    "starts": _list_of(_record(Start, _START)),
    "versions": _object_of(_as_text),
    "problem": problem_from_data,
    "history": _list_of(_record(Iterate, _ITERATE)),
}
