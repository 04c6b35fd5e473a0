"""Operators and states: building them, and checking the ones that users give."""

from collections.abc import Mapping, Sequence
from functools import reduce
from math import prod
from typing import Any, TypeAlias

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, notice, refuse
from ocp.numerics.arrays import Complex, is_count, is_sequence

# An array, a list of rows, a SciPy sparse matrix, a QuTiP Qobj or a dict of Pauli words.
# The classes that take one keep it as a complex array.
Operator: TypeAlias = Any

PAULI: dict[str, Complex] = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}
# How far a typed number may be from right and still count as rounded, and as exact.
ROUNDED = 0.015
_EXACT = 1e-9


def embed(matrix: Operator, on: int, dims: Sequence[int]) -> Complex:
    """The operator that acts as `matrix` on subsystem `on` and leaves the others alone.

    >>> embed([[0, 1], [0, 0]], on=1, dims=[2, 2]).shape
    (4, 4)
    """
    dims = as_dims(dims)
    if not is_count(on, 0, len(dims) - 1):
        raise refuse("on", f"a subsystem from 0 to {len(dims) - 1}", on)
    local = as_operator(matrix)
    if len(local) != dims[on]:
        raise InputError(
            "matrix",
            f"must be {dims[on]}×{dims[on]} like subsystem {on}, but was {len(local)}×{len(local)}",
        )
    return np.kron(np.kron(np.eye(prod(dims[:on])), local), np.eye(prod(dims[on + 1 :])))


def as_dims(dims: Any) -> tuple[int, ...]:
    if not (is_sequence(dims) and len(dims) > 0 and all(is_count(size, 2) for size in dims)):
        raise refuse("dims", "a list of whole numbers of at least 2, such as [2, 2]", dims)
    if len(dims) > limits.DIMENSION or prod(map(int, dims)) > limits.DIMENSION:
        raise refuse("dims", f"of a total dimension of at most {limits.DIMENSION}", dims)
    return tuple(map(int, dims))


def implied_dims(operator: Operator) -> tuple[int, ...] | None:
    """The subsystem sizes that a Qobj or a dict of Pauli words carries."""
    if hasattr(operator, "dims") and hasattr(operator, "full"):
        return tuple(operator.dims[0])
    if isinstance(operator, Mapping) and operator:
        return (2,) * len(str(next(iter(operator))))
    return None


def as_operator(value: Operator) -> Complex:
    matrix = _pauli_sum(value) if isinstance(value, Mapping) else _as_array(value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError("", f"must be a square matrix, but had the shape {matrix.shape}")
    return matrix


def as_hermitian(value: Operator) -> Complex:
    matrix = as_operator(value)
    return _hermitian_part(matrix, tolerance=_EXACT * np.abs(matrix).max())


def as_state(value: Operator) -> Complex:
    """The density matrix of a ket or a matrix. Rounded numbers are normalised, with a notice."""
    given = _as_array(value)
    if given.size == 1:
        raise refuse("", "a ket or a density matrix of at least two levels", value)
    if given.size and (given.ndim == 1 or given.shape[1:] == (1,)):
        norm = np.linalg.norm(given)
        if abs(norm - 1) > ROUNDED:
            raise InputError("", f"must be a ket of norm 1, but its norm was {norm:.6g}")
        if abs(norm - 1) > _EXACT:
            notice(f"a ket of norm {norm:.9g} was normalised")
        return as_state(np.outer(given, given.conj()) / norm**2)
    rho = _hermitian_part(as_operator(given), tolerance=_EXACT)
    trace = rho.trace().real
    if abs(trace - 1) > ROUNDED:
        raise InputError("", f"must be a density matrix of trace 1, but its trace was {trace:.6g}")
    eigenvalues, vectors = np.linalg.eigh(rho)
    lowest = eigenvalues[0]
    # Rounding the entries can push a zero eigenvalue below zero, but never a population.
    if lowest < -ROUNDED / 10 or rho.diagonal().real.min() < -_EXACT:
        raise InputError(
            "", f"must be a density matrix, with no negative eigenvalue, but had {lowest:.6g}"
        )
    if lowest < -_EXACT:
        notice(f"a state's negative eigenvalue {lowest:.3g} was taken for rounding and set to 0")
    elif abs(trace - 1) > _EXACT:
        notice(f"a state of trace {trace:.9g} was normalised")
    if lowest < -1e-14:
        rho = as_hermitian((vectors * np.maximum(eigenvalues, 0)) @ vectors.conj().T)
    # A state that is right to rounding stays bit for bit, so that files read back exactly.
    return rho if abs(rho.trace().real - 1) < 1e-14 else rho / rho.trace().real


def require_size(matrix: Complex, d: int, key: str, mistakes: Mistakes) -> None:
    if len(matrix) != d:
        size = len(matrix)
        mistakes.add(key, f"must be {d}×{d} to match the system's dims, but was {size}×{size}")


def require_dims(
    own: tuple[int, ...] | None, dims: tuple[int, ...], key: str, mistakes: Mistakes
) -> None:
    """Note an operator of the right size that came with other subsystems than the system's."""
    if own and len(own) > 1 and len(dims) > 1 and prod(own) == prod(dims):
        mistakes.require(own == dims, key, f"an operator on {list(dims)}", own)


def _as_array(value: Any) -> Complex:
    if max(getattr(value, "shape", ()), default=0) > limits.DIMENSION:
        raise refuse("", f"of a dimension of at most {limits.DIMENSION}", value.shape)
    for method in ("full", "toarray"):
        if hasattr(value, method):
            value = getattr(value, method)()
    try:
        array = np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise refuse("", "a matrix of numbers, with rows of equal length", value) from None
    if max(array.shape, default=0) > limits.DIMENSION:
        raise refuse("", f"of a dimension of at most {limits.DIMENSION}", array.shape)
    if not (np.abs(array) < 1e100).all():
        raise refuse("", "made of finite numbers below 1e100", value)
    return array


def _hermitian_part(matrix: Complex, tolerance: float) -> Complex:
    gap = np.abs(matrix - matrix.conj().T)
    if gap.max() > tolerance:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(
            "",
            f"must be Hermitian, but entry [{i}][{j}] was {matrix[i, j]:.6g} "
            f"and entry [{j}][{i}] was {matrix[j, i]:.6g}",
        )
    return (matrix + matrix.conj().T) / 2


def _pauli_sum(words: Mapping[str, Any]) -> Complex:
    if not words:
        raise refuse("", "at least one Pauli word with its coefficient", words)
    mistakes, length = Mistakes(), len(str(next(iter(words))))
    for word, coefficient in words.items():
        spelt = isinstance(word, str) and len(word) == length > 0 and set(word) <= set(PAULI)
        mistakes.require(spelt, str(word), f"a word of {length} of the letters I, X, Y, Z", word)
        with mistakes.under(str(word)):
            mistakes.require(_as_array(coefficient).ndim == 0, str(word), "a number", coefficient)
    mistakes.require(2**length <= limits.DIMENSION, "", "within the largest dimension", list(words))
    mistakes.raise_any()
    terms = [complex(c) * reduce(np.kron, [PAULI[p] for p in word]) for word, c in words.items()]
    return np.sum(terms, axis=0)
