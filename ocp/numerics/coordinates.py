"""Real coordinates of Hermitian matrices.

A d×d matrix has d² of them, taken row by row along the upper triangle: the diagonal entry, then
the real and imaginary part of each entry to its right. For d = 4 this is the paper's x₁ … x₁₆.
"""

from functools import cache
from math import isqrt, prod
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.numerics.arrays import Complex, Index, Mask, Real


class Entries(NamedTuple):
    """For each coordinate, its matrix entry and whether it is that entry's imaginary part."""

    row: Index
    column: Index
    imaginary: Mask


@cache
def entries(d: int) -> Entries:
    found = [
        (i, j, part) for i in range(d) for j in range(i, d) for part in range(1 if i == j else 2)
    ]
    row, column, part = np.array(found).T
    return Entries(row, column, part == 1)


@cache
def metric(d: int) -> Real:
    """The weights w with Tr(AB) = Σ wᵢ aᵢ bᵢ for the coordinates a of A and b of B."""
    row, column, _ = entries(d)
    return np.where(row == column, 1.0, 2.0)


@cache
def basis(d: int) -> Complex:
    """The matrices Eᵢ with ρ = Σ xᵢ Eᵢ, of shape (d², d, d)."""
    return to_matrix(np.eye(d * d))


def to_coordinates(matrix: Any) -> Real:
    """The real coordinates (..., d²) of Hermitian matrices (..., d, d)."""
    matrix = np.asarray(matrix.full() if hasattr(matrix, "full") else matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise InputError("matrix", f"must be square, but had the shape {matrix.shape}")
    row, column, imaginary = entries(matrix.shape[-1])
    picked = matrix[..., row, column]
    return np.where(imaginary, picked.imag, picked.real).astype(float, copy=False)


def to_matrix(coordinates: Any) -> Complex:
    """The Hermitian matrices (..., d, d) with real coordinates (..., d²)."""
    x = np.asarray(coordinates, dtype=float)
    d = isqrt(x.shape[-1]) if x.ndim else 0
    if not d or d * d != x.shape[-1]:
        raise InputError("coordinates", f"must be d² numbers, but had the shape {x.shape}")
    source, sign = _sources(d)
    return (np.take(x, source, axis=-1) * sign).view(complex).reshape(*x.shape[:-1], d, d)


@cache
def _sources(d: int) -> tuple[Index, Real]:
    """The coordinate and the sign of each real and imaginary part of the flattened matrix."""
    row, column, imaginary = entries(d)
    source, sign = np.zeros((d, d, 2), dtype=int), np.zeros((d, d, 2))
    part = imaginary.astype(int)
    source[row, column, part] = source[column, row, part] = np.arange(d * d)
    sign[column, row, part] = np.where(imaginary, -1, 1)
    sign[row, column, part] = 1
    return source.ravel(), sign.ravel()


def trace_out(matrix: Any, dims: tuple[int, ...], keep: tuple[int, ...]) -> Any:
    """The partial trace of matrices (..., d, d) onto the subsystems `keep`, in rising order."""
    lead, count = matrix.shape[:-2], len(dims)
    tensor = matrix.reshape(*lead, *dims, *dims)
    for site in reversed([site for site in range(count) if site not in keep]):
        tensor = tensor.trace(axis1=len(lead) + site, axis2=len(lead) + count + site)
        count -= 1
    size = prod(dims[site] for site in keep)
    return tensor.reshape(*lead, size, size)


@cache
def reduction(dims: tuple[int, ...], keep: tuple[int, ...]) -> Real:
    """The matrix that takes a state's coordinates to those of its reduced state."""
    return to_coordinates(trace_out(basis(prod(dims)), dims, keep)).T
