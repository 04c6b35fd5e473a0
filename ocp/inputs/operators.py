"""Operators: building them, and checking the ones that users give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import isqrt, prod
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ocp import limits
from ocp.errors import InputError, Mistakes, notice, refuse, show
from ocp.inputs import expressions
from ocp.inputs.expressions import PAULI
from ocp.inputs.sealed import Origin, origin_of, seal
from ocp.numerics.arrays import Complex, Real, is_count, is_sequence, plain

# An array, a list of rows, a SciPy sparse matrix, a QuTiP Qobj, a dict of Pauli words or an
# expression. The classes that take one keep it as a read-only complex array; an expression
# becomes one as soon as the sizes of the subsystems are known.
Operator: TypeAlias = Any

# How far a typed number may be from right and still count as rounded.
ROUNDED = 0.015
# What some hundred roundings add up to in single precision, and far more in double precision.
SINGLE, _DOUBLE = 1e-5, 1e-9
SMALLER = "Keep fewer levels, or only the states that can be reached"


@dataclass(frozen=True, eq=False)
class Factored:
    """A matrix with the sizes of the subsystems that it came with, if any."""

    matrix: Complex
    factors: tuple[int, ...] | None

    def toarray(self) -> Complex:
        return self.matrix


def embed(matrix: Operator, on: int, dims: Sequence[int]) -> Complex:
    """The operator that acts as `matrix` on subsystem `on` and leaves the others alone.

    >>> embed([[0, 1], [0, 0]], on=1, dims=[2, 2]).shape
    (4, 4)
    """
    dims, on = as_dims(dims), plain(on)
    if not is_count(on, 0, len(dims) - 1):
        raise refuse("on", f"a subsystem from 0 to {len(dims) - 1}", on)
    local = as_operator(matrix)
    if len(local) != dims[on]:
        raise InputError(
            "matrix",
            f"must be {dims[on]}×{dims[on]} like subsystem {on}, but was {len(local)}×{len(local)}",
        )
    before, after = np.eye(prod(dims[:on])), np.eye(prod(dims[on + 1 :]))
    return np.einsum("ij,ab,kl->iakjbl", before, local, after).reshape(prod(dims), -1)


def as_dims(dims: Any) -> tuple[int, ...]:
    dims = plain(dims)
    if isinstance(dims, list) and len(dims) == 2 and all(isinstance(x, list) for x in dims):
        dims = dims[0] if dims[0] == dims[1] else dims
    counts = is_sequence(dims) and all(is_count(size, 1) for size in dims)
    if not (counts and max(dims, default=0) > 1):
        raise refuse("dims", "a list of whole numbers of at least 2, such as [2, 2]", dims)
    if len(dims) > limits.DIMENSION or prod(map(int, dims)) > limits.DIMENSION:
        raise too_large("dims", dims, "total dimension")
    return _without_ones(dims)


def _without_ones(factors: Sequence[int]) -> tuple[int, ...]:
    given = [*map(int, factors)]
    kept = [size for size in given if size > 1]
    if kept != given[: len(kept)]:
        notice(f"factors of size 1 are left out of {given}: subsystems are counted in {kept}")
    return tuple(kept)


def too_large(key: str, value: Any, what: str = "dimension") -> InputError:
    rule = f"must be of a {what} of at most {limits.DIMENSION}"
    return InputError(key, f"{rule}, but was {show(value)}. {SMALLER}")


def is_qobj(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "full")


def is_superoperator(value: Any) -> bool:
    return is_qobj(value) and value.type == "super"


def qobj_factors(value: Any) -> list[int]:
    """The sizes in a Qobj's dims, be it an operator, a bra, a superoperator or a vectorised one."""
    factors = value.dims[1 if value.type in ("bra", "operator-bra") else 0]
    return factors[0] if isinstance(factors[0], list) else factors


def implied_dims(operator: Operator) -> tuple[int, ...] | None:
    """The subsystem sizes that a Qobj or a dict of Pauli words carries."""
    if isinstance(operator, Factored):
        return operator.factors
    if is_qobj(operator):
        factors, size = qobj_factors(operator), max(operator.shape)
        if operator.type in ("super", "operator-ket", "operator-bra"):
            size = round(size**0.5)
        # A space with a restricted number of excitations is no product of its modes.
        return _without_ones(factors) if prod(factors) == size else (size,)
    if isinstance(operator, Mapping) and operator and set(str(next(iter(operator)))) <= set(PAULI):
        return (2,) * len(str(next(iter(operator))))
    return None


def as_operator(value: Operator) -> Complex:
    if is_superoperator(value):
        raise InputError(
            "",
            "must be an operator, but was a superoperator. A Liouvillian or a dissipator goes "
            "into the hamiltonian or the jumps of a System, a Control or a Drive",
        )
    matrix = _pauli_sum(value) if isinstance(value, Mapping) else as_array(value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        vector = matrix.ndim and matrix.size == max(matrix.shape) > 1
        hint = ": a ket or a bra. Give its projector |ψ⟩⟨ψ|" if vector else ""
        raise InputError("", f"must be a square matrix, but had the shape {matrix.shape}{hint}")
    return seal(matrix)


def as_hermitian(value: Operator) -> Complex:
    matrix = as_operator(value)
    if np.array_equal(matrix, matrix.conj().T):
        return matrix
    miss = np.abs(matrix - matrix.conj().T).max() / np.abs(matrix).max()
    if miss > SINGLE and _keeps_the_trace(matrix):
        raise InputError(
            "",
            "must be Hermitian, but looks like a Liouvillian. Give a superoperator as a QuTiP "
            "Qobj, which says how it is stacked",
        )
    # An array that was in single precision no longer shows that inside a Qobj or a list.
    allowed = max(rounding_of(value), SINGLE / 10)
    hermitian = hermitian_part(matrix, tolerance=allowed * np.abs(matrix).max())
    if miss > rounding_of(value):
        notice(f"an operator that missed being Hermitian by a share of {miss:.2g} was made so")
    return hermitian


def _keeps_the_trace(matrix: Complex) -> bool:
    d = isqrt(len(matrix))
    if d == 1 or d * d != len(matrix) or not matrix.diagonal().any():
        return False
    return np.abs(matrix[:: d + 1].sum(axis=0)).max() <= _DOUBLE * np.abs(matrix).max()


def or_expression(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A converter that leaves an expression as it is, for `operator_on`."""

    def either(value: Any) -> Any:
        if not isinstance(value, str):
            return convert(value)
        expressions.parse(value)
        return value

    return either


def operator_on(value: Any, dims: Sequence[int], convert: Callable[[Any], Any]) -> Any:
    """`convert` of an expression's matrix. Anything else is returned as it is."""
    if not isinstance(value, str):
        return value
    return seal(convert(expressions.evaluate(value, tuple(dims))), Origin(value, tuple(dims)))


def rounding_of(value: Any) -> float:
    """The relative error that the precision of an array explains."""
    kind = str(getattr(value, "dtype", ""))
    return SINGLE if kind.endswith(("float32", "complex64")) else _DOUBLE


def require_size(matrix: Complex, d: int, key: str, mistakes: Mistakes) -> None:
    size = len(matrix)
    if size != d:
        hint = (
            ". If it is a vectorised state or a superoperator, give it as a QuTiP Qobj, which "
            "says how it is stacked"
        ) * (size == d * d > 4)
        rule = f"must be {d}×{d} to match the system's dims"
        mistakes.add(key, f"{rule}, but was {size}×{size}{hint}")


def require_dims(
    own: tuple[int, ...] | None, dims: tuple[int, ...], key: str, mistakes: Mistakes
) -> None:
    """Note an operator of the right size that came with other subsystems than the system's."""
    if own and len(own) > 1 and len(dims) > 1 and prod(own) == prod(dims):
        mistakes.require(own == dims, key, f"an operator on {list(dims)}", own)


def as_array(value: Any) -> Complex:
    """A complex array of our own."""
    if origin_of(value) is not None:
        return value
    if callable(value) and not is_qobj(value):
        raise InputError(
            "",
            "must be constant, but depends on time. Only the hamiltonian and the jumps of a "
            "System may, or the amplitude of a Drive",
        )
    if max(getattr(value, "shape", ()), default=0) > limits.DIMENSION:
        raise too_large("", value.shape)
    for method in ("full", "toarray"):
        if hasattr(value, method):
            value = getattr(value, method)()
    try:
        array = np.array(value, dtype=complex, order="C")
    except (TypeError, ValueError, OverflowError):
        terms = isinstance(value, list | tuple) and any(isinstance(x, str) for x in value)
        hint = " (an expression that depends on time goes into a Drive)" * terms
        raise refuse("", f"a matrix of numbers, with rows of equal length{hint}", value) from None
    if max(array.shape, default=0) > limits.DIMENSION:
        raise too_large("", array.shape)
    if not (np.abs(array) < 1e100).all():
        raise refuse("", "made of finite numbers below 1e100", value)
    return array


def hermitian_part(matrix: Complex, tolerance: float) -> Complex:
    gap = np.abs(matrix - matrix.conj().T)
    if not gap.any():
        return matrix
    if gap.max() > tolerance:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        cause = (
            f"entry [{i}][{j}] was {matrix[i, j]:.6g} and entry [{j}][{i}] was {matrix[j, i]:.6g}"
            if i != j
            else f"the diagonal entry [{i}][{i}] was complex, {matrix[i, i]:.6g}. Decay is given "
            "by jumps, not by an imaginary part"
        )
        raise InputError("", f"must be Hermitian, but {cause}")
    return seal((matrix + matrix.conj().T) / 2)


def is_diagonal(matrix: Complex) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def spectrum(matrix: Complex) -> Real:
    """The rising eigenvalues of a Hermitian matrix. Large ones are mostly diagonal or real."""
    if is_diagonal(matrix):
        return np.sort(matrix.diagonal().real)
    return np.linalg.eigvalsh(matrix if matrix.imag.any() else matrix.real)


def product(*factors: Complex) -> Complex:
    """The matrix product, taken in sparse form where the outer factors are large and sparse."""
    d = len(factors[0])
    if d <= 64 or max(np.count_nonzero(factors[i]) for i in (0, -1)) > 4 * d:
        return reduce(np.matmul, factors)
    return reduce(lambda a, b: a @ b, map(sparse.csr_array, factors)).toarray()


def _pauli_sum(words: Mapping[str, Any]) -> Complex:
    if not words:
        raise refuse("", "at least one Pauli word with its coefficient", words)
    mistakes, length = Mistakes(), len(str(next(iter(words))))
    for word, coefficient in words.items():
        spelt = isinstance(word, str) and len(word) == length > 0 and set(word) <= set(PAULI)
        mistakes.require(spelt, str(word), f"a word of {length} of the letters I, X, Y, Z", word)
        with mistakes.under(str(word)):
            mistakes.require(as_array(coefficient).ndim == 0, str(word), "a number", coefficient)
    if 2**length > limits.DIMENSION:
        rule = f"must be within the largest dimension, {limits.DIMENSION}"
        mistakes.add("", f"{rule}, but had words of {length} letters. Keep fewer qubits")
    mistakes.raise_any()
    total = np.zeros((2**length,) * 2, dtype=complex)
    for word, coefficient in words.items():
        # A Pauli word has one entry in each row; X and Y flip their bit of the column.
        flips = int("".join("01"[letter in "XY"] for letter in word), 2)
        entries = reduce(np.multiply.outer, [PAULI[letter].sum(axis=1) for letter in word])
        rows = np.arange(len(total))
        total[rows, rows ^ flips] += complex(coefficient) * entries.ravel()
    return total
