"""The ways to write a control's guess in a problem file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.files.array_file import is_npy, read_npy
from ocp.files.controls_csv import read_guess
from ocp.files.keys import BROKEN, Place, is_intact
from ocp.files.matrices import names_a_file
from ocp.files.text import locate, read_bytes
from ocp.inputs.frozen import as_name, as_samples, optional
from ocp.model.pulse import Pulse


def read(place: Place, value: Any, name: str, names: Sequence[str], folder: Path | None) -> Any:
    """The guess of the control `name`, one of `names`, as ocp.Control takes it, or BROKEN."""
    if names_a_file(value):
        return place.read(_from_file, value, None, name, names, folder)
    if not isinstance(value, Mapping):
        return value
    if "times" in value or "values" in value:
        table = place.table(value, ("times", "values", "interpolation"), ("times", "values"))
        values = (place / "values").read(as_samples, table["values"])
        if not is_intact(values, *table.values()):
            return BROKEN
        return place.read(_as_pulse, table, name)
    table = place.table(value, ("file", "column"), ("file",))
    column = (place / "column").read(optional(as_name), table.get("column"))
    if not is_intact(column):
        return BROKEN
    return (place / "file").read(_from_file, table["file"], column, name, names, folder)


def to_data(guess: Any) -> Any:
    if isinstance(guess, Pulse):
        (values,) = guess.values.values()
        times, interpolation = guess.times.tolist(), guess.interpolation
        return {"times": times, "values": values.tolist(), "interpolation": interpolation}
    return guess.tolist() if isinstance(guess, np.ndarray) else guess


def _as_pulse(table: dict[str, Any], name: str) -> Pulse:
    try:
        return Pulse(table["times"], {name: table["values"]}, table.get("interpolation", "linear"))
    except InputError as error:
        first, *more = ((key.split(".")[0], message) for key, message in error.mistakes)
        raise InputError(*first, *more) from None


def _from_file(
    file: Any, column: str | None, name: str, names: Sequence[str], folder: Path | None
) -> Any:
    path = locate(file, folder)
    try:
        data = read_bytes(path)
        if not is_npy(data):
            return read_guess(path, data, column or name, names, exact=column is not None)
        if column is not None:
            raise InputError("", f"a .npy file has no column {column!r}")
        samples = read_npy(data, limits.SAMPLES)
        return as_samples(samples.ravel() if 1 in samples.shape else samples)
    except InputError as error:
        first, *more = (("", f"{file}: {message}") for _, message in error.mistakes)
        raise InputError(*first, *more) from None
