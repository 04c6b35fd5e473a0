"""The ways to write an operator or a state in a problem file."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, refuse
from ocp.files.array_file import read_matrix
from ocp.files.keys import BROKEN, Place, as_table, is_whole
from ocp.files.numerals import to_number
from ocp.files.text import locate, read_bytes
from ocp.model.formula import as_signal
from ocp.model.frozen import tuple_of
from ocp.model.operators import as_hermitian, as_operator, as_state, embed, require_size
from ocp.numerics.arrays import Complex, is_number, is_sequence

_OPERATOR = "a list of rows, Pauli words { ZI = 0.5 }, { matrix = …, on = … } or { file = … }"
_STATE = "{ diagonal = […] }, { ket = […] }, a list of rows or { file = … }"


def names_a_file(value: Any) -> bool:
    """Whether a bare string is a file's name. No formula ends like one."""
    return isinstance(value, str) and bool(re.search(r"\.(csv|tsv|txt|dat|npy)$", value, re.I))


@dataclass(frozen=True)
class Matrices:
    """Reads the matrices of one file. Each method returns a complex array or BROKEN."""

    dims: Any
    folder: Path | None

    def operator(self, place: Place, value: Any) -> Any:
        if isinstance(value, Mapping) and all(map(_is_pauli_word, value)):
            words = place.read(as_table, value)
            if words is BROKEN:
                return BROKEN
            terms = {word: (place / word).read(_as_entry, c) for word, c in words.items()}
            matrix = place.read(as_operator, {w: c if is_whole(c) else 0 for w, c in terms.items()})
            return matrix if is_whole(*terms.values()) else BROKEN
        forms = ("matrix", "on", "diagonal", "file")
        return place.read(as_operator, self._array(place, value, forms, _OPERATOR))

    def hamiltonian(self, place: Place, value: Any) -> Any:
        matrix = self.operator(place, value)
        hermitian, fitting = place.read(as_hermitian, matrix), self.sized(place, matrix)
        return hermitian if is_whole(fitting) else BROKEN

    def state(self, place: Place, value: Any) -> Any:
        return place.read(as_state, self._array(place, value, ("diagonal", "ket", "file"), _STATE))

    def sized(self, place: Place, matrix: Any) -> Any:
        """The matrix, if it acts on the whole system."""
        if not is_whole(matrix, self.dims):
            return matrix
        require_size(matrix, prod(self.dims), place.key, place.mistakes)
        return matrix if len(matrix) == prod(self.dims) else BROKEN

    def _array(self, place: Place, value: Any, forms: Sequence[str], rule: str) -> Any:
        if names_a_file(value):
            return place.read(self._file, value)
        if not isinstance(value, Mapping):
            return place.read(_as_rows, value, rule)
        local = "matrix" in forms and ("matrix" in value or "on" in value)
        table = place.table(value, forms, ("matrix", "on") if local else ())
        if not is_whole(*table.values()) or len(table) < len(value):
            return BROKEN
        if len(table) != 1 + local:
            place.mistakes.require(False, place.key, rule, value)
            return BROKEN
        if local:
            rows = (place / "matrix").read(_as_rows, table["matrix"], "a list of rows")
            matrix = (place / "matrix").read(as_operator, rows)
            return place.read(
                embed, matrix if is_whole(self.dims) else BROKEN, table["on"], self.dims
            )
        ((form, item),) = table.items()
        array = (place / form).read(self._file if form == "file" else _as_vector, item)
        return np.diag(array) if form == "diagonal" and is_whole(array) else array

    def _file(self, name: Any) -> Any:
        path = locate(name, self.folder)
        try:
            return read_matrix(read_bytes(path))
        except InputError as error:
            raise InputError("", f"{name}: {error}") from None


def operator_data(matrix: Complex, dims: Sequence[int]) -> Any:
    """The shortest of the forms that give the operator exactly."""
    for on, size in enumerate(dims if len(dims) > 1 and len(matrix) == prod(dims) else ()):
        step = prod(dims[on + 1 :])
        local = matrix[: size * step : step, : size * step : step]
        if np.array_equal(embed(local, on, dims), matrix):
            return {"matrix": entries_data(local), "on": on}
    return state_data(matrix)


def state_data(matrix: Complex) -> Any:
    if np.array_equal(np.diag(matrix.diagonal()), matrix):
        return {"diagonal": entries_data(matrix.diagonal())}
    return entries_data(matrix)


def entries_data(array: Any) -> Any:
    """Nested lists of numbers, with complex ones as strings, to the last bit."""
    if np.ndim(array):
        return [entries_data(item) for item in array]
    value = complex(array) + 0
    if value.imag:
        return repr(value).strip("()")
    return int(value.real) if value.real.is_integer() and abs(value.real) < 1e6 else value.real


def _is_pauli_word(key: Any) -> bool:
    """Whether a key is meant as one, even if wrongly."""
    return isinstance(key, str) and bool(re.fullmatch(r"[ixyzIXYZ]+|[A-Z\d]+", key))


def _as_entry(value: Any) -> complex:
    if is_number(value) or isinstance(value, complex):
        return complex(value)
    if isinstance(value, str) and len(value) <= limits.FORMULA_LENGTH:
        tight = re.sub(r"\s*([-+−])\s*|(?<=[\d.])\s*\*?\s*(?=[ijIJ]\b)", r"\1", value.strip())
        number = None if "," in value else to_number(tight)
        if number is not None:
            return number
        with suppress(InputError):
            if isinstance(real := as_signal(value), float):
                return complex(real)
    raise refuse("", "a finite number, or one in quotes such as '0.5-0.2j' or '1/sqrt(2)'", value)


def _as_vector(value: Any) -> Complex:
    if is_sequence(value) and not 0 < len(value) <= limits.DIMENSION:
        raise InputError("", f"must have 1 to {limits.DIMENSION} entries, but had {len(value)}")
    return np.array(tuple_of(_as_entry)(value))


def _as_rows(value: Any, rule: str) -> Complex:
    if not (is_sequence(value) and len(value) and all(map(is_sequence, value))):
        raise refuse("", rule, value)
    if len(value) > limits.DIMENSION:
        raise InputError("", f"must have at most {limits.DIMENSION} rows, but had {len(value)}")
    lengths = [len(row) for row in value]
    if len(set(lengths)) > 1:
        raise InputError("", f"must have rows of one length, but their lengths were {lengths}")
    return np.array(tuple_of(_as_vector)(value))
