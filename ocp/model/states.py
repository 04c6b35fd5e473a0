"""States: checking the ones that users give, and building those that they name."""

from collections.abc import Mapping, Sequence
from functools import reduce
from math import isqrt, prod
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, keyed_call, notice, refuse
from ocp.inputs.frozen import as_non_negative, tuple_of
from ocp.inputs.operators import (
    ROUNDED,
    SINGLE,
    Operator,
    as_array,
    as_operator,
    hermitian_part,
    is_qobj,
    spectrum,
    too_large,
)
from ocp.inputs.sealed import Origin, origin_of, seal
from ocp.numerics.arrays import Complex, is_count, plain

NAMED = ("level", "thermal", "coherent", "product")
# An integrator at its usual tolerances, or single precision, is off by this much: no notice.
_UNREMARKABLE = 1e-6
# A state that is right to this stays bit for bit, so that files read back exactly.
_EXACT = 1e-14


def as_state(value: Operator) -> Complex:
    """The density matrix of a ket or a matrix. Rounded numbers are normalised, with a notice."""
    origin = origin_of(value)
    if origin is not None and not isinstance(origin.form, str):
        return value
    given = as_array(unstacked(value))
    if given.size == 1:
        raise refuse("", "a ket or a density matrix of at least two levels", value)
    if given.size and given.ndim <= 2 and given.size == max(given.shape):
        if len(given) == 1 and given.imag.any():
            raise InputError("", "is a complex row, which may be a bra or a ket; give a column")
        ket = as_ket(given.ravel())
        return seal(_projector(ket), Origin({"ket": ket}))
    rho = hermitian_part(as_operator(given), tolerance=SINGLE)
    trace, lowest = rho.trace().real, spectrum(rho)[0]
    if abs(trace - 1) > ROUNDED:
        raise InputError("", f"must be a density matrix of trace 1, but its trace was {trace:.6g}")
    # Typing few digits can push a zero eigenvalue below zero, but never a population.
    if lowest < -ROUNDED / 10 or rho.diagonal().real.min() < -SINGLE:
        raise InputError(
            "", f"must be a density matrix, with no negative eigenvalue, but had {lowest:.6g}"
        )
    if lowest < -_UNREMARKABLE:
        notice(f"a state's negative eigenvalue {lowest:.3g} was taken for rounding and set to 0")
    elif abs(trace - 1) > _UNREMARKABLE:
        notice(f"a state of trace {trace:.9g} was normalised")
    if lowest < -_EXACT:
        eigenvalues, vectors = np.linalg.eigh(rho)
        rho = hermitian_part((vectors * np.maximum(eigenvalues, 0)) @ vectors.conj().T, np.inf)
    return seal(rho if abs(rho.trace().real - 1) < _EXACT else rho / rho.trace().real)


def as_ket(vector: Complex) -> Complex:
    norm, d = np.linalg.norm(vector), isqrt(len(vector))
    if abs(norm - 1) > ROUNDED:
        hint = ""
        if abs(vector.sum() - 1) < ROUNDED and (vector == np.abs(vector)).all():
            hint = ". If these are populations, give the diagonal matrix"
        elif d * d == len(vector) and abs(vector[:: d + 1].sum() - 1) < ROUNDED:
            hint = ". If it is a vectorised density matrix, give the matrix, or a QuTiP Qobj"
        raise InputError("", f"must be a ket of norm 1, but its norm was {norm:.6g}{hint}")
    if abs(norm - 1) > _UNREMARKABLE:
        notice(f"a ket of norm {norm:.9g} was normalised")
    return vector if abs(norm - 1) < _EXACT / 4 else vector / norm


def unstacked(value: Any) -> Any:
    """The ket of a QuTiP bra, and the matrix of a vectorised state. Anything else as it is."""
    if is_qobj(value) and value.type in ("bra", "operator-bra"):
        value = value.dag()
    if is_qobj(value) and value.type == "operator-ket":
        d = isqrt(value.shape[0])
        if d > limits.DIMENSION:
            raise too_large("", d)
        return value.full().reshape(d, d, order="F")
    return value


def as_state_or_name(value: Any) -> Any:
    """A density matrix, or a table such as {"level": 2} that `state_on` makes one of."""
    if not isinstance(value, Mapping):
        return as_state(value)
    if len(value) != 1 or next(iter(value)) not in _PARAMETERS:
        raise refuse("", f"a matrix, a ket or a dict with one of {', '.join(NAMED)}", value)
    ((form, item),) = value.items()
    found = keyed_call(form, _PARAMETERS[form], plain(item))
    return {form: found} if form in NAMED else found


def state_on(value: Any, dims: Sequence[int]) -> Any:
    """The density matrix of a named state. Anything else is returned as it is."""
    if not isinstance(value, Mapping):
        return value
    ((form, item),) = value.items()
    d = prod(dims)
    if form == "product":
        rho = _product(item, dims)
    elif form == "level":
        if item >= d:
            raise refuse(form, f"a basis state from 0 to {d - 1}", item)
        rho = np.diag(np.arange(d) == item)
    elif len(dims) > 1:
        cause = f"is a state of one mode, but there are {len(dims)} subsystems; put it in a product"
        raise InputError(form, cause)
    elif form == "thermal":
        populations = (item / (1 + item)) ** np.arange(d)
        rho = np.diag(populations / populations.sum())
    else:
        rho = _projector(_coherent(item, d))
    return seal(rho.astype(complex), Origin(value, tuple(dims)))


def _projector(ket: Complex) -> Complex:
    return hermitian_part(np.outer(ket, ket.conj()), np.inf)


def _coherent(alpha: complex, d: int) -> Complex:
    """αⁿ/√n!, normalised. The sizes are summed as logarithms, which cannot overflow."""
    if alpha == 0:
        return np.eye(d, dtype=complex)[0]
    logs = np.cumsum([0, *(np.log(abs(alpha)) - np.log(np.arange(1, d)) / 2)])
    ket = np.exp(logs - logs.max()) * (alpha / abs(alpha)) ** np.arange(d)
    return ket / np.linalg.norm(ket)


def _product(states: Sequence[Any], dims: Sequence[int]) -> Complex:
    if len(states) != len(dims):
        raise refuse("product", f"{len(dims)} states, one for each subsystem", len(states))
    mistakes, factors = Mistakes(), []
    for i, (state, size) in enumerate(zip(states, dims, strict=True)):
        with mistakes.under(f"product[{i}]"):
            factors.append(state_on(state, (size,)))
            rule = f"of {size} levels, like its subsystem"
            mistakes.require(len(factors[-1]) == size, f"product[{i}]", rule, len(factors[-1]))
    mistakes.raise_any()
    return hermitian_part(reduce(np.kron, factors), np.inf)


def _as_level(value: Any) -> int:
    if not is_count(value, 0):
        raise refuse("", "the number of a basis state, counted from 0", value)
    return int(value)


def _as_amplitude(value: Any) -> complex:
    try:
        alpha = complex(value.replace(" ", "") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        alpha = complex("nan")
    if isinstance(value, bool) or not abs(alpha) < 1e100:
        raise refuse("", "a finite complex number", value)
    return alpha


_PARAMETERS: dict[str, Any] = {
    "ket": lambda entries: as_state(as_array(entries).ravel()),
    "diagonal": lambda entries: as_state(np.diag(as_array(entries).ravel())),
    "level": _as_level,
    "thermal": as_non_negative,
    "coherent": _as_amplitude,
    "product": tuple_of(as_state_or_name),
}
