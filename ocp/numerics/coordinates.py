"""Real coordinates of Hermitian matrices.

A d×d matrix has d² of them, taken row by row along the upper triangle: the diagonal entry, then
the real and imaginary part of each entry to its right. For d = 4 this is the paper's x₁ … x₁₆.
"""

from functools import cache
from math import isqrt, prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ocp.errors import InputError
from ocp.numerics.arrays import Complex, Index, Mask, Real

# A SciPy sparse array.
Sparse: TypeAlias = Any


class MatrixIndices(NamedTuple):
    """For each coordinate, its matrix entry and whether it is that entry's imaginary part."""

    row: Index
    column: Index
    imaginary: Mask


@cache
def entries(d: int) -> MatrixIndices:
    row, column = np.triu_indices(d)
    row, column = (np.repeat(index, 1 + (row < column)) for index in (row, column))
    repeated = np.append(False, (np.diff(row) == 0) & (np.diff(column) == 0))
    return MatrixIndices(row, column, repeated)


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
def reduction(dims: tuple[int, ...], keep: tuple[int, ...]) -> Sparse:
    """The matrix that takes a state's coordinates to those of its reduced state."""
    d, size = prod(dims), prod(dims[site] for site in keep)
    rest = [site for site in range(len(dims)) if site not in keep]
    # levels[a, r] is the level of the whole in which the kept part is at a and the rest at r.
    levels = np.arange(d).reshape(dims).transpose(*keep, *rest).reshape(size, -1)
    row, column, imaginary = entries(size)
    sources = _sources(d)[0].reshape(d, d, 2)[levels[row], levels[column], 1 * imaginary[:, None]]
    starts = np.arange(size * size + 1) * (d // size)
    return csr_array((np.ones(sources.size), sources.ravel(), starts), (size * size, d * d))


@cache
def flattening(d: int) -> Sparse:
    """The complex matrix that takes coordinates to the row-major vec(ρ)."""
    source, sign = _sources(d)
    values = sign * np.tile([1, 1j], d * d)
    matrix = csr_array((values, source.copy(), np.arange(0, len(source) + 1, 2)), (d * d, d * d))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def real_superoperator(superoperator: Sparse) -> Sparse:
    """The matrix on coordinates of a map on the row-major vec(ρ) that keeps ρ Hermitian."""
    d = isqrt(superoperator.shape[0])
    row, column, imaginary = entries(d)
    picks = np.where(imaginary, -1j, 1), row * d + column, np.arange(d * d + 1)
    matrix = csr_array(
        (csr_array(picks, (d * d, d * d)) @ superoperator @ flattening(d)).real.copy()
    )
    matrix.eliminate_zeros()
    return matrix
