"""The ways to write an operator or a state in a problem file."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, refuse
from ocp.files.array_file import read_matrix
from ocp.files.keys import BROKEN, Place, as_table, is_intact
from ocp.files.numerals import to_number
from ocp.files.text import locate, read_bytes
from ocp.formulas import as_signal
from ocp.inputs.frozen import tuple_of
from ocp.inputs.operators import (
    SMALLER,
    as_hermitian,
    as_operator,
    embed,
    is_diagonal,
    operator_on,
    or_expression,
    require_size,
)
from ocp.inputs.sealed import origin_of
from ocp.model.states import NAMED, as_state, as_state_or_name, state_on
from ocp.model.system import require_room
from ocp.numerics.arrays import Complex, is_count, is_number, is_sequence

_OPERATOR = (
    "a list of rows, an expression in quotes, Pauli words { ZI = 0.5 }, { matrix = …, on = … } "
    "or { file = … }"
)
_STATE = (
    "{ diagonal = […] }, { ket = […] }, { level = … }, { product = […] }, a list of rows "
    "or { file = … }"
)
# Up to this size, a matrix is easiest to read as its rows.
_TYPED = 8


def names_a_file(value: Any) -> bool:
    """Whether a bare string is a file's name. No formula ends like one."""
    return isinstance(value, str) and bool(re.search(r"\.(csv|tsv|txt|dat|npy)$", value, re.I))


class Matrices:
    """Reads the matrices of one file. Each method returns a complex array or BROKEN."""

    def __init__(self, dims: Any, folder: Path | None) -> None:
        self.dims, self.folder, self.entries = dims, folder, 0

    def operator(self, place: Place, value: Any) -> Any:
        """An operator. An expression stays one, since it may be about a part of the system."""
        if isinstance(value, str) and not names_a_file(value):
            return place.read(or_expression(as_operator), value if self._fits(place) else BROKEN)
        if not self._fits(place):
            return BROKEN
        if isinstance(value, Mapping) and all(map(_is_pauli_word, value)):
            words = place.read(as_table, value)
            if words is BROKEN:
                return BROKEN
            terms = {word: (place / word).read(_as_entry, c) for word, c in words.items()}
            matrix = place.read(
                as_operator, {w: c if is_intact(c) else 0 for w, c in terms.items()}
            )
            return matrix if is_intact(*terms.values()) else BROKEN
        forms = ("matrix", "on", "diagonal", "size", "entries", "file")
        return place.read(as_operator, self._array(place, value, forms, _OPERATOR))

    def full_operator(self, place: Place, value: Any, convert: Any = as_operator) -> Any:
        """`convert` of an operator on the whole system."""
        matrix = self.operator(place, value)
        if isinstance(matrix, str):
            return place.read(
                operator_on, matrix if is_intact(self.dims) else BROKEN, self.dims, convert
            )
        converted, fitting = place.read(convert, matrix), self.sized(place, matrix)
        return converted if is_intact(fitting) else BROKEN

    def hamiltonian(self, place: Place, value: Any) -> Any:
        return self.full_operator(place, value, as_hermitian)

    def state(self, place: Place, value: Any) -> Any:
        """A state. A named one stays a table, since it may be about a part of the system."""
        if not (isinstance(value, Mapping) and len(value) == 1 and set(value) <= set(NAMED)):
            forms = ("diagonal", "ket", "size", "entries", "file", *NAMED)
            return place.read(as_state, self._array(place, value, forms, _STATE))
        ((form, item),) = value.items()
        if form == "product":
            item = (place / form).tables(item, self.state, limits.DIMENSION)
            item = item if is_intact(item) and is_intact(*item) else BROKEN
        elif form == "coherent":
            item = (place / form).read(_as_entry, item)
        return place.read(as_state_or_name, {form: item} if is_intact(item) else BROKEN)

    def start(self, place: Place, value: Any) -> Any:
        """A state of the whole system."""
        state = self.state(place, value) if self._fits(place) else BROKEN
        if isinstance(state, Mapping):
            return place.read(state_on, state if is_intact(self.dims) else BROKEN, self.dims)
        return self.sized(place, state)

    def _fits(self, place: Place) -> bool:
        """Count one more matrix. A short file can name more of them than the memory holds."""
        if self.entries <= limits.OPERATOR_ENTRIES:
            self.entries += prod(self.dims) ** 2 if is_intact(self.dims) else 0
            place.read(require_room, self.entries)
        return self.entries <= limits.OPERATOR_ENTRIES

    def sized(self, place: Place, matrix: Any) -> Any:
        """The matrix, if it acts on the whole system."""
        if not is_intact(matrix, self.dims):
            return matrix
        require_size(matrix, prod(self.dims), place.key, place.mistakes)
        return matrix if len(matrix) == prod(self.dims) else BROKEN

    def _array(self, place: Place, value: Any, forms: Sequence[str], rule: str) -> Any:
        if names_a_file(value):
            return place.read(self._file, value)
        if not isinstance(value, Mapping):
            return place.read(_as_rows, value, rule)
        local = "matrix" in forms and ("matrix" in value or "on" in value)
        listed = "size" in value or "entries" in value
        pair = ("matrix", "on") if local else ("size", "entries") if listed else ()
        table = place.table(value, forms, pair)
        if not is_intact(*table.values()) or len(table) < len(value):
            return BROKEN
        if len(table) != (len(pair) or 1):
            place.mistakes.require(False, place.key, rule, value)
            return BROKEN
        if listed:
            return place.read(_from_entries, table["entries"], table["size"])
        if local:
            rows = (place / "matrix").read(_as_rows, table["matrix"], "a list of rows")
            matrix = (place / "matrix").read(as_operator, rows)
            return place.read(
                embed, matrix if is_intact(self.dims) else BROKEN, table["on"], self.dims
            )
        ((form, item),) = table.items()
        array = (place / form).read(self._file if form == "file" else _as_vector, item)
        return np.diag(array) if form == "diagonal" and is_intact(array) else array

    def _file(self, name: Any) -> Any:
        path = locate(name, self.folder)
        try:
            return read_matrix(read_bytes(path))
        except InputError as error:
            raise InputError("", f"{name}: {error}") from None


def operator_data(matrix: Complex, dims: Sequence[int]) -> Any:
    """The shortest of the forms that give the operator exactly."""
    origin = origin_of(matrix)
    if origin is not None and isinstance(origin.form, str) and origin.dims == tuple(dims):
        return origin.form
    for on, size in enumerate(dims if len(dims) > 1 and len(matrix) == prod(dims) else ()):
        step = prod(dims[on + 1 :])
        local = matrix[: size * step : step, : size * step : step]
        if np.array_equal(embed(local, on, dims), matrix):
            return {"matrix": entries_data(local), "on": on}
    return _matrix_data(matrix)


def state_data(state: Any, dims: Sequence[int]) -> Any:
    origin = origin_of(state)
    if origin is not None and not isinstance(origin.form, str):
        ket = origin.dims is None and len(state) > _TYPED and not is_diagonal(state)
        state = origin.form if ket or origin.dims == tuple(dims) else state
    if not isinstance(state, Mapping):
        return _matrix_data(state)
    ((form, item),) = state.items()
    if form == "product":
        return {form: [state_data(part, [size]) for part, size in zip(item, dims, strict=True)]}
    return {form: entries_data(item)}


def _matrix_data(matrix: Complex) -> Any:
    if is_diagonal(matrix):
        return {"diagonal": entries_data(matrix.diagonal())}
    rows, columns = np.nonzero(matrix)
    if len(matrix) <= _TYPED or 4 * len(rows) > matrix.size:
        return entries_data(matrix)
    entries = zip(rows.tolist(), columns.tolist(), entries_data(matrix[rows, columns]), strict=True)
    return {"size": len(matrix), "entries": [list(entry) for entry in entries]}


def entries_data(array: Any) -> Any:
    """Nested lists of numbers, with complex ones as strings, to the last bit."""
    array = array.tolist() if isinstance(array, np.ndarray) else array
    if isinstance(array, list):
        return [entries_data(item) for item in array]
    value = complex(array) + 0
    if value.imag:
        return repr(value).strip("()")
    return int(value.real) if value.real.is_integer() and abs(value.real) < 1e6 else value.real


def _is_pauli_word(key: Any) -> bool:
    """Whether a key is meant as one, even if wrongly."""
    return isinstance(key, str) and bool(re.fullmatch(r"[ixyzIXYZ]+|[A-Z\d]+", key))


def _as_entry(value: Any) -> complex:
    short = isinstance(value, str) and len(value) <= limits.FORMULA_LENGTH
    number = _spelt_number(value) if short else value
    if isinstance(number, complex) or is_number(number):
        return complex(number)
    raise refuse("", "a finite number, or one in quotes such as '0.5-0.2j' or '1/sqrt(2)'", value)


# Most entries of a matrix are the same few.
@lru_cache(maxsize=1024)
def _spelt_number(text: str) -> Any:
    """The number that a text stands for; anything else if there is none."""
    tight = re.sub(r"\s*([-+−])\s*|(?<=[\d.])\s*\*?\s*(?=[ijIJ]\b)", r"\1", text.strip())
    number = None if "," in text else to_number(tight)
    with suppress(InputError):
        return as_signal(text) if number is None else number


def _from_entries(entries: Any, size: Any) -> Complex:
    if not is_count(size, 1, limits.DIMENSION):
        raise refuse("size", f"a whole number from 1 to {limits.DIMENSION}", size)
    if not is_sequence(entries):
        raise refuse("entries", "a list of [row, column, value]", entries)
    matrix, seen = np.zeros((size, size), dtype=complex), set()
    for i, entry in enumerate(entries):
        fits = is_sequence(entry) and len(entry) == 3
        if not (fits and all(is_count(k, 0, size - 1) for k in entry[:2])):
            raise refuse(f"entries[{i}]", f"[row, column, value], counted 0 to {size - 1}", entry)
        row, column, value = entry
        if (row, column) in seen:
            raise refuse(f"entries[{i}]", "the only entry at its row and column", entry)
        seen.add((row, column))
        try:
            matrix[row, column] = _as_entry(value)
        except InputError as error:
            raise InputError(f"entries[{i}]", str(error)) from None
    return matrix


def _as_vector(value: Any) -> Complex:
    if is_sequence(value) and not 0 < len(value) <= limits.DIMENSION:
        raise InputError(
            "", f"must have 1 to {limits.DIMENSION} entries, but had {len(value)}. {SMALLER}"
        )
    if isinstance(value, list) and all(type(x) in (int, float) and abs(x) < 1e100 for x in value):
        return np.array(value, dtype=complex)
    return np.array(tuple_of(_as_entry)(value))


def _as_rows(value: Any, rule: str) -> Complex:
    if not (is_sequence(value) and len(value) and all(map(is_sequence, value))):
        raise refuse("", rule, value)
    if len(value) > limits.DIMENSION:
        raise InputError(
            "", f"must have at most {limits.DIMENSION} rows, but had {len(value)}. {SMALLER}"
        )
    lengths = [len(row) for row in value]
    if len(set(lengths)) > 1:
        raise InputError("", f"must have rows of one length, but their lengths were {lengths}")
    return np.array(tuple_of(_as_vector)(value))
